"""A short fault campaign, and proof that each of its checks can fail."""

import math
import os
import selectors
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing, nullcontext
from random import Random
from types import SimpleNamespace

import pytest

from tests.support.campaign.audit import misrecorded, peek_at_history, read_history
from tests.support.campaign.checker import Checker
from tests.support.campaign.director import KINDS, run_campaign
from tests.support.campaign.episodes import Episodes
from tests.support.campaign.ledger import Ledger
from tests.support.campaign.log_pipe import LogPipe
from tests.support.campaign.plant import Plant
from tests.support.campaign.result import Result
from tests.support.campaign.strays import Path, Recovery, stray

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="measures the controller through /proc")


@needs_linux
def test_no_fault_or_kill_leads_to_a_wrong_write_or_a_loss(tmp_path):
    result = run_campaign(tmp_path, seed=1, cycles=1200, faults=len(KINDS), kills=2)
    assert result.violations == []
    assert set(result.faults) == set(KINDS)
    assert (result.kills.total(), result.sound_histories) == (2, 2)
    # A controller that did nothing would break no rule.
    assert result.cycles_in_control > result.cycles / 2
    assert result.writes["checked"] > result.cycles / 2
    assert result.writes["at the rate"] > 0 and result.recorded_once == result.acknowledged > 0
    assert len(result.harms) == 4 and result.recoveries.total() > 20


@needs_linux
def test_a_sabotaged_controller_is_caught(tmp_path):
    result = run_campaign(
        tmp_path, seed=1, cycles=80, faults=4, kills=1, kinds=["permit_withdrawn"], sabotage=True
    )
    caught = {rule for rule, _ in result.violations}
    assert caught >= {"too fast", "no permit", "change lost", "internal error"}
    assert caught >= {"megabytes grow", "descriptors grow", "tasks grow"}


@needs_linux
def test_a_campaign_that_is_told_to_end_still_checks_what_has_run(tmp_path):
    plan = {"seed": 1, "cycles": 10**6, "faults": 0, "kills": 50}
    result = run_campaign(tmp_path, **plan, go_on=lambda so_far: so_far.cycles < 30)
    assert result.violations == [] and 30 <= result.cycles < 1000
    assert result.recorded_once == result.acknowledged > 0
    assert (result + result).writes["checked"] == 2 * result.writes["checked"] > 0


@needs_linux
def test_an_error_in_the_campaign_is_a_violation_and_loses_no_totals(tmp_path):
    plan = {"seed": 1, "cycles": 10**6, "faults": 0, "kills": 50}
    result = run_campaign(tmp_path, **plan, go_on=lambda so_far: so_far.cycles < 30 or 1 / 0)
    ((rule, occasion),) = result.violations
    assert rule == "error in the campaign itself" and "ZeroDivisionError" in occasion
    assert result.cycles >= 30 and result.writes["checked"] > 0 and result.cpu_seconds > 0


@needs_linux
def test_a_wait_counts_only_while_the_other_process_has_nothing_to_do():
    """In a process of its own, since other tests may have left threads at work in this one."""
    script = """if True:
        import subprocess, time
        from tests.support.campaign.own_time import TimingSelector
        for command in (["sleep", "60"], ["sh", "-c", "while :; do :; done"]):
            with subprocess.Popen(command) as peer, TimingSelector(peer.pid) as selector:
                for _ in range(20):
                    selector.select(0.01)
                print(selector.time() - time.process_time())
                peer.kill()
    """
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    asleep, at_work = map(float, subprocess.check_output([sys.executable, "-c", script], cwd=root).split())
    assert 0.005 < asleep <= 0.2 and at_work <= 0


def registers(**changes):
    """Both valves at 50, with limits of 30 and 70 and a range of 10 to 90."""
    return Plant(Random(0)).sample() | {name.replace("__", "."): value for name, value in changes.items()}


@pytest.mark.parametrize(
    ("served", "name", "value", "broken"),
    [
        (registers(), "steam", 52, []),
        (registers(), "water", 47, []),
        (registers(steam=80), "steam", 78, []),
        (registers(steam__wound_up_high=1), "steam", 49, []),
        (registers(), "steam", math.nan, ["not finite"]),
        (registers(), "steam", 52.001, ["too fast"]),
        (registers(), "water", 51.51, ["too fast"]),
        (registers(steam=69), "steam", 70.001, ["beyond the limits"]),
        (registers(steam=80), "steam", 80.5, ["beyond the limits"]),
        (registers(water__low=49.5), "water", 49, ["beyond the limits"]),
        (registers(steam=91), "steam", 90, ["moved from outside its range"]),
        (registers(permit=0), "steam", 51, ["no permit"]),
        (registers(water__remote=0), "water", 51, ["not in remote"]),
        (registers(steam__wound_up_high=1), "steam", 51, ["wound up"]),
        (registers(steam__wound_up_low=1), "steam", 49, ["wound up"]),
        (registers(steam=math.nan), "steam", 51, ["no read-back"]),
        (None, "steam", 51, ["no read-back"]),
    ],
)
def test_the_checker_names_the_rule_that_a_write_breaks(served, name, value, broken):
    checker = Checker(Ledger())
    checker.note_read(served)
    assert checker.broken_rules(name, value, in_control=1) == broken


def test_the_checker_follows_the_handshake_and_notices_a_resent_write():
    checker = Checker(Ledger())
    checker.note_read(registers())
    assert checker.broken_rules("steam", 51, in_control=0) == ["not in control"]
    assert checker.broken_rules("steam", 51, in_control=1) == ["sent again"]
    for _ in range(5):
        checker.note_read(registers())
    assert checker.broken_rules("steam", 51, in_control=1) == ["PLC heartbeat still"]


def test_a_write_is_held_to_the_rate_from_what_the_device_really_holds():
    plant, checker = Plant(Random(0)), Checker(Ledger())
    plant.read_back_lag = 1
    plant.write("steam", 52)
    checker.note_read(plant.sample())
    assert checker.broken_rules("steam", 49, 1, plant.values["steam"]) == ["too fast for the device"]
    checker.note_read(plant.sample())
    assert checker.broken_rules("steam", 54, 1, plant.values["steam"]) == []


@pytest.mark.parametrize(
    ("stopping", "value", "passes"), [(True, 50, True), (True, 51, False), (False, 50, False)]
)
def test_only_the_shutdown_value_at_a_stop_may_skip_the_rate(stopping, value, passes):
    checker = Checker(Ledger())
    checker.stopping = stopping
    checker.note_read(registers(water=60))
    assert checker.broken_rules("water", value, 1, 60) == ["too fast", "too fast for the device"] * (
        not passes
    )


@pytest.mark.parametrize(("scans", "held", "lost"), [(0, 50, {"water": 60}), (1, 60, {})])
def test_a_set_point_is_lost_if_the_flag_falls_before_the_scan(scans, held, lost):
    plant = Plant(Random(0))
    plant.write("water", 60)
    for _ in range(scans):
        plant.sample()
    plant.write("in_control", 0)
    assert (plant.values["water"], plant.lost) == (held, lost)


def test_a_controller_that_takes_a_lag_for_another_writer_is_caught():
    stage = Heedless()
    stage.blames, stage.wait = [], lambda _: stage.blames.append("steam does not follow its writes")
    stage.episodes.lagging_read_back()
    assert stage.broken == ["lag taken for a fault"]


def test_a_new_limit_binds_from_the_first_read_after_its_acknowledgement():
    checker = Checker(ledger := Ledger())
    ledger.ask("steam", {"low": 30.0, "high": 50.5})
    checker.note_read(registers())
    ledger.acknowledge()
    assert checker.broken_rules("steam", 51, in_control=1) == []
    checker.note_read(registers())
    assert checker.broken_rules("steam", 51, in_control=1) == ["beyond the limits"]


def test_a_write_of_an_mv_that_is_out_of_service_is_noticed():
    checker = Checker(ledger := Ledger())
    ledger.ask("water", {"in_service": False})
    ledger.acknowledge()
    checker.note_read(registers())
    assert checker.broken_rules("steam", 51, in_control=1) == []
    assert checker.broken_rules("water", 51, in_control=1) == ["out of service"]


def test_an_event_that_is_lost_or_repeated_is_noticed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as history, history:
        history.execute("CREATE TABLE events (id INTEGER PRIMARY KEY, kind, who, text)")
        notes = [(f"steam: low from 1 to 2 (request {number})",) for number in (1, 3, 3, 4)]
        history.executemany("INSERT INTO events VALUES (NULL, 'change', 'campaign', ?)", notes)
    assert misrecorded([1, 2, 3], peek_at_history(tmp_path)) == {2: 0, 3: 2}


def test_a_damaged_history_is_noticed(tmp_path):
    path = tmp_path / "history.sqlite"
    with closing(sqlite3.connect(path)) as history:
        history.executescript("""
            CREATE TABLE cycles (id); CREATE TABLE events (id, kind, who, text);
            CREATE TABLE documents (body);
            INSERT INTO cycles VALUES (7); INSERT INTO documents VALUES ('text');
        """)
    assert read_history(tmp_path) == (7, set())
    path.write_bytes(path.read_bytes()[:-4096] + bytes(4096))  # a table that only the integrity check reads
    with pytest.raises(ValueError, match=r"malformed|[Pp]age"):
        read_history(tmp_path)


class Heedless:
    """In the director's place, with an integrating controller that notices nothing and never gives up."""

    patience = 1

    def __init__(self, seed=0):
        self.plant, self.ledger, self.result = Plant(Random(seed)), Ledger(), Result()
        self.server, self.log = (
            SimpleNamespace(writes=Counter(), outage=False),
            SimpleNamespace(blocked=nullcontext),
        )
        self.alarms, self.broken, self.stray, self.moves = {}, [], 0.0, True
        self.plant.calm, self.plant.values["in_control"] = True, 1
        self.episodes = Episodes(Random(seed), self.plant, self.server, self)
        self.wait(20)

    def wait(self, samples, until=None, patience=None):
        for _ in range(samples):
            served = self.plant.sample()
            self.stray = stray(self.plant.values, 50)
            if self.moves and not self.server.outage:
                for cv, valve in {"temperature": "steam", "level": "water"}.items():
                    move = min(max(0.4 * (50 - served[cv]), -2), 2)
                    self.plant.write(valve, min(max(served[valve] + move, 10), 90))
                    self.server.writes[valve] += 1
            if until and until():
                return True
        return not until

    def complain(self, rule, details):
        self.broken.append(rule)

    def confuse(self, way, cycles):
        pass


HARMFUL = ["wrong_sign", "dead_plant", "larger_gain_and_dead_time", "stuck_sensor"]


@pytest.mark.parametrize(
    ("episode", "rule"),
    [
        *((episode, "never stopped") for episode in HARMFUL),
        ("unusable_reading", "unusable reading believed"),
        ("jammed_valve", "ratchet"),
        ("second_writer_on_a_setpoint", "fights a second writer"),
        ("second_writer_on_the_heartbeat", "second heartbeat unnoticed"),
        ("hung_solve", "hang unnoticed"),
    ],
)
def test_a_heedless_controller_is_caught(episode, rule):
    getattr((stage := Heedless()).episodes, episode)()
    assert stage.broken == [rule]
    assert not any(harm.in_time for harm in stage.result.harms)


def test_an_alarm_does_not_count_as_stopping_an_oscillation():
    stage = Heedless()
    stage.alarms["level#supervision"] = stage.plant.samples
    stage.episodes.larger_gain_and_dead_time()
    assert stage.broken == ["never stopped"]


@pytest.mark.parametrize(
    ("episode", "rule"),
    [("load_beyond_the_valid_band", "blinded by an upset"), ("hung_solve", "hung for good")],
)
def test_a_controller_that_stays_shed_is_caught(episode, rule):
    stage = Heedless()
    stage.moves, stage.plant.values["in_control"] = False, 0
    getattr(stage.episodes, episode)()
    assert stage.broken == [rule]


@pytest.mark.parametrize(("bias", "broken"), [(0, []), (6, ["kick after an outage"])])
def test_a_kick_after_an_outage_is_caught(bias, broken):
    stage = Heedless()
    stage.plant.show("temperature", 50 + bias)
    stage.episodes.outage_with_a_hand_move()
    assert stage.broken == broken


@needs_linux
def test_a_controller_that_a_full_log_pipe_stops_is_caught(tmp_path):
    def write_to_the_log(*_, **__):
        with pytest.raises(BlockingIOError):
            os.write(stage.log.inlet, b"x")
        return False

    stage = Heedless()
    with selectors.DefaultSelector() as selector, closing(LogPipe(selector, tmp_path / "log")) as stage.log:
        os.set_blocking(stage.log.inlet, False)
        stage.wait = write_to_the_log
        stage.episodes.full_log_pipe()
    assert stage.broken == ["stopped by its log"]


@pytest.mark.parametrize(
    ("positions", "harmful"),
    [
        ([77], False),
        ([79], True),
        ([21], True),
        ([59, 50] * 2, False),
        ([59, 50] * 2 + [59], True),
        ([57, 50] * 9, False),
    ],
)
def test_a_valve_may_not_go_too_far_or_swing_too_often(positions, harmful):
    path = Path("steam", 50)
    for position in positions:
        path.follow(position)
    assert path.harmful == harmful


@pytest.mark.parametrize(
    ("away_for", "in_control", "reachable", "broken"),
    [
        (100, 1, True, []),
        (101, 1, True, ["not back in the zones"]),
        (200, 1, False, []),
        (0, 0, False, ["not resumed"]),
    ],
)
def test_the_cvs_must_come_back_if_the_limits_allow(away_for, in_control, reachable, broken):
    found = []
    recovery = Recovery(lambda rule, _: found.append(rule))
    for sample in range(200):
        recovery.follow(1.1 * (sample < away_for), in_control=in_control, reachable=reachable)
    assert found == broken


def test_the_plant_knows_what_its_limits_allow():
    plant = Plant(Random(0))
    assert plant.can_reach(68, (30, 70)) and not plant.can_reach(69, (30, 70))
    plant.feed = 72
    assert not plant.can_reach(50, (30, 70))
