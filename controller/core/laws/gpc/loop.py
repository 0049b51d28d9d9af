"""Generalized predictive control on a first-order model with dead time: fixed, adaptive or self-tuning.

Over the samples from the dead time to the horizon it minimises |set point - prediction|^2 + R |moves|^2,
subject to the MV's limits. After Clarke, Mohtadi and Tuffs (1987), and Ho's adaptive forms.
"""

import math
from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.core.laws.adaptive.loop import Loop, Moves, Room
from controller.core.laws.adaptive.model import Model
from controller.core.laws.adaptive.nominal import FirstOrder, first_order
from controller.core.laws.adaptive.past import INPUT, OTHERS, OUTPUT, Past
from controller.core.optimisation.qp.problem import HardLimits, Qp
from controller.core.optimisation.qp.solver import QpSolver
from controller.core.optimisation.qp.zones import Zones
from controller.settings.errors import ConfigError
from controller.settings.limits import LONGEST_HORIZON
from controller.settings.schema import Config, GpcLoop, first

_SETTLING = 5  # time constants
_FILTER = 0.25  # of the time constant


def shridhar_cooper(gain: float, lag: float, moves: int) -> float:
    """The move weight R, for a time constant of `lag` samples."""
    return 0.0 if moves == 1 else max(moves / 500 * (3.5 * lag + 2 - (moves - 1) / 2), 0.0) * gain**2


class Planner:
    """The best moves for one model and one move weight. Predictions count from sample `dead_time` + 1."""

    def __init__(self, model: Model, dead_time: int, moves: int, weight: float, solver: QpSolver) -> None:
        self.model, self.weight = model, weight
        self._dead_time, self._moves, self._solver = dead_time, moves, solver

    @cached_property
    def effects(self) -> Array:
        """(prediction, move)."""
        ages = np.arange(self._dead_time + 1, self.model.horizon + 1)[:, None] - np.arange(self._moves)
        return np.asarray(np.concatenate([[0.0], self.model.steps])[np.maximum(ages, 0)])

    @cached_property
    def _hessian(self) -> Array:
        return np.asarray(self.effects.T @ self.effects + self.weight * np.eye(self._moves))

    @cached_property
    def gains(self) -> Array:
        """The moves without limits are these times the predicted errors."""
        return np.linalg.solve(self._hessian, self.effects.T)

    def plan(self, past: Past, setpoint: float, room: Room) -> Moves:
        errors = setpoint - self.model.free(past)[self._dead_time :]
        low, high = room.totals(self._moves)
        size, unit = self._moves, self._hessian[0, 0]  # the solvers' tolerances suit a cost near 1
        limits = np.append(np.full(size, room.fall), low), np.append(np.full(size, room.rise), high)
        qp = Qp(
            np.full(size, self.weight / unit),
            self.effects / np.sqrt(unit),
            -errors @ self.effects / unit,
            HardLimits(np.ones((1, 1)), *limits),
            Zones.none(size),
            guess=np.clip(self.gains @ errors, room.fall, room.rise),
            exceeded=np.zeros((2, 0, 1), dtype=bool),
        )
        solution = self._solver.solve(qp)
        return Moves(np.zeros(size) if solution.x is None else solution.x, solution)


class Gpc(Loop):
    """The parameters are a1, b1, a bias, and one for each further input."""

    settings: GpcLoop

    def __init__(self, config: Config, settings: GpcLoop, name: str) -> None:
        super().__init__(config, settings)
        self.nominal = nominal = _nominal(config, settings, name)
        self._solver, self._dead_time = QpSolver(config.tuning.solver), nominal.whole_delay
        shortest, settled = self._dead_time + settings.moves, self._dead_time + _SETTLING * nominal.lag
        self._horizon = settings.horizon or max(min(math.ceil(settled - 1e-9), LONGEST_HORIZON), shortest)
        if self._horizon < shortest:
            raise ConfigError(
                f"loops.{name}.horizon: must cover the dead time and the moves, {shortest} samples"
            )
        self._wait = config.samples(settings.adapt_after, math.ceil(_SETTLING * nominal.lag))
        self._filter = config.samples(settings.noise_filter, _FILTER * nominal.lag)
        self._units = self.cv_scale / self.mv_scale  # of a gain
        self._weight = first(settings.move_weight, shridhar_cooper(nominal.gain, nominal.lag, settings.moves))

        self.others = list(settings.inputs)
        crossing = [first_order(config, settings.cv, other) for other in self.others]
        delays = [channel.whole_delay if channel else self._dead_time for channel in crossing]
        # A DV's reading acts over the coming sample, where an MV's is what has just acted.
        delays = [delay + (other in config.dv) for delay, other in zip(delays, self.others, strict=True)]
        self._rows = [OUTPUT, INPUT, *range(OTHERS, OTHERS + len(delays))]
        self._ages = [1, self._dead_time, *delays]

        start = -nominal.pole, nominal.gain / self._units * (1 - nominal.pole)
        self.estimator = self.new_estimator(np.array([*start, *[0.0] * (1 + len(delays))]))
        self._nominal_planner = self._new_planner(*start, self._weight / self._units**2)
        self._planned_for: tuple[float, float] | None = None
        self._estimated_planner: Planner | None = None
        self.past = Past(
            max(self._nominal_planner.model.depth, max(self._ages) + 1),
            others=len(delays),
            pole=math.exp(-1 / self._filter) if self._filter else 0.0,
        )

    @property
    def structure(self) -> list[object]:
        return [self._ages, f"{self.nominal.gain:.6g}", f"{self.nominal.lag:.6g}"]

    @property
    def refill(self) -> int:
        return max(self._ages) + 1 + math.ceil(_SETTLING * self._filter)

    @property
    def model(self) -> Model:
        return self.planner.model

    @property
    def is_nominal(self) -> bool:
        return self.planner is self._nominal_planner

    @property
    def planner(self) -> Planner:
        """On the estimate once the loop has been probed, and while it is plausible; else on the nominal."""
        if self.settings.variant == "fixed" or self.probed_for < max(self._wait, 1):
            return self._nominal_planner
        a1, b1 = self.estimator.parameters[:2].tolist()
        if (a1, b1) != self._planned_for:
            self._planned_for, self._estimated_planner = (a1, b1), self._screened(a1, b1)
        return self._estimated_planner or self._nominal_planner

    def _screened(self, a1: float, b1: float) -> Planner | None:
        if not -1 < a1 < 0:
            return None
        gain, lag, bound = b1 / (1 + a1), -1 / math.log(-a1), self.settings.screen
        ratios = gain * self._units / self.nominal.gain, lag / self.nominal.lag
        if not all(1 / bound <= ratio <= bound for ratio in ratios):
            return None
        if self.settings.variant == "self-tuning":
            return self._new_planner(a1, b1, shridhar_cooper(gain, lag, self.settings.moves))
        return self._new_planner(a1, b1, self._weight / self._units**2)

    def _new_planner(self, a1: float, b1: float, weight: float) -> Planner:
        model = Model([a1], [0.0] * self._dead_time + [b1], self._horizon)
        return Planner(model, self._dead_time, self.settings.moves, weight, self._solver)

    def learn(self) -> None:
        if self.settings.variant != "fixed":
            output, applied, *others = self.past.smooth[self._rows, self._ages]
            self.estimator.update(np.array([-output, applied, 1.0, *others]), self.past.smooth[OUTPUT, 0])

    def plan(self, setpoint: float, room: Room) -> Moves:
        return self.planner.plan(self.past, setpoint, room)

    def details(self) -> dict[str, float]:
        return {"move_weight": self.planner.weight * self._units**2}

    def tuning(self) -> dict[str, object]:
        return {
            "horizon": self._horizon,
            "move_weight": float(f"{self._weight:.6g}"),
            "noise_filter": f"{self._filter * self.sample_time:.3f}s",
            "adapt_after": f"{self._wait * self.sample_time:.3f}s",
        }


def _nominal(config: Config, settings: GpcLoop, name: str) -> FirstOrder:
    if (nominal := first_order(config, settings.cv, settings.mv)) is None:
        raise ConfigError(
            f"loops.{name}: GPC needs {settings.cv} to settle at a new value after a step of {settings.mv}, "
            f"within {LONGEST_HORIZON} samples; in the first sub-model it does not"
        )
    return nominal
