import numpy as np
import pytest
import pywt
import scipy.fft

from receiver.sensing.bases import make_basis


@pytest.mark.parametrize("name", ["identity", "dct", "fourier", "haar", "db4", "sym8", "coif2"])
@pytest.mark.parametrize("length", [1, 2, 3, 17, 64, 125, 250])
def test_every_basis_is_orthonormal_at_any_length(name, length):
    basis = make_basis(name, length)
    identity = np.eye(length)
    psi = basis.analyse(identity)
    np.testing.assert_allclose(psi @ psi.T, identity, atol=1e-9)
    np.testing.assert_allclose(basis.synthesise(psi), identity, atol=1e-9)


def test_the_transforms_are_the_usual_ones():
    x = np.random.default_rng(0).standard_normal(256)
    np.testing.assert_allclose(make_basis("dct", 256).analyse(x), scipy.fft.dct(x, norm="ortho"))
    wavelet = np.concatenate(pywt.wavedec(x, "db2", "periodization", level=4))
    np.testing.assert_allclose(make_basis("db2", 256).analyse(x), wavelet)
    tone = make_basis("fourier", 256).analyse(np.cos(2 * np.pi * 5 * np.arange(256) / 256 + 1))
    assert np.flatnonzero(np.abs(tone) > 1e-9).tolist() == [9, 10]


@pytest.mark.parametrize(
    ("name", "fix"),
    [("DTC", "dct"), ("bior2.2", "orthogonal"), ("dmey", "orthogonal"), (None, "choose from")],
)
def test_other_bases_are_refused(name, fix):
    with pytest.raises(ValueError, match=fix):
        make_basis(name, 10)
