"""`folds: auto`, poor waveforms and seams through the commands."""

import csv
import json

import numpy as np
import pytest
from scipy.io import wavfile

import receiver
from receiver.config.loader import load_config
from receiver.errors import ConfigError
from receiver.protocol.encoder import normalise
from tests.processes import RX, SIM, run
from tests.sensing.windows import lifelike
from tests.support import AUTO, FOLDED, ROOT, write_config

SENSING = receiver.Hadamard(4000, 1000, 1, "auto")


def snrs_db(truths, results):
    errors = np.linalg.norm([each.samples for each in results] - truths, axis=1)
    return -20 * np.log10(errors / normalise(truths).norms)


def by_window(results):
    return sorted(results, key=lambda each: each.fields["window"])


def recording(folder, *kinds, windows=10):
    signals = lifelike(1000 * windows)
    np.save(path := folder / "recording.npy", np.concatenate([signals[each] for each in kinds]))
    return path


def test_a_flute_and_then_a_faulty_bearing_share_one_profile(shared, daemon, tmp_path):
    rx = daemon(AUTO)
    flute = wavfile.read(shared / "recordings" / "flute.wav")[1][:90_000]
    bearing = np.load(shared / "broadband" / "inner-race.npy")
    np.save(tmp_path / "both.npy", samples := np.concatenate([flute, bearing]).astype(float))
    rx.send("--input", tmp_path / "both.npy", "--flip-rate", 0.1)
    snrs = snrs_db(samples.reshape(-1, 1000), by_window(rx.results(150)))
    print(f"flute {snrs[:90].mean():.1f} dB, bearing {snrs[90:].mean():.1f} dB")
    assert snrs[:90].mean() >= 36
    assert snrs[90:].mean() >= 12


def test_the_ladder_follows_the_signal_through_a_relay_and_replays_exactly(daemon, tmp_path):
    rx = daemon(AUTO | {"design_flip_rate": 0.05, "least_snr_db": 20}, archive={"path": "a.db"})
    path = recording(tmp_path, "tone", "resonance")
    packets = tmp_path / "packets.raw"
    sending = ("--input", path, "--flip-rate", 0.04, "--packets", packets)
    assert run(SIM, "send", "--config", rx.config, *sending).returncode == 0
    assert run(RX, "relay", "--config", rx.config, "--from", packets).returncode == 0
    results = by_window(rx.results(20))
    snrs = snrs_db(np.load(path).reshape(20, -1), results)
    assert np.median(snrs[:10]) > 40
    assert np.median(snrs[10:]) > 14
    rungs = [each.fields["rungs_sent"] for each in results]
    assert min(rungs[:10]) > max(rungs[10:]) > 1

    output = tmp_path / "again.npy"
    assert run(RX, "replay", "--config", rx.config, "--output", output).returncode == 0
    assert np.array_equal(np.load(output), [each.samples for each in results])
    rows = csv.DictReader((tmp_path / "again.npy.windows.csv").read_text().splitlines())
    assert [row["warnings"] for row in rows] == [""] * 10 + ["poor"] * 10


def test_a_seamless_replay_joins_only_consecutive_windows(daemon, tmp_path):
    rx = daemon(AUTO, archive={"path": "a.db"})
    windows = lifelike(9000)["rumble"].reshape(9, -1)
    first, second = (receiver.Encoder(1, matrix=SENSING) for _ in range(2))
    sent = [*map(first.encode, windows[:6]), *map(second.encode, windows[6:])]
    rx.push(frame for frames in sent[:2] + sent[3:] for frame in frames)
    results = [each for each in rx.results(8) if each.samples.size]
    assert len(results) == 8
    replay = (RX, "replay", "--config", rx.config, "--output")
    assert run(*replay, tmp_path / "plain.npy").returncode == 0
    assert run(*replay, tmp_path / "joined.npy", "--seamless").returncode == 0
    plain, joined = np.load(tmp_path / "plain.npy"), np.load(tmp_path / "joined.npy")

    has_moved = np.nan_to_num(plain[:, 0]) != np.nan_to_num(joined[:, 0])
    assert np.flatnonzero(has_moved).tolist() == [1, 4, 5, 7, 8]
    assert np.isnan(joined[2]).all()
    errors = [each.fields["predicted_error"] for each in results[-3:]]
    np.testing.assert_allclose(joined[6:].ravel(), receiver.join(plain[6:], errors), atol=0.05)


def test_a_poor_sensor_fails_status_and_a_poor_link_its_test(daemon, tmp_path):
    rx = daemon(FOLDED | {"folds": 3})
    signal = ("--input", recording(tmp_path, "resonance"), "--flip-rate", 0.1)
    linktest = (SIM, "linktest", "--config", rx.config, *signal, "--json")
    done = run(*linktest)
    report = json.loads(done.stdout)
    assert (done.returncode, report["poor_cause"]) == (1, "folds")
    assert "waveforms are poor" in report["missed"][0]
    done = run(*linktest, "--max-error", 1.5)
    assert done.returncode == 0
    assert "too many folds" in done.stderr
    assert run(RX, "status", "--config", rx.config).returncode == 0

    rx.send(*signal)
    rx.wait_for_alarm("sensor 1: the waveforms are poor")
    done = run(RX, "status", "--config", rx.config)
    assert done.returncode == 1
    assert "use 'folds: auto'" in done.stdout
    assert "default: poor" in done.stdout


def test_check_states_the_design_and_says_when_m_is_small(tmp_path):
    said = run(RX, "check", "--config", ROOT / "config" / "folded.yaml").stdout
    assert "hadamard with auto folds for up to 10% flips" in said
    assert "note" not in said
    path, _ = write_config(tmp_path, AUTO | {"measurements": 500})
    assert "M = 500 is small for 'folds: auto'" in run(RX, "check", "--config", path).stdout


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"measurements": 200}, "folds: M = 200 is too small for 'folds: auto'"),
        ({"matrix": "gaussian"}, "folds: only a hadamard matrix has folds"),
        ({"folds": "atuo"}, "folds: .*or use 'auto'"),
        ({"design_flip_rate": 10}, "design_flip_rate: .*0 to 0.45"),
        ({"least_snr_db": "5 dB"}, "least_snr_db: expected a number"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(tmp_path, changes, complaint):
    with pytest.raises(ConfigError, match=complaint):
        load_config(write_config(tmp_path, AUTO | changes)[0])
