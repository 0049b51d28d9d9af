"""One sample of control, in engineering units: no I/O and no clock."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from controller.arrays import Array
from controller.estimation.estimator import Estimator
from controller.estimation.filters import ResidualFilter
from controller.model.build import build_blend, build_submodel, spans
from controller.model.smlp import Smlp
from controller.optimisation.plan import Limits, Plan, Planner
from controller.optimisation.tuning import derive_tuning
from controller.settings.schema import Config

_AT_LIMIT = 1e-5  # of range


@dataclass(frozen=True)
class Decision:
    """What the controller concluded from one sample.

    `status` is "ok", "fallback" (the second solver answered), "held" (neither did), "waiting" (an
    MV has had no value yet) or "idle" (estimation only).
    """

    setpoints: dict[str, float]  # absent for an MV that must not be moved
    predictions: dict[str, Array]  # each CV, from the next sample to the horizon
    estimates: dict[str, float]
    targets: dict[str, float]  # where the plan leaves each CV and MV
    active_limits: tuple[str, ...]  # such as "top.high" or "steam.rate"
    weights: dict[str, float]  # of the sub-models
    status: str


class Controller:
    """SMLP zone MPC. Call `step` once in each sample."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._cvs, self._mvs, self._dvs = list(config.cv), list(config.mv), list(config.dv)
        self._span = spans(config)
        self._valid = {name: cv.valid_range for name, cv in config.cv.items()}
        self._valid |= {name: dv.valid_range for name, dv in config.dv.items()}
        for name, mv in config.mv.items():
            self._valid[name] = (mv.range[0] - self._span[name], mv.range[1] + self._span[name])
        self.submodel_names = [sub.name or str(i + 1) for i, sub in enumerate(config.model.submodels)]

        submodels = [build_submodel(config, settings) for settings in config.model.submodels]
        tuning = self._tuning = derive_tuning(config, submodels)
        filters = [
            ResidualFilter(
                model.blocks(),
                tuning.horizon,
                input_noise=tuning.input_noise,
                output_noise=tuning.output_noise,
                reading_noise=tuning.reading_noise,
            )
            for model in submodels
        ]
        blend = build_blend(config)
        self._estimator = Estimator(Smlp(submodels, blend, tuning.horizon), filters, len(self._cvs))
        self._limits = self._scaled_limits()
        self._planner = Planner(tuning, self._limits)

        # Scaled MVs then DVs. Until an input is read, it is taken to rest among the sub-models.
        count = len(self._mvs) + len(self._dvs)
        self._inputs = np.zeros(count) if blend.method == "outputs" else blend.points.mean(axis=0)
        self._coming = self._inputs.copy()  # the same, with the DVs that act over the coming sample
        self._seen = np.zeros(count, dtype=bool)
        self._continuous = np.zeros(count, dtype=bool)
        self._was_measured = np.zeros(len(self._mvs), dtype=bool)
        self._skipped = 0

    def step(
        self,
        readings: Mapping[str, float | None],
        *,
        optimise: bool = True,
        frozen: Collection[str] = (),
        measured: Mapping[str, float | None] | None = None,
    ) -> Decision:
        """Take one sample's readings and decide the next set-points.

        MV entries are the set-points in force over the sample that has just ended. A value that is
        absent, None, NaN or outside its valid range is no reading. MVs without a reading, outside
        their range or named in `frozen` are not moved. `measured` MV values feed the model only.
        """
        if unknown := sorted({*readings, *frozen, *(measured or ())} - self._span.keys()):
            raise ValueError(f"unknown variables {unknown}; the configuration has {list(self._span)}")
        held = self._scaled(readings, self._mvs)
        self._follow_inputs(held, self._scaled(measured or {}, self._mvs), self._scaled(readings, self._dvs))
        self._estimator.correct(self._scaled(readings, self._cvs))
        free, steps = self._estimator.predict(self._inputs, self._coming)

        if not optimise or not self._seen[: len(held)].all():
            plan = Plan(np.zeros((1, len(held))), free, "waiting" if optimise else "idle")
            return self._decision(plan, held, {})
        starts = {
            name: float(value)
            for name, mv in self._config.mv.items()
            if name not in frozen
            and (value := readings.get(name)) is not None
            and mv.range[0] <= value <= mv.range[1]
        }
        movable = np.array([name in starts for name in self._mvs])
        return self._decision(self._planner.plan(free, steps[:, :, : len(held)], held, movable), held, starts)

    def skip(self, samples: int) -> None:
        """Say that so many samples passed without a call to `step`."""
        self._skipped += samples

    def tuning_toml(self) -> str:
        """The tuning in force, as keys that pin it when added to the configuration."""
        return self._tuning.as_toml(self._config)

    def _scaled(self, readings: Mapping[str, float | None], names: list[str]) -> Array:
        values = np.full(len(names), np.nan)
        for index, name in enumerate(names):
            low, high = self._valid[name]
            if (value := readings.get(name)) is not None and low <= value <= high and math.isfinite(value):
                values[index] = value / self._span[name]
        return values

    def _scaled_limits(self) -> Limits:
        config = self._config
        cv_span, mv_span = (
            np.array([self._span[name] for name in names]) for names in (self._cvs, self._mvs)
        )
        cv_low, cv_high = np.array([cv.zone for cv in config.cv.values()]).T / cv_span
        mv_low, mv_high = np.array([mv.limits for mv in config.mv.values()]).T / mv_span
        max_move = np.array([config.max_move(name) for name in self._mvs]) / mv_span
        cost = np.array([mv.cost for mv in config.mv.values()]) * mv_span
        return Limits(cv_low, cv_high, mv_low, mv_high, max_move, cost)

    def _follow_inputs(self, held: Array, measured: Array, dvs: Array) -> None:
        """Advance the model over the time that has passed, with the inputs that really acted."""
        count, is_measured = len(held), np.isfinite(measured)
        values = np.append(np.where(is_measured, measured, held), dvs)
        read = np.isfinite(values)
        # A first value, a DV back from a gap and a change of an MV's source are not moves of the
        # plant: the filters already account for them, so feeding them forward would kick.
        self._continuous[:count] &= is_measured == self._was_measured
        rebased = read & ~self._continuous
        acted = self._coming.copy()
        acted[:count] = np.where(read, values, acted)[:count]
        before = np.where(rebased, values + self._inputs - self._coming, self._inputs)
        acted[rebased] = values[rebased]
        if self._seen.any():
            self._estimator.advance(before, acted)
            for _ in range(self._skipped):
                self._estimator.advance(acted, acted)
        self._inputs, self._coming = acted, np.where(read, values, acted)
        self._continuous[:count] |= read[:count]
        self._continuous[count:] = read[count:]
        self._seen |= read
        self._was_measured, self._skipped = is_measured, 0

    def _decision(self, plan: Plan, held: Array, starts: Mapping[str, float]) -> Decision:
        setpoints, targets, active = {}, {}, []
        predictions, estimates = {}, {}
        limits, estimate = self._limits, self._estimator.estimate
        for index, name in enumerate(self._cvs):
            path, span = plan.prediction[:, index], self._span[name]
            predictions[name], estimates[name] = path * span, float(estimate[index] * span)
            targets[name] = float(path[-1] * span)
            if path.min() <= limits.cv_low[index] + _AT_LIMIT:
                active.append(f"{name}.low")
            if path.max() >= limits.cv_high[index] - _AT_LIMIT:
                active.append(f"{name}.high")
        for index, (name, mv) in enumerate(self._config.mv.items()):
            span = self._span[name]
            targets[name] = float((held[index] + plan.moves[:, index].sum()) * span)
            if name not in starts:
                continue
            start, rate, (low, high) = starts[name], self._config.max_move(name), mv.limits
            # The solver meets limits only to its tolerance.
            wanted = min(max(start + float(plan.moves[0, index]) * span, min(low, start)), max(high, start))
            value = setpoints[name] = min(max(wanted, start - rate), start + rate)
            margins = {"low": value - low, "high": high - value, "rate": rate - abs(value - start)}
            active += [f"{name}.{side}" for side, margin in margins.items() if margin <= _AT_LIMIT * span]
        weights = dict(zip(self.submodel_names, self._estimator.weights.tolist(), strict=True))
        return Decision(setpoints, predictions, estimates, targets, tuple(active), weights, plan.status)
