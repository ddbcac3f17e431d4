"""A profile, ready to decode with."""

import math
from collections.abc import Iterable

from receiver.config.schema import Config, Profile
from receiver.recovery.codebook import Codebook
from receiver.recovery.engine import Engine
from receiver.sensing.bases import make_basis
from receiver.sensing.interface import Sensing


class LoadedProfile:
    def __init__(
        self, name: str, settings: Profile, sensing: Sensing, codebook: Codebook | None = None
    ) -> None:
        self.name = name
        self.settings = settings
        self.sensing = sensing
        basis = make_basis(settings.basis, settings.signal_length)
        self.codebook = codebook or Codebook(sensing, basis)
        self.engine = Engine(self.codebook, settings.decoding)
        self.fallback: Engine | None = None
        self.least_bits = max(1, math.ceil(settings.min_received_fraction * settings.measurements))

    def prepare_fallback(self) -> None:
        """For when the profile's own method cannot keep up."""
        method = self.settings.decoding.fallback()
        if method and self.fallback is None:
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
        codebook = old.codebook if old and old.settings.basis == settings.basis else None
        profile = LoadedProfile(name, settings, sensing, codebook)
        profile.prepare_fallback()
        loaded.append(profile)
    return loaded
