"""Decode a sensor's archived windows again, with any method or basis.

It works while the daemon runs. Missing windows are NaN in NPY (W x N), empty values in CSV and
silence in WAV; OUTPUT.windows.csv lists every window with its status.
"""

import argparse
import math
import re
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from receiver.cli import values
from receiver.cli.options import add_config, add_decoding, add_output, add_scheduler
from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.archive.reader import Reader, StoredProfile
    from receiver.archive.timeline import Slot

_LISTED = (
    "boot", "window", "status", "archived_at", "capture_time", "method", "bits_received",
    "flip_rate", "sparsity", "predicted_error",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_config(parser, required=False)
    add("--archive", type=Path, metavar="FILE", help="(default: the config's)")
    add("--sensor", type=values.identifier, metavar="ID", help="(default: the only one)")
    add("--profile", metavar="NAME", help="only windows of this profile")
    add(
        "--since",
        type=_moment,
        default=-math.inf,
        metavar="TIME",
        help="by the receiver's clock: 2026-03-01T14:00 (local unless it has a zone), "
        "or an age such as 90s, 15m, 2h or 7d",
    )
    add("--until", type=_moment, default=math.inf, metavar="TIME", help="likewise")
    add_decoding(parser, None, None)
    add_output(parser)
    add_scheduler(parser)


def run(arguments: argparse.Namespace) -> int:
    import contextlib
    import csv
    import tempfile

    import numpy as np
    from tqdm import tqdm

    from receiver.archive.reader import Reader
    from receiver.files.output import replacing
    from receiver.files.waveforms import WindowLabel, check_output, write_waveforms

    output, listed = arguments.output, Path(f"{arguments.output}.windows.csv")
    changes = {
        name: value
        for name in ("method", "basis", "sparsity")
        if (value := getattr(arguments, name)) is not None
    }
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(contextlib.closing(Reader(_archive_path(arguments))))
        slots, profiles = _select(reader, arguments)
        settings = next(iter(profiles.values())).settings
        rate_hz = arguments.sample_rate or settings.sample_rate_hz
        check_output(output, rate_hz)
        scratch = stack.enter_context(replacing(output, reader.path))
        table = stack.enter_context(
            stack.enter_context(replacing(listed, reader.path)).open("w", newline="")
        )
        # On disk, since an archive's samples are eight times its size.
        spill = stack.enter_context(tempfile.TemporaryFile(dir=scratch.parent))
        writer = csv.DictWriter(table, _LISTED, extrasaction="ignore")
        writer.writeheader()

        from receiver.archive.replay import replay

        labels, missing = [], np.full(settings.signal_length, np.nan, "<f4").tobytes()
        replayed = replay(reader, slots, profiles, changes, arguments.scheduler)
        for fields, samples in tqdm(replayed, "replay", len(slots), unit="window"):
            spill.write(samples or missing)
            writer.writerow(fields)
            labels.append(WindowLabel(fields["boot"], fields["window"], fields["status"]))
        spill.flush()
        windows = np.memmap(spill, "<f4", "r", shape=(len(slots), settings.signal_length))
        remark = write_waveforms(scratch, windows, labels, rate_hz)
    gaps = sum(status not in ("ok", "partial") for _, _, status in labels)
    print(f"wrote {len(slots)} windows to {output}, {gaps} of them marked as gaps; see {listed}")
    if remark:
        print(remark)
    return 0


def _archive_path(arguments: argparse.Namespace) -> Path:
    from receiver.config.loader import load_config

    if arguments.archive:
        return Path(arguments.archive)
    if arguments.config and (archive := load_config(arguments.config).archive):
        return archive.path
    raise InputError("give --archive, or a --config that has an archive section")


def _select(
    reader: "Reader", arguments: argparse.Namespace
) -> tuple[list["Slot"], dict[int, "StoredProfile"]]:
    import numpy as np

    from receiver.archive.timeline import only_sensor, timeline

    listing = reader.listing(arguments.sensor, arguments.since, arguments.until)
    profiles = {key: reader.profile(key) for key in np.unique(listing[:, 4]).tolist()}
    profiles = {
        key: each for key, each in profiles.items() if arguments.profile in (None, each.name)
    }
    listing = listing[np.isin(listing[:, 4], list(profiles))]
    only_sensor(listing)
    if len({each.settings.signal_length for each in profiles.values()}) > 1:
        options = ", ".join(
            f"{each.name} (N={each.settings.signal_length})" for each in profiles.values()
        )
        raise InputError(
            f"these windows differ in length; choose with --profile or --since: {options}"
        )
    return timeline(listing), profiles


def _moment(text: str) -> float:
    if age := re.fullmatch(r"(\d+(?:\.\d+)?)([smhd])", text):
        return time.time() - float(age[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[age[2]]
    try:
        return (
            float(text)
            if re.fullmatch(r"\d{9,}(\.\d*)?", text)
            else datetime.fromisoformat(text).timestamp()
        )
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"expected a time such as 2026-03-01T14:00, or an age such as 2h, not {text!r}"
        ) from None
