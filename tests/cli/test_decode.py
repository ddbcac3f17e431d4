import numpy as np
import pytest
from scipy.io import savemat

from tests.problems import problems
from tests.support import RX, run

MATRIX, TRUTHS, WINDOWS = problems(m=600, n=50, k=3, count=4)


def decode(folder, *flags):
    return run(RX, "decode", "--output", "x.npy", *flags, cwd=folder)


@pytest.mark.parametrize(
    ("flags", "windows"),
    [
        (["--matrix", "a.npy", "--bits", "y.npy"], 1),
        (["--matrix", "both.npz", "--method", "history"], 4),
        (["--matrix", "both.mat"], 4),
        (["--matrix", "two.npz", "--matrix-name", "b", "--bits", "both.mat"], 4),
    ],
)
def test_a_researchers_files(tmp_path, flags, windows):
    np.save(tmp_path / "a.npy", MATRIX)
    np.save(tmp_path / "y.npy", np.where(np.arange(600) % 9, WINDOWS[0], np.nan))
    np.savez(tmp_path / "both.npz", A=MATRIX, y=WINDOWS > 0, x=TRUTHS)
    np.savez(tmp_path / "two.npz", a=-MATRIX, b=MATRIX)
    savemat(tmp_path / "both.mat", {"Phi": MATRIX, "Y": WINDOWS.T, "X": TRUTHS.T, "K": 3})
    assert decode(tmp_path, *flags).returncode == 0
    assert np.linalg.norm(np.load(tmp_path / "x.npy") - TRUTHS[:windows], axis=1).max() < 0.3


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"A": MATRIX, "B": MATRIX, "y": WINDOWS}, "--matrix-name"),
        ({"A": MATRIX, "y": WINDOWS, "z": WINDOWS}, "--bits-name"),
        ({"A": MATRIX.T, "y": WINDOWS}, "A (50, 600)"),
    ],
)
def test_an_unclear_choice_lists_the_arrays(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    done = decode(tmp_path, "--matrix", "a.npz")
    assert (done.returncode, cause in done.stderr) == (1, True)


FLIPS = np.random.default_rng(0).random(WINDOWS.shape) < 0.1


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"A": MATRIX + 1j, "y": WINDOWS.T}, "real numbers"),
        ({"y": WINDOWS.T}, "no matrix"),
        ({"y": WINDOWS.T, "z": MATRIX @ TRUTHS.T}, "looks like measurements"),
        ({"A": MATRIX + 1j, "y": WINDOWS.T, "z": MATRIX @ TRUTHS.T}, "real numbers"),
        ({"A": MATRIX, "y": WINDOWS * ~np.eye(4, 600, dtype=bool), "flips": FLIPS}, "--bits-name"),
    ],
)
def test_no_other_array_is_taken_for_the_matrix_or_the_bits(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    done = decode(tmp_path, "--matrix", "a.npz")
    assert (done.returncode, cause in done.stderr) == (1, True)


def test_it_says_which_arrays_it_read(tmp_path):
    np.savez(tmp_path / "a.npz", A=MATRIX, y=WINDOWS, flips=FLIPS, z=MATRIX @ TRUTHS.T)
    said = decode(tmp_path, "--matrix", "a.npz").stderr
    assert said == "read the matrix, (600, 50), from A, and 4 windows of bits from y\n"
