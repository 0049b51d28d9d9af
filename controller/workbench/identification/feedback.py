"""Whether a controller moved an input in answer to the outputs, and whether anything else moved it too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import fdtrc

from controller.core.arrays import Array
from controller.workbench.data.usable import held

_LAGS, _AVERAGES = 4, (4.0, 16.0, 64.0)  # samples
_FEWEST_MOVES = 40
_FOLLOWS, _CHANCE = 0.1, 1e-5  # the share of an input's surprises that earlier outputs explain
_MOSTLY, _MATTERS = 0.5, 0.03  # with less than that share, they must explain this much of all its moves
_EXACT, _ROUNDED = 0.03, 0.3  # what a PID law may leave of its surprises; and if rounding accounts for it
_OWN = 0.05  # the share of its surprises that no output explains, if something else excites it
_FORESEEN = 1e-4  # of its moves: with no more surprise than this, a formula moves it
_EVENT = 8.0  # standard deviations


@dataclass(frozen=True)
class Feedback:
    output: int  # the one that the input follows most
    same_row: bool  # a row's input is the answer to that row's reading, so it cannot yet have acted
    excited: bool  # a set point or a test signal moved as well


def find_feedback(parts: Sequence[tuple[Array, Array]], suspects: Sequence[bool]) -> list[Feedback | None]:
    """For each input. A part is the inputs and the outputs of a stretch, each (sample, signal)."""
    parts = [(inputs, _filled(outputs)) for inputs, outputs in parts if len(inputs) > 4 * _LAGS]
    moves = np.vstack(
        [np.diff(inputs, axis=0)[_LAGS:] for inputs, _ in parts] or [np.zeros((0, len(suspects)))]
    )
    suspects = [suspect and _could_be_controlled(own) for suspect, own in zip(suspects, moves.T, strict=True)]
    if not any(suspects):
        return [None] * len(suspects)
    inputs, outputs = (np.concatenate([_history(part[side]) for part in parts], axis=2) for side in (0, 1))
    return [
        _feedback(moves[:, index], inputs, outputs, index) if suspect else None
        for index, suspect in enumerate(suspects)
    ]


def _filled(outputs: Array) -> Array:
    """As a controller sees them: the last reading stands."""
    return np.column_stack([np.nan_to_num(held(values)) for values in outputs.T])


def _could_be_controlled(moves: Array) -> bool:
    """Not a few steps, nor steps by the clock, which anything that repeats would predict."""
    times = np.flatnonzero(moves)
    if len(times) < _FEWEST_MOVES or len(moves) < 60:
        return False
    few_sizes = len(np.unique(np.abs(moves[times]).round(9))) <= 3
    return not (few_sizes and len(np.unique(np.diff(times))) <= 3)


def _history(signals: Array) -> Array:
    """(signal, row, sample): the present value, the last few, and averages of the past."""
    values = (signals - signals.mean(axis=0)).T
    rows = [values[:, _LAGS + 1 - lag : values.shape[1] - lag] for lag in range(_LAGS + 1)]
    for lag in _AVERAGES:
        averages = lfilter([0, 1 / lag], [1, 1 / lag - 1], values - values[:, :1]) + values[:, :1]
        rows.append(averages[:, _LAGS + 1 :])
    return np.stack(rows, axis=1)


def _regress(target: Array, rows: Array, kept: Array) -> tuple[Array, Array]:
    """The residual everywhere, of a fit to the kept samples; and the coefficients."""
    rows = np.vstack([rows, np.ones(len(target))])
    own = rows.compress(kept, axis=1)
    gram = own @ own.T
    factors = np.linalg.solve(gram + np.diag(1e-13 * gram.diagonal() + 1e-300), own @ target[kept])
    return target - factors @ rows, factors[:-1]


def _ordinary(target: Array, rows: Array) -> Array:
    """The samples without a jump of a set point or a test signal, which no law of the outputs explains."""
    kept = np.ones(len(target), dtype=bool)
    for _ in range(3 if np.count_nonzero(target) > len(target) / 2 else 0):
        sizes = np.abs(_regress(target, rows, kept)[0])
        kept = sizes <= max(6 * np.median(sizes), np.quantile(sizes, 0.75))
    return kept


def _feedback(moves: Array, inputs: Array, outputs: Array, index: int) -> Feedback | None:
    count = len(moves)
    # A short record cannot carry every signal, so those that have least to do with the moves are left out.
    room = max(min(count, 2 * np.count_nonzero(moves)) // (6 * inputs.shape[1]), 1)
    likeness = np.abs([_likeness(moves, own[:3]) for own in outputs])
    chosen = np.argsort(-likeness)[:room]
    others = [index, *(other for other in range(len(inputs)) if other != index)][:room]
    own, past, now = (
        inputs[others, 1:].reshape(-1, count),
        outputs[chosen, 1:].reshape(-1, count),
        outputs[chosen, 0],
    )

    # An output remembers the input, and must not win by that memory alone, as it would with a sum of sines.
    older = [np.pad(moves, (lag, 0))[:count] for lag in range(_LAGS, min(4 * _LAGS, count // 15))]
    own = np.vstack([own, *older])
    everything = np.vstack([own, past, now])
    kept = _ordinary(moves, everything)
    surprise, unforeseen = (_regress(moves, rows, kept)[0][kept] for rows in (own, everything[: -len(now)]))
    freedom, before, after = kept.sum() - len(everything), surprise @ surprise, unforeseen @ unforeseen
    if freedom < 10 or before < 1e-12 * (moves @ moves):
        return None
    ratio = (before - after) / len(past) / (after / freedom + 1e-300)
    follows = after / freedom < (1 - _FOLLOWS) * before / (freedom + len(past))
    follows &= before > _FORESEEN * (moves @ moves)
    follows &= after < _MOSTLY * before or before - after > _MATTERS * (moves @ moves)
    same_row = _obeys_in_its_row(inputs[index], outputs[chosen[:3]])
    if not same_row and not (follows and fdtrc(len(past), freedom, ratio) < _CHANCE):
        return None

    left, factors = _regress(moves, everything if same_row else everything[: -len(now)], kept)
    of_inputs, of_outputs = (
        [_resolution(each[0]) for each in own] for own in (inputs[others], outputs[chosen])
    )
    rows = inputs.shape[1] - 1
    steps = [
        *np.repeat(of_inputs, rows),
        *of_inputs[:1] * len(older),
        *np.repeat(of_outputs, rows),
        *of_outputs,
    ]
    steps_of_rows = np.array(steps[: len(factors)])
    rounding = (steps[0] ** 2 + np.sum((factors * steps_of_rows) ** 2)) / 12
    usual = np.mean(left[kept] ** 2)
    events = np.abs(left).max() > _EVENT * np.sqrt(usual) + 0.05 * np.sqrt(before / len(surprise))
    restless = usual > max(_OWN * before / len(surprise), 3 * rounding)
    return Feedback(int(chosen[0]), same_row, bool(events or restless))


def _likeness(moves: Array, rows: Array) -> float:
    kept = np.abs(moves) <= np.quantile(np.abs(moves), 0.97)
    return float(1 - np.var(_regress(moves, rows, kept)[0][kept]) / (np.var(moves[kept]) + 1e-300))


def _resolution(values: Array) -> float:
    """The few levels of a signal that steps say nothing of its rounding."""
    steps = np.diff(np.unique(values))
    steps = steps[steps > 1e-9 * np.ptp(values)]
    return float(steps.min()) if len(steps) and np.count_nonzero(np.diff(values)) > len(values) / 4 else 0.0


def _obeys_in_its_row(signal: Array, outputs: Array) -> bool:
    """Whether a PID law gives the input from its own row's readings.

    A quick plant ties the two together as well, but its inverse has no integral action, and needs a third
    reading where a PI law needs two. Differences are taken, so that a set point shows only when it moves.
    """
    moves, changes = -np.diff(signal[: _LAGS + 1], axis=0), -np.diff(outputs[:, : _LAGS + 1], axis=1)
    target, last, bends = moves[0] - moves[1], moves[1:-1] - moves[2:], -np.diff(changes, axis=1)
    if np.count_nonzero(target) < len(target) / 2:
        return False
    law = np.vstack([*changes, last])
    kept = _ordinary(target, law)

    def left(*rows: Array) -> float:
        return float(np.sum(_regress(target, np.vstack(rows), kept)[0][kept] ** 2))

    steps = np.append(
        np.repeat([_resolution(own[0]) for own in outputs], _LAGS), [_resolution(signal[0])] * 2
    )
    rounding = kept.sum() * (3 * steps[-1] ** 2 + np.sum((_regress(target, law, kept)[1] * steps) ** 2)) / 6
    with_law, without = left(law), left(last)
    if with_law > max(_EXACT * without, min(_ROUNDED * without, 2 * rounding)):
        return False
    return left(*bends, last) > 1.5 * with_law or left(*changes[:, :2]) < 1.1 * left(*bends[:, :2])
