"""A profile, ready to decode with."""

import logging
import math
from collections.abc import Iterable
from typing import NamedTuple

from receiver.config.schema import Config, Profile
from receiver.recovery.codebook import Codebook
from receiver.recovery.engine import Engine
from receiver.recovery.tables import keeps_tables, limitations
from receiver.sensing.bases import make_basis
from receiver.sensing.diagnosis import matrix_warning
from receiver.sensing.interface import Sensing

log = logging.getLogger(__name__)


class ProfileLabel(NamedTuple):
    """What a sensor's health says of its profile."""

    name: str
    rungs: int  # That a window is known to have before it is decoded


class LoadedProfile:
    """A profile with its codebook and engines built, ready to decode with."""

    def __init__(
        self, name: str, settings: Profile, sensing: Sensing, codebook: Codebook | None = None
    ) -> None:
        self.name = name
        self.settings = settings
        self.sensing = sensing
        self.label = ProfileLabel(name, 1 + sensing.fixed_folds)
        basis = make_basis(settings.basis, settings.signal_length)
        self.matrix_warning = matrix_warning(sensing, basis)
        self.codebook = codebook or Codebook(
            sensing, basis, keeps_tables(sensing, settings.decoding)
        )
        self.engine = Engine(self.codebook, settings.decoding)
        self.fallback: Engine | None = None
        self.poor_error = 10 ** (-settings.least_snr_db / 20)
        self.least_bits = max(1, math.ceil(settings.min_received_fraction * settings.measurements))

    def prepare_fallback(self) -> None:
        """For when the profile's own method cannot keep up."""
        method = self.settings.decoding.fallback()
        if method and self.codebook.has_tables and self.fallback is None:
            self.fallback = Engine(self.codebook, method)


def load_profiles(
    config: Config, sensings: dict[str, Sensing], current: Iterable[LoadedProfile] = ()
) -> list[LoadedProfile]:
    """Build all that the config needs, reusing what `current` has already built."""
    earlier = {profile.sensing.fingerprint: profile for profile in current}
    loaded = []
    for name, sensing in sensings.items():
        settings = config.profiles[name]
        old = earlier.get(sensing.fingerprint)
        if old and (old.name, old.settings) == (name, settings):
            loaded.append(old)
            continue
        codebook = None
        if old and old.settings.basis == settings.basis:
            has_same_tables = old.codebook.has_tables == keeps_tables(sensing, settings.decoding)
            codebook = old.codebook if has_same_tables else None
        profile = LoadedProfile(name, settings, sensing, codebook)
        profile.prepare_fallback()
        for limitation in limitations(sensing, settings.decoding):
            log.warning("profile %s: %s", name, limitation)
        if profile.matrix_warning:
            log.warning("profile %s: %s", name, profile.matrix_warning)
        loaded.append(profile)
    return loaded
