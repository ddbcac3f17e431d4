"""Decode a sensor's archived windows again, with any method or basis.

It works while the daemon runs. Missing windows are NaN in NPY (W x N), empty values in CSV and
silence in WAV; OUTPUT.windows.csv lists every window with its status.

The archive holds the sensor's counts. With --config, they are turned into its unit by the scale
that the config has now; without, they stay counts.
"""

import argparse
import math
import re
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from receiver.cli import values
from receiver.cli.options import add_config, add_decoding, add_flag, add_output, add_scheduler
from receiver.errors import InputError
from receiver.statuses import OUT_OF_RANGE, WARNINGS

if TYPE_CHECKING:
    from receiver.archive.reader import Listing, Reader, StoredProfile
    from receiver.archive.replay import Replayed
    from receiver.archive.timeline import Position
    from receiver.config.schema import Config, SensorSettings
    from receiver.files.waveforms import WindowLabel

_GAP = "gap"  # The status of a window that the archive does not have
_AGE_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_TABLE_COLUMNS = (
    "boot", "window", "status", "archived_at", "capture_time", "method", "bits_received",
    "flip_rate", "sparsity", "predicted_error", "rungs_used", "bits_faded", "series", "warnings",
    "rungs_sent", "cause", "units", "unit", "scale",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser, required=False)
    add = partial(add_flag, parser)
    add("--archive FILE", Path, "(default: the config's)")
    add("--sensor ID", values.identifier, "(default: the only one)")
    add("--profile NAME", str, "only windows of this profile")
    add(
        "--since TIME",
        _moment,
        "by the receiver's clock: 2026-03-01T14:00 (local unless it has a zone), "
        "or an age such as 90s, 15m, 2h or 7d",
        default=-math.inf,
    )
    add("--until TIME", _moment, "likewise", default=math.inf)
    add_decoding(parser, None, None)
    add("--seamless", bool, "smooth the clicks where consecutive windows meet")
    add_output(parser)
    add_scheduler(parser)


def run(arguments: argparse.Namespace) -> int:
    import contextlib
    import tempfile

    import numpy as np
    from tqdm import tqdm

    from receiver.archive.reader import Reader
    from receiver.archive.timeline import consecutive_runs
    from receiver.config.loader import load_config
    from receiver.files.output import replacing
    from receiver.files.waveforms import check_output, write_waveforms

    output = arguments.output
    table_path = Path(f"{output}.windows.csv")
    config = load_config(arguments.config) if arguments.config else None
    with contextlib.closing(Reader(_archive_path(arguments, config))) as reader:
        sensor, positions, profiles = _select(reader, arguments)
        settings = next(iter(profiles.values())).settings
        length = settings.signal_length
        rate_hz = arguments.sample_rate or settings.sample_rate_hz
        check_output(output, rate_hz)
        with (
            replacing(output, reader.path) as scratch,
            replacing(table_path, reader.path) as table_scratch,
            # On disk, since an archive's samples are eight times its size.
            tempfile.TemporaryFile(dir=scratch.parent) as spill,
        ):
            from receiver.archive.replay import replay, with_changes  # Late: Numba is slow to load.
            from receiver.cli.warmup import warm_up
            from receiver.stream.sensor import UNDESCRIBED

            changes = _changes(arguments)
            profiles = {key: with_changes(each, changes) for key, each in profiles.items()}
            if not arguments.scheduler:
                warm_up(each.settings.solver for each in profiles.values())
            repeat_fallbacks = "method" not in changes
            listed = config.sensors if config else None
            described = (listed or {}).get(sensor, UNDESCRIBED)
            replayed = replay(
                reader, positions, profiles, repeat_fallbacks, arguments.scheduler, described
            )
            progress = tqdm(replayed, "replay", len(positions), unit="window", disable=None)
            labels, errors = _save(progress, length, spill, table_scratch)
            windows = np.memmap(spill, "<f4", "r+", shape=(len(positions), length))
            if arguments.seamless:
                from receiver.seams import smooth_seams

                for run in consecutive_runs(positions):
                    smooth_seams(windows[run], np.array(errors[run]))
            remark = write_waveforms(scratch, windows, labels, rate_hz)
    gaps = len([label for label in labels if not label.has_waveform])
    print(
        f"wrote {len(labels)} windows to {output}, {gaps} of them marked as gaps; see {table_path}"
    )
    _print_units(labels, described if config else None)
    if out_of_range := sum(OUT_OF_RANGE in label.warnings for label in labels):
        print(f"warning: {WARNINGS[OUT_OF_RANGE]} in {out_of_range} windows", file=sys.stderr)
    if any(position.series for position in positions):
        print(
            "warning: some window numbers occur again with other contents, as when a sensor "
            "reboots without changing its boot id, or two share an id; those follow as further "
            "series",
            file=sys.stderr,
        )
    if remark:
        print(remark)
    return 0


def _print_units(labels: Sequence["WindowLabel"], described: "SensorSettings | None") -> None:
    """`described` is None if there is no config."""
    from_frames = "since their frames gave no mean and norm"
    waveforms = [label for label in labels if label.has_waveform]
    at_unit_norm = sum(label.is_at_unit_norm for label in waveforms)
    if at_unit_norm < len(waveforms):
        print(f"samples are {_counts_or_unit(described)}")
        if at_unit_norm:
            print(f"but {at_unit_norm} of the windows are at unit norm, {from_frames}")
    elif at_unit_norm:
        print(f"the windows are at unit norm, {from_frames}")


def _counts_or_unit(described: "SensorSettings | None") -> str:
    if described is None:
        return "the sensor's own counts; give --config to apply its scale and unit"
    scaled = f"the sensor's counts times {described.scale:.9g}"
    if described.unit:
        return f"in {described.unit}: {scaled}"
    if described.scale == 1:
        return "the sensor's own counts, since the config gives it no scale or unit"
    return scaled


def _changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """The profile settings that the flags override."""
    given = {"method": arguments.method, "basis": arguments.basis, "sparsity": arguments.sparsity}
    return {name: value for name, value in given.items() if value is not None}


def _save(
    windows: Iterable["Replayed"], length: int, spill: IO[bytes], table_path: Path
) -> tuple[list["WindowLabel"], list[float]]:
    """Write each window's samples to `spill`, and its row to the table.

    Returns the windows' labels and their predicted errors.
    """
    import csv

    import numpy as np

    from receiver.files.spreadsheets import as_plain_text
    from receiver.files.waveforms import WindowLabel

    missing = np.full(length, np.nan, "<f4").tobytes()
    labels = []
    errors = []
    with table_path.open("w", encoding="utf-8", newline="") as table:
        writer = csv.DictWriter(table, _TABLE_COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for position, result, archived_at, samples in windows:
            spill.write(samples or missing)
            row: dict[str, Any] = {"boot": position.boot, "window": position.number, "status": _GAP}
            label = WindowLabel(position.boot, position.number, _GAP)
            if result:
                unit = as_plain_text(result.unit or "")
                row = vars(result) | {"warnings": " ".join(result.warnings), "unit": unit}
                label = label._replace(
                    status=result.status,
                    is_at_unit_norm=result.norm is None,
                    warnings=result.warnings,
                )
            writer.writerow(row | {"series": position.series, "archived_at": archived_at})
            labels.append(label)
            errors.append(row["predicted_error"] if samples else math.nan)
    spill.flush()
    return labels, errors


def _archive_path(arguments: argparse.Namespace, config: "Config | None") -> Path:
    if arguments.archive:
        return Path(arguments.archive)
    if config and config.archive:
        return config.archive.path
    raise InputError("give --archive, or a --config that has an archive section")


def _select(
    reader: "Reader", arguments: argparse.Namespace
) -> tuple[int, list["Position"], dict[int, "StoredProfile"]]:
    """The sensor and the windows that the flags choose, and their profiles by id."""
    import numpy as np

    from receiver.archive.timeline import the_one_sensor, timeline

    listing = reader.listing(arguments.sensor)
    times = listing["archived_at"]
    is_chosen = (times >= arguments.since) & (times < arguments.until)
    profiles = {}
    for profile_id in np.unique(listing["profile"][is_chosen]).tolist():
        profile = reader.profile(profile_id)
        if arguments.profile in (None, profile.name):
            profiles[profile_id] = profile
    is_chosen &= np.isin(listing["profile"], list(profiles))
    sensor = the_one_sensor(listing[is_chosen])
    is_its_own = listing["sensor"] == sensor
    _check_one_length(listing[is_chosen], profiles)
    return sensor, timeline(reader, listing[is_its_own], is_chosen[is_its_own]), profiles


def _check_one_length(listing: "Listing", profiles: dict[int, "StoredProfile"]) -> None:
    lengths = [profiles[each].settings.signal_length for each in listing["profile"].tolist()]
    if len(set(lengths)) == 1:
        return
    names = {each.name for each in profiles.values()}
    named = sorted({(each.name, each.settings.signal_length) for each in profiles.values()})
    if len(named) == len(names):
        options = ", ".join(f"{name} (N={length})" for name, length in named)
        raise InputError(f"these windows differ in length; choose with --profile: {options}")
    last_change = max(index for index, length in enumerate(lengths) if length != lengths[-1])
    moment = repr(float(listing["archived_at"][last_change + 1]))
    raise InputError(
        f"these windows differ in length, since N changed to {lengths[-1]}; "
        f"choose with --since {moment} or --until {moment}"
    )


def _moment(text: str) -> float:
    """An age, a Unix time or an ISO time, as a Unix time."""
    if age := re.fullmatch(r"(\d+(?:\.\d+)?)([smhd])", text):
        amount, unit = age.groups()
        return time.time() - float(amount) * _AGE_UNITS_S[unit]
    if re.fullmatch(r"\d{9,}(\.\d*)?", text):  # Eight digits would be a date, as 20260301.
        return float(text)
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"expected a time such as 2026-03-01T14:00, or an age such as 2h, not {text!r}"
        ) from None
