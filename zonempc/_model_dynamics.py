"""A sub-model's step responses, and its matrices as one system."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, gcd, lcm, log10

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.schema import SubModel
from controller.workbench.importing.realisation import ROUNDING, Matrices, realise

_MOST_STATES = 5000  # of an exported system, whose matrices are dense
_DELAY_STATES = 400  # that a sample time of our own choice may cost
_RULE = "so it does not know its own sample time; give the controller's as sample_time="


@dataclass(frozen=True)
class Part:
    """One channel, or a whole state-space system, and its place among the outputs and inputs."""

    rows: list[int]
    columns: list[int]
    system: Matrices
    delay: float = 0.0


def parts_of(sub: SubModel, inputs: list[str], outputs: list[str], period: float | None) -> list[Part]:
    """Continuous. `period` is the sample time of a sub-model that is stored as discrete."""
    if space := sub.state_space:
        a, b, c = (np.array(each, float) for each in (space.a, space.b, space.c))
        rows, columns = list(map(outputs.index, space.outputs)), list(map(inputs.index, space.inputs))
        if space.discrete and period is None:
            raise InputError(f"this sub-model has discrete = true, {_RULE}")
        return [Part(rows, columns, Matrices(a, b, c, np.zeros((len(c), len(columns)))))]
    return [
        Part(
            [outputs.index(output)],
            [inputs.index(source)],
            realise(np.array(num), np.array(den)),
            channel.delay,
        )
        for output, row in sub.response.items()
        for source, channel in row.items()
        for num, den in [channel.polynomials()]
        if any(num)
    ]


def is_discrete(sub: SubModel) -> bool:
    return bool(sub.state_space and sub.state_space.discrete)


def _rates(part: Part, period: float | None = None) -> Array:
    """The poles other than integrators, as continuous ones."""
    poles = np.linalg.eigvals(part.system.a).astype(complex)
    if period:
        return np.asarray(np.log(poles[(np.abs(poles) > 1e-6) & (np.abs(poles - 1) > ROUNDING)]) / period)
    return np.asarray(poles[np.abs(poles) > ROUNDING * np.abs(part.system.a).max(initial=0)])


def settling_time(parts: Sequence[Part], period: float | None = None) -> float:
    """Long enough to show every response. `period` is given if the parts are discrete."""
    times = [0.0]
    for part in parts:
        lags = np.sort(-1 / _rates(part, period).real)[::-1]
        own = 4 * lags[:1].sum() + lags[:5].sum() + (period or 0) * len(part.system.a)
        times.append(part.delay + float(own or part.delay))
    return max(times) or 1.0


def step_responses(
    parts: Sequence[Part], shape: tuple[int, int], times: Array, period: float | None
) -> Array:
    """By output, input and time. `period` is given if the parts are discrete; they hold between samples."""
    result = np.zeros((*shape, len(times)))
    for part in parts:
        if not period:
            result[np.ix_(part.rows, part.columns)] = part.system.steps(times - part.delay)
            continue
        samples = np.floor(np.maximum(times, 0) / period + 1e-9).astype(int)
        for i, j in np.ndindex(part.system.d.shape):
            steps = part.system.channel(i, j).sampled_steps(samples.max(initial=0) + 1)
            result[part.rows[i], part.columns[j]] = steps[samples]
    return result


def _quickest(part: Part) -> float:
    """Zeros count where the response jumps: sampled slowly, a jump looks like a shorter dead time."""
    a, b, c, d = part.system.a, part.system.b, part.system.c, part.system.d
    zeros = np.linalg.eigvals(a - b @ c / d) if d.any() else np.zeros(0)
    return float(np.abs([*_rates(part), *zeros]).max(initial=0))


def suitable_period(parts: Sequence[Part]) -> float:
    """A tenth of the quickest lag if that is affordable, and if possible a divisor of every dead time."""
    longest: dict[int, float] = {}
    for part in parts:
        longest[part.columns[0]] = max(part.delay, longest.get(part.columns[0], 0.0))
    least = sum(longest.values()) / _DELAY_STATES
    quickest = max((_quickest(part) for part in parts), default=0)
    aim = max(
        0.1 / quickest if quickest else max(longest.values()) / 10, least, settling_time(parts) / 20_000
    )
    delays = [Fraction(f"{part.delay:.9g}") for part in parts if part.delay]
    common = gcd(*(each.numerator for each in delays)) / lcm(*(each.denominator for each in delays))
    if common >= max(least, aim / 10):
        counts = (step * 10**power for power in range(10) for step in (1, 2, 5))
        return common / next(
            (count for count in counts if common / count <= aim * (1 + 1e-9)), ceil(common / aim)
        )
    power = 10.0 ** floor(log10(aim))
    return max(step * power for step in (1, 2, 5) if step * power <= aim * (1 + 1e-9))


def joined(parts: Sequence[Part], shape: tuple[int, int], period: float | None) -> Matrices:
    """One system. With `period` it is sampled, and past inputs are states, so that dead times are exact."""
    lateness = [round(part.delay / period, 9) if period else 0.0 for part in parts]
    lengths = [0] * shape[1]
    for part, late in zip(parts, lateness, strict=True):
        lengths[part.columns[0]] = max(lengths[part.columns[0]], ceil(late))
    own = sum(len(part.system.a) for part in parts)
    if (states := own + sum(lengths)) > _MOST_STATES:
        cure = "give a longer sample_time" if own < _MOST_STATES else "export a part of the model"
        raise InputError(f"the system would have {states} states, and the limit is {_MOST_STATES}; {cure}")
    # The matrix [[A, B], [C, D]]; history[j][k] is the column of input j as it was k samples ago.
    whole, history, free = np.zeros((states + shape[0], states + shape[1])), [], own
    for column, length in enumerate(lengths):
        history.append([states + column, *range(free, free + length)])
        whole[history[-1][1:], history[-1][:-1]] = 1.0
        free += length
    start = 0
    for part, late in zip(parts, lateness, strict=True):
        system, rows = part.system, [states + row for row in part.rows]
        block = list(range(start, start := start + len(system.a)))
        newer, older = (
            [history[column][age] for column in part.columns] for age in (floor(late), ceil(late))
        )
        a, b = system.held(period) if period else (system.a, system.b)
        # With a fractional dead time, the older input acts in the first part of each sample.
        recent = system.held(period * (1 - late % 1))[1] if period and late % 1 else b
        whole[np.ix_(block, block)] = a
        whole[np.ix_(block, newer)] += recent
        whole[np.ix_(block, older)] += b - recent
        whole[np.ix_(rows, block)] = system.c
        whole[np.ix_(rows, older)] += system.d
    return Matrices(
        whole[:states, :states], whole[:states, states:], whole[states:, :states], whole[states:, states:]
    )
