"""A sentence for each MV: what it is doing, and why."""

from collections.abc import Mapping

import numpy as np

from controller.core.arrays import Array
from controller.core.limit import LOW_HIGH, Limit, Side
from controller.core.optimisation.causes import Cause, Said, find_causes
from controller.core.optimisation.explanation import NEAR, Explanation, phrase
from controller.core.optimisation.situation import Situation, Wish

_TRIM = 0.002  # of range: a move that takes an MV no further than this in the next few samples is a trim
_SOON = 3  # moves
_DV_SHARE = 0.3  # of what the MVs have to make good


class Reasons:
    """`dv_changes` is how far each DV has lately moved, scaled."""

    def __init__(self, facts: Explanation, situation: Situation, dv_changes: Array, said: Said) -> None:
        self._facts, self._situation, self._dv_changes = facts, situation, dv_changes
        self._mvs, moves = list(facts.config.mv), facts.plan.moves
        self._names = {
            "cv": list(facts.config.cv),
            "mv": self._mvs,
            "coupling": situation.limits.coupling.names,
        }
        # Noise has an MV going to and fro, for another reason each time. What counts is where it is heading.
        heading = np.sign(moves[0]) * np.array([moves[:_SOON].sum(axis=0), moves.sum(axis=0)])
        ahead = np.abs(facts.target.moves) * (facts.target.moves * moves[0] > 0) if facts.target else 0
        self._moving = (np.abs(moves[0]) > NEAR / 10) & (np.maximum(heading[0], ahead) > _TRIM)
        self._moving |= np.array(facts.at_rate_limit)
        self._causes = find_causes(situation, facts.target, facts.plan, self._moving, said)

    def sentence(self, mv: int, wound_up: str | None) -> str:
        facts, name = self._facts, self._mvs[mv]
        low, high = self._situation.limits.mv.limits[:, mv].tolist()
        move, outside = float(facts.plan.moves[0, mv]), low > NEAR or high < -NEAR
        if not self._moving[mv] and not (outside and move):
            if wound_up:
                return (
                    f"{name} is steady: its loop is wound up{'' if wound_up == 'both' else ' ' + wound_up}."
                )
            return f"{name} is steady{self._resting(mv)}."
        start = (
            f"{name} is {'rising' if move > 0 else 'falling'}{' at its rate limit' * facts.at_rate_limit[mv]}"
        )
        if outside:
            return f"{start} to come back within its {LOW_HIGH[int(high < 0)]} limit."
        towards = (
            facts.target is not None
            and facts.target.moves[mv] * move > 0
            and abs(facts.target.moves[mv]) > NEAR
        )
        heading = f"{start} towards {self._place(mv)}" if towards else start
        if (cause := self._causes.get(mv)) is None:
            return f"{heading}, for several limits and costs together."
        return (
            f"{heading}{',' * bool(towards)} {self._purpose(mv, cause)}{self._disturbance(cause.wishes[0])}."
        )

    def _place(self, mv: int) -> str:
        facts, name, limits = self._facts, self._mvs[mv], self._situation.limits.mv
        assert facts.target is not None
        place = facts.amount(name, facts.scale[name].value(facts.held.item(mv) + facts.target.moves.item(mv)))
        if (bound := facts.bounds.get(mv)) and bound.side in LOW_HIGH:
            side = LOW_HIGH.index(bound.side)
            margin = " less the back-off" * bool(limits.margins[side, mv] != limits.limits[side, mv])
            return f"its {bound.side} limit{margin} ({place})"
        return place

    def _resting(self, mv: int) -> str:
        if self._facts.target is None:
            return ""
        purpose, bound = self._facts.purposes.get(mv), self._facts.bounds.get(mv)
        if purpose is None and not (bound and bound.side in LOW_HIGH):
            return ": there is nothing to gain by moving it"
        link = " at" if abs(self._facts.target.moves[mv]) < _TRIM else ", with its target at"
        return f"{link} {self._place(mv)}{', ' + purpose if purpose else ''}"

    def _limit(self, wish: Wish) -> Limit:
        side = (
            LOW_HIGH[wish.what]
            if isinstance(wish.what, int)
            else Side.SETPOINT
            if wish.group == "cv"
            else Side.EQUALS
        )
        return Limit(self._names[wish.group][wish.place], side)

    def _aim(self, mv: int, wish: Wish) -> str:
        name = self._names[wish.group][wish.place]
        if wish.what == "ideal":
            return "reach its ideal value" if name == self._mvs[mv] else f"reach the ideal value of {name}"
        if wish.what == "cost":
            if getattr(self._situation.limits, wish.group).cost[wish.place] > 0:
                return f"lower the cost of {name}"
            return f"earn more from {name}"
        limit = self._limit(wish)
        if limit in self._facts.given_up:
            return (
                f"{'approach' if wish.group == 'coupling' else 'come as near as it can to'} {phrase(limit)}"
            )
        return f"keep {phrase(limit)}"

    def _purpose(self, mv: int, cause: Cause) -> str:
        aims = " and to ".join(self._aim(mv, wish) for wish in cause.wishes)
        return f"to {aims}" if cause.helps else f"to balance the other moves, which are to {aims}"

    def _disturbance(self, wish: Wish) -> str:
        """The DV that has pushed this CV furthest towards its limit, if that is much of the trouble."""
        if wish.group != "cv" or wish.what == "cost" or not len(self._dv_changes):
            return ""
        steps, moves = self._situation.forecast.steps.last[wish.place], self._facts.plan.moves.sum(axis=0)
        needed = float(steps[: len(moves)] @ moves)
        wanted = 1 - 2 * wish.what if isinstance(wish.what, int) else np.sign(needed)
        against = -wanted * steps[len(moves) :] * self._dv_changes
        if against[dv := int(against.argmax())] <= max(_DV_SHARE * abs(needed), _TRIM):
            return ""
        return (
            f", as {list(self._facts.config.dv)[dv]} has {'risen' if self._dv_changes[dv] > 0 else 'fallen'}"
        )


def all_reasons(
    facts: Explanation,
    situation: Situation,
    dv_changes: Array,
    said: Said,
    settled: Mapping[str, str],
    wound_up: Mapping[str, str],
) -> dict[str, str]:
    """For each MV, and each limit that is given up. `settled` has those of the MVs that may not move."""
    mvs = list(facts.config.mv)
    reasons = Reasons(facts, situation, dv_changes, said) if len(settled) < len(mvs) else None
    found = {
        name: reasons.sentence(mv, wound_up.get(name)) if reasons and name not in settled else settled[name]
        for mv, name in enumerate(mvs)
    }
    return found | {str(limit): text for limit, text in facts.reasons.items()}
