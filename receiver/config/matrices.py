"""The sensing that a profile names."""

from receiver.config.schema import HADAMARD, Config, Profile
from receiver.errors import InputError
from receiver.files.arrays import load_arrays, pick_array
from receiver.sensing.hadamard import Hadamard
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import SeededMatrix, StoredMatrix, checked_matrix


def load_sensings(config: Config) -> dict[str, Sensing]:
    """Each profile's sensing. Raises ConfigError for a bad file, or two profiles that share one."""
    sensings: dict[str, Sensing] = {}
    for name, profile in config.profiles.items():
        key = ("profiles", name, "matrix_file" if profile.matrix_file else "matrix_seed")
        try:
            sensing = load_sensing(profile)
        except OSError as error:
            raise config.origin.error(key, f"{error.filename}: {error.strerror}") from None
        except InputError as error:
            raise config.origin.error(key, error) from None
        for other, earlier in sensings.items():
            if earlier.fingerprint == sensing.fingerprint:
                problem = (
                    f"the same matrix as profile '{other}', so frames could not tell the two "
                    "apart; use another matrix_seed"
                )
                raise config.origin.error(key, problem)
        sensings[name] = sensing
    return sensings


def load_sensing(profile: Profile) -> Sensing:
    shape = (profile.measurements, profile.signal_length)
    path = profile.matrix_file
    if path is None:
        assert profile.matrix_seed is not None
        if profile.matrix == HADAMARD:
            return Hadamard(*shape, profile.matrix_seed, profile.folds, profile.design_flip_rate)
        return SeededMatrix(*shape, profile.matrix_seed)
    with load_arrays(path) as arrays:
        fitting = [name for name, each in arrays.shapes.items() if each == shape]
        name = pick_array(arrays, profile.matrix_name, "the matrix", fitting, "matrix_name")
        found = arrays.shapes[name]
        if found != shape:
            fix = "save its transpose" if found == shape[::-1] else "make them agree"
            raise InputError(
                f"{path} has shape {found}, but measurements x signal_length is {shape}; {fix}"
            )
        # A copy at the precision that the fingerprint covers; the file may be replaced under us.
        return StoredMatrix(checked_matrix(arrays[name]).astype("<f4", order="C"))
