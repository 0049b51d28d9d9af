"""The candidates for the model, and the choice among them on validation data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.blending.evidence import WORTHWHILE, is_nonlinear
from controller.workbench.identification.blending.local import fit_local
from controller.workbench.identification.blending.points import (
    Region,
    points_of_files,
    spread_over,
    supported_points,
)
from controller.workbench.identification.blending.refinement import refine
from controller.workbench.identification.blending.regression import ORDERS, first_guess, regress
from controller.workbench.identification.free_run import FOLDS, FreeRun, Screened
from controller.workbench.identification.linear_baseline import Baseline
from controller.workbench.identification.model import METHODS, LocalModel, SmlpFit, integrates
from controller.workbench.identification.weighting import simulate
from controller.workbench.progress import Progress

_USUAL_POINTS = 3
_PLENTY = 20_000  # readings, from which one fold of validation is enough
_HOPELESS = 4.0  # times an earlier method's mean square error: not worth fitting any further
_AS_GOOD = 1.02  # a lower order is taken if its mean square error is within this factor


@dataclass(frozen=True)
class ModelOption:
    name: str
    model: SmlpFit
    validation: float | None = None  # root mean square error, of the range; None if it did not compete


@dataclass(frozen=True)
class Choice:
    candidates: Sequence[ModelOption]
    winner: ModelOption
    reason: str


def choose(baseline: Baseline, points: int | None, progress: Progress) -> Choice:
    """`points` forces the search, with that many. The baseline may win even then."""
    only = ModelOption("Single model, all data", SmlpFit([baseline.submodel]))

    def unopposed(reason: str) -> Choice:
        return Choice([only], only, f"A single model wins: {reason}.")

    if points == 1:
        return unopposed("no other was asked for")
    if points is None and any(baseline.training.feedback):
        return unopposed("blends are fitted by simulation error, which feedback would bias")
    stretches, rows = baseline.training.stretches, baseline.submodel.rows
    progress.begin("Looking for nonlinearity")
    targets = [Screened.of(stretch, baseline.submodel) for stretch in stretches]
    outputs = [output for output in range(len(rows)) if is_nonlinear(baseline.submodel, targets, output)]
    if not outputs and points is None:
        return unopposed("its errors show nothing that several could gain (--points N tries them anyway)")
    search = _Search(baseline, targets, outputs or list(range(len(rows))), progress)
    own = points_of_files(stretches)
    if own and points in (None, len(own)):
        blends, jointly = search.from_files(own), False
    elif (count := min(points or _USUAL_POINTS, supported_points(stretches))) > 1:
        blends, jointly = search.from_spread(count), True
    else:
        return unopposed("the inputs moved too little to fit more than one")
    if not blends:
        return unopposed("no SMLP method can tell the operating points apart")
    return search.decide(only, blends, jointly)


def _best(candidates: Sequence[ModelOption]) -> ModelOption:
    """A later candidate must be clearly better than an earlier one."""
    best = candidates[0]
    for candidate in candidates[1:]:
        if _square(candidate) < (1 - WORTHWHILE) * _square(best):
            best = candidate
    return best


def _square(candidate: ModelOption) -> float:
    return (candidate.validation or 0.0) ** 2


def _root_mean(squares: Sequence[Array]) -> float:
    joined = np.concatenate(squares)
    return float(np.sqrt(np.nan_to_num(joined.sum(), nan=np.inf) / max(len(joined), 1)))


class _Search:
    """Only `outputs` differ between the sub-models, so only they are fitted and validated."""

    def __init__(
        self, baseline: Baseline, targets: Sequence[Screened], outputs: list[int], progress: Progress
    ) -> None:
        self._baseline, self._training = baseline.submodel, baseline.training
        self._whole, self._outputs, self._progress = targets, outputs, progress
        folds = 1 if sum(target.fitted[:, outputs].sum() for target in targets) > _PLENTY else FOLDS
        self._folds = [[target.with_validation(fold) for target in targets] for fold in range(folds)]
        self._targets = self._folds[0]

    def from_files(self, points: Sequence[Region]) -> list[ModelOption]:
        self._progress.expect(len(points))
        submodels = []
        for index, point in enumerate(points, 1):
            files = dict.fromkeys(self._training.files[stretch.file] for stretch in point.stretches)
            name = f"point {index} ({', '.join(files)})"
            self._progress.begin(f"Fitting {name}")
            submodels.append(fit_local(name, point, self._baseline, self._training, self._outputs))
        return [self._regressed(model) for model in self._blends(submodels)]

    def from_spread(self, count: int) -> list[ModelOption]:
        candidates: list[ModelOption] = []
        for model in self._blends(spread_over(self._baseline, self._training.stretches, count)):
            model = replace(model, polynomials=first_guess(model, ORDERS[0]))
            candidate = self._regressed(self._refined(model, self._targets, own_dynamics=False))
            if all(_square(candidate) < _HOPELESS * _square(earlier) for earlier in candidates):
                shared, own = (
                    self._cross_validated(candidate, own_dynamics) for own_dynamics in (False, True)
                )
                candidate = _best([shared, own])
                candidate = replace(
                    candidate, model=self._refined(candidate.model, self._whole, candidate is own)
                )
            candidates.append(candidate)
        return candidates

    def _blends(self, submodels: Sequence[LocalModel]) -> list[SmlpFit]:
        """Methods 1 and 2 measure distance over all the controller's variables, so they need them all."""
        signals = self._training.signals
        config = signals.config
        possible = {
            "per-input": True,
            "inputs": not config or len(signals.inputs) == len(config.mv) + len(config.dv),
            "outputs": (not config or len(signals.outputs) == len(config.cv))
            and not any(map(integrates, self._baseline.rows)),
        }
        models = [
            SmlpFit(submodels, method)
            for method in METHODS
            if possible[method] and signals.blend in (None, method)
        ]
        models = [
            model for model in models if len(np.unique(model.points.round(6), axis=0)) == len(submodels)
        ]
        self._progress.expect(len(models) * len(ORDERS))
        return models

    def _refined(self, model: SmlpFit, targets: Sequence[Screened], own_dynamics: bool) -> SmlpFit:
        return refine(model, self._baseline, targets, self._outputs, own_dynamics=own_dynamics)

    def _regressed(self, model: SmlpFit) -> ModelOption:
        candidates = []
        for order in ORDERS:
            name = f"SMLP method {METHODS[model.method]}, order {order}"
            self._progress.begin(f"Fitting {name}")
            candidates.append(self._validated(name, regress(model, self._targets, self._outputs, order)))
        least = min(map(_square, candidates))
        return next(candidate for candidate in candidates if _square(candidate) <= _AS_GOOD * least)

    def _cross_validated(self, candidate: ModelOption, own_dynamics: bool) -> ModelOption:
        """The sub-models are fitted anew for each fold."""
        model = candidate.model
        squares = [self._squares(self._refined(model, fold, own_dynamics), fold) for fold in self._folds]
        return replace(candidate, validation=_root_mean(squares))

    def _validated(self, name: str, model: SmlpFit) -> ModelOption:
        return ModelOption(name, model, _root_mean([self._squares(model, self._targets)]))

    def _squares(self, model: SmlpFit, targets: Sequence[Screened]) -> Array:
        """The squared validation errors. Methods 1 and 2 drift, and a fit hides that within its own data.

        So they run through the inputs twice, and how far apart the two passes end counts as error too.
        """
        squares = []
        for target, whole in zip(targets, self._whole, strict=True):
            inputs, readings = target.stretch.inputs, target.stretch.outputs
            start, count = FreeRun(model, whole).start(), len(inputs)
            if model.method != "per-input":
                inputs, start = np.tile(inputs, (2, 1)), np.pad(start, ((0, count), (0, 0)), "edge")
            run = simulate(model, inputs, start)
            own = (readings - run[:count]) ** 2 + (run[-1] - run[count - 1]) ** 2
            squares.append(own[:, self._outputs][target.validating[:, self._outputs]])
        return np.concatenate(squares)

    def decide(self, baseline: ModelOption, blends: list[ModelOption], jointly: bool) -> Choice:
        """Sub-models fitted `jointly` are only parts of their blend, so they do not compete alone."""
        blend = _best(blends)
        singles = [ModelOption(f"Single model, {sub.name}", SmlpFit([sub])) for sub in blend.model.submodels]
        unfitted = ModelOption(
            f"SMLP method {METHODS[blend.model.method]}, unfitted weights",
            replace(blend.model, polynomials=None),
        )
        if jointly:
            baseline = single = self._cross_validated(baseline, own_dynamics=False)
        else:
            baseline, *singles = (self._validated(each.name, each.model) for each in (baseline, *singles))
            single = _best([baseline, min(singles, key=_square)])
        candidates = [baseline, *singles, unfitted, *blends]
        if _best([single, blend]) is single:
            reason = f"no blend lowers the mean square validation error by {WORTHWHILE:.0%}"
            return Choice(candidates, single, f"A single model wins: {reason}.")
        reason = (
            f"{blend.name}, with {len(singles)} sub-models, wins: its mean square validation error is "
            f"{1 - _square(blend) / _square(single):.0%} below the best single model's."
        )
        return Choice(candidates, blend, reason)
