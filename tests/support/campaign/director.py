"""Runs the campaign: starts and kills the controller, injects the faults and plays the operator."""

import json
import math
import os
import selectors
import subprocess
import sys
import time
import traceback
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from random import Random

from tests.support.campaign.audit import (
    ALLOWED_GROWTH,
    early_and_late,
    misrecorded,
    peek_at_history,
    read_history,
)
from tests.support.campaign.checker import Checker
from tests.support.campaign.episodes import EPISODES, Episodes
from tests.support.campaign.faults import LONGEST, SHORT_FAULTS, Faults
from tests.support.campaign.layout import VALVES, WATER_SHUTDOWN, configuration
from tests.support.campaign.ledger import Ledger
from tests.support.campaign.log_pipe import LogPipe
from tests.support.campaign.own_time import TimingSelector, cpu_seconds
from tests.support.campaign.plant import Plant
from tests.support.campaign.result import Result
from tests.support.campaign.server import Server
from tests.support.campaign.strays import Recovery, stray

KINDS = SHORT_FAULTS + EPISODES
KILLS = ("on an acknowledgement", "during a change", "while cycling", "while starting")
_LONG_LIFE = 0.4  # of the cycles: the last life, which no kill ends
_RESOURCE_REPORTS, _FEWEST_REPORTS = 100, 20
_SAMPLES_BETWEEN_CHANGES, _SAMPLES_BETWEEN_PEEKS = 40, 2000
_SAMPLES_TO_ANSWER_AN_ALARM = 15
_TRIES_OF_A_RELOAD = 5  # one is refused if it meets a late solve
_PATIENCE = 120  # seconds of `_now` without a sample or an answer; reached only if the controller hangs
_ROOT = Path(__file__).parents[3]


class _GivenUpError(Exception):
    pass


def run_campaign(folder, *, seed, cycles, faults, kills, kinds=KINDS, sabotage=False, go_on=lambda _: True):
    """`go_on` is shown the result so far, between faults. Once it says no, the campaign ends cleanly."""
    with (
        TimingSelector() as selector,
        closing(_Director(folder, selector, seed, kinds, go_on)) as director,
    ):
        try:
            director.run(cycles, faults, kills, sabotage)
        except _GivenUpError as error:
            director.complain("campaign given up", error)
        except Exception:  # what has been counted still counts
            director.complain("error in the campaign itself", traceback.format_exc())
    director.count_cpu()
    return director.result


class _Director:
    """One thread serves the plant and the child's pipes, so every check sees events in their order."""

    patience = _PATIENCE

    def __init__(self, folder, selector, seed, kinds, go_on):
        # A stream for each, so that what timing does to one leaves the others as the seed made them.
        streams = (Random(f"{seed} {use}") for use in range(5))
        self._plan, self._operator, process, faults, self._order_of_kinds = streams
        self._folder, self._selector, self._seed = folder, selector, seed
        self._kinds, self._to_come, self._go_on, self._ending = kinds, [], go_on, False
        self._plant, self.ledger, self._recovery = Plant(process), Ledger(), Recovery(self.complain)
        checker = self._checker = Checker(self.ledger)
        self.result = Result(writes=checker.writes, recoveries=self._recovery.times)
        self._server = Server(selector, self._plant, checker, self.complain, self._on_sample)
        self._faults = Faults(faults, self._plant, self._server, self.confuse)
        self._episodes = Episodes(faults, self._plant, self._server, self)
        self.log = LogPipe(selector, folder / "controller.log")
        self._child, self._stage, self._unread, self._reports = None, "gone", b"", []
        self._fault_times, self._fault_at, self._change_at, self._peek_at = deque(), 0, 0, 0
        self._last_fault, self._faulty_until, self._feed = "none", 0, self._plant.feed
        self._last_recorded, self._change_events = 0, set()
        self._asked_at, self._time_to_acknowledge, self._resumed_at = 0.0, 0.0, 0
        self._unanswered, self._reload_refusal = set(), None
        self.alarms = {}  # those that stand, each with the sample at which it was raised
        self.blames = []  # every alarm of an MV that does not follow, or has another writer
        self.stray, self.harm_is_present, self.operator_is_watching = 0.0, False, True
        self._in_episode = False
        self._child_cpu, self._child_cpu_due, self._answer_due = 0.0, 0.0, 0.0
        self._cpu_before = sum(os.times()[:4])
        self._write_configuration()

    def close(self):
        if self._child:
            self._child.kill()
            self._child.communicate()
            self._child = None
        self._server.close()
        self.log.close()

    def run(self, cycles, faults, kills, sabotage):
        result = self.result
        self._fault_times += sorted(self._plan.randrange(cycles - 20) for _ in range(faults))
        span = cycles * (1 - _LONG_LIFE) / kills
        report_every = max(1, round(cycles * _LONG_LIFE / _RESOURCE_REPORTS))
        for number in range(kills):
            self._start(report_every, sabotage)
            self._live_until_killed(KILLS[number % len(KILLS)], span * (number + self._plan.uniform(0.5, 1)))
            self._check_history(after_kill=True)
            if self._ending:
                break

        born = result.cycles
        end = max(cycles, born + cycles * _LONG_LIFE)
        self._start(report_every, sabotage)
        self._work_until(lambda: result.cycles >= end and not self._fault_times)
        self._serve_until(lambda: not self.ledger.pending)
        self._plant.calm = True
        self._serve_until(lambda: not self._recovery.owed)
        self._server.flag_mishaps.clear()
        self._checker.stopping = True
        self._child.terminate()
        if status := self._bury():
            self.complain("unclean stop", f"exit status {status}")
        if self._plant.lost.get("water") == WATER_SHUTDOWN:
            self.complain("shutdown value lost", "the flag fell before the scan")
        self._check_history(after_kill=False)
        self._check_events()
        if len(self._reports) >= _FEWEST_REPORTS:  # unless the campaign was ended early
            result.long_lives.append(result.cycles - born)
            self._check_resources()

    def count_cpu(self):
        running = self._child_cpu if self._child else 0
        self.result.cpu_seconds = sum(os.times()[:4]) + running - self._cpu_before

    def complain(self, rule, details):
        occasion = f"seed {self._seed}, sample {self._plant.samples}, after {self._last_fault}: {details}"
        self.result.violations.append((rule, occasion))

    def _write_configuration(self, **edits):
        text = configuration(self._server.port, **edits)
        (self._folder / "campaign.toml").write_text(text, encoding="utf-8")

    # Lives

    def _start(self, report_every, sabotage):
        line = [sys.executable, "-m", "tests.support.campaign.child", self._folder / "campaign.toml"]
        line += [str(report_every), *["sabotage"] * sabotage]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.log.inlet}
        # In a group of its own, since Ctrl-C is meant for the campaign.
        self._child = subprocess.Popen(line, bufsize=0, cwd=_ROOT, process_group=0, **pipes)
        self._stage, self._unread, self._reports = "importing", b"", []
        self._selector.peer, self._child_cpu = self._child.pid, 0.0
        self.alarms, self._unanswered = {}, set()
        self._selector.register(self._child.stdout, selectors.EVENT_READ, self._listen)
        self._recovery.disturb()

    def _live_until_killed(self, moment, cycle):
        ledger, share = self.ledger, self._plan.random()
        if moment == "while starting":
            self._serve_until(lambda: self._stage != "importing")
            self._serve_for(0.05 * share)
        else:
            self._work_until(lambda: self.result.cycles >= cycle)
        if moment == "while cycling":
            self._serve_for(0.02 * share)
        elif moment in ("during a change", "on an acknowledgement"):
            self._serve_until(lambda: not ledger.pending)
            self._ask_for_some_change()
            if moment == "during a change":
                self._serve_for(share * self._time_to_acknowledge)
            else:
                self._serve_until(lambda: not ledger.pending)
        self._child.kill()
        self._bury()
        self.result.kills[moment] += 1
        self.result.cut_short += moment != "while starting" and bool(ledger.pending)

    def _bury(self):
        """What the child said and wrote before its end still counts."""
        self._serve_until(lambda: self._stage == "gone")
        while self._serve_once(0.01):
            pass
        child, self._child, self._selector.peer = self._child, None, None
        child.communicate()
        return child.returncode

    # What a life leaves behind

    def _check_history(self, *, after_kill):
        try:
            last, change_events = read_history(self._folder / "data")
            if last < self._last_recorded:
                raise ValueError(f"it ends at cycle {last}, but had reached {self._last_recorded}")
        except ValueError as error:
            return self.complain("history damaged", error)
        self._last_recorded = last
        self._change_events |= change_events
        self.result.sound_histories += after_kill

    def _check_events(self):
        wrong = misrecorded(self.ledger.acknowledged, self._change_events)
        for number, count in wrong.items():
            self.complain("event repeated" if count else "event lost", f"that of request {number}")
        self.result.recorded_once = sum(number not in wrong for number in self.ledger.acknowledged)

    def _check_resources(self):
        self.result.resources.append(resources := early_and_late(self._reports))
        for name, (early, late) in resources.items():
            if late - early > ALLOWED_GROWTH[name]:
                self.complain(f"{name} grow", f"from {early:g} to {late:g}")

    # Talking to the child

    def _order(self, **order):
        if self._stage == "started":
            with suppress(BrokenPipeError):  # its end is noticed on the other pipe
                self._child.stdin.write(json.dumps(order).encode() + b"\n")

    def _request(self, request, **details):
        self._unanswered.add(request)
        self._asked_at, self._answer_due = time.monotonic(), self._now() + _PATIENCE
        self._order(request=request, **details)

    def _await(self, request):
        self._serve_until(lambda: request not in self._unanswered)

    def confuse(self, way, cycles):
        self._order(way=way, cycles=cycles)

    def _listen(self):
        if not (data := os.read(self._child.stdout.fileno(), 65536)):
            self._selector.unregister(self._child.stdout)
            self._stage = "gone"
        *lines, self._unread = (self._unread + data).split(b"\n")
        for message in map(json.loads, lines):
            match kind := message.pop("kind"):
                case "answer":
                    self._note_answer(**message)
                case "resources":
                    self._reports.append(message)
                case "alarm":
                    self._note_alarm(**message)
                case "cleared":
                    self.alarms.pop(message["key"], None)
                case _:
                    self._stage = kind
            if kind == "started" and not self.ledger.survived(message["settings"]):
                self.complain("change lost", f"the restart has {message['settings']}")

    def _note_answer(self, request, refusal):
        self._unanswered.discard(request)
        if request == "resume":
            self.result.resumes += not refusal
        elif request == "reload":
            self._reload_refusal = refusal
        elif refusal:
            self._give_up(f"refuses a sound change: {refusal}")
        else:
            self.ledger.acknowledge()
            self.result.acknowledged += 1
            self._time_to_acknowledge = time.monotonic() - self._asked_at

    def _note_alarm(self, key, text):
        if key.endswith("#internal") and "ArithmeticError: injected" not in text:
            self.complain("internal error", text)
        if not key.endswith("#model"):  # advice for an engineer, which stops nothing
            self.alarms[key] = self._plant.samples
        if key.endswith("#contested") or "does not follow" in text:
            self.blames.append(text)
        if key.endswith("#supervision") and not self.harm_is_present:
            self.result.false_findings[self._last_fault] += 1

    # The operator

    def _ask_for_change(self, name, **settings):
        self.ledger.ask(name, settings)
        self._request("change", name=name, settings=settings, note=f"request {self.ledger.asked}")

    def _ask_for_some_change(self):
        draw = self._operator.uniform
        if draw(0, 1) < 0.5:
            self._ask_for_change("steam", low=round(draw(25, 48), 4), high=round(draw(52, 75), 4))
        else:
            self._ask_for_change("temperature", setpoint=round(draw(35, 65), 4))

    def change(self, name, **settings):
        self._await("change")
        self._ask_for_change(name, **settings)
        self._await("change")

    def reload(self, *, may_be_refused=False, **edits):
        self._write_configuration(**edits)
        for _ in range(_TRIES_OF_A_RELOAD):
            self._request("reload")
            self._await("reload")
            if may_be_refused or not self._reload_refusal:
                return
        self._give_up(f"refuses a sound reload: {self._reload_refusal}")

    def _answer_alarms(self):
        """Only an alarm that stands brings the operator. Without one, `resume_after` has to do it."""
        since = max(min(self.alarms.values(), default=math.inf), self._resumed_at)
        if self._plant.samples - since >= _SAMPLES_TO_ANSWER_AN_ALARM and "resume" not in self._unanswered:
            self._resumed_at = self._plant.samples
            self._request("resume")

    # Faults, and what they do to the plant

    def _on_sample(self):
        plant, ledger, result = self._plant, self.ledger, self.result
        result.cycles, result.cycles_in_control = self._server.answered, self._server.answered_in_control
        self.stray = stray(plant.values, ledger.setpoint)
        reachable = plant.can_reach(ledger.setpoint, ledger.steam_limits[0])
        if reachable and not self._in_episode:
            result.strays[round(self.stray, 1)] += 1
        if plant.samples <= self._faulty_until or ledger.pending or plant.feed != self._feed:
            self._feed = plant.feed
            self._recovery.disturb()
        else:
            self._recovery.follow(self.stray, in_control=plant.values["in_control"], reachable=reachable)
        if self.operator_is_watching and self._stage == "started":
            self._answer_alarms()

    def _inject(self):
        """The kinds come in shuffled rounds, so that a short campaign has them all."""
        if not self._to_come:
            self._to_come = self._order_of_kinds.sample(self._kinds, len(self._kinds))
        if (kind := self._to_come.pop()) in EPISODES:
            self._play(kind)
        else:
            self._last_fault, self._faulty_until = kind, self._plant.samples + LONGEST
            getattr(self._faults, kind)()
        self.result.faults[kind] += 1

    def _play(self, episode):
        plant, draw = self._plant, self._operator.uniform
        plant.calm, plant.feed = True, draw(45, 55)
        plant.values |= {"water.low": VALVES["water"].low, "water.high": VALVES["water"].high}
        self.change("steam", low=VALVES["steam"].low, high=VALVES["steam"].high)
        self.change("temperature", setpoint=round(draw(45, 55), 4))
        self._come_to_rest()
        server = self._server
        for waiting in (server.read_mishaps, server.setpoint_mishaps, server.flag_mishaps):
            waiting.clear()

        self._last_fault, self._faulty_until = episode, math.inf
        self._in_episode, self.operator_is_watching = True, False
        getattr(self._episodes, episode)()
        plant.repair()
        self.wait(LONGEST)  # for the CVs to forget it
        self._faulty_until, self.operator_is_watching = plant.samples, True
        self._come_to_rest()
        self.harm_is_present = self._in_episode = False

    def _come_to_rest(self):
        self._recovery.disturb()
        self.wait(4 * _SAMPLES_TO_ANSWER_AN_ALARM, until=lambda: not self.alarms)
        self._serve_until(lambda: not self._recovery.owed)

    # Passing time

    def _work_until(self, condition):
        """Serve, with the faults and the changes that fall due."""
        plant, draw, recovering = self._plant, self._operator.randint, False
        self._serve_until(lambda: self._stage == "started")
        while not self._ending and not condition():
            if self._fault_times and max(self._fault_times[0], self._fault_at) <= plant.samples:
                self._fault_times.popleft()
                self._inject()
                # Those that fell due in an episode do not all come at once.
                self._fault_at, recovering = plant.samples + draw(0, 2 * LONGEST), True
            # Once a fault is over, nothing else disturbs the plant until its recovery has been judged.
            over = plant.samples > self._faulty_until
            recovering &= self._recovery.owed or not over
            plant.calm = recovering and over
            if plant.samples >= self._change_at and not self.ledger.pending and not plant.calm:
                self._change_at = plant.samples + draw(1, 2 * _SAMPLES_BETWEEN_CHANGES)
                self._ask_for_some_change()
                plant.values |= {"water.low": draw(50, 96) / 2, "water.high": draw(104, 150) / 2}
            if plant.samples >= self._peek_at:
                self._peek_at = plant.samples + _SAMPLES_BETWEEN_PEEKS
                self._change_events |= peek_at_history(self._folder / "data")
            self.wait(1)
            self._ending = not self._go_on(self.result)

    def wait(self, samples, *, until=None, patience=None):
        """Returns whether `until` came true, or without it whether the samples passed within `patience`."""
        plant, end = self._plant, self._plant.samples + samples
        deadline = patience and self._now() + patience
        done = until or (lambda: plant.samples >= end)
        self._serve_until(lambda: done() or plant.samples >= end or (deadline and self._now() > deadline))
        return bool(done())

    def _now(self):
        """Seconds in which the campaign or this child has worked, or both have had nothing to do."""
        if time.monotonic() >= self._child_cpu_due:
            self._child_cpu, self._child_cpu_due = cpu_seconds(self._child.pid), time.monotonic() + 1
            self.count_cpu()
        return self._selector.time() + self._child_cpu

    def _serve_for(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._serve_once(left)
            if self._stage == "gone":
                self._give_up("has ended by itself")

    def _serve_until(self, condition):
        samples, deadline = None, 0.0
        while not condition():
            now = self._now()
            if self._stage == "gone":
                self._give_up("has ended by itself")
            if samples != self._plant.samples:
                samples, deadline = self._plant.samples, now + _PATIENCE
            if now > deadline:
                self._give_up("has stopped reading")
            if self._unanswered and now > self._answer_due:
                self._give_up(f"does not answer a {min(self._unanswered)}")
            self._serve_once()

    def _serve_once(self, timeout=None):
        """Returns whether anything came."""
        for key, _ in (ready := self._selector.select(timeout)):
            key.data()
        return bool(ready)

    def _give_up(self, what):
        raise _GivenUpError(f"the controller {what}:\n{self.log.tail()}")
