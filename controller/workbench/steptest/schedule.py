"""The course of a step test: go to a point, step, back off where a CV nears a limit, go to the next."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from controller.core.arrays import Array
from controller.workbench.steptest.cv_limits import CvMonitor
from controller.workbench.steptest.first_step import FIRST_SIZE, SHORTEST, FirstStep, Response
from controller.workbench.steptest.grading import Channel, wanting
from controller.workbench.steptest.pace import Pace
from controller.workbench.steptest.plan import StepPlan
from controller.workbench.steptest.steering import SMALLEST, Steering

Objectives = dict[str, float]  # where the inputs should be, for one sample

_MOST_BACK_OFFS = 4  # on the way to one point
_HOLDS_TO_RECOVER = 4
_HOLDS_BEYOND = 2  # for which a CV may stay beyond its limit
_HOLDS_TO_GROW = 4  # without a back-off
_LOOKS_IN_A_HOLD = 4  # at the centres
_CLEAR = 10  # samples; to wait for a whole long hold would be to wait for the noise to stop
_LONGEST_FIRST_STEP = 400
_COMFORTABLE = 0.5  # of the way to a limit
_ADVICE = "give wider limits, smaller amplitudes or other points under [steptest]"


class CannotGoOn(Exception):
    """The test must end early."""


class Schedule:
    """`objectives` yields once for each sample, and reads the CV monitor as it stands then.

    `stage` is what is going on, and `share` how much of it is done. When `wants_grades` is set, the
    data of this point should be graded and the answer given to `take_grades`. The steps go on meanwhile.
    """

    def __init__(
        self,
        plan: StepPlan,
        monitor: CvMonitor,
        steering: Steering,
        home: Objectives,
        tell: Callable[[str], None],
    ) -> None:
        self._plan, self._monitor, self.steering, self._home, self._tell = plan, monitor, steering, home, tell
        self._still = np.zeros(len(steering.stepped))
        self._centre = dict(home)
        self._pace = Pace(plan, len(steering.stepped), 0, plan.hold, None)
        self._grades: tuple[int, Sequence[Channel]] | None = None
        self._leaning = False  # whether the centres follow the drift, as they do after a back-off
        self._small = np.zeros(len(steering.stepped))  # samples at less than half the amplitude
        self._sum_of_sizes, self._stepped_for = np.zeros(len(steering.stepped)), 0
        self.good: dict[int, Sequence[Channel]] = {}  # the points that were ended by their grades
        self.news = deque[str]()  # what the user should know, and need not worry about
        self.point = self.back_offs = 0
        self.stepping = self.wants_grades = False
        self.stage, self.share = "", 0.0

    def objectives(self) -> Iterator[Objectives]:
        for number, point in enumerate(self._plan.points, 1):
            self.point, self.stepping, self.wants_grades, self._leaning = number, False, False, False
            yield from self._go_to({name: point.get(name, found) for name, found in self._home.items()})
            self.stepping = True
            self.steering.begin_at(self._centre)
            self._pace = pace = Pace(self._plan, len(self._still), number, self._hold, self._pace.quick)
            for request in self._at_a_point():
                yield request
                pace.elapsed += 1
            self._centre = self._off_centre(self._still)
            self.steering.begin_at(self._centre)

    def take_grades(self, point: int, channels: Sequence[Channel]) -> None:
        """No channels means that the grading failed."""
        self._grades = point, channels

    def small_steps(self) -> dict[str, float]:
        """For the inputs that were mostly at less than half their amplitude: their mean share of it."""
        return {
            name: float(total / self._stepped_for)
            for name, small, total in zip(self.steering.stepped, self._small, self._sum_of_sizes, strict=True)
            if small > self._stepped_for / 2
        }

    @property
    def _hold(self) -> int:
        return self._pace.hold

    def _begin(self, activity: str) -> None:
        self.stage, self.share = f"point {self.point} of {len(self._plan.points)}: {activity}", 0.0

    def _samples_of(self, activity: str, length: int) -> Iterator[int]:
        self._begin(activity)
        for sample in range(length):
            self.share = sample / length
            yield sample

    def _go_to(self, goal: Objectives) -> Iterator[Objectives]:
        origin, before = self._centre, self.back_offs
        while goal != origin and not (yield from self._travel(origin, goal)):
            self._centre = origin
            if self.back_offs - before == _MOST_BACK_OFFS:
                raise CannotGoOn(f"{self._monitor.nearest}, after {_MOST_BACK_OFFS} back-offs; {_ADVICE}")
            self._back_off("going back, and then only half as far")
            yield from self._recover()
            goal = {name: (origin[name] + goal[name]) / 2 for name in goal}

    def _travel(self, origin: Objectives, goal: Objectives) -> Generator[Objectives, None, bool]:
        """No faster than the steps themselves, so that a CV shows where it is heading in good time."""
        plan = self._plan
        holds = max(abs(goal[name] - origin[name]) / plan.strides[name] for name in goal)
        ramp = math.ceil(holds * self._hold)
        for sample in self._samples_of("moving there and settling", ramp + plan.settle(self._hold)):
            yield from self._wait_for_readings()
            if self._monitor.near:
                return False
            left = max(0.0, 1 - (sample + 1) / ramp)
            self._centre = {name: goal[name] + left * (origin[name] - goal[name]) for name in goal}
            yield self._centre
        return True

    def _at_a_point(self) -> Iterator[Objectives]:
        plan, pace = self._plan, self._pace
        if plan.finds_hold and self.point == 1:
            yield from self._first_steps()
        pace.begin()
        if plan.open_ended:
            self.news.append(
                f"levels are held for {plan.lasting(pace.hold)} or more. Expect this point to take "
                f"{plan.lasting(min(pace.due, pace.limit))} on a quiet plant, and at most "
                f"{plan.lasting(pace.limit)}"
            )
        yield from self._step()

    def _first_steps(self) -> Iterator[Objectives]:
        steering, responses = self.steering, list[Response]()
        longest = min(_LONGEST_FIRST_STEP, self._plan.longest // (5 * len(steering.stepped)))
        if longest < SHORTEST:
            return
        largest = np.ones(len(steering.stepped))
        for index, name in enumerate(steering.stepped):
            self._begin(f"a first step of {name}")
            first_step, alone = (
                FirstStep(index, steering, self._monitor),
                np.arange(len(self._still)) == index,
            )
            for step in first_step.steps(longest):
                yield from self._wait_for_readings()
                yield self._off_centre(step * alone)
            responses.append(first_step.response())
            if dvs := first_step.disturbed_by():
                largest[index] = FIRST_SIZE
                self._tell(f"{', '.join(dvs)} moved too much for the first step of {name} to show anything")
            elif not responses[-1].gains.size:
                self._tell(f"no CV has clearly answered the first step of {name}")
            self._pace.set_from(responses)
            steering.hold = self._hold
            steering.sizes[index] = max(responses[-1].bearable_size(3 * self._hold, 1), SMALLEST)
            if self._monitor.near:
                self._leaning = True
                yield from self._recover()
        together = len(responses) if self._plan.signal == "binary" else 1
        steering.sizes = np.clip(self._pace.suit_ramps(responses, together), 2 * SMALLEST, largest)
        steering.hold = self._hold
        if smaller := [n for n, size in zip(steering.stepped, steering.sizes, strict=True) if size < 1]:
            self.news.append(
                f"to stay inside the limits, reducing the amplitude of {self._amplitudes(smaller)}"
            )

    def _step(self) -> Iterator[Objectives]:
        plan, pace, steering = self._plan, self._pace, self.steering
        recent, calm, made = deque([self._still], maxlen=pace.hold), 0, 0
        self._begin("stepping")
        steering.forget_peaks()
        # A stated sequence is made in full, however long its back-offs take.
        while (done := pace.elapsed if plan.graded else made) < pace.limit and not self._grades_are_good():
            self.share = done / pace.limit
            yield from self._wait_for_readings()
            if self._monitor.near:
                self._halve_those_at_fault()
                yield from self._recover(reverse=-steering.sizes * np.mean(recent, axis=0))
                steering.forget_peaks()
                calm = 0
            calm, made = calm + 1, made + 1
            if calm % (_HOLDS_TO_GROW * pace.hold) == 0 and (grown := steering.grow()):
                self.news.append(f"there is room again; raising the amplitude of {self._amplitudes(grown)}")
            self._lean()
            self._small += steering.sizes < 0.5
            self._sum_of_sizes += steering.sizes
            self._stepped_for += 1
            recent.append(pace.next_levels())
            yield self._off_centre(steering.sizes * recent[-1])

    def _grades_are_good(self) -> bool:
        """Asks for them when they are due, and acts on those that have come."""
        pace, answer, self._grades = self._pace, self._grades, None
        if answer and answer[0] == self.point:
            channels = answer[1]
            if channels and not wanting(channels):
                self.good[self.point] = channels
                return True
            pace.adapt(wanting(channels))
            if channels:
                self.steering.hold = pace.hold
                self.steering.allow_more({each.input for each in wanting(channels)})
                self.news.append(
                    f"{len(wanting(channels))} of {len(channels)} channels need more data; "
                    f"levels are held for {self._plan.lasting(pace.hold)} or more"
                )
        # Just before the limit, the closing grades will do.
        if self._plan.open_ended and pace.due <= pace.elapsed < 0.85 * pace.limit:
            self.wants_grades, pace.due = True, pace.limit
        return False

    def _halve_those_at_fault(self) -> None:
        steering, self._leaning = self.steering, True
        at_fault = steering.at_fault()
        if not at_fault.any():
            self._back_off("the steps have not caused it, so they pause and keep their size")
            return
        halved = at_fault & (steering.sizes > SMALLEST)
        if not halved.any() and self._pace.shorten():
            steering.hold = self._hold
            self._back_off("the steps cannot be smaller, so they will be shorter")
            return
        if not halved.any():
            raise CannotGoOn(f"{self._monitor.nearest}, even with the smallest steps; {_ADVICE}")
        steering.sizes = np.where(halved, np.maximum(steering.sizes / 2, SMALLEST), steering.sizes)
        names = [name for name, chosen in zip(steering.stepped, halved, strict=True) if chosen]
        self._back_off(f"undoing the steps, and halving the amplitude of {self._amplitudes(names)}")

    def _amplitudes(self, names: Sequence[str]) -> str:
        return ", ".join(f"{name} to {self.steering.amplitudes()[name]:.4g}" for name in names)

    def _lean(self) -> None:
        if self._leaning and self._pace.elapsed % max(2, self._hold // _LOOKS_IN_A_HOLD) == 0:
            self.steering.recentre()

    def _off_centre(self, steps: Array) -> Objectives:
        offsets = self.steering.offsets(steps)
        return self._centre | {name: self._centre[name] + offset for name, offset in offsets.items()}

    def _wait_for_readings(self) -> Iterator[Objectives]:
        if self._monitor.unread:
            self._tell(f"no steps are made until {', '.join(self._monitor.unread)} can be read again")
        while self._monitor.unread:
            yield self._off_centre(self._still)

    def _back_off(self, action: str) -> None:
        self.back_offs += 1
        self._tell(f"backing off: {self._monitor.nearest}; {action}")

    def _recover(self, reverse: Array | None = None) -> Iterator[Objectives]:
        if (yield from self._rest()):
            return
        if reverse is not None and reverse.any():
            # A level stays where the steps have left it, until they are made the other way.
            self._tell(f"{self._monitor.nearest}, and does not come back by itself; reversing the last steps")
            for _ in range(_HOLDS_TO_RECOVER * self._hold):
                if self._monitor.unread or not _COMFORTABLE < self._monitor.used <= 1:
                    break
                yield self._off_centre(reverse)
            if (yield from self._rest()):
                return
        raise CannotGoOn(f"{self._monitor.nearest}, and does not come back; {_ADVICE}")

    def _rest(self) -> Generator[Objectives, None, bool]:
        """Whether the CVs come clear of their limits, and stay so for a while."""
        # A hold that was found may be a few samples, which is too soon to give up.
        hold = max(self._hold, SHORTEST) if self._plan.finds_hold else self._hold
        clear = near = beyond = 0
        while clear < min(hold, _CLEAR):
            self._lean()
            yield self._off_centre(self._still)
            yield from self._wait_for_readings()
            clear, near = (0, near + 1) if self._monitor.near else (clear + 1, near)
            beyond = beyond + 1 if self._monitor.used > 1 else 0
            if beyond > _HOLDS_BEYOND * hold:
                raise CannotGoOn(f"{self._monitor.nearest}, and does not come back; {_ADVICE}")
            if near > _HOLDS_TO_RECOVER * hold:
                return False
        return True
