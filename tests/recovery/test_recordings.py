"""What should hold for any recording. ONEBIT_RECORDINGS names a folder of your own."""

import os
from pathlib import Path

import numpy as np
import pytest

import receiver
from receiver.protocol.encoder import normalise
from tests import tools
from tests.problems import errors_of, measure_all
from transmitter_sim.recordings.recording import read_recording

FOLDER = Path(os.environ.get("ONEBIT_RECORDINGS", tools.SHARED / "recordings"))
FILES = sorted(FOLDER.expanduser().glob("[!.]*"))
MATRIX = receiver.generate_matrix(4000, 1000, 1)

pytestmark = [] if "ONEBIT_RECORDINGS" in os.environ else pytest.mark.needs("recordings")


@pytest.fixture(params=FILES or [None], ids=lambda path: path and path.name)
def truths(request):
    """Up to 30 of the recording's windows, at unit norm."""
    samples = read_recording(request.param).samples
    windows = samples[: samples.size // 1000 * 1000].reshape(-1, 1000)
    windows = windows[np.ptp(windows, axis=1) > 0]
    if not len(windows):
        pytest.skip("it has no window of 1000 samples that varies")
    return normalise(windows[:: -(-len(windows) // 30)]).unit.astype(float)


def test_bayes_beats_history_and_knows_its_error_and_the_flips(truths):
    windows = measure_all(np.random.default_rng(0), MATRIX, truths, 0.1)
    history, bayes = (
        list(map(receiver.Decoder(MATRIX, method, "auto", "dct").decode, windows))
        for method in ("history", "bayes")
    )
    errors = errors_of(bayes, truths)
    assert np.median(errors) < np.median(errors_of(history, truths))
    assert 0.5 < np.median([each.predicted_error for each in bayes] / errors) < 2
    assert np.median([each.flip_rate for each in bayes]) == pytest.approx(0.1, abs=0.03)
