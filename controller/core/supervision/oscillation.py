"""Finds an oscillation that our own moves keep up."""

import numpy as np

from controller.core.arrays import Array
from controller.core.state import Stateful, stored
from controller.core.supervision.trace import Trace
from controller.core.supervision.view import Harm, Observed, View

_TURN, _SMALL, _MODEST, _LARGE = 0.015, 0.03, 0.1, 0.25  # of an MV's range
_GROWING = 0.87
_NEVER = 10**6  # samples
_DYING = 0.8  # a swing that is smaller than this share of the one before
_SLOWEST = 10  # period of a loop, in the times that its CV takes to show a move
_OVER = 5  # periods with no turn of any MV; a hold takes two
_MIRRORED, _ECHO = 0.95, 0.93  # correlations
_LOUD, _LATE = 1.7, 0.1  # an echo's gain over the model's; its delay, over the stretch that is read
_UNEVEN, _UNLIKE, _LOPSIDED = 1.35, 1.7, 3.5  # ratios of the times or sizes of swings
_USELESS = 0.4  # the CV's swing, over what it would be without our moves
_CALM = 0.15  # of the swing, what may be left of it in a hold


class OscillationWatch(Stateful):
    """A load that swings looks the same as a loop that does, so the MVs are held in mid-swing to see.

    That is done only if the CV swings nearly as much as the load would make it, when little is lost by it.
    """

    STORED = stored(
        position="_position",
        direction="_direction",
        extreme="_extreme",
        since="_since",
        swings="_swings",
        excused="_excused",
        excused_for="_excused_for",
        false_alarms="_false_alarms",
        look="_look",
        blatant="_blatant",
        settled_ago="_settled_ago",
    )
    ADDED = ("blatant",)

    def __init__(self, times: Array, mvs: int, fewest_swings: int) -> None:
        """`times` is how long each CV takes to show a move, in samples."""
        self._times, self._fewest = times, fewest_swings
        self._position, self._direction = np.zeros(mvs), np.ones(mvs)  # of our own moves, summed
        self._extreme, self._since = np.zeros((2, 2, mvs))  # of the present swing and of the last
        self._swings: list[list[list[float]]] = [[] for _ in range(mvs)]  # the size and samples of each
        self._excused_for, self._false_alarms = 0, 0
        self._settled_ago = _NEVER  # samples since a hold calmed a swing that did not look ours
        self._excused = [0.0, 1.0]  # the size and period of the last swing that was a load's
        self._look: list[float] = []  # CV, MV, the swing of each, its samples, and samples held
        self._blatant = False  # the last swing that was tested

    def restart(self) -> None:
        self._swings, self._look = [[] for _ in self._swings], []

    @property
    def held_cv(self) -> int | None:
        return int(self._look[0]) if self._look else None

    def has_swung(self, mv: int) -> bool:
        recent = [
            size for size, _ in self._swings[mv][-2:] if self._since[1, mv] < _SLOWEST * self._times.max()
        ]
        return len(recent) == 2 and min(recent) >= _MODEST

    def follow(self, view: View, trace: Trace, supervised: Array, ours: Array) -> list[Observed]:
        self._count_swings(ours)
        self._settled_ago += 1
        # An excuse is for a swing that goes on, and not for the next one that happens to be like it.
        ended = self._since[1].min() > _OVER * self._excused[1]
        self._excused_for = 0 if ended else max(self._excused_for - 1, 0)
        if self._look:
            return self._watch(view, trace)
        for mv, swings in enumerate(self._swings):
            if len(swings) >= self._fewest and self._is_midway(mv, trace.length):
                size, samples = swings[-1][0], round(swings[-1][1] + swings[-2][1])
                blatant = self._is_blatant(mv)
                if self._excused_for and self._was_a_load(size, samples) and self._blatant >= blatant:
                    continue
                candidates = supervised & (self._times <= samples) & (samples <= _SLOWEST * self._times)
                if found := _swinging_cv(view, trace, candidates, mv, samples, blatant):
                    self._look, self._blatant = [found[0], mv, found[1], size, samples, 0], blatant
                    break
        return []

    def _was_a_load(self, size: float, period: int) -> bool:
        """Whether this is still the swing that a hold showed to be a load's."""
        largest, its_period = self._excused
        return bool(size <= _UNLIKE * largest and 1 / _UNLIKE <= period / its_period <= _UNLIKE)

    def _grows(self, mv: int) -> bool:
        """Each swing is clearly larger than the last. A hold may have upset the times of the earlier ones."""
        sizes, times = np.array(self._swings[mv])[-self._fewest :].T
        if times[-2:].max() > _UNLIKE * times[-2:].min() + 1:
            return False
        return bool(sizes[-1] >= _MODEST and sizes[0] >= _SMALL and (sizes[:-1] < _GROWING * sizes[1:]).all())

    def _is_blatant(self, mv: int) -> bool:
        """Swings so wide, or so many and so alike, that their shape does not matter."""
        sizes, times = np.array(self._swings[mv]).T
        periods = times[1:] + times[:-1]
        alike = sizes.min() >= _DYING * sizes.max() and periods.min() >= _DYING * periods.max()
        return bool(self._is_wide(mv) or (alike and len(sizes) >= self._fewest + 2))

    def _is_wide(self, mv: int) -> bool:
        return all(size >= 2 * _LARGE for size, _ in self._swings[mv][-2:])

    def _count_swings(self, ours: Array) -> None:
        self._position += ours
        self._since += 1
        further = (self._position - self._extreme[0]) * self._direction > 0
        self._extreme[0, further], self._since[0, further] = self._position[further], 0
        for mv in np.flatnonzero(np.abs(self._position - self._extreme[0]) > _TURN).tolist():
            (now, last), (lately, earlier) = self._extreme[:, mv].tolist(), self._since[:, mv].tolist()
            if now != last:
                self._swings[mv] = [
                    *self._swings[mv][-self._fewest - 1 :],
                    [abs(now - last), earlier - lately],
                ]
            self._extreme[:, mv], self._since[:, mv] = (self._position[mv], now), (0, lately)
            self._direction[mv] *= -1

    def _is_midway(self, mv: int, longest: int) -> bool:
        """Whether regular swings that do not die away have come to the middle of another."""
        sizes, times = zip(*self._swings[mv], strict=True)
        # A wandering load makes a few modest swings now and then, but seldom many.
        count = self._fewest + (sizes[-1] < _LARGE) + (sizes[-1] < _MODEST)
        if len(sizes) >= self._fewest and self._grows(mv):
            return bool(abs(self._position[mv] - self._extreme[1, mv]) >= 0.3 * sizes[-2])
        if len(sizes) < count or sizes[-1] < _SMALL or sizes[-count] < _TURN + sizes[-1] / 20:
            return False
        if sizes[-1] < max(_DYING * sizes[-2], _DYING**2 * sizes[-count]):
            return False
        times, lasted = times[1 - count :], self._since[1, mv]  # the first may have begun at rest
        # A valve may close faster than it opens, so a swing is compared with the last in its direction.
        alike = [times[::-2], (*times[-2::-2], max(lasted, times[-2]))]
        regular = all(max(each) <= _UNEVEN * min(each) + 1 for each in alike)
        regular = regular and max(times) <= _LOPSIDED * min(times) + 1 and sum(times[-2:]) <= longest
        return bool(regular and abs(self._position[mv] - self._extreme[1, mv]) >= 0.3 * sizes[-1])

    def _watch(self, view: View, trace: Trace) -> list[Observed]:
        self._look[-1] += 1
        cv, mv, swing, size, period, held = self._look
        place = int(cv), int(mv), int(period), int(held)
        if held > period and _swing(trace.readings(int(cv), int(0.7 * period) + 3)) < _CALM * swing:
            # A load may happen to rest, too. But then it leaves the CV where our moves did not put it.
            # Without that proof, as with a sticking valve, regular swings must come back and settle again.
            ours = self._is_wide(int(mv)) or _is_an_echo(view, trace, *place)
            if not ours and self._settled_ago < _SLOWEST * period:
                ours = self._is_blatant(int(mv)) or _is_a_wave(trace, int(cv), int(period), int(held))
            self._settled_ago = _NEVER if ours else 0
            self.restart()
            return [Observed(Harm.OSCILLATION, int(cv), int(mv), False, size, period, swing)] * ours
        if held > 2 * period + 4 or (held > self._times[int(cv)] and _is_carried_off(view, trace, *place)):
            self.restart()
            self._false_alarms = 1 + self._false_alarms * self._was_a_load(size, int(period))
            self._excused = [size, period]
            self._excused_for = int(10 * held * 2 ** min(self._false_alarms, 6))
        return []


def _swing(values: Array) -> float:
    """From peak to peak, less any drift. Infinite if too few were read."""
    times = np.flatnonzero(np.isfinite(values))
    if len(times) < 3:
        return np.inf
    drift = (values[times[-1]] - values[times[0]]) / (times[-1] - times[0])
    return float(np.ptp(values[times] - drift * times))


def _swinging_cv(
    view: View, trace: Trace, candidates: Array, mv: int, period: int, blatant: bool
) -> tuple[int, float] | None:
    """Of the MV's CVs that cross a limit which stands still, the one that swings most to no purpose."""
    found, mvs = [], len(view.held)
    for cv in np.flatnonzero(candidates & (view.steps.sizes[:, mv] > 0)).tolist():
        readings, edges = trace.readings(cv, period + 1), view.zones[:, cv]
        swing = _swing(readings)
        if not max(10 * trace.least_noise[cv], 4 * trace.zones_moved(period)) < swing < np.inf:
            continue
        crosses = np.count_nonzero((np.nanmin(readings) < edges) & (edges < np.nanmax(readings)))
        if not crosses or _comes_to_rest(readings, edges, swing):
            continue
        effects = trace.effects(view.steps, cv, len(readings))
        load, by_dvs = _swing(readings - effects[:, :mvs].sum(axis=1)), _swing(effects[:, mvs:].sum(axis=1))
        if (
            swing >= _USELESS * load
            and by_dvs < swing / 3
            and (blatant or _is_an_echo(view, trace, cv, mv, period, 0) or _is_a_wave(trace, cv, period, 0))
        ):
            found.append((swing, cv))
    return max(found)[::-1] if found else None


def _comes_to_rest(readings: Array, zone: Array, swing: float) -> bool:
    """Between loads that alternate, a sound loop brings its CV to rest. One that swings never does."""
    values = readings[np.isfinite(readings)]
    near = np.abs(values - np.clip(values, *zone))[1:] < swing / 10
    speeds = np.abs(np.diff(values))
    return bool(np.mean(near & (speeds < 0.15 * speeds.max())) > 0.25)


def _is_an_echo(view: View, trace: Trace, cv: int, mv: int, period: int, held: int) -> bool:
    """By the CV's path through the last swings, and through the `held` samples since."""
    middle, last = np.abs(view.steps.row(cv)[[len(view.steps.steps) // 2, -1], mv])
    # The longer stretch may hold the load that set the swings going.
    for samples in (held + 2 * period, held + period) if held else (period + period // 2,):
        length = len(trace.readings(cv, samples + period // 2))
        readings = trace.readings(cv, length - min(period // 2, length // 4))
        effects = trace.effects(view.steps, cv, length)[:, : len(view.held)].sum(axis=1)
        if _echoes(readings, effects, bool(last > 1.8 * middle)):
            return True
    return False


def _is_carried_off(view: View, trace: Trace, cv: int, mv: int, period: int, held: int) -> bool:
    """Whether something other than our last moves has taken the CV well beyond its swings."""
    swings = trace.readings(cv, held + period)[:-held]
    if not np.isfinite(swings).any():
        return False
    low, high = np.nanmin(swings), np.nanmax(swings)
    beyond = max(low - trace.latest[cv], trace.latest[cv] - high) > _CALM * (high - low)
    return bool(beyond and not _is_an_echo(view, trace, cv, mv, period, held))


def _echoes(readings: Array, effects: Array, integrates: bool) -> bool:
    """Whether the CV's path is that of our own moves, only much larger or later than the model has it.

    Loads that alternate give it a shape of their own. `effects` reach further back than `readings`.
    """
    times, spare = np.flatnonzero(np.isfinite(readings)), len(effects) - len(readings)
    delays = np.arange(spare + 1)
    paths = np.column_stack([readings[times], effects[times[:, None] + spare - delays]])
    base = np.vander(times, 1 + integrates)
    paths = paths - base @ np.linalg.lstsq(base, paths)[0]
    sizes = np.linalg.norm(paths, axis=0) + 1e-150
    likeness = paths[:, 0] @ paths[:, 1:] / (sizes[0] * sizes[1:])
    delay = int(likeness.argmax())
    gain = likeness[delay] * sizes[0] / sizes[1 + delay]
    return bool(likeness[delay] > _ECHO and (gain > _LOUD or delay > _LATE * len(readings)))


def _is_a_wave(trace: Trace, cv: int, period: int, held: int) -> bool:
    """Whether each half of the period mirrors the one before, as it does when a valve sticks."""
    readings = trace.readings(cv, held + period + period // 2)[: -held or None]
    times, lag = np.flatnonzero(np.isfinite(readings)), period // 2
    if len(times) < 3 or not 0 < lag < len(readings):
        return False
    values = np.interp(np.arange(len(readings)), times, readings[times])
    earlier, later = (each - each.mean() for each in (values[:-lag], values[lag:]))
    return bool(-earlier @ later > _MIRRORED * np.sqrt((earlier @ earlier) * (later @ later)))
