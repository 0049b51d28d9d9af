"""How far a pattern of test moves may go, and about which centre. Everything is scaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.ranked_lp import Stage, solve_ranked
from controller.core.optimisation.target import Target, reach

_WIDEST = 0.1  # of its range: a CV's room each way, if its zone has more
_SPARE = 0.3  # of that room, which is left for disturbances
_OFF_A_SET_POINT = 0.005  # of its range
_POINT = 1e-9
_DISTANCE = 0.5  # of a pattern: what the centre must gain for each range that it goes


@dataclass(frozen=True)
class Room:
    """`ordinary` is the target that the controller would have without the test."""

    forecast: Forecast
    limits: Limits
    ordinary: Target
    integrating: Array
    ranges: Array  # (side, CV)

    @cached_property
    def _zones(self) -> Array:
        """An open side ends at the range, beyond which the instrument may read nothing."""
        zones = self.limits.cv.margins
        closed = np.isfinite(zones[::-1]) & np.isinf(zones)
        return np.where(
            closed,
            [
                np.minimum(self.ranges[0], zones[1] - _WIDEST / 2),
                np.maximum(self.ranges[1], zones[0] + _WIDEST / 2),
            ],
            zones,
        )

    @cached_property
    def gains(self) -> Array:
        """An integrator's level is left to the plan."""
        return np.asarray(
            self.forecast.gains.offset[:, : len(self.ordinary.moves)] * ~self.integrating[:, None]
        )

    @cached_property
    def widths(self) -> Array:
        """Of each CV, each way from the middle. Infinite for one with no limit, or with a set point."""
        low, high = self._zones
        half = (high - low) / 2
        limited = (np.isfinite(low) | np.isfinite(high)) & (half > _POINT)
        return np.where(limited, np.minimum(half, _WIDEST), np.inf)

    @cached_property
    def _equalities(self) -> tuple[Array, Array]:
        """Rows that no test move may change; and those that it may change only for a while."""
        (low, high), coupling = self._zones, self.limits.coupling
        mvs = len(self.ordinary.moves)
        slopes, points = self.forecast.gains.slope[:, :mvs], high - low <= 2 * _POINT
        stays = np.eye(mvs)[self.limits.rates.sum(axis=0) == 0]
        always = [self.gains[points], slopes[points], coupling.rows[np.ptp(coupling.room, axis=0) <= _POINT]]
        return np.vstack([*always, stays]), slopes[self.integrating & np.isfinite(self.widths)]

    def allowed(self, patterns: Array, *, lasting: bool = False) -> Array:
        """The nearest patterns, (pattern, MV), that keep set points; and balances, if `lasting`."""
        always, balances = self._equalities
        rows = np.vstack([always, balances]) if lasting else always
        rows = rows[rows.any(axis=1)]
        if not len(rows):
            return patterns
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        kept = patterns - patterns @ np.linalg.pinv(rows, 1e-9) @ rows
        return np.where(np.abs(kept) > 1e-9, kept, 0.0)

    @cached_property
    def _spare(self) -> Array:
        return np.where(np.isfinite(self.widths), _SPARE * self.widths, 0.0)

    def swings(self, patterns: Array, reaches: Array, doubts: Array) -> Array:
        """How far each CV may go from the centre, (pattern, CV), if the model has it going `reaches`.

        `doubts` are the shares by which each MV's gains may be wrong. They count most where effects cancel.
        """
        return np.asarray(reaches + np.abs(patterns * doubts) @ np.abs(self.gains).T)

    def share(self, swings: Array) -> Array:
        """Of each pattern: what the zones allow, if the CVs can be brought to their middles."""
        return np.asarray(1 / np.maximum((swings / self.widths).max(axis=-1) / (1 - _SPARE), 1))

    def share_at_set_points(self, reaches: Array) -> float:
        """MVs that cancel in the end may not do so on the way."""
        low, high = self._zones
        return 1 / max(float(reaches.max(initial=0, where=high - low <= 2 * _POINT)) / _OFF_A_SET_POINT, 1)

    def narrowed(self, share: float) -> Limits:
        """The plan answers a disturbance only at the edge of a zone, so it is given zones with less room.

        It widens them again wherever the target lies outside.
        """
        cv = self.limits.cv
        return replace(
            self.limits, cv=replace(cv, limits=cv.limits + share * np.array([self._spare, -self._spare]))
        )

    @property
    def _costs(self) -> Array:
        return np.asarray(self.limits.mv.cost + self.limits.cv.cost @ self.gains)

    def fit(self, pattern: Array, swings: Array, near: Array, budget: float) -> tuple[Array, float]:
        """A centre, as moves from the ordinary target, and the largest share of the pattern that fits there.

        At the centre plus or minus that much, no limit is missed by more than the ordinary target misses
        it, so ranks hold too. The centre costs at most `budget`, and is as near to `near` as it can be.
        """
        ordinary, coupling, count = self.ordinary, self.limits.coupling, len(pattern)
        lasting, zoned = self.allowed(pattern[None], lasting=True)[0], np.isfinite(self.widths)
        zones = np.where(self.integrating, [-self.widths, self.widths], self._zones - ordinary.outputs)
        needs = swings + self._spare * (swings > _POINT)
        equal, mvs = np.vstack(self._equalities), np.eye(count)
        groups = (
            (self.gains[zoned], needs[zoned], zones[:, zoned]),
            (mvs, np.abs(pattern), reach(self.limits) - ordinary.moves),
            (coupling.rows, np.abs(coupling.rows @ lasting), coupling.room - coupling.rows @ ordinary.moves),
            (equal, np.zeros(len(equal)), np.zeros((2, len(equal)))),
            (self._costs[None], np.zeros(1), np.array([[-np.inf], [budget]])),
        )
        rows, either_way, (low, high) = (
            np.concatenate([group[part] for group in groups], axis=axis)
            for part, axis in enumerate((0, 0, 1))
        )
        open_side = np.full(len(rows), np.inf)
        goals = np.hstack([[np.minimum(low, 0), open_side], [-open_side, np.maximum(high, 0)], [near, near]])
        matrix = np.block(
            [[rows, -either_way[:, None]], [rows, either_way[:, None]], [mvs, np.zeros((count, 1))]]
        )
        firm = np.append(np.ones(2 * len(rows)), np.zeros(count))
        distance = (1 - firm) * _DISTANCE
        stages = [
            Stage("limits", np.zeros(count + 1), firm, firm, limits=True),
            Stage("size", -np.eye(count + 1)[-1], distance, distance),
        ]
        found = solve_ranked(matrix, goals, np.array([[*[-1e3] * count, 0], [*[1e3] * count, 1]]), stages)
        return (np.zeros(count), 0.0) if found is None else (found.x[:-1], float(found.x[-1]))
