"""The matrix that a profile names."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from receiver.config.schema import Config, Profile
from receiver.errors import InputError
from receiver.files.arrays import pick_array
from receiver.sensing.matrix import (
    checked_matrix,
    generate_matrix,
    matrix_fingerprint,
    seed_fingerprint,
)


class MatrixSource(NamedTuple):
    """Enough to make the matrix again: its seed, or else the entries themselves."""

    fingerprint: int
    shape: tuple[int, int]
    seed: int | None
    entries: NDArray[Any] | None

    def matrix(self) -> NDArray[Any]:
        if self.entries is not None:
            return self.entries
        assert self.seed is not None
        return generate_matrix(*self.shape, self.seed)


def matrix_sources(config: Config) -> dict[str, MatrixSource]:
    """Each profile's matrix. Raises ConfigError for a bad file, or two profiles that share one."""
    sources: dict[str, MatrixSource] = {}
    for name, profile in config.profiles.items():
        key = ("profiles", name, "matrix_file" if profile.matrix_file else "matrix_seed")
        try:
            source = matrix_source(profile)
        except OSError as error:
            raise config.origin.error(key, f"{error.filename}: {error.strerror}") from None
        except InputError as error:
            raise config.origin.error(key, error) from None
        for other, earlier in sources.items():
            if earlier.fingerprint == source.fingerprint:
                problem = f"the same matrix as profile '{other}', so frames could not tell the two"
                raise config.origin.error(key, f"{problem} apart; use another matrix_seed")
        sources[name] = source
    return sources


def matrix_source(profile: Profile) -> MatrixSource:
    shape, seed, path = (
        (profile.measurements, profile.signal_length),
        profile.matrix_seed,
        profile.matrix_file,
    )
    if path is None:
        assert seed is not None
        return MatrixSource(seed_fingerprint(*shape, seed), shape, seed, None)
    array = pick_array(
        path, profile.matrix_name, "the matrix", lambda each: each.shape == shape, "matrix_name"
    )
    if array.shape != shape:
        fix = "save its transpose" if array.shape == shape[::-1] else "make them agree"
        raise InputError(
            f"{path} has shape {array.shape}, but measurements x signal_length is {shape}; {fix}"
        )
    # A copy at the precision that the fingerprint covers; the file may be replaced under us.
    entries = checked_matrix(checked_matrix(array).astype("<f4", order="C"))
    return MatrixSource(matrix_fingerprint(entries), shape, None, entries)
