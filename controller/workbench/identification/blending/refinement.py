"""Sub-models that have no data of their own, fitted together through their blend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.free_run import FreeRun, Screened
from controller.workbench.identification.model import LocalModel, Row, SmlpFit, Transfer
from controller.workbench.identification.residuals import correlation_time

_SPREAD = 0.7  # expected of a coefficient's logarithm, about its value in the baseline
_LONGEST_STEP = 1.0
_NUDGE = 1e-5
_ITERATIONS = 8
_ROUNDS = 3  # for method 1, whose linearisation moves with the sub-models
_SETTLED = 0.005  # a relative gain that is not worth another iteration


def refine(
    model: SmlpFit,
    baseline: LocalModel,
    targets: Sequence[Screened],
    outputs: Sequence[int],
    *,
    own_dynamics: bool,
) -> SmlpFit:
    """Each channel keeps the baseline's form, sign and dead time; its coefficients are fitted.

    Unless `own_dynamics`, the sub-models differ in their gains alone. The blend is then a static
    curve before a linear model in method 3, and one after it in method 1.
    """
    for _ in range(_ROUNDS if model.method == "outputs" else 1):
        runs = [FreeRun(model, target) for target in targets]
        for output in outputs:
            if any(baseline.rows[output]) and any(run.outputs[output].fitted.any() for run in runs):
                refinement = _Refinement(model, baseline.rows[output], runs, output, own_dynamics)
                model = model.with_rows(output, refinement.solve())
    return model


def _coefficients(channel: Transfer) -> Array:
    """The numerator's from the gain up, then the denominator's above its lowest, which is fixed."""
    return np.concatenate([channel.num[::-1], np.trim_zeros(channel.den, "b")[:-1]])


def _is_high_order(channel: Transfer) -> bool:
    """Then only its gain and its time scale vary."""
    return len(channel.poles) > 2


def _varied(channel: Transfer, logarithms: Array) -> Transfer:
    """Positive factors keep a denominator of up to second order stable. The first scales the gain."""
    zeros, den = len(channel.num), channel.den.copy()
    factors = np.exp(logarithms)
    if _is_high_order(channel):
        num, den = (part * factors[1] ** np.arange(len(part))[::-1] for part in (channel.num, channel.den))
        return replace(channel, num=factors[0] * num, den=den)
    den[: len(factors) - zeros] *= factors[zeros:]
    return replace(channel, num=channel.num * factors[0] * np.append(1, factors[1:zeros])[::-1], den=den)


def _logarithms(channel: Transfer, baseline: Transfer) -> Array:
    """The inverse of `_varied`."""
    if _is_high_order(baseline):
        slower = (channel.den[0] / baseline.den[0]) ** (1 / len(baseline.poles))
        return np.log([channel.gain / baseline.gain, slower])
    own, common = _coefficients(channel), _coefficients(baseline)
    logarithms = np.log(np.divide(own, common, out=np.ones(len(own)), where=common != 0))
    logarithms[1 : len(baseline.num)] -= logarithms[0]
    return np.asarray(logarithms)


class _Refinement:
    """Gauss-Newton for one output. A prior holds what the data leave open at the baseline's value."""

    def __init__(
        self, model: SmlpFit, baseline: Row, runs: Sequence[FreeRun], output: int, own_dynamics: bool
    ) -> None:
        self._baseline, self._runs, self._output, self._count = baseline, runs, output, len(model.submodels)
        self._places: list[tuple[int, int, Transfer, list[int]]] = []  # sub-model, input, and their unknowns
        numbers: dict[tuple[int | None, int, int], int] = {}
        first: dict[int, float] = {}
        for index, sub in enumerate(model.submodels):
            for source, (channel, common) in enumerate(zip(sub.rows[output], baseline, strict=True)):
                if channel is not None and common is not None:
                    values = _logarithms(channel, common)
                    keys = [
                        (index if own_dynamics or not term else None, source, term)
                        for term in range(len(values))
                    ]
                    own = [numbers.setdefault(key, len(numbers)) for key in keys]
                    first |= zip(own, values, strict=True)
                    self._places.append((index, source, common, own))
        self._first = np.array(list(first.values()))

    def solve(self) -> list[Row]:
        unknowns, errors = self._first, self._errors(self._first)
        for _ in range(_ITERATIONS):
            variance = max(float(np.mean(errors**2)), 1e-16) * correlation_time(errors)
            prior = variance / _SPREAD**2
            slopes = self._slopes(unknowns)
            curvature = slopes @ slopes.T + prior * np.eye(len(unknowns))
            step = np.linalg.solve(curvature, slopes @ errors - prior * unknowns)
            step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
            cost, gained = errors @ errors + prior * unknowns @ unknowns, 0.0
            for trial in (unknowns + step / shrink for shrink in (1, 3, 10)):
                left = self._errors(trial)
                if (gained := cost - left @ left - prior * trial @ trial) > 0:
                    unknowns, errors = trial, left
                    break
            if not gained > _SETTLED * cost:
                break
        return self._rows(unknowns, np.sqrt(variance * np.diag(np.linalg.inv(curvature))))

    def _errors(self, unknowns: Array) -> Array:
        channels = [
            (index, source, _varied(baseline, unknowns[own])) for index, source, baseline, own in self._places
        ]
        return np.concatenate(
            [
                run.outputs[self._output].errors(
                    np.sum([run.weighting.contribution(*each) for each in channels], 0)
                )
                for run in self._runs
            ]
        )

    def _slopes(self, unknowns: Array) -> Array:
        """(unknown, sample): of the prediction."""
        slopes = np.zeros((len(unknowns), sum(run.outputs[self._output].fitted.sum() for run in self._runs)))
        for index, source, baseline, own in self._places:
            nudges = _NUDGE * np.eye(len(own) + 1, len(own), -1)
            channels = [_varied(baseline, unknowns[own] + nudge) for nudge in nudges]
            parts = []
            for run in self._runs:
                increments = np.array([run.weighting.contribution(index, source, each) for each in channels])
                output = run.outputs[self._output]
                parts.append(output.unexplained(output.accumulate(increments[1:] - increments[0])))
            slopes[own] += np.hstack(parts) / _NUDGE
        return slopes

    def _rows(self, unknowns: Array, deviations: Array) -> list[Row]:
        rows = [list(self._baseline) for _ in range(self._count)]
        for index, source, baseline, own in self._places:
            channel = _varied(baseline, unknowns[own])
            low, high = sorted(channel.gain * np.exp(np.array([-1.96, 1.96]) * deviations[own[0]]))
            rows[index][source] = replace(channel, interval=(float(low), float(high)))
        return list(rows)
