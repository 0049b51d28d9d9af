"""Which of the operator's wishes is behind each move, found by planning again without it."""

from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.plan import Plan
from controller.core.optimisation.situation import Group, Situation, Wish
from controller.core.optimisation.target import Target

_NEAR = 1e-5  # of range
_SHRINKS, _STILL_SHRINKS = 0.1, 0.01  # of a move
_WORK, _FEWEST_TRIALS = 4e6, 2  # unknowns cubed, summed over the trials
_MOST_TRIALS = 24
_OUTWARD = np.array([[-1.0], [1.0]])
# How much a cause counts: it would push on its own, and this MV helps; it would, but through other MVs; or
# it only shapes how something else is pursued.
_DIRECT, _INDIRECT, _SHAPING = 3.0, 1.0, 0.01
_STANDING = 4.0

Said = dict[tuple[int, bool], Wish]  # the cause last given, by MV and whether it was rising


@dataclass(frozen=True)
class Cause:
    wishes: tuple[Wish, ...]  # more than one only if each alone is enough
    helps: bool  # the move itself brings that variable the right way


def _candidates(situation: Situation, target: Target | None, plan: Plan) -> list[tuple[Wish, bool, Array]]:
    """Each with whether it would push on its own, and which way it wants each MV; the likeliest first."""
    forecast, limits, mvs = situation.forecast, situation.limits, plan.moves.shape[1]
    last, end = forecast.steps.last[:, :mvs], forecast.end
    gains = np.where(situation.tuning.integrating[:, None], last, forecast.gains.offset[:, :mvs])
    resting = np.where(situation.tuning.integrating, forecast.free[-1], end.offset)
    reached = np.vstack([plan.prediction, *([target.outputs] if target else [])])
    beyond, touched = (
        (np.array([path.min(axis=0), path.max(axis=0)]) - limits.cv.margins) * _OUTWARD
        for path in (np.vstack([forecast.free, resting]), reached)
    )
    found: list[tuple[float, Wish, bool, Array]] = []
    for cv, (low, high) in enumerate(limits.cv.limits.T.tolist()):
        if low == high:
            error = low - (resting[cv] if abs(low - resting[cv]) > _NEAR else forecast.free[0, cv])
            found.append(
                (abs(error), Wish("cv", cv, "point"), abs(error) > _NEAR, np.sign(error) * gains[cv])
            )
            continue
        for side in np.flatnonzero(np.maximum(beyond, touched)[:, cv] > -_NEAR).tolist():
            size = float(beyond[side, cv])
            found.append((max(size, 0), Wish("cv", cv, side), size > _NEAR, -_OUTWARD[side] * gains[cv]))
    groups: dict[Group, tuple[Array, Array]] = {"cv": (gains, resting), "mv": (np.eye(mvs), np.zeros(mvs))}
    for group, (rows, now) in groups.items():
        own = getattr(limits, group)
        for place in np.flatnonzero(np.isfinite(own.ideal)).tolist():
            gap = own.ideal[place] - now[place]
            found.append(
                (abs(gap) / 2, Wish(group, place, "ideal"), abs(gap) > _NEAR, np.sign(gap) * rows[place])
            )
        for place in np.flatnonzero(own.cost).tolist():
            wants = -np.sign(own.cost[place]) * rows[place]
            saving = float(wants @ (target.moves if target else plan.moves.sum(axis=0)))
            found.append((saving, Wish(group, place, "cost"), saving > _NEAR, wants))
    room = limits.coupling.room
    for place, row in enumerate(limits.coupling.rows):
        side = int(room[1, place] < -room[0, place])
        what = "point" if room[0, place] == room[1, place] else side
        missed = float(-room[side, place] * _OUTWARD[side, 0])
        found.append((missed, Wish("coupling", place, what), missed > _NEAR, -_OUTWARD[side] * row))
    return [each[1:] for each in sorted(found, key=lambda each: -each[0])]


def find_causes(
    situation: Situation, target: Target | None, plan: Plan, moving: Array, said: Said
) -> dict[int, Cause]:
    """For those of the `moving` MVs whose first move shrinks when something is taken away.

    A cause that was last given for a move the same way stands for as long as it holds. `said` is updated.
    """
    if not moving.any():
        return {}
    first, unknowns = plan.moves[0], np.count_nonzero(situation.limits.rates.any(axis=0)) * len(plan.moves)
    candidates = _candidates(situation, target, plan)
    ways = list(enumerate((first > 0).tolist()))
    standing = [said.get(way) for way in ways]
    candidates.sort(key=lambda each: each[0] not in standing)
    most = int(np.clip(_WORK / unknowns**3 * 10, _FEWEST_TRIALS, _MOST_TRIALS))
    candidates = candidates[:most]

    def shrinkage(*wishes: Wish) -> Array:
        """As a share of each move, and at most all of it. Turning it round to a larger one is none."""
        if (other := situation.plan(situation.without(*wishes))) is None:
            return np.zeros(len(first))
        left = other.moves[0] / np.where(moving, first, np.inf)
        return np.asarray(np.where(left > 0, 1 - left, np.where(left > -1, 1.0, 0.5)) * moving)

    causes, best = {}, np.zeros(len(first))
    for wish, pushes, wants in candidates:
        share, helps = shrinkage(wish), wants * first > 0
        merit = share * (share > _SHRINKS) * (np.where(helps, _DIRECT, _INDIRECT) if pushes else _SHAPING)
        stands = np.array([wish == each for each in standing]) * (share > _STILL_SHRINKS)
        merit = np.where(stands, _STANDING if pushes else _STANDING * _SHAPING, merit)
        for mv in np.flatnonzero(merit > 1.05 * best).tolist():
            causes[mv], best[mv] = Cause((wish,), bool(helps[mv] and pushes)), merit[mv]
    # At a rate limit, each of several may be enough for the whole move.
    tried: dict[tuple[Wish, ...], Array] = {}
    for mv in np.flatnonzero(moving & (best == 0)).tolist():
        pushing = [(wish, wants[mv] * first[mv] > 0) for wish, pushes, wants in candidates if pushes]
        pushing.sort(key=lambda each: each[0] != standing[mv])
        helped = [wish for wish, helps in pushing if helps]
        for group in (helped[:2], [wish for wish, _ in pushing[:2]], helped[:3]):
            if len(several := tuple(group)) > 1 and several not in tried and len(tried) < most:
                tried[several] = shrinkage(*several)
            if several in tried and tried[several][mv] > _SHRINKS:
                causes[mv] = Cause(several, any(wish in helped for wish in several))
                break
    said.update({ways[mv]: cause.wishes[0] for mv, cause in causes.items()})
    return causes
