"""The likeliest reason why a waveform is poor."""

import numpy as np

from receiver.array_types import Floats
from receiver.protocol.messages import Result
from receiver.sensing.bases import Basis, make_basis
from receiver.statuses import Cause
from receiver.stream.profiles import LoadedProfile

_ENOUGH_BITS = 0.7  # Of M
_CLEAR_EXCESS = 0.05  # Of flips. A poor window's rate is only known to about this.
# Fourier stands in for the DCT, whose library a running daemon would otherwise have to load here.
_USUAL_BASES = ("identity", "fourier")
_CLEARLY_SPARSER = 1.5  # In kurtosis


def likely_cause(result: Result, profile: LoadedProfile, rough: Floats) -> Cause:
    """`rough` is the signal in the profile's basis, from before any method made it sparse there."""
    settings = profile.settings
    chooses_ladders = profile.sensing.chooses_ladders
    excess_flips = (result.flip_rate or 0) - settings.design_flip_rate
    has_unread_rungs = (result.rungs_used or 0) < result.rungs_sent
    if result.fallback:
        return Cause.OVERLOAD
    if settings.folds and profile.engine.needs_tables:
        return Cause.METHOD
    if result.bits_received - result.bits_faded < _ENOUGH_BITS * result.bits_expected:
        return Cause.LOSS
    # Before the flips, since HISTORY takes what it cannot fit for flips.
    if not chooses_ladders and _is_sparser_elsewhere(rough, profile.codebook.basis):
        return Cause.BASIS
    if excess_flips > _CLEAR_EXCESS:
        return Cause.FLIPS
    if chooses_ladders and has_unread_rungs:  # Its sensor expected more of the link.
        return Cause.FLIPS if result.bits_received == result.bits_expected else Cause.LOSS
    return Cause.FOLDS if has_unread_rungs else Cause.NOISE


def _is_sparser_elsewhere(coefficients: Floats, own: Basis) -> bool:
    samples = own.synthesise(coefficients)
    own_name = "fourier" if own.name == "dct" else own.name
    others = (make_basis(name, own.length) for name in _USUAL_BASES if name != own_name)
    # The bases are orthonormal, so sums of fourth powers compare as the kurtoses do.
    bar = _CLEARLY_SPARSER * _sum_of_fourth_powers(coefficients)
    return any(_sum_of_fourth_powers(basis.analyse(samples)) > bar for basis in others)


def _sum_of_fourth_powers(values: Floats) -> float:
    squares = np.square(values)
    return float(squares @ squares)
