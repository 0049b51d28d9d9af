"""Finds a CV that does not answer our moves, or answers them the wrong way."""

import numpy as np

from controller.core.arrays import Array
from controller.core.state import Stateful, stored
from controller.core.supervision.evidence import FEWEST_READINGS, Evidence, weigh
from controller.core.supervision.progress import Progress
from controller.core.supervision.trace import Trace
from controller.core.supervision.view import Harm, Observed, View

# How far a push has taken an MV, as parts of its range.
_DOUBT, _UNTESTED, _URGENT, _FAR, _TOO_FAR = 0.06, 0.12, 0.15, 0.23, 1 / 3
_BRISK, _FLAT_OUT = 0.6, 0.9  # of its rate limit: an MV that cannot be asked for much more, or for any
# Logs of the odds of a fault. Less is needed once the readings span a corner that we made on purpose.
_SURE, _SURE_IF_TESTED, _SURE_IF_HELD, _SURE_IF_SPENT = 14.0, 7.0, 5.0, 3.5
_LIKELY, _DOUBTFUL, _UNLIKELY, _CLEARED = 2.0, 0.5, -2.5, -5.0
_AGAINST = -1.0
_STILL, _HASTY = 1e-4, 0.014  # of an MV's range, in a sample
_ONSET = 0.3  # of the odds against a fault, in a stretch that the load set going
_CARRIED = 0.6  # of the odds, from one test to the next
_BLURS = 10  # in a shift that is sure to show
_GENTLE, _USUAL, _FIRM = 1 / 6, 1 / 3, 1 / 2  # shifts, as shares of the error
_REBOUND = 2  # samples: a push that begins so soon after the last is a swing
_MOST_WEIGHED = 8  # CVs in one sample


class ResponseWatch(Stateful):
    """A push lasts while a CV stays on one side of where we want it. Doubt begins when it has taken an
    MV some way and the CV is no nearer.

    A growing load looks just so, but only while the push is even. So the CVs are asked for a little more,
    at once, and the request fades away: a sound plant shows that corner. An MV at its rate limit
    cannot do more, and skips a few moves instead. The MVs are held for longer only if they have gone far
    and the evidence already leans to a fault.
    """

    STORED = stored(
        side="_side",
        moved="_moved",
        worst="_worst",
        age="_age",
        answered="_answered",
        rested="_rested",
        carried="_carried",
        lean="_lean",
        odds="_odds",
        cleared_at="_cleared_at",
        still_for="_still_for",
        shift="_shift",
        tested_for="_tested_for",
        held_for="_held_for",
        pause="_pause",
    )
    ADDED = ("odds",)

    def __init__(self, times: Array, mvs: int) -> None:
        """`times` is how long each CV takes to show a move, in samples."""
        self._times, self._moved = times, np.zeros((len(times), mvs))
        self._side, self._worst, self._carried, self._shift, self._cleared_at = np.zeros((5, len(times)))
        self._age, self._tested_for, self._held_for, self._still_for = np.zeros((4, len(times)), dtype=int)
        self._lean = np.zeros(len(times))  # the highest odds that a test of this push has given
        self._odds = np.zeros(len(times))  # when it was last weighed in this push
        self._pause = np.zeros(len(times), dtype=int)  # the moves that the present test skips
        self._answered = np.zeros(len(times), dtype=bool)  # the last push was seen to work
        self._rested = np.full(len(times), _REBOUND + 1)  # samples from its end until this one began

    def restart(self) -> None:
        for each in (self._side, self._answered, self._shift, self._held_for, self._pause):
            each[:] = 0

    @property
    def shifts(self) -> Array:
        return np.asarray(self._shift * np.clip(2 - self._tested_for / self._times, 0, 1))

    @property
    def holding(self) -> Array:
        paused = (self._tested_for > 0) & (self._tested_for <= self._pause)
        return np.asarray(paused | ((self._held_for > 0) & (self._held_for <= 2 * self._times)))

    def follow(self, view: View, trace: Trace, errors: Array, ours: Array) -> list[Observed]:
        """`errors` is how far each CV has to go, or 0. `ours` is what the MVs have moved at our word."""
        self._follow_pushes(errors, ours)
        progress = Progress(
            trace, np.maximum(np.minimum(self._age, 2 * self._times), 2).astype(int), self._side
        )
        for cv in self.holding.nonzero()[0].tolist():
            if not progress.may_hold[cv]:
                self._held_for[cv] = self._pause[cv] = self._lean[cv] = 0
        if np.abs(self._moved).max() < _DOUBT:
            return []
        helps = self._moved * view.steps.last[:, : len(ours)] * self._side[:, None]
        pushed = np.abs(self._moved) * (helps > 0.1 * np.abs(helps).max(axis=1, keepdims=True))
        travel = pushed.max(axis=1)
        self._wait_for_a_first_look((pushed + np.abs(ours) * (pushed > 0)).max(axis=1), progress, trace)
        for cv in np.flatnonzero((self._rested <= _REBOUND) & (travel >= _DOUBT)).tolist():
            if self._age[cv] > self._times[cv] and self._stands_still(cv, trace, self._times[cv]):
                self._rested[cv] = _REBOUND + 1  # it is no swing after all
        if np.count_nonzero(ours):
            far = pushed > travel[:, None] / 2
            self._still_for[(far & (ours * np.sign(self._moved) > _STILL)).any(axis=1)] = 0
        doubted = (travel >= _DOUBT) & (self._still_for <= 4 * self._times) & np.isfinite(view.readings)
        doubted &= self._age >= self._times / 2
        for cv in np.flatnonzero(doubted & (np.abs(errors) < self._worst / 2)).tolist():
            doubted[cv] = travel[cv] >= _FAR and self._is_no_nearer(cv, trace)
        # Weighing is costly, so a push that has lately been seen to work is looked at less often.
        doubted &= (self._cleared_at == 0) | (travel >= self._cleared_at + _UNTESTED) | (self._age % 3 == 0)
        if np.count_nonzero(doubted):
            doubted &= (self._tested_for > 0) | (self._held_for > 0) | ~progress.on_its_way
        if not np.count_nonzero(doubted):
            return []
        order = np.argsort(-(travel + doubted), kind="stable")[:_MOST_WEIGHED].tolist()
        evidence = {cv: found for cv in order if doubted[cv] and (found := self._weigh(cv, view, trace))}
        if not evidence:
            return []
        odds = np.array([each.of_inputs[:, : len(ours)].max(axis=0) for each in evidence.values()])
        suspects = ((odds > 0) & (pushed[list(evidence)] >= _DOUBT)).any(axis=0)
        witnesses = view.steps.last[:, : len(ours)][:, suspects].any(axis=1) & ~doubted
        evidence |= {cv: found for cv in order if witnesses[cv] and (found := self._weigh(cv, view, trace))}
        of_mvs = sum(each.of_inputs[:, : len(ours)] for each in evidence.values()) - 1.0  # the CV wins a tie
        observed, inside = [], (view.zones[0] < trace.latest) & (trace.latest < view.zones[1])
        for cv in filter(doubted.item, evidence):
            odds = np.column_stack([evidence[cv].of_cv, np.where(pushed[cv] >= _DOUBT, of_mvs, -np.inf)])
            # Of several MVs, one will look guilty by chance.
            total = max(odds[:, 0].max(), odds[:, 1:].max() - np.log(len(ours))) + self._carried[cv]
            if self._is_sure(cv, total, travel[cv], trace):
                observed.append(self._describe(cv, odds, helps[cv], view, trace))
                self._side[cv] = self._shift[cv] = self._held_for[cv] = self._pause[cv] = 0
            else:
                # Never out of the zone: a CV that is on its way to a limit is asked for less, not for more.
                wanted = -errors[cv] if inside[cv] else errors[cv]
                main, pace = int(helps[cv].argmax()), 0.0
                speed, fastest = abs(ours[main]), view.rates[int(ours[main] > 0), main]
                # If the error is not growing, a few skipped moves cannot raise its peak by much.
                hasty = speed * self._times[cv] > _FAR - travel[cv] / 2 or speed > _BRISK * fastest > 0
                if speed > _FLAT_OUT * fastest > 0 or (
                    hasty and self._stands_still(cv, trace, self._times[cv] / 2)
                ):
                    pace = abs(view.steps.row(cv)[: int(self._times[cv]), : len(ours)][-1] @ ours)
                may_hold = bool(progress.may_hold[cv])
                self._test(cv, total, travel[cv], wanted, evidence[cv].blur, pace, may_hold)
                if self._tested_for[cv] == 1 and self._shift[cv] * errors[cv] > 0:
                    self._spread_shift(cv, errors, inside)
        return observed

    def _wait_for_a_first_look(self, reach: Array, progress: Progress, trace: Trace) -> None:
        """After a jump there is nothing to weigh for some samples, and a quick MV could be at its limit."""
        young = (reach > _TOO_FAR) & (self._age < FEWEST_READINGS) & (self._tested_for == 0)
        for cv in young.nonzero()[0].tolist():
            readings = trace.readings(cv, 4 * FEWEST_READINGS)
            readings = readings[np.isfinite(readings)]
            since = len(readings) - _last_jump(readings, trace.least_noise[cv])
            blind = since < min(FEWEST_READINGS, len(readings)) and not progress.on_its_way[cv]
            if blind and progress.may_hold[cv]:
                self._tested_for[cv], self._pause[cv] = 1, FEWEST_READINGS - since

    def _spread_shift(self, cv: int, errors: Array, inside: Array) -> None:
        """The other CVs that are out of their zones are asked for the same share of their errors.

        Then the MVs go on in the direction that they have, only faster. A shift of one CV alone would
        turn them, and the model's errors would pass that on to the others.
        """
        others = (self._tested_for == 0) & ~inside & (errors != 0) & (self._age >= self._times / 2)
        self._tested_for[others], self._shift[others] = 1, errors[others] * abs(self._shift[cv] / errors[cv])

    def _follow_pushes(self, errors: Array, ours: Array) -> None:
        side = np.sign(errors)
        # A small error that has lingered says nothing of the age of a large one that follows it.
        anew = (np.abs(errors) > 3 * self._worst) & (np.abs(self._moved).max(axis=1) < _DOUBT)
        anew &= self._age > self._times
        if np.count_nonzero(new := (side != self._side) | (np.abs(errors) <= self._worst / 20) | anew):
            ended = new & (self._side != 0) & (np.abs(self._moved).max(axis=1) >= _DOUBT)
            self._answered = np.where(new & (self._age > self._times), ended, self._answered | ended)
            self._rested = np.minimum(self._rested + new * self._age, _REBOUND + 1) * ~ended
            self._shift[side * self._side < 0] = 0
            self._side = side
            for each in (
                self._moved,
                self._worst,
                self._age,
                self._carried,
                self._lean,
                self._odds,
                self._held_for,
                self._cleared_at,
            ):
                each[new] = 0
        self._moved += ours
        self._age += 1
        self._still_for += 1
        self._worst = np.maximum(self._worst, np.abs(errors))
        self._held_for += self._held_for > 0
        self._tested_for += self._tested_for > 0
        self._tested_for[self._tested_for > 2.5 * self._times] = 0
        self._shift[self._tested_for == 0] = self._pause[self._tested_for == 0] = 0

    def _weigh(self, cv: int, view: View, trace: Trace) -> Evidence | None:
        """Over several stretches, since a load's own corner blurs any that it falls in."""
        read = np.flatnonzero(np.isfinite(readings := trace.readings(cv, trace.length)))
        if len(read := read[_last_jump(readings[read], trace.least_noise[cv]) :]) < FEWEST_READINGS:
            return None
        readings = readings[read[0] :]
        short = max(int(1.5 * self._times[cv]), len(readings) - read[-FEWEST_READINGS])
        noise, age = max(trace.least_noise[cv], 0.7 * _roughness(readings[-60:])), self._age[cv]
        readings = readings[-2 * short :]
        effects, sizes = trace.effects(view.steps, cv, len(readings)), {short, 2 * short, age}
        found = []
        for size in sorted({min(size, len(readings)) for size in sizes}):
            if evidence := weigh(readings[-size:], effects[-size:], noise):
                # The corner of the load that began the push is easily taken for the answer to it.
                has_onset = size > age - 3 and not self._is_a_swing(cv)
                found.append(evidence.acquitting_less(_ONSET) if has_onset else evidence)
        return Evidence.strongest(found) if found else None

    def _is_a_swing(self, cv: int) -> bool:
        return bool(self._rested[cv] <= _REBOUND)

    def _stands_still(self, cv: int, trace: Trace, samples: float) -> bool:
        lately = trace.readings(cv, int(samples))
        spread = np.fmax.reduce(lately) - np.fmin.reduce(lately)
        return bool(
            spread < self._worst[cv] / 6 + 4 * max(trace.least_noise[cv], _roughness(trace.readings(cv, 60)))
        )

    def _is_no_nearer(self, cv: int, trace: Trace) -> bool:
        """The error also shrinks when the aim comes to the CV, as it does when an MV reaches its limit."""
        readings = trace.readings(cv, int(self._age[cv]))
        return bool(np.nanmax(self._side[cv] * (trace.latest[cv] - readings)) < self._worst[cv] / 2)

    def _is_sure(self, cv: int, odds: float, travel: float, trace: Trace) -> bool:
        rested = self._still_for[cv] / self._times[cv]
        spent = rested >= 1 and travel > _TOO_FAR and not self.holding[cv]  # there may be no further corner
        if spent and self._stands_still(cv, trace, 2 * self._times[cv]):
            return odds >= _SURE_IF_SPENT
        if rested >= 1.5 and not self._stands_still(cv, trace, self._times[cv]):
            return odds >= _SURE_IF_TESTED  # the MVs stopped long ago, so a load is at work
        # An MV that has run into its limit has been held as well.
        held_for = self._held_for[cv] * (self._held_for[cv] <= 2 * self._times[cv])
        if max(held_for / 2, self._still_for[cv]) >= self._times[cv] / 2:
            return odds >= _SURE_IF_HELD
        tested = max(self._tested_for[cv], self._held_for[cv]) >= self._times[cv] / 2 or self._carried[cv] > 0
        return odds >= (_SURE_IF_TESTED if tested else _SURE)

    def _test(
        self, cv: int, odds: float, travel: float, wanted: float, blur: float, pace: float, may_hold: bool
    ) -> None:
        """`pace` is what one sample's moves do to the CV if they are at the rate limit, and else 0."""
        # A fault builds its odds up. A leap is a load's corner, unless the next sample bears it out.
        before, self._odds[cv] = self._odds[cv], odds
        odds = min(odds, _DOUBTFUL) if before < _AGAINST else odds
        tested_for, since = self._tested_for[cv], travel - self._cleared_at[cv]
        due = since >= _URGENT
        shows = _BLURS * blur <= abs(wanted) * (1 if due else 0.5)  # gently, while there is time
        if 0 < self._held_for[cv] < self._times[cv] and odds > _CLEARED:
            return
        if tested_for:
            self._lean[cv] = max(self._lean[cv], odds) * (odds > _CLEARED)
        # With no time to wait, a test that has not shown is enough. Swings are for the other watch.
        unshown = odds > _DOUBTFUL and tested_for >= self._times[cv] / 2 and travel > _HASTY * self._age[cv]
        suspect = unshown or max(self._lean[cv], odds - self._answered[cv]) >= _LIKELY
        suspect = suspect and not self._held_for[cv] and not self._is_a_swing(cv)
        if max(tested_for, self._held_for[cv]) >= self._times[cv] and odds <= _UNLIKELY and not suspect:
            self._cleared_at[cv] = travel
            self._carried[cv] = self._held_for[cv] = self._lean[cv] = 0
        elif (
            (not due or self._is_a_swing(cv))
            and odds < _LIKELY
            and (self._cleared_at[cv] or self._answered[cv])
        ):
            return  # it was seen to answer not long ago
        elif suspect and may_hold and odds > _UNLIKELY and travel - self._cleared_at[cv] / 2 >= _FAR:
            self._held_for[cv] = 1
        elif not tested_for and (shows or (due and odds > 1)) and odds > (_CLEARED if due else _UNLIKELY):
            if not pace:
                time_left = self._age[cv] * (_TOO_FAR / travel - 1)
                share = np.clip(_BLURS * blur / abs(wanted), _USUAL, _FIRM)
                self._tested_for[cv] = 1
                self._shift[cv] = wanted * (_GENTLE if time_left > 4 * self._times[cv] else share)
            elif due and may_hold and self._age[cv] >= self._times[cv]:
                skipped = np.ceil(min(2 * _BLURS * blur, abs(wanted) / 2) / pace)
                self._tested_for[cv], self._pause[cv] = 1, min(skipped, self._times[cv] / 2)
        elif tested_for == int(2.5 * self._times[cv]) or self._held_for[cv] == int(2 * self._times[cv]):
            self._carried[cv] = _CARRIED * max(odds, 0)

    def _describe(self, cv: int, odds: Array, helps: Array, view: View, trace: Trace) -> Observed:
        kind, culprit = divmod(int(odds.argmax()), odds.shape[1])
        mv = culprit - 1 if culprit else int(helps.argmax())
        readings = trace.readings(cv, max(int(self._age[cv]), 2))
        expected = trace.effects(view.steps, cv, len(readings))[-1, : len(helps)].sum()
        known = np.append(readings[np.isfinite(readings)], trace.latest[cv])
        harm = (Harm.NO_RESPONSE, Harm.WRONG_DIRECTION)[kind]
        moved = trace.moved(mv, len(readings))
        return Observed(harm, cv, mv, bool(culprit), moved, float(expected), float(known[-1] - known[0]))


def _median(values: Array) -> float:
    """numpy's own takes ten times as long on so few."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _roughness(readings: Array) -> float:
    """The noise that third differences show. A short stretch alone may look much cleaner by chance."""
    kinks = np.abs(np.diff(readings[np.isfinite(readings)], 3))
    return _median(kinks) / (0.6745 * 20**0.5) if len(kinks) else 0.0


def _last_jump(readings: Array, least_noise: float) -> int:
    """Where the readings resume after a lone jump. No smooth load explains one, whatever the plant does."""
    steps = np.zeros(len(readings) + 1)
    steps[1:-1] = np.abs(readings[1:] - readings[:-1])
    around = np.maximum(steps[:-2], steps[2:])
    usual = max(_median(steps[-40:]), least_noise)
    return int(np.flatnonzero(steps[1:-1] > np.maximum(4 * around, 10 * usual)).max(initial=-1)) + 1
