"""Keeps the target from hopping between corners.

Near ties hop on noise. With several sub-models there is a second cause: a move towards one corner
changes the gains that made it the best.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.model.submodels import Trend
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.ranked_lp import Basis
from controller.core.optimisation.target import LastTarget, Target, find_target
from controller.core.state import Stateful, stored
from controller.core.tuning.values import Tuning

_HOP = 0.05  # of an MV's range
_LEAST_HYSTERESIS, _MOST_HYSTERESIS = 0.01, 0.8
_HORIZONS_TO_FORGET = 10


class TargetWithHysteresis(Stateful):
    STORED = stored(last="_last", last_hop="_last_hop", hysteresis="_hysteresis", bases="_stored_bases")
    ADDED = ("bases",)

    def __init__(self, mvs: int) -> None:
        self._last, self._last_hop = np.full(mvs, np.nan), np.zeros(mvs)
        self._bases: dict[str, Basis] = {}
        self._hysteresis = _LEAST_HYSTERESIS

    @property
    def _stored_bases(self) -> dict[str, list[Array]]:
        return {key: basis.statuses() for key, basis in self._bases.items()}

    @_stored_bases.setter
    def _stored_bases(self, bases: dict[str, list[Array]]) -> None:
        self._bases = {key: Basis.of(*statuses) for key, statuses in bases.items()}

    def forget(self) -> None:
        self._last, self._last_hop = self._last * np.nan, self._last_hop * 0
        self._hysteresis = _LEAST_HYSTERESIS

    def last(self, held: Array) -> LastTarget | None:
        return (
            None
            if np.count_nonzero(np.isnan(self._last))
            else LastTarget(self._last - held, self._hysteresis, self._bases)
        )

    def find(
        self,
        forecast: Forecast,
        limits: Limits,
        tuning: Tuning,
        held: Array,
        blind: Array,
        gains_towards: Callable[[Array], Trend] | None,
    ) -> Target | None:
        """`gains_towards` is None for a model whose gains are the same everywhere."""
        last = self.last(held)

        def towards(moves: Array | None) -> Target | None:
            # Local gains say little of a far corner, so it is valued by the gains on the way there.
            if gains_towards is None or moves is None or np.abs(moves).max() <= _HOP:
                return find_target(forecast, limits, tuning, last, blind)
            return find_target(replace(forecast, gains=gains_towards(moves)), limits, tuning, last, blind)

        target = towards(last.moves if last else None)
        if gains_towards and target and last and np.abs(target.moves - last.moves).max() > _HOP:
            last = replace(last, bases=target.bases)
            target = towards(target.moves)
        if target is None:
            return None
        self._hysteresis -= (self._hysteresis - _LEAST_HYSTERESIS) / (_HORIZONS_TO_FORGET * tuning.horizon)
        if last and np.abs(hop := target.moves - last.moves).max() > _HOP:
            if hop @ self._last_hop < 0:  # it has come back, so the next hop must be worth more
                self._hysteresis = min(4 * self._hysteresis, _MOST_HYSTERESIS)
            self._last_hop = hop
        self._last, self._bases = held + target.moves, target.bases
        return target
