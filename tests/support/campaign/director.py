"""Runs the campaign: starts and kills the controller, injects the faults and makes the changes."""

import json
import os
import selectors
import subprocess
import sys
import time
from collections import Counter, deque
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from tests.support.campaign.audit import ALLOWED_GROWTH, early_and_late, read_history
from tests.support.campaign.checker import Checker
from tests.support.campaign.faults import KINDS, Faults
from tests.support.campaign.layout import configuration
from tests.support.campaign.ledger import Ledger
from tests.support.campaign.plant import Plant
from tests.support.campaign.server import Server

KILLS = ("on an acknowledgement", "during a change", "while cycling", "while starting")
_LONG_LIFE = 0.4  # of the cycles: the last life, which no kill ends
_RESOURCE_REPORTS = 100
_SAMPLES_BETWEEN_CHANGES = 40
_PATIENCE = 120  # seconds without a sample; reached only if the controller hangs
_ROOT = Path(__file__).parents[3]


@dataclass
class Result:
    checker: Checker
    violations: list[tuple[str, str]] = field(default_factory=list)  # the rule, and the occasion
    faults: Counter = field(default_factory=Counter)
    kills: Counter = field(default_factory=Counter)
    cycles: int = 0
    cycles_in_control: int = 0
    long_life: int = 0
    acknowledged: int = 0
    cut_short: int = 0  # changes that a kill left without an acknowledgement
    change_events: set[int] = field(default_factory=set)
    sound_histories: int = 0
    resources: dict[str, tuple[float, float]] = field(default_factory=dict)


def run_campaign(folder, *, seed, cycles, faults, kills, kinds=KINDS, sabotage=False):
    with (
        selectors.DefaultSelector() as selector,
        closing(_Director(folder, selector, seed, kinds)) as director,
    ):
        return director.run(cycles, faults, kills, sabotage)


class _Director:
    """One thread serves the plant and the child's pipes, so every check sees events in their order."""

    def __init__(self, folder, selector, seed, kinds):
        # A stream for each, so that what timing does to one leaves the others as the seed made them.
        self._plan, self._operator, process, faults = (Random(f"{seed} {use}") for use in range(4))
        self._folder, self._selector = folder, selector
        self._plant, self._ledger = Plant(process), Ledger()
        self._result = Result(Checker(self._ledger))
        self._server = Server(selector, self._plant, self._result.checker, self._complain)
        self._faults = Faults(faults, self._plant, self._server, self._confuse, kinds)
        self._child, self._stage, self._unread, self._reports = None, "gone", b"", []
        self._fault_times, self._change_at, self._last_recorded = deque(), 0, 0
        self._asked_at, self._time_to_acknowledge = 0.0, 0.0
        (folder / "campaign.toml").write_text(configuration(self._server.port), encoding="utf-8")

    def close(self):
        if self._child:
            self._child.kill()
            self._child.communicate()
        self._server.close()

    def run(self, cycles, faults, kills, sabotage):
        result, plant = self._result, self._plant
        self._fault_times += sorted(self._plan.randrange(cycles - 20) for _ in range(faults))
        span = cycles * (1 - _LONG_LIFE) / kills
        report_every = max(1, round(cycles * _LONG_LIFE / _RESOURCE_REPORTS))
        for number in range(kills):
            self._start(report_every, sabotage)
            self._live_until_killed(KILLS[number % len(KILLS)], span * (number + self._plan.uniform(0.5, 1)))
            self._check_history(after_kill=True)

        born = plant.samples
        self._start(report_every, sabotage)
        self._work_until(lambda: plant.samples >= cycles)
        self._serve_until(lambda: not self._ledger.pending)
        self._server.flag_mishaps.clear()
        self._child.terminate()
        if status := self._bury():
            self._complain("unclean stop", f"exit status {status}")
        self._check_history(after_kill=False)

        result.resources = early_and_late(self._reports)
        for name, (early, late) in result.resources.items():
            if late - early > ALLOWED_GROWTH[name]:
                self._complain(f"{name} grow", f"from {early:g} to {late:g}")
        result.cycles, result.long_life = plant.samples, plant.samples - born
        result.cycles_in_control = self._server.samples_in_control
        result.acknowledged = self._ledger.acknowledged
        return result

    def _complain(self, rule, details):
        self._result.violations.append((rule, f"cycle {self._plant.samples}: {details}"))

    # Lives

    def _start(self, report_every, sabotage):
        line = [sys.executable, "-m", "tests.support.campaign.child", self._folder / "campaign.toml"]
        line += [str(report_every), *["sabotage"] * sabotage]
        with (self._folder / "controller.log").open("a") as log:
            pipe = subprocess.PIPE
            self._child = subprocess.Popen(line, bufsize=0, stdin=pipe, stdout=pipe, stderr=log, cwd=_ROOT)
        self._stage, self._unread, self._reports = "importing", b"", []
        self._selector.register(self._child.stdout, selectors.EVENT_READ, self._listen)

    def _live_until_killed(self, moment, sample):
        ledger, share = self._ledger, self._plan.random()
        if moment == "while starting":
            self._serve_until(lambda: self._stage != "importing")
            self._serve_for(0.05 * share)
        else:
            self._work_until(lambda: self._plant.samples >= sample)
        if moment == "while cycling":
            self._serve_for(0.02 * share)
        elif moment in ("during a change", "on an acknowledgement"):
            self._serve_until(lambda: not ledger.pending)
            self._ask_for_change()
            if moment == "during a change":
                self._serve_for(share * self._time_to_acknowledge)
            else:
                self._serve_until(lambda: not ledger.pending)
        self._child.kill()
        self._bury()
        self._result.kills[moment] += 1
        self._result.cut_short += moment != "while starting" and bool(ledger.pending)

    def _bury(self):
        """What the child said and wrote before its end still counts."""
        self._serve_until(lambda: self._stage == "gone")
        self._serve_for(0.01, expect_child=False)
        child, self._child = self._child, None
        child.communicate()
        return child.returncode

    def _check_history(self, *, after_kill):
        try:
            last, change_events = read_history(self._folder / "data")
            if last < self._last_recorded:
                raise ValueError(f"it ends at cycle {last}, but had reached {self._last_recorded}")
        except ValueError as error:
            return self._complain("history damaged", error)
        self._last_recorded = last
        self._result.change_events |= change_events
        self._result.sound_histories += after_kill

    # Talking to the child

    def _order(self, **order):
        with suppress(BrokenPipeError):  # its end is noticed on the other pipe
            self._child.stdin.write(json.dumps(order).encode() + b"\n")

    def _confuse(self, way, cycles):
        self._order(way=way, cycles=cycles)

    def _listen(self):
        if not (data := os.read(self._child.stdout.fileno(), 65536)):
            self._selector.unregister(self._child.stdout)
            self._stage = "gone"
        *lines, self._unread = (self._unread + data).split(b"\n")
        for message in map(json.loads, lines):
            if message["kind"] == "acknowledged":
                self._ledger.acknowledge()
                self._time_to_acknowledge = time.monotonic() - self._asked_at
            elif message["kind"] == "resources":
                self._reports.append(message)
            else:
                self._stage = message["kind"]
            if message["kind"] == "started" and not self._ledger.survived(message["settings"]):
                self._complain("change lost", f"the restart has {message['settings']}")

    def _ask_for_change(self):
        draw = self._operator.uniform
        if draw(0, 1) < 0.5:
            name, settings = "steam", {"low": round(draw(25, 48), 4), "high": round(draw(52, 75), 4)}
        else:
            name, settings = "temperature", {"setpoint": round(draw(35, 65), 4)}
        self._ledger.ask(name, settings)
        self._asked_at = time.monotonic()
        self._order(name=name, settings=settings)

    # Passing time

    def _work_until(self, condition):
        """Serve, with the faults and the changes that fall due."""

        def worked_enough():
            plant, draw = self._plant, self._operator.randint
            if self._stage != "started":
                return False
            while self._fault_times and self._fault_times[0] <= plant.samples:
                self._fault_times.popleft()
                self._result.faults[self._faults.inject()] += 1
            if plant.samples >= self._change_at and not self._ledger.pending:
                self._change_at = plant.samples + draw(1, 2 * _SAMPLES_BETWEEN_CHANGES)
                self._ask_for_change()
                plant.values |= {"water.low": draw(50, 96) / 2, "water.high": draw(104, 150) / 2}
            return condition()

        self._serve_until(worked_enough)

    def _serve_for(self, seconds, *, expect_child=True):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._serve_once(left)
            if expect_child and self._stage == "gone":
                self._give_up("has ended by itself")

    def _serve_until(self, condition):
        samples, deadline = None, 0.0
        while not condition():
            if self._stage == "gone":
                self._give_up("has ended by itself")
            if samples != self._plant.samples:
                samples, deadline = self._plant.samples, time.monotonic() + _PATIENCE
            if time.monotonic() > deadline:
                self._give_up("has stopped reading")
            if (
                self._ledger.pending
                and self._stage == "started"
                and time.monotonic() > self._asked_at + _PATIENCE
            ):
                self._give_up("does not acknowledge a change")
            self._serve_once(1.0)

    def _serve_once(self, timeout):
        for key, _ in self._selector.select(timeout):
            key.data()

    def _give_up(self, what):
        log = (self._folder / "controller.log").read_text(encoding="utf-8")
        raise RuntimeError(f"the controller {what}, at cycle {self._plant.samples}:\n{log[-3000:]}")
