"""Free runs over whole files, and their errors. Only here are held-out readings looked at."""

from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.dataset import ScaledFile
from controller.workbench.identification.free_run import FreeRun, Screened
from controller.workbench.identification.initial_state import RESTART_ROWS, restart
from controller.workbench.identification.linear_baseline import Baseline
from controller.workbench.identification.model import SmlpFit
from controller.workbench.identification.weighting import simulate


@dataclass(frozen=True)
class RunErrors:
    """For each output; NaN where there is nothing to compare."""

    rms: Array  # in engineering units
    fit: Array  # 100 (1 - |y - prediction| / |y - mean|)
    noise: Array  # the share of the mean square error that is new in each reading


def predict(model: SmlpFit, baseline: Baseline, trials: list[ScaledFile]) -> list[Array]:
    """(sample, output) for each file, scaled. A run restarts at each stretch and at the held-out part."""
    return [
        np.clip(_free_run(model, baseline, file, trial), *baseline.saturation)
        for file, trial in enumerate(trials)
    ]


def _free_run(model: SmlpFit, baseline: Baseline, file: int, trial: ScaledFile) -> Array:
    stretches = [stretch for stretch in baseline.training.stretches if stretch.file == file]
    run = np.empty_like(trial.outputs)
    for stretch, end in zip(stretches, [*(each.start for each in stretches[1:]), len(run)], strict=True):
        inputs = trial.inputs[stretch.start : end]
        start = FreeRun(model, Screened.of(stretch, baseline.submodel, len(inputs))).start()
        run[stretch.start : end] = simulate(model, inputs, start)
    run[: stretches[0].start] = run[stretches[0].start]
    if trial.split < len(run):
        earlier = stretch.outputs - run[stretch.start : stretch.start + len(stretch.outputs)]
        window = _restart_window(trial)
        readings = np.where(trial.usable[window, None], trial.outputs[window], np.nan)
        low, high = baseline.saturation
        errors = np.where((low < readings) & (readings < high), readings - run[window], np.nan)
        for output, row in enumerate(baseline.submodel.rows):
            correction = restart(row, earlier[:, output], errors[:, output], len(run) - trial.split)
            start[trial.split - stretch.start :, output] += correction
        run[stretch.start :] = simulate(model, inputs, start)
    return run


def _restart_window(trial: ScaledFile) -> slice:
    """The held-out samples that rest on the first few held-out rows alone."""
    samples = trial.record.row_times / trial.record.sample_time
    first = np.sort(samples[samples > trial.split - 1 + 1e-6])[:RESTART_ROWS]
    return slice(trial.split, min(int(first.max(initial=0) + 1e-6) + 1, trial.split + RESTART_ROWS))


def in_units(baseline: Baseline, outputs: Array) -> Array:
    scales = [baseline.training.scales[name] for name in baseline.training.signals.outputs]
    return np.column_stack([scale.values(values) for scale, values in zip(scales, outputs.T, strict=True)])


def score(baseline: Baseline, trials: list[ScaledFile], runs: list[Array], *, held_out: bool) -> RunErrors:
    """Every usable reading counts, spikes and saturated ones too."""
    scored = [each.usable & ((np.arange(len(each.usable)) >= each.split) == held_out) for each in trials]
    rows = np.concatenate(scored)
    readings = in_units(baseline, np.vstack([each.outputs for each in trials])[rows])
    errors = readings - in_units(baseline, np.vstack(runs)[rows])
    with np.errstate(invalid="ignore", divide="ignore"):
        count = np.isfinite(readings).sum(axis=0)
        rms = np.sqrt(np.nansum(errors**2, axis=0) / count)
        spread = np.sqrt(np.nansum((readings - np.nansum(readings, axis=0) / count) ** 2, axis=0) / count)
        fresh = np.array([np.sum(np.diff(own[np.isfinite(own)]) ** 2) / 2 for own in errors.T])
        return RunErrors(rms, np.where(spread > 0, 100 * (1 - rms / spread), np.nan), fresh / count / rms**2)
