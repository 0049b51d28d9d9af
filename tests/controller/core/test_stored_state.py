"""What is stored is what the manual's schema says, whatever the classes and attributes are called."""

import re

import numpy as np
import pytest

from benchmarks.sized_plant import sized_plant
from controller.core.state import Stateful, capture, pack, restore, stored, unpack
from controller.live.cycle.offline import OfflineLoop
from controller.settings.loader import load_config
from tests.support.deployment import ROOT
from tests.support.loops import configure, lag

TYPES = {"number": (int, float), "flag": (bool,), "text": (str,), "list": (list,), "array": (np.ndarray,)}


def schema():
    page = (ROOT / "docs/programming/stored-state.md").read_text("utf-8")
    rows = re.findall(rf"^\| (`.+`) \| ({'|'.join(TYPES)}) \|", page, re.M)
    starts = {True: ("law.supervisor", "law.supervisor.supervisor"), False: ("",)}
    listed = [(key, kind) for keys, kind in rows for key in re.findall("`(.+?)`", keys)]
    return {start + key: kind for key, kind in listed for start in starts[key[0] == "."]}


def leaves(state, names, path=""):
    if isinstance(state, dict):
        for key, value in state.items():
            yield from leaves(
                value, names, f"{path}.{'*' if key in names or path.endswith('bases') else key}"
            )
    elif isinstance(state, list) and state and isinstance(state[0], dict):
        for item in state:
            yield from leaves(item, names, f"{path}[]")
    else:
        yield path[1:], state


def test_every_stored_key_is_in_the_schema_with_its_type():
    analysed = configure(
        {"y": {"setpoint": 0, "analyser": {"delay": "2s", "max_age": "9s"}}},
        {"u": {"max_move": 0.1}},
        {"y": {"u": lag(1.0)}},
    )
    found, expected, large = set(), schema(), sized_plant(50, 20, np.random.default_rng(0), method="rules")[0]
    for config in [
        analysed,
        large,
        *(load_config(ROOT / f"config/{n}.toml") for n in ("biodiesel", "fixed-bed")),
    ]:
        variables, loop = config.cv | config.mv | config.dv, OfflineLoop(config)
        loop.step({name: sum(variable.range) / 2 for name, variable in variables.items()})
        for key, value in leaves(unpack(pack(capture(loop.cycle))), variables):
            if key == "law.observer.estimator.past":  # it is empty without analysers
                continue
            assert value is None or type(value) in TYPES[expected[key]], key
            found.add(key)
    assert found == expected.keys()


class Counter(Stateful):
    STORED = stored(count="_count")

    def __init__(self, count=0):
        self._count = count


class Nested(Stateful):
    STORED = stored(inner="_inner", total="total")

    def __init__(self):
        self._inner, self.total = Counter(3), 5


class Rearranged(Stateful):
    """Each value has moved the other way, and has another name."""

    STORED = stored(inner=stored(count="tally"), total="part._count")

    def __init__(self):
        self.tally, self.part = 0, Counter()


def test_classes_can_be_rearranged_and_still_read_and_write_the_same_state():
    other = restore(Rearranged(), capture(Nested()))
    assert (other.tally, other.part._count) == (3, 5)
    assert capture(other) == capture(Nested()) == {"inner": {"count": 3}, "total": 5}


def test_a_renamed_attribute_is_an_error_and_not_a_new_format():
    counter = Counter()
    counter._tally = vars(counter).pop("_count")
    with pytest.raises(AttributeError):
        capture(counter)
