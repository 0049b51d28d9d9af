"""How large each input's steps are, and about which centre, so that the CVs stay inside their limits."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from scipy.optimize import minimize  # up here: within a cycle, the import would make the law late

from controller.core.arrays import Array
from controller.workbench.steptest.cv_limits import CvMonitor
from controller.workbench.steptest.plan import FURTHEST_SHIFT, StepPlan
from controller.workbench.steptest.rough_model import RoughModel

SMALLEST = 1 / 64  # of an amplitude
_GROWTH = math.sqrt(2)
# Shares of the way from a CV's start to its limit:
_AT_FAULT = 0.3  # steps that have moved it by less are not why it is near
_ROOMY = 0.65  # how far larger steps may be expected to take it
_SLIGHT = 0.1  # an effect that does not stand in the way of larger steps
_CENTRED = 0.25  # drift within this is left alone, since feedback makes the data harder to fit
_USEFUL = 0.02  # the least effect of one amplitude for which an input is shifted
_SHIFT_COST, _MOVE_COST = 0.002, 0.01
_ERRORS_TO_BELIEVE = 3.0


class Steering:
    """`sizes` and `shifts` are in amplitudes, for each of the `stepped` inputs.

    `follow` must get each sample's values, after the monitor has.
    """

    def __init__(self, plan: StepPlan, monitor: CvMonitor, found: Mapping[str, float], own: Collection[str]):
        """`found` has every input's starting value, and `own` names those that the test may move."""
        self._plan, self._monitor = plan, monitor
        self.stepped = [name for name in plan.amplitudes if name in own]
        self._names = [*self.stepped, *(name for name in found if name not in self.stepped)]
        self._units = np.array([plan.strides.get(name, plan.usual[name]) for name in self._names])
        self._found = np.array([found[name] for name in self._names])
        self._model = RoughModel(len(self._names), len(monitor.offsets))
        self._count = len(self.stepped)
        self._now = np.zeros(len(self._names))
        self.hold = plan.hold
        self.sizes, self._largest = np.ones(self._count), np.ones(self._count)
        self.shifts, self._point = np.zeros(self._count), np.zeros(self._count)
        self._bounds = np.zeros((2, self._count))
        self._movable = np.ones(self._count, bool)
        self._peaks, self._band = np.zeros(len(monitor.offsets)), np.zeros_like(monitor.rooms)

    def begin_at(self, point: Mapping[str, float]) -> None:
        self._point, self.shifts = self._scaled(point), np.zeros(self._count)
        # A point that the user chose may put a CV off its start, and that is no drift.
        offsets = self._monitor.offsets
        self._band = np.maximum(np.array([-offsets, offsets]), 0)

    def follow(self, values: Mapping[str, float], limits: Mapping[str, tuple[float, float]]) -> None:
        """`limits` are those of the inputs that can be moved just now."""
        self._now = (np.array([values[name] for name in self._names]) - self._found) / self._units
        self._movable = np.array([name in limits for name in self.stepped])
        ends = [{name: limits.get(name, (0, 0))[end] for name in self.stepped} for end in (0, 1)]
        self._bounds = np.array([self._scaled(each) for each in ends]) - self._point
        steps = np.zeros_like(self._now)
        steps[: self._count] = self._movable * (self._now[: self._count] - self._point - self.shifts)
        self._model.follow(self._now, steps, self._monitor.offsets, memory=4 * self.hold)
        self._peaks = np.maximum(self._peaks, self._monitor.shares(self._monitor.offsets))

    @property
    def applied(self) -> Array:
        """How far the inputs really are from their centres."""
        return self._now[: self._count] - self._point - self.shifts

    def offsets(self, steps: Array) -> dict[str, float]:
        """From the point, in engineering units, for steps in amplitudes."""
        offsets = (self.shifts + steps) * self._units[: self._count]
        return dict(zip(self.stepped, offsets.tolist(), strict=True))

    def amplitudes(self) -> dict[str, float]:
        return dict(zip(self.stepped, (self.sizes * self._units[: self._count]).tolist(), strict=True))

    def at_fault(self) -> Array:
        """Which inputs have taken the nearest CV to where it is: none, if that was drift or noise."""
        self._fit()
        output, side = self._monitor.worst
        room = self._monitor.rooms[int(side > 0), output]
        pushes = side * self._model.effects_of_steps()[output, : self._count] / room
        if pushes.sum() < _AT_FAULT:
            return np.zeros(self._count, bool)
        return np.asarray(pushes >= pushes.max() / 2)

    def allow_more(self, names: Collection[str]) -> None:
        """Let these inputs grow as far as the plan allows."""
        for index, name in enumerate(self.stepped):
            if name in names:
                self._largest[index] = self._plan.largest[name] / self._plan.amplitudes[name]

    def forget_peaks(self) -> None:
        self._peaks = np.zeros_like(self._peaks)

    def grow(self) -> list[str]:
        """Enlarge the steps for which the CVs have had room since the last call. Returns whose they are."""
        grown = []
        if (self.sizes < self._largest).any():
            self._fit()
            responses = [abs(self._model.step_response(holds * self.hold)[0]) for holds in (1, 3)]
            reach = np.maximum(*responses) / self._monitor.rooms.min(axis=0)[:, None]
            for index in np.argsort(self.sizes / self._largest):
                size = min(_GROWTH * self.sizes[index], self._largest[index])
                peaks = self._peaks + (size - self.sizes[index]) * reach[:, index]
                fits = (peaks < _ROOMY) | (size * reach[:, index] < _SLIGHT)
                if size > 1.001 * self.sizes[index] and fits.all():
                    self.sizes[index], self._peaks = size, peaks
                    grown.append(self.stepped[index])
        self.forget_peaks()
        return grown

    def recentre(self) -> None:
        """Move the centres a little towards the least shift that will keep the CVs near their starts."""
        self._fit()
        horizon, rooms = max(2 * self.hold, 8), self._monitor.rooms
        gains, errors = (each[:, : self._count] for each in self._model.step_response(horizon))
        useful = abs(gains) > np.maximum(_ERRORS_TO_BELIEVE * errors, _USEFUL * rooms.min(axis=0)[:, None])
        gains = np.where(useful & self._movable, gains, 0.0)
        resting = self._now.copy()
        resting[: self._count] = np.where(self._movable, self._point + self.shifts, resting[: self._count])
        expected = self._monitor.offsets + self._model.change_to_come(resting, horizon)
        below, above = np.maximum(_CENTRED * rooms, self._band)

        def cost(shifts: Array) -> tuple[float, Array]:
            moves = shifts - self.shifts
            offsets = expected + gains @ moves
            room = np.where(offsets > 0, rooms[1], rooms[0])
            excess = (offsets - np.clip(offsets, -below, above)) / room
            total = excess @ excess + _SHIFT_COST * shifts @ shifts + _MOVE_COST * moves @ moves
            return float(total), 2 * (gains.T @ (excess / room) + _SHIFT_COST * shifts + _MOVE_COST * moves)

        low, high = np.clip(self._bounds[0], -FURTHEST_SHIFT, 0), np.clip(self._bounds[1], 0, FURTHEST_SHIFT)
        bounds = np.where(self._movable, [low, high], self.shifts).T
        best = minimize(
            cost, self.shifts, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 20}
        )
        moves = best.x - self.shifts
        if np.isfinite(moves).all():
            # Along a straight line, since the inputs' effects may cancel; and slowly, as the model is rough.
            self.shifts = self.shifts + moves / max(
                1.0, (abs(moves) / np.maximum(self.sizes / 2, 0.05)).max()
            )

    def _fit(self) -> None:
        self._model.fit(np.concatenate([self.sizes, np.ones(len(self._names) - self._count)]))

    def _scaled(self, values: Mapping[str, float]) -> Array:
        own = np.array([values[name] for name in self.stepped])
        return np.asarray((own - self._found[: self._count]) / self._units[: self._count])

    def direction(self, index: int) -> float:
        """The side on which an input has room for a step; up, if it has on both."""
        low, high = self._bounds[:, index]
        return 1.0 if high >= min(1.0, -low) else -1.0
