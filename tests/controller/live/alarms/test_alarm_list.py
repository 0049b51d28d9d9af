"""States, folding and damping, cycle by cycle."""

import pytest

from controller.live.alarms.alarm_list import QUIET_CYCLES, AlarmList, Shelf
from controller.live.alarms.catalogue import Catalogue
from controller.live.alarms.kinds import SHED
from controller.settings.errors import InputError
from controller.settings.loader import load_config
from tests.support.plc import Plc, handshake, tag

LINK = "plc#link"


class Panel(AlarmList):
    index, before = 0, ()

    def stand(self, *keys, cycles=1, shed_by="level"):
        for _ in range(cycles):
            self.index += 1
            raised = {key: key for key in keys if key not in self.before}
            self.update(self.index, self.index, {key: key for key in keys}, raised, shed_by)
            self.before = keys
        return self.top

    @property
    def top(self):
        return {each.key: each.state for each in self.listed if each.caused_by is None}


@pytest.fixture
def catalogue(tmp_path):
    plc = Plc(tmp_path)
    more = handshake("permit", "heartbeat") + '[dv.twice]\nrange = [0, 80]\nexpression = "2 * feed"\n'
    responses = "response.level.twice = { gain = 1, lags = [2] }\n"
    plc.configure(feed="", valve=tag("remote"), more=more, responses=responses)
    return Catalogue(load_config(plc.path))


@pytest.fixture
def panel(catalogue):
    return Panel(catalogue, {})


def test_an_alarm_leaves_only_when_it_has_both_cleared_and_been_seen(panel):
    assert panel.stand("level", "feed") == {"level": "unacknowledged", "feed": "unacknowledged"}
    panel.acknowledge(["level"], "olga")
    assert panel.top["level"] == "acknowledged"
    assert panel.stand(cycles=50) == {"feed": "returned"}
    panel.acknowledge(["feed"], "olga")
    assert panel.listed == () and panel.marks == {}
    assert panel.stand("level") == {"level": "unacknowledged"}


@pytest.mark.parametrize(
    ("cause", "consequences"),
    [
        (LINK, ["level", "twice", "feed", "#permit", "#heartbeat#write", "valve#stuck", "#overrun"]),
        ("plc#internal", ["level", "valve", "valve#write", "#waiting"]),
        ("feed", ["twice"]),
        ("valve#remote_value", ["valve"]),
        ("#permit_value", ["#permit"]),
        ("valve#write", ["valve#stuck"]),
        ("#hung", ["#solver", "#overrun"]),
    ],
)
def test_consequences_fold_under_the_root(panel, cause, consequences):
    panel.stand(*consequences, cause)
    assert panel.listed[0].key == cause
    assert [each.caused_by for each in panel.listed] == [None] + len(consequences) * [cause]


def test_what_a_cause_cannot_explain_stays_on_top(panel):
    panel.stand("#overrun", cycles=3)
    keys = ("other#link", "level", "#new", "#overrun")
    assert panel.stand(*keys).keys() == set(keys)
    assert [each.priority for each in panel.listed] == ["high", "medium", "medium", "low"]


def test_a_consequence_that_outlives_its_cause_is_announced(panel):
    panel.stand(LINK, "level", "valve#write", SHED)
    panel.acknowledge([LINK], "olga")
    assert all(each.acknowledged for each in panel.listed)
    top = panel.stand("level", "valve#write", cycles=4)
    assert top == {"level": "unacknowledged", LINK: "returned"}  # a failed write is slow to clear
    assert panel.stand("level") == {"level": "unacknowledged"}


def test_a_shed_calls_the_operator_back_and_no_shelf_hides_it(panel):
    panel.stand("level")
    panel.acknowledge(["level"], "olga")
    assert panel.stand("level", SHED) == {"level": "unacknowledged"}
    assert panel.listed[0].priority == "high"
    panel.shelve("level", Shelf("olga", 0, 100))
    assert panel.top == {SHED: "acknowledged", "level": "shelved"}
    panel.stand("level")
    assert panel.stand("level", SHED) == {SHED: "unacknowledged", "level": "shelved"}
    with pytest.raises(InputError, match="cannot be shelved"):
        panel.shelve(SHED, Shelf("olga", 0, 100))


def test_chattering_is_one_steady_alarm(panel):
    panel.stand("level")
    panel.stand()
    panel.stand("level")
    panel.acknowledge(["level"], "olga")
    for _ in range(20):
        assert panel.stand(cycles=3) == panel.stand("level") == {"level": "acknowledged"}
    assert (panel.listed[0].count, panel.listed[0].since) == (22, 1)
    assert panel.stand(cycles=QUIET_CYCLES + 1) == {}
    assert panel.stand("level") == {"level": "unacknowledged"}


def test_a_shelf_covers_consequences_and_recurrences_until_it_ends(panel):
    panel.stand(LINK, "level")
    panel.shelve(LINK, Shelf("olga", 1000, 2000))
    panel.stand(cycles=30)
    panel.stand(LINK, "level")
    assert [each.state for each in panel.listed] == ["shelved", "shelved"]
    assert [panel.overdue(now) for now in (1999, 2000, 0)] == [[], [LINK], [LINK]]
    panel.unshelve(LINK)
    assert panel.top == {LINK: "unacknowledged"}


def test_an_acknowledgement_outlives_a_restart_only_with_its_alarm(panel, catalogue):
    panel.stand("level", "feed")
    panel.acknowledge(["level", "feed"], "olga")
    again = Panel(catalogue, panel.marks)
    assert again.stand("level", cycles=QUIET_CYCLES + 1) == {"level": "acknowledged"}
    assert again.stand("level", "feed")["feed"] == "unacknowledged"


def test_a_chattering_link_keeps_its_consequences_beneath_it(panel):
    for keys in ((LINK, "level", SHED), (SHED,), (LINK, "level", SHED)):
        panel.stand(*keys)
    panel.acknowledge([LINK], "olga")
    for _ in range(5):
        assert panel.stand(SHED, cycles=4) == panel.stand(LINK, "level", SHED) == {LINK: "acknowledged"}
    assert panel.stand(SHED, cycles=QUIET_CYCLES + 1) == {SHED: "unacknowledged"}
