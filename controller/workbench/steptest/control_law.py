"""The step test as a control law, so that its writes take the controller's own path to the plant."""

import math
from collections.abc import Collection, Iterator, Mapping

from controller.core.decision import Decision, Readings
from controller.core.laws.interface import Conditions, ControlLaw
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import CycleRecord
from controller.settings.changes import changed
from controller.settings.schema import Config
from controller.workbench.steptest import setpoints
from controller.workbench.steptest.cv_limits import BASELINE, CvMonitor
from controller.workbench.steptest.plan import limits_of, make_plan
from controller.workbench.steptest.positions import MvStatus, Position
from controller.workbench.steptest.recording import AnalyserResults
from controller.workbench.steptest.schedule import CannotGoOn, Objectives, Schedule
from controller.workbench.steptest.steering import Steering

_SAMPLES_WITHOUT_PROGRESS = 10  # after which the MVs are taken to be as near to home as they will get


class StepTest(ControlLaw):
    """Looks, follows the schedule, restores the MVs, and is then `finished`.

    `note` must be told of each cycle, since a law is not told the mode. `disturbances` are the DVs of a
    simulated plant, with their starting values; the attribute of that name says where they should be.
    """

    def __init__(self, config: Config, disturbances: Mapping[str, float] | None = None) -> None:
        self._config, self.disturbances = config, dict(disturbances or {})
        self._disturbances_found = dict(self.disturbances)
        self.plan = make_plan(config, self.disturbances)
        self._notices: list[str] = []
        self._monitor, self.results = CvMonitor(config), AnalyserResults(config)
        self.mv_status = MvStatus(self._notices.append)
        self.schedule: Schedule | None = None
        self._requests = self._test()
        self._readings: Readings = {}
        self._frozen: Collection[str] = ()
        self._known: dict[str, float] = {}  # the last good value of each variable
        self._targets: dict[str, float] = {}
        self.in_control = self.restoring = self.finished = self.completed = False
        self.failure: str | None = None
        self._ending = self._unhindered = False

    def end(self, failure: str | None = None) -> None:
        """Restore the MVs, from the next sample on."""
        self._ending, self.failure = True, self.failure or failure

    def note(self, record: CycleRecord, written: Mapping[str, float]) -> None:
        self.in_control = record.mode is Mode.CONTROL
        self.mv_status.note(record, written)

    def positions(self, readings: Readings) -> dict[str, Position]:
        """An MV that a constraint ties to a DV belongs where the DV now puts it."""
        targets = self._targets if self.finished and self._unhindered else {}
        due = {name: target for name, target in targets.items() if setpoints.follows_a_dv(self._config, name)}
        return self.mv_status.positions(self._config, readings, due)

    def _decide(self, readings: Readings, given: Conditions) -> Decision:
        self._readings, self._frozen = readings, given.frozen
        self._known |= {name: value for name, value in readings.items() if value is not None}
        self._monitor.follow(self._config, readings)
        self.results.follow(readings, given.markers, given.now)
        if self.schedule:
            self.schedule.steering.follow(self._known, self._limits_of_movable())
        setpoints = {}
        if given.optimise and self.in_control and not self.finished:
            # The loss of a critical CV sheds, and so pauses the test. Any other leaves it blind for good.
            if lost := [name for name in given.dropped if not self._config.cv[name].critical]:
                self.end(f"{', '.join(lost)} cannot be read, so its limits cannot be watched")
            setpoints = self._move(given.wound_up)
        notices, self._notices[:] = tuple(self._notices), []
        return Decision(setpoints, {}, {}, dict(self._targets), (), {}, "ok", notices=notices)

    def change(self, name: str, **settings: float | bool | str | None) -> None:
        self._config = changed(self._config, name, settings)

    def skip(self, samples: int) -> None:
        """The sequence waits: a longer hold harms nothing."""
        self.results.skip(samples)

    def stale(self) -> list[str]:
        return self.results.stale()

    def _limits_of_movable(self) -> dict[str, tuple[float, float]]:
        config, barred = self._config, {*self._frozen, *self.mv_status.lost}
        mvs = [name for name in self.mv_status.home if name not in barred and config.mv[name].in_service]
        return {name: limits_of(config, name) for name in (*mvs, *self.disturbances)}

    def _move(self, wound_up: Mapping[str, str]) -> dict[str, float]:
        config, requests = self._config, self._next_objectives()
        if self.finished:
            return {}
        for name in self.disturbances.keys() & requests.keys():
            low, high = limits_of(config, name)
            self.disturbances[name] = min(max(requests[name], low), high)
        wanted = {
            name: requests[name] for name in self.mv_status.movable(config, self._readings, self._frozen)
        }
        self._targets = setpoints.nearest_allowed(config, wanted, self._known, wound_up)
        self._unhindered = not wound_up and wanted.keys() == self.mv_status.home.keys()
        return setpoints.towards(config, self._targets, self._known)

    def _next_objectives(self) -> Objectives:
        if not (self._ending or self.restoring):
            try:
                return next(self._requests)
            except StopIteration:
                self.completed = True
            except CannotGoOn as reason:
                self.failure = str(reason)
        if not self.restoring:
            self.restoring, self._requests = True, self._restore()
            if self.failure:
                self._notices.append(f"the test ends early: {self.failure}")
        requests = next(self._requests, None)
        self.finished = requests is None
        return requests or {}

    def _test(self) -> Iterator[Objectives]:
        mv_status = self.mv_status
        for _ in range(BASELINE):
            yield {}
        self._notices.extend(self._monitor.begin(self._config))
        if self._monitor.used > 1:
            raise CannotGoOn(f"{self._monitor.nearest}, before any move")
        mvs = [name for name in self.plan.strides if name in self._config.mv]
        mv_status.take(self._config, mvs, self._readings, self._frozen)
        home = mv_status.home | self._disturbances_found
        found = {name: self._known[name] for name in self.plan.usual if name in self._known} | home
        steering = Steering(self.plan, self._monitor, found, home)
        self.schedule = Schedule(self.plan, self._monitor, steering, home, self._notices.append)
        requests = self.schedule.objectives()
        while (home.keys() & self.plan.amplitudes.keys()) - mv_status.lost:
            if (request := next(requests, None)) is None:
                return
            yield request
        raise CannotGoOn("no MV is left to step")

    def _restore(self) -> Iterator[Objectives]:
        home, stalled = self.mv_status.home, 0
        nearest = dict.fromkeys(home, math.inf)
        while stalled < _SAMPLES_WITHOUT_PROGRESS:
            distances = {
                name: math.inf if (held := self._readings.get(name)) is None else abs(held - home[name])
                for name in home.keys() - self.mv_status.lost
            }
            if not any(distances.values()):
                self._targets = {}
                return
            stalled = 0 if any(distances[name] < nearest[name] for name in distances) else stalled + 1
            nearest = {name: min(distances[name], nearest[name]) for name in distances}
            yield home | self._disturbances_found
