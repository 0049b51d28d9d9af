"""The table of kinds is complete, and its causes lead somewhere."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import controller.live
from controller.live.alarms.kinds import KINDS
from controller.settings.signals import FLAG_ROLES, VARIABLE_ROLES

LIVE = Path(controller.live.__file__).parent
ROOT = LIVE.parents[1]


def literals(function, place, files):
    """The strings that the source passes to a function as one of its arguments."""
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == function:
                yield from (each.value for each in node.args[place : place + 1] if type(each) is ast.Constant)


def test_the_table_has_every_kind_that_the_source_can_raise_and_no_other():
    files = [*LIVE.rglob("*.py"), *(ROOT / "zonempc").rglob("*.py")]
    raising = [
        each for each in files if "set_alarm" in (text := each.read_text("utf-8")) or ".alarms[" in text
    ]
    raised = {*literals("signal", 1, raising), *literals("latch", 1, files)} - {*VARIABLE_ROLES, ""}
    raised |= set(literals("Fault", 0, [LIVE / "cycle/handshake.py"]))
    raised |= {f"{role}_value" for role in (*FLAG_ROLES, "marker", "permit", "switch")}
    assert raised | {"cv", "dv", "mv", "shed"} == KINDS.keys()
    assert not list(literals("set_alarm", 0, files))  # a key that `signal` did not make would escape this


def test_causes_are_known_kinds_and_form_no_ring():
    causes = {
        name: {*kind.follows, *(key.rpartition("#")[2] for key in kind.causes)}
        for name, kind in KINDS.items()
    }
    assert set(TopologicalSorter(causes).static_order()) == KINDS.keys()


def test_each_kind_has_one_short_line_of_advice_and_is_in_the_manual():
    manual = (ROOT / "docs/operating/alarms.md").read_text(encoding="utf-8")
    for name, kind in KINDS.items():
        assert 10 < len(kind.action) < 110 and "\n" not in kind.action
        assert f"`{'ROLE_value' if name.endswith('_value') else name}`" in manual
