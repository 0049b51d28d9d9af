"""Which default tuning a run has: the one that it had, until an engineer asks for another."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

from controller.core.tuning import derivation
from controller.settings.limits import MOST_MOVES
from controller.settings.schema import Config
from controller.settings.schema.config import Derived

Method = Literal["search", "rules"]
_TABLES = {
    "cv": ("weight", "output_noise", "rate_noise", "target_filter"),
    "mv": ("move_weight", "approach", "input_noise"),
}


@dataclass(frozen=True)
class KeptTuning:
    method: Method = "search"
    derived: Derived | None = None  # the rules and adaptive loops have none

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(config.tuning.method or "search", config.tuning.derived)

    @property
    def outdated(self) -> bool:
        """Whether this version would find its defaults in another way."""
        return self.method == "rules" or bool(self.derived and self.derived.version != derivation.VERSION)

    def put_into(self, config: Config) -> Config:
        tuning = config.tuning.model_copy(update={"method": self.method, "derived": self.derived})
        return config.model_copy(update={"tuning": tuning})

    def is_for(self, config: Config) -> bool:
        """Whether the search ran on these settings."""
        return self.derived is not None and self.derived.source == derivation.search_source(config)


def tuned(file: Config, kept: KeptTuning, *, accept: bool = False) -> Config:
    """The file with its method and all derived values, ready for the operators' changes.

    It searches, which may take seconds, unless the kept values still hold. `accept` lets outdated ones go.
    """
    if accept and kept.outdated:
        kept = KeptTuning()
    method = file.tuning.method or kept.method
    holds = method == "search" and not file.loops and kept.is_for(file)
    return derivation.with_derived(KeptTuning(method, kept.derived if holds else None).put_into(file))


def acceptance(before: KeptTuning, file: Config) -> tuple[bool, str]:
    """Whether a request to accept has changed the tuning to that of `file`, and the words for it."""
    if file.tuning.method == "rules":
        return False, 'no new tuning is accepted, since the file states tuning.method = "rules"'
    if file.loops or not before.outdated:
        return False, "there is no new tuning to accept"
    return True, "the new default tuning is accepted"


def check_fit(derived: Derived, config: Config) -> None:
    """Raises ValueError if stored values cannot be those of this configuration."""
    for group, keys in _TABLES.items():
        for key in keys:
            if odd := getattr(derived, key).keys() ^ getattr(config, group).keys():
                raise ValueError(f"the derived {key} is for other variables ({', '.join(sorted(odd))})")
    moves = derived.moves
    rising = moves[:1] == [0] and all(a < b for a, b in pairwise([*moves, derived.horizon]))
    if not rising or len(moves) * len(config.mv) > MOST_MOVES:
        raise ValueError("the derived move instants do not fit the horizon")
