"""The part of a move plan's cost that the predictions bear. They are many, so their rows are seldom built."""

from dataclasses import dataclass, field

import numpy as np

from controller.core.arrays import Array
from controller.core.model.responses import Responses
from controller.core.optimisation.qp.effects import Effects

_OUTWARD = np.array([-1.0, 1.0])[:, None, None]
_POINTS = 140


@dataclass(frozen=True)
class Zones:
    """weight * max(0, excess)^2 for each side, CV and sample; and tracking * (change - wanted)^2."""

    effects: Effects
    room: Array  # (side, CV, sample): how far the CV may fall, and rise, from its free response
    weights: Array  # (side, CV, sample or 1)
    tracking: Array  # (CV, sample or 1)
    wanted: Array  # (CV, sample)
    _changes: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def none(cls, moves: int) -> "Zones":
        """For a QP of so many moves of one MV that has hard rows only."""
        effects = Effects(Responses.of(np.zeros((1, 0, 1))), np.arange(1), tuple(range(moves)))
        return cls(effects, *np.zeros((2, 2, 0, 1)), *np.zeros((2, 0, 1)))

    def thinned(self) -> tuple["Zones", Array]:
        """At samples that grow further apart with distance, each standing for those around it; and which."""
        horizon = self.effects.horizon
        samples = np.unique(np.geomspace(1, horizon, _POINTS).round().astype(int)) - 1
        shares = np.diff([-0.5, *(samples[1:] + samples[:-1]) / 2, horizon - 0.5])
        room, wanted = self.room[..., samples], self.wanted[:, samples]
        return Zones(
            self.effects.at(samples), room, self.weights * shares, self.tracking * shares, wanted
        ), samples

    def change(self, x: Array) -> Array:
        """(CV, sample). The solver, its check and the plan all ask about the same x."""
        if (key := x.tobytes()) not in self._changes:
            self._changes.clear()
            self._changes[key] = self.effects.change(x)
        return self._changes[key]

    def excess(self, x: Array) -> Array:
        return np.asarray(_OUTWARD * self.change(x) - self.room)

    def prices(self, exceeded: Array) -> tuple[Array, Array]:
        """With these rows beyond their edges, each prediction costs weight * change^2 - 2 pull * change."""
        weights, pulls = self.weights * exceeded, self.weights * np.where(exceeded, self.room, 0.0)
        return (
            (weights[0] + weights[1] + self.tracking).ravel(),
            (pulls[1] - pulls[0] + self.tracking * self.wanted).ravel(),
        )
