"""From records to a validated model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.workbench.data.record import Record
from controller.workbench.data.usable import Slice
from controller.workbench.identification.blending.search import Choice, ModelOption, choose
from controller.workbench.identification.dataset import ScaledFile, Signals, Training, prepare
from controller.workbench.identification.linear_baseline import Baseline, fit_baseline
from controller.workbench.identification.model import METHODS, SmlpFit
from controller.workbench.identification.trust import ChannelGrade, data_warnings, grade_channels
from controller.workbench.identification.validation import RunErrors, predict, score
from controller.workbench.progress import Progress

_POOR_FIT = 50.0  # percent
_MOSTLY = 0.5  # of the mean square error: with so much of it noise, no model could do much better


@dataclass(frozen=True)
class ScoredModel:
    candidate: ModelOption
    training: RunErrors
    held_out: RunErrors | None


@dataclass(frozen=True)
class Identification:
    baseline: Baseline
    choice: Choice
    trials: list[ScaledFile]
    runs: list[Array]  # the chosen model's free run over each file
    outcomes: list[ScoredModel]  # of every candidate

    @property
    def training(self) -> Training:
        return self.baseline.training

    @property
    def model(self) -> SmlpFit:
        return self.choice.winner.model

    @property
    def outcome(self) -> ScoredModel:
        return next(each for each in self.outcomes if each.candidate is self.choice.winner)

    @cached_property
    def grades(self) -> list[list[ChannelGrade]]:
        """For each sub-model."""
        return [grade_channels(self.baseline, sub) for sub in self.model.submodels]

    @property
    def notes(self) -> list[str]:
        records = [trial.record for trial in self.trials]
        return [f"{record.name}: {note}" for record in records for note in record.notes] + self.baseline.notes

    @property
    def warnings(self) -> list[str]:
        warnings = [*data_warnings(self.baseline), *self.baseline.input_warnings]
        for output, row in enumerate(self.baseline.submodel.rows):
            # Gains of opposite sign cancel in the baseline, whose complaint is then out of date.
            if any(row) or not any(any(sub.rows[output]) for sub in self.model.submodels):
                warnings += self.baseline.warnings[output]
        return [*warnings, *_model_warnings(self), *_fit_warnings(self)]


def identify(
    records: Sequence[Record],
    signals: Signals,
    *,
    holdout: float = 0.0,
    excluded: Sequence[Slice] = (),
    points: int | None = None,
    progress: Progress | None = None,
) -> Identification:
    """The model is settled before the held-out data are used: fitting and choice see `training` alone."""
    progress = progress or Progress()
    progress.expect(len(signals.outputs) + 2)
    training, trials = prepare(records, signals, holdout, excluded)
    baseline = fit_baseline(training, progress)
    choice = choose(baseline, points, progress)

    progress.begin("Validating")
    outcomes = []
    for candidate in choice.candidates:
        runs = predict(candidate.model, baseline, trials)
        held_out = score(baseline, trials, runs, held_out=True) if holdout else None
        outcomes.append(ScoredModel(candidate, score(baseline, trials, runs, held_out=False), held_out))
        if candidate is choice.winner:
            chosen_runs = runs
    return Identification(baseline, choice, trials, chosen_runs, outcomes)


def grade_records(records: Sequence[Record], signals: Signals) -> list[ChannelGrade]:
    """Of one linear model, which is quicker than `identify`."""
    baseline = fit_baseline(prepare(records, signals)[0], Progress())
    return grade_channels(baseline, baseline.submodel)


def _model_warnings(result: Identification) -> list[str]:
    signals, model, warnings = result.training.signals, result.model, []
    for output, name in enumerate(signals.outputs):
        for source, channels in zip(
            signals.inputs, zip(*(sub.rows[output] for sub in model.submodels), strict=True), strict=True
        ):
            if len({channel.gain > 0 for channel in channels if channel}) > 1:
                warnings.append(
                    f"{name}: the gain from {source} changes sign between points, so a blend can be zero"
                )
    coordinates = signals.outputs if model.method == "outputs" else signals.inputs
    if model.method != "per-input" and not signals.config and len(coordinates) > 1:
        spans = ", ".join(f"{name} {result.training.scales[name].span:.6g}" for name in coordinates)
        warnings.append(
            f"method {METHODS[model.method]} measures distance in ranges, and their widths were taken from "
            f"the data ({spans}); configure ranges in that ratio, or identify again with --config"
        )
    return warnings


def _fit_warnings(result: Identification) -> list[str]:
    outcome, names = result.outcome, result.training.signals.outputs
    scored, data = (outcome.held_out, "held-out") if outcome.held_out else (outcome.training, "training")
    warnings = [
        f"{name}: the free run fits the {data} data to only {fit:.0f} %; look at it with --report"
        for name, fit, noise, row in zip(
            names, scored.fit, scored.noise, result.model.submodels[0].rows, strict=True
        )
        if fit < _POOR_FIT and noise < _MOSTLY and any(row)
    ]
    if outcome.held_out and len(result.model.submodels) > 1:
        spans = np.array([result.training.scales[name].units(np.nan) for name in names])

        def error(each: ScoredModel) -> float:
            return float(np.nansum((each.held_out.rms / spans) ** 2)) if each.held_out else np.inf

        single = min(
            (each for each in result.outcomes if len(each.candidate.model.submodels) == 1), key=error
        )
        if error(single) < error(outcome):
            warnings.append(
                f'on the held-out data, which had no say in the choice, "{single.candidate.name}" beats the '
                "blend; --points 1 writes a single model"
            )
    return warnings
