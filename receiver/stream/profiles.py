"""A profile, ready to decode with."""

import math
from collections.abc import Iterable

from receiver.config.schema import Config, Profile
from receiver.recovery.codebook import Codebook
from receiver.recovery.engine import Engine
from receiver.recovery.method import AUTO, Method
from receiver.sensing.bases import make_basis
from receiver.sensing.interface import Sensing

_QUICK_WORK = 4000 * 64**2  # Rows times candidates squared: about a third of a millisecond


class LoadedProfile:
    def __init__(
        self, name: str, settings: Profile, source: Sensing, codebook: Codebook | None = None
    ) -> None:
        self.name, self.settings, self.source = name, settings, source
        self.codebook = codebook or Codebook(
            source, make_basis(settings.basis, settings.signal_length)
        )
        self.engine = Engine(self.codebook, settings.decoding)
        self.fallback: Engine | None = None
        self.least_bits = max(1, math.ceil(settings.min_received_fraction * settings.measurements))
        # A quick decode costs less than handing it to another thread.
        method = settings.decoding
        alpha = method.alpha or 1 + method.alpha0 * math.exp(
            -method.tau * settings.measurements / settings.signal_length
        )
        work = settings.measurements * (alpha * method.given_sparsity) ** 2
        self.is_quick = method.name == "history" and 0 < work <= _QUICK_WORK

    def prepare_fallback(self) -> None:
        """HISTORY, for when the profile's own method cannot keep up."""
        if self.fallback is None and self.settings.method != "history":
            self.fallback = Engine(self.codebook, Method("history", self.settings.sparsity or AUTO))


def load_profiles(
    config: Config, sources: dict[str, Sensing], current: Iterable[LoadedProfile] = ()
) -> list[LoadedProfile]:
    """Compile and build all that the config needs, reusing what `current` has already built."""
    earlier = {profile.source.fingerprint: profile for profile in current}
    loaded = []
    for name, source in sources.items():
        settings, old = config.profiles[name], earlier.get(source.fingerprint)
        if old and (old.name, old.settings) == (name, settings):
            loaded.append(old)
            continue
        codebook = old.codebook if old and old.settings.basis == settings.basis else None
        loaded.append(LoadedProfile(name, settings, source, codebook))
        loaded[-1].prepare_fallback()
    return loaded
