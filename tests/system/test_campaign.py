"""A short fault campaign, and proof that each of its checks can fail."""

import math
import sqlite3
import sys
from contextlib import closing
from random import Random

import pytest

from tests.support.campaign.audit import read_history
from tests.support.campaign.checker import Checker
from tests.support.campaign.director import run_campaign
from tests.support.campaign.faults import KINDS
from tests.support.campaign.ledger import Ledger
from tests.support.campaign.plant import Plant

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="measures the controller through /proc")


@needs_linux
def test_no_fault_or_kill_leads_to_a_wrong_write_or_a_loss(tmp_path):
    result = run_campaign(tmp_path, seed=1, cycles=360, faults=len(KINDS), kills=2)
    assert result.violations == []
    assert set(result.faults) == set(KINDS)
    assert (result.kills.total(), result.sound_histories) == (2, 2)
    # A controller that did nothing would break no rule.
    assert result.cycles_in_control > result.cycles / 2
    assert result.checker.checked > result.cycles / 2
    assert result.checker.at_rate > 0 and result.acknowledged > 0


@needs_linux
def test_a_sabotaged_controller_is_caught(tmp_path):
    result = run_campaign(
        tmp_path, seed=1, cycles=80, faults=4, kills=1, kinds=["permit_withdrawn"], sabotage=True
    )
    caught = {rule for rule, _ in result.violations}
    assert caught >= {"too fast", "no permit", "change lost"}
    assert caught >= {"megabytes grow", "descriptors grow", "tasks grow"}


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


def test_a_new_limit_binds_from_the_first_read_after_its_acknowledgement():
    checker = Checker(ledger := Ledger())
    ledger.ask("steam", {"low": 30.0, "high": 50.5})
    checker.note_read(registers())
    ledger.acknowledge()
    assert checker.broken_rules("steam", 51, in_control=1) == []
    checker.note_read(registers())
    assert checker.broken_rules("steam", 51, in_control=1) == ["beyond the limits"]


def test_a_damaged_history_is_noticed(tmp_path):
    path = tmp_path / "history.sqlite"
    with closing(sqlite3.connect(path)) as history:
        history.executescript("""
            CREATE TABLE cycles (id); CREATE TABLE events (id, kind, who); CREATE TABLE documents (body);
            INSERT INTO cycles VALUES (7); INSERT INTO documents VALUES ('text');
        """)
    assert read_history(tmp_path) == (7, set())
    path.write_bytes(path.read_bytes()[:-4096] + bytes(4096))  # a table that only the integrity check reads
    with pytest.raises(ValueError, match=r"malformed|[Pp]age"):
        read_history(tmp_path)
