"""One sample of SMLP zone MPC, in engineering units: no I/O and no clock."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import Decision, Readings
from controller.core.estimation.observer import Observation, Observer
from controller.core.laws.interface import Conditions, ControlLaw
from controller.core.limit import Limit
from controller.core.model.build import build_submodel
from controller.core.model.scaling import Scales, scales
from controller.core.optimisation.causes import Said
from controller.core.optimisation.explanation import Explanation
from controller.core.optimisation.holding_back import holding_back
from controller.core.optimisation.limits import Limits, LimitTracker
from controller.core.optimisation.plan import LastPlan, Plan, find_plan, hold, next_eagerness
from controller.core.optimisation.qp.solver import QpSolver, Solution
from controller.core.optimisation.reasons import all_reasons
from controller.core.optimisation.situation import Situation
from controller.core.optimisation.target import Target
from controller.core.optimisation.target_hysteresis import TargetWithHysteresis
from controller.core.retest.room import Room
from controller.core.retest.sequence import Retest, RetestStep
from controller.core.state import capture, restore, stored
from controller.core.supervision.messages import held_for_a_test
from controller.core.supervision.supervisor import Supervisor
from controller.core.supervision.view import View
from controller.core.tuning.defaults import derive_tuning
from controller.core.tuning.derivation import with_derived
from controller.core.tuning.dynamics import study_dynamics
from controller.settings.changes import changed
from controller.settings.schema import Config

_T = TypeVar("_T")


class ZoneMpc(ControlLaw):
    """SMLP zone MPC. Call `step` once in each sample."""

    STORED = stored(
        observer="_observer",
        keeper="_limit_tracker",
        last_moves="_last_moves",
        exceeded="_exceeded",
        eagerness="_eagerness",
        target="_target",
        screen="_screen",
        supervisor="_supervisor",
        dv_changes="_dv_changes",
        retest="_retest",
    )
    ADDED = "screen", "supervisor", "dv_changes", "retest", "exceeded"

    def __init__(self, config: Config) -> None:
        self._scale = scales(config)
        self._cvs, self._mvs = Scales(self._scale, config.cv), Scales(self._scale, config.mv)
        self.submodel_names = [sub.name or str(i + 1) for i, sub in enumerate(config.model.submodels)]
        submodels = [build_submodel(config, settings) for settings in config.model.submodels]
        self._dynamics = study_dynamics(config, submodels)
        self._config = config = with_derived(config, self._dynamics)
        self._tuning = derive_tuning(config, self._dynamics)
        self._observer = Observer(config, submodels, self._tuning)
        self._limit_tracker = LimitTracker(config, self._scale, self._tuning.ramp)
        self._last_moves, self._exceeded = LastPlan.none(self._tuning)
        self._move_in_force = np.searchsorted(self._tuning.moves, range(self._tuning.horizon), "right") - 1
        self._eagerness, self._dv_changes = 1.0, np.zeros(len(config.dv))
        self._causes_given: Said = {}  # it only steadies the sentences, so it is not stored
        self._target = TargetWithHysteresis(len(config.mv))
        self._supervisor = Supervisor(config, submodels[0].responses(self._tuning.horizon))
        self._retest = Retest(config)
        self._ranges = np.array([[*map(self._scale[name].of, cv.range)] for name, cv in config.cv.items()]).T
        self._solver = QpSolver(config.tuning.solver)

    def _decide(self, readings: Readings, given: Conditions) -> Decision:
        config, optimise, wound_up, dropped = self._config, given.optimise, given.wound_up, given.dropped
        seen = self._observer.observe(readings, given.measured, given.markers, given.now)
        starts, reasons = self._movable(readings, given.frozen)
        known = all(seen.inputs_known[: len(config.mv)].tolist())
        status = "idle" if not optimise else "ok" if known else "waiting"
        if status != "ok":
            cause = "until every MV has been read" if optimise else "while the controller only estimates"
            starts, reasons = {}, {name: f"{name} is not moved {cause}." for name in config.mv}
        limits = self._limit_tracker.limits(
            seen.estimates, seen.inputs, seen.inputs_known, starts, wound_up, dropped
        )
        held, tuning = seen.inputs[: len(config.mv)], self._tuning
        steps = seen.forecast.steps
        view = View(seen.readings, seen.ages, seen.moved, held, steps, limits.cv.limits, limits.rates)
        test = self._supervisor.observe(view)
        limits = limits.under_test(test.shifts, test.holds)

        target, blind = None, self._blind(dropped)
        here = tuning.where(seen.forecast.shares[:, : len(held)])
        before = self._target.last(held), LastPlan(self._last_moves, self._exceeded), self._eagerness
        situation = Situation(seen.forecast, limits, here, *before, blind, config.tuning.target)
        self._dv_changes = self._dv_changes * (1 - 2 / max(tuning.horizon, 4)) + seen.moved[len(held) :]
        if status == "ok" and config.tuning.target:
            gains = self._observer.gains_towards if len(self.submodel_names) > 1 else None
            target = self._target.find(seen.forecast, limits, tuning, held, blind, gains)
            status = "held" if target is None else status
        retest = self._test_step(given, seen, limits, target, bool(test.shifts.any() or test.holds.any()))
        aim, within, wanted = (
            (retest.target, retest.limits, retest.moves) if retest else (target, limits, None)
        )
        if status == "ok":
            plan = find_plan(self._solver, seen.forecast, within, here, aim, *before[1:], blind, wanted)
        else:
            plan = hold(seen.forecast, limits, tuning, Solution(status=status))
        self._last_moves, self._exceeded = plan.moves, plan.exceeded
        self._eagerness = next_eagerness(self._eagerness, plan)

        solution = plan.solution
        why = Explanation(config, self._scale, tuning, limits, target, plan, held)
        ends = plan.prediction[-1] if aim is None else aim.outputs
        if test.shifts.any():  # a test's shift is no part of the aim, where the target has followed it
            ends = ends - test.shifts * (np.abs(np.clip(ends, *limits.cv.limits) - ends) < 1e-6)
        first = plan.moves[0]
        to_test = 0.0 if wanted is None else np.clip(first, np.minimum(wanted, 0), np.maximum(wanted, 0))
        self._supervisor.planned(self._aims(why, limits, ends), first, to_test)
        for index, name in enumerate(config.mv):
            if name in starts and test.holds[index] and not limits.rates[:, index].any():
                reasons[name] = held_for_a_test(name)
            elif name in starts and solution.status == "held":
                reasons[name] = f"{name} is held: no solver found a sound answer."
            elif name in starts and name in given.retest and retest and retest.state == "moving":
                reasons[name] = f"{name} makes test moves, so that the model can be checked."
        return Decision(
            setpoints=self._setpoints(starts, held, plan, wound_up),
            predictions=self._cvs.named_paths(plan.prediction),
            estimates=self._cvs.named(seen.estimates),
            targets=self._targets(held, aim, plan, ends),
            active_limits=tuple(map(str, why.active_limits)),
            limits=why.active_limits,
            weights=dict(zip(self.submodel_names, seen.weights.tolist(), strict=True)),
            status=solution.status,
            plans=self._plans(held, plan),
            shadow_prices=_by_text(why.shadow_prices),
            given_up=_by_text(why.given_up),
            errors=seen.errors,
            modelled=seen.modelled,
            by_dvs=seen.by_dvs,
            iterations=solution.iterations,
            notices=(*seen.notices, *test.notices, *solution.notices),
            testing=bool(test.shifts.any() or test.holds.any()),
            findings=self._supervisor.findings,
            solver=solution.solver,
            failure=solution.failure,
            retest=retest.state if retest else None,
        ).amended(
            reasons=partial(
                all_reasons, why, situation, self._dv_changes, self._causes_given, reasons, dict(wound_up)
            ),
            holding_back=partial(holding_back, config, self._scale, situation, why.shadow_prices),
        )

    def _test_step(
        self, given: Conditions, seen: Observation, limits: Limits, target: Target | None, supervising: bool
    ) -> RetestStep | None:
        if not given.retest or target is None:
            self._retest.forget()
            return None
        tuning, (low, high) = self._tuning, limits.cv.limits
        # A limit that the target has given up is no upset, and a set point is never met exactly.
        low, high = np.fmin(low, target.outputs), np.fmax(high, target.outputs)
        margins = np.minimum(seen.estimates - low, high - seen.estimates)
        tolerance = tuning.reading_noise * np.where(high - low < 1e-9, 4, 1)
        upset = supervising or limits.lost.any() or (margins < -tolerance).any()
        tested = np.array([name in given.retest for name in self._config.mv])
        room = Room(seen.forecast, limits, target, tuning.integrating, self._ranges)
        return self._retest.step(room, tested, seen.inputs[: len(tested)], margins, bool(upset))

    def change(self, name: str, **settings: float | bool | str | None) -> None:
        self._config = changed(self._config, name, settings)
        self._tuning = derive_tuning(self._config, self._dynamics, self._tuning)
        self._limit_tracker.configure(self._config)
        if "in_service" in settings:
            self._supervisor.withdraw(name)
        if settings.keys() & {"cost", "ideal", "ideal_weight", "in_service"}:
            self._target.forget()  # new wishes are not held back by hysteresis

    def skip(self, samples: int) -> None:
        self._observer.skip(samples)
        self._supervisor.skip(samples)

    @property
    def memory(self) -> int:
        return self._tuning.horizon

    @property
    def ramping(self) -> bool:
        return self._limit_tracker.ramping

    def finish_ramps(self) -> None:
        self._limit_tracker.finish_ramps()

    def take_over_from(self, old: ControlLaw) -> None:
        """Limits that are on their way in stay on it, and those that the new file tightens set out."""
        if isinstance(old, ZoneMpc):
            self._observer.take_over_from(old._observer)
        if isinstance(old, ZoneMpc) and _scaling(old._config) == _scaling(self._config):
            restore(self._limit_tracker, capture(old._limit_tracker))

    def recall(self, state: Any, names: Collection[str], samples: float) -> None:
        self._observer.recall(state["observer"], names, samples)

    def stale(self) -> list[str]:
        return self._observer.stale()

    def tuning_toml(self) -> str:
        return self._tuning.as_toml(self._config)

    def _movable(
        self, readings: Readings, frozen: Collection[str]
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The set-points that moves start from, and why the other MVs stay."""
        starts, reasons = {}, {}
        for name, mv in self._config.mv.items():
            value = readings.get(name)
            if not mv.in_service:
                reasons[name] = f"{name} is out of service."
            elif value is None or not math.isfinite(value):
                reasons[name] = f"{name} is not moved: its set-point could not be read."
            elif not mv.range[0] <= value <= mv.range[1]:
                reasons[name] = f"{name} is not moved: its set-point is outside its engineering range."
            elif name in frozen:
                reasons[name] = f"{name} is not moved: it is not available to the controller."
            else:
                starts[name] = float(value)
        return starts, reasons

    def _blind(self, dropped: Collection[str]) -> Array:
        if not dropped:
            return np.zeros(len(self._config.mv), dtype=bool)
        lost = [name in dropped and cv.in_service for name, cv in self._config.cv.items()]
        return np.asarray((self._dynamics.reach[lost, : len(self._config.mv)] > 1e-9).any(axis=0))

    def _setpoints(
        self, starts: Mapping[str, float], held: Array, plan: Plan, wound_up: Mapping[str, str]
    ) -> dict[str, float]:
        setpoints = {}
        for name, here, move in zip(self._config.mv, held.tolist(), plan.moves[0].tolist(), strict=True):
            if name in starts:
                # The solver meets limits only to its tolerance, and rounding is no move.
                wanted = self._scale[name].value(here + move) if abs(move) > 1e-10 else starts[name]
                low, high = self._config.next_move_range(name, starts[name], wound_up.get(name))
                setpoints[name] = min(max(wanted, low), high)
        return setpoints

    def _aims(self, why: Explanation, limits: Limits, ends: Array) -> Array:
        """Where each CV is headed, if it has a say in the moves."""
        active = {limit.name for limit in why.active_limits}
        driving = np.array([name in active for name in self._config.cv]) | np.isfinite(limits.cv.ideal)
        return np.where(driving, ends, np.nan)

    def _targets(self, held: Array, target: Target | None, plan: Plan, outputs: Array) -> dict[str, float]:
        inputs = held + (plan.moves.sum(axis=0) if target is None else target.moves)
        return self._cvs.named(outputs) | self._mvs.named(inputs)

    def _plans(self, held: Array, plan: Plan) -> dict[str, Array]:
        return self._mvs.named_paths((held + np.add.accumulate(plan.moves)).take(self._move_in_force, axis=0))


def _by_text(table: Mapping[Limit, _T]) -> dict[str, _T]:
    return {str(limit): value for limit, value in table.items()}


def _scaling(config: Config) -> list[object]:
    return [(variable.range, variable.transform) for variable in (config.cv | config.mv).values()]
