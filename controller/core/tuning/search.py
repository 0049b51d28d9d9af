"""Chooses move weights and filter settings, by a small deterministic search on the linear closed loop.

It lowers the integrated error after steps of set points and of loads, on the model and on plants that
differ from it. Sensitivity, noise in the MVs and the size of the first move are held to limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from controller.core.arrays import Array
from controller.core.tuning.closed_loop import Behaviour, ClosedLoop, Knobs, Spectrum
from controller.core.tuning.trials import wrong_plants
from controller.core.tuning.units import Unit

PEAK, PEAK_IF_WRONG = 1.75, 4.0  # of the sensitivity
JITTER = 0.01, 0.03  # of an MV's range: for clean readings, and for noise of 1 % or more
TRAVEL = 0.35  # of a PI loop's
KICK = 10.0  # times a step of a set point; the default ramp halves it
_UNSTABLE = 100.0
_STRIDES = np.log([8, 2.8, 1.6, 1.25])
_FARTHEST = np.log([1e5, 3e2, 1e2])  # from the first guess
_UNSEEN = np.log([4, 1 / 2, 1 / 2])  # how much calmer a part is made, for the loops that it does not see
# Of the logarithms of the move weights, the input noise and the output noise. The last two trade places.
_WAYS = np.array([[1, 0, 0], [0, 0.7, 0], [0, 0, 0.7], [1, 0.5, 0], [0, 0.5, -0.7]])

Adjust = Callable[[Knobs, int], Knobs]  # for a sub-model: with what is pinned, and with the DVs' noise


def first_guess(unit: Unit, horizon: int) -> Knobs:
    """Each loop answers in a few of its own dead times. Input noise is for the MVs alone."""
    timing, each = unit.timing, np.arange(len(unit.main))
    best = unit.speed.max() or 1.0  # nothing responds if the horizon ends within the dead time
    speed = np.maximum(unit.speed[unit.main, each], 1e-6 * best)
    leverage = np.maximum(unit.weights @ unit.speed**2, 1e-9 * unit.weights.max() * best**2)
    # A CV has the pace of the MV that does most for it.
    of_cvs, response = timing[unit.speed.argmax(axis=1)], np.maximum(timing / 2, min(horizon / 30, 2.0))
    drift = 0.1 * unit.noise / of_cvs
    return Knobs(
        leverage * timing**2 / horizon / 3,
        np.maximum(3 * response, horizon / 10),
        0.3 * unit.noise[unit.main] / speed / timing,
        drift,
        drift / (6 * of_cvs),
        np.maximum(response[unit.speed.argmax(axis=1)], horizon / 30),
    )


def _beyond(values: Array | float, limits: Array | float) -> float:
    return float(np.log(np.maximum(np.divide(values, limits), 1)).max())


def lack_of_margin(found: Behaviour) -> float:
    return 3 * _beyond(found.peak[0], PEAK) + 2 * _beyond(found.peak, PEAK_IF_WRONG)


def _cost(found: Behaviour, unit: Unit, loads_only: bool) -> float:
    """Logarithms, so that each loop counts alike whatever its pace. Limits are steep penalties."""
    if not found.stable.all():
        return _UNSTABLE
    shares = np.append(1, np.full(len(found.stable) - 1, 1 / (len(found.stable) - 1))) / 2
    scored = [found.rejection] if loads_only else [found.tracking, found.rejection]
    errors = sum(np.log(shares @ each + 1e-300).mean() for each in scored) / len(scored)
    # An MV that does little must move far to do anything. A noise that is only assumed must not forbid that.
    jitter, kick = np.clip(3 * unit.noise[unit.main], *JITTER), np.maximum(KICK, 3 / unit.reach)
    jitter = np.maximum(jitter, unit.noise[unit.main] / unit.reach * ~unit.noise_is_stated[unit.main])
    return float(
        errors
        + lack_of_margin(found)
        + _beyond(found.jitter, jitter)
        + 0.5 * np.log(np.maximum(found.travel / (TRAVEL * unit.pi_travel), 1)).mean()
        + _beyond(found.kick, kick)
        + 0.03 * np.log(found.kick + 1e-300).mean()  # of two that do as well, the one with smaller moves
    )


def _descend(
    cost: Callable[[tuple[float, ...]], float], point: Array, ways: Array, strides: Array, most: int
) -> Array:
    """Compass search, with at most so many trials for each stride."""
    best = cost(tuple(point))
    for stride in strides:
        signed, failures, trials = [sign * way for way in ways for sign in (1, -1)], 0, 0
        while failures < len(signed) and trials < most:
            trial, trials = (point + stride * signed[0]).round(6), trials + 1
            if (value := cost(tuple(trial))) < best - 0.004:
                point, best, failures = trial, value, 0
            else:
                signed, failures = [*signed[1:], signed[0]], failures + 1
    return point


def search(
    units: Sequence[Unit], sets: Sequence[Sequence[Array]], doubt: Array, adjust: Adjust, whole: bool
) -> Knobs:
    """`units` are the sub-models of one part, the first to be tuned; `sets` the CVs that each may hold.

    The search is on the first set of the first sub-model. The result is then changed until all others pass.
    """
    unit, mvs = units[0], len(doubt)
    guess, spectra = first_guess(unit, unit.horizon), [Spectrum(each) for each in units]
    if not sets[0]:
        return guess

    def knobs_at(point: Array) -> Knobs:
        factors = np.exp(point)
        return replace(
            guess,
            move_weight=guess.move_weight * factors[:mvs],
            input_noise=guess.input_noise * factors[mvs:-1],
            output_noise=guess.output_noise * factors[-1],
            rate_noise=guess.rate_noise * factors[-1],
        )

    spread = np.repeat(np.eye(3), [mvs, mvs, 1], axis=1)
    calmer, farthest = np.array([1, -0.5, -0.4]) @ spread, _FARTHEST @ spread
    plants = wrong_plants(spectra[0], sets[0][0], doubt, thorough=False, weaker=False)
    loop = ClosedLoop(spectra[0], sets[0][0], plants)

    @cache
    def behaviour(point: tuple[float, ...]) -> Behaviour:
        return loop.behaviour(adjust(knobs_at(np.array(point)), 0))

    def cost(point: tuple[float, ...], loads_only: bool = False) -> float:
        if (np.abs(point) > farthest).any():
            return np.inf
        return _cost(behaviour(point), unit, loads_only)

    # Calmer is usually safer, but an integrator or an ill-conditioned plant can be too slow to be stable.
    starts = [
        0 * calmer,
        *(size * way for size in (2, 4, 7) for way in (calmer, -spread[0], -spread[1], -spread[2])),
    ]
    point = next((each for each in starts if cost(tuple(each)) < _UNSTABLE), None)
    if point is None:
        return knobs_at(4 * calmer)
    point = _descend(
        cost, point, _WAYS @ spread, _STRIDES[: 2 if not whole else 4 if mvs <= 4 else 3], 22 if whole else 8
    )
    if not whole:
        return knobs_at(point + _UNSEEN @ spread)
    # Zones that cannot all be held do not serve as set points, so what noise allows is spent on loads.
    final = partial(cost, loads_only=unit.crowded)
    if unit.crowded:
        point = _descend(final, point, _WAYS @ spread, _STRIDES[1:3], 22)
    own = np.eye(2 * mvs + 1)[: 2 * mvs if mvs <= 4 else mvs]
    if mvs > 1:
        strides, most = (_STRIDES, 3 * len(own)) if mvs <= 4 else (_STRIDES[:2], 2 * mvs)
        point = _descend(final, point, own, strides * 0.8, most)

    others = []
    for index, (spectrum, own_sets) in enumerate(zip(spectra, sets, strict=True)):
        for place, held in enumerate(own_sets[: 1 if index else None]):
            plants = wrong_plants(spectrum, held, doubt, thorough=not (index or place))
            others.append((index, ClosedLoop(spectrum, held, plants)))

    def peak(point: Array, trial: tuple[int, ClosedLoop]) -> float:
        found = trial[1].behaviour(adjust(knobs_at(point), trial[0]))
        return float(np.where(found.stable, np.minimum(found.peak, _UNSTABLE), _UNSTABLE).max())

    def passes(point: Array) -> bool:
        return all(peak(point, trial) < 2 * PEAK_IF_WRONG for trial in others)

    # With fewer CVs held, one MV may be too cheap beside another, which calming them all does not mend.
    balances = [point]
    if 1 < mvs <= 4 and not passes(point):
        worst = max(others, key=partial(peak, point))

        def with_worst(point: tuple[float, ...]) -> float:
            return final(point) + 2 * _beyond(peak(np.array(point), worst), PEAK_IF_WRONG)

        balances.insert(0, _descend(with_worst, point, own[:mvs], _STRIDES * 0.8, 4 * mvs))

    # A trial that no calm would pass, such as one with a gain that changes sign, must not slow the rest.
    calmed = (each + size * calmer for size in (0, 0.5, 1.2, 2.5) for each in balances)
    return knobs_at(next((each for each in calmed if passes(each)), point + calmer))
