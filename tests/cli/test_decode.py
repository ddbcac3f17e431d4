import numpy as np
import pytest
from scipy.io import savemat

from receiver.files.measurements import load_measurements
from tests.problems import problems
from tests.processes import RX, run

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
        ({"A": MATRIX.T, "y": WINDOWS}, "save its transpose"),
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


@pytest.mark.parametrize(
    ("separator", "head", "numbered", "missing"),
    [
        (",", "", False, "nan"),
        (";", "bits of run 7\n", False, ""),
        (" ", "# y\n", False, "NaN"),
        (",", "", True, ""),
    ],
)
@pytest.mark.parametrize(
    "bits", [WINDOWS, WINDOWS.T, WINDOWS[:1].T], ids=["rows", "columns", "one"]
)
def test_csv_is_read_as_the_arrays_that_it_was_made_of(
    tmp_path, separator, head, numbered, missing, bits
):
    bits = bits.copy()
    bits[2, 0] = np.nan
    for name, array in (("a.csv", MATRIX), ("y.csv", bits)):
        rows = [[repr(each).replace("nan", missing) for each in row] for row in array.tolist()]
        if numbered:  # As pandas writes it
            rows = [["", *map(str, range(len(rows[0])))]] + [
                [str(at), *row] for at, row in enumerate(rows)
            ]
        text = "\n".join(separator.join(row) for row in rows)
        (tmp_path / name).write_text(head + (text.replace(".", ",") if separator == ";" else text))
    found = load_measurements(tmp_path / "a.csv", tmp_path / "y.csv", None, None)
    np.testing.assert_array_equal(found.matrix, MATRIX)
    np.testing.assert_array_equal(found.bits, bits if len(bits) == 4 else bits.T)


def test_decode_reads_csv_and_names_a_bad_line(tmp_path):
    np.savetxt(tmp_path / "a.csv", MATRIX, delimiter=",")
    np.savetxt(tmp_path / "y.csv", WINDOWS > 0, "%d", ",")
    assert decode(tmp_path, "--matrix", "a.csv", "--bits", "y.csv").returncode == 0
    assert np.linalg.norm(np.load(tmp_path / "x.npy") - TRUTHS, axis=1).max() < 0.3
    lines = (tmp_path / "a.csv").read_text().splitlines()
    for bad, cause in (("1,2", "a.csv:8: 2 values"), (f"x{lines[7]}", "a.csv:8: 'x")):
        (tmp_path / "a.csv").write_text("\n".join([*lines[:7], bad, *lines[8:]]))
        assert cause in decode(tmp_path, "--matrix", "a.csv", "--bits", "y.csv").stderr
