"""The blended multi-model predictor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.core.model.responses import Responses
from controller.core.model.submodels import SubModel, Trend, blended
from controller.core.model.weights import Blend, Shares
from controller.core.state import Stateful, stored


class Smlp(Stateful):
    """Runs on the applied inputs alone: no measurement ever changes its state."""

    STORED = stored(submodels="submodels", apart="_apart")
    ADDED = ("apart",)

    def __init__(self, submodels: Sequence[SubModel], blend: Blend, horizon: int) -> None:
        self.submodels, self.blend, self.horizon = list(submodels), blend, horizon
        each = [model.responses(horizon) for model in submodels]
        outputs, inputs = shape = each[0].shape
        places = [own.outputs * inputs + own.inputs for own in each]
        pairs = np.unique(np.concatenate(places))
        self._steps = np.zeros((len(pairs), len(each), horizon))
        for index, (own, place) in enumerate(zip(each, places, strict=True)):
            self._steps[pairs.searchsorted(place), index] = own.steps.T
        self._blended = Responses(*np.divmod(pairs, inputs), self._steps[:, 0].T, shape)
        self._factors = b""  # that gave it
        self._apart = np.zeros((len(each), outputs))  # each one's own output, less the blend's

    def _blend_increments(self, increments: list[Array], shares: Shares) -> Array:
        """`increments` are (sample, output) for each sub-model."""
        total = blended(increments, shares.outputs)
        if self.blend.method != "per-input":
            self._apart = self._apart + (np.array(increments) - total).sum(axis=1)
        return total

    def shed_drift(self) -> Array:
        """A further increment for this sample, which keeps methods 1 and 2 from drifting.

        Their weights differ between the way out and the way back, so each round trip leaves a rest. A
        plant whose gains lie among the sub-models' settles among their own outputs, so what lies beyond
        those is drift. It fades over a horizon, since a quick correction would look like a response.
        """
        change = np.clip(0, self._apart.min(axis=0), self._apart.max(axis=0)) / self.horizon
        self._apart = self._apart - change
        return np.asarray(change)

    def advance(self, move: Array, shares: Shares) -> Array:
        """Apply a move for one sample and return the blended output increment."""
        pairs = zip(self.submodels, shares.inputs, strict=True)
        return np.asarray(
            self._blend_increments([model.advance(part * move)[None] for model, part in pairs], shares)[0]
        )

    def backdate(self, moves: Array, shares: Shares) -> Array:
        """Add moves, (sample, input), to the samples that have just passed. Returns their increments."""
        pairs = zip(self.submodels, shares.inputs, strict=True)
        return self._blend_increments([model.backdate(part * moves) for model, part in pairs], shares)

    def free_response(self, shares: Shares) -> Array:
        return blended([model.free_response(self.horizon) for model in self.submodels], shares.outputs)

    def responses(self, shares: Shares) -> Responses:
        """With the weights frozen over the horizon. While they stand still, it is the same object."""
        if (factors := shares.inputs * shares.outputs[:, None]).tobytes() != self._factors:
            steps = factors.T[self._blended.inputs, None] @ self._steps
            self._blended, self._factors = replace(self._blended, steps=steps[:, 0].T), factors.tobytes()
        return self._blended

    def trend(self, shares: Shares) -> Trend:
        return Trend.blend([model.trend() for model in self.submodels], shares.outputs)

    def gains(self, shares: Shares) -> Trend:
        return Trend.blend([model.gains for model in self.submodels], shares.inputs * shares.outputs[:, None])
