"""Plants that only step, and DVs that a plant makes itself."""

from math import exp

import pytest

from sim_plant.plant import PlantError, Trip

TANK = """\
import math, pathlib, zonempc

class Tank(zonempc.SteppingPlant):
    inputs, outputs, parameters = ["valve", "feed"], ["level"], {"area": 2.0}

    def start(self, u, p):
        self.level = u["feed"] / u["valve"]
        return {"level": self.level}

    def step(self, u, p, span):
        rest = u["feed"] / u["valve"]
        self.level = rest + (self.level - rest) * math.exp(-span * u["valve"] / p["area"])
        return {"level": self.level}

    def close(self):
        with open(pathlib.Path(__file__).with_name("log"), "a") as log:
            log.write("closed\\n")
"""
RESULT = '["area"])\n        return {"level": self.level}'
FEED_STEP = [{"at": "0s", "set": {"feed": 4}}]


@pytest.fixture
def tank(build, tmp_path):
    def simulator(source=TANK, **simulation):
        (tmp_path / "tank.py").write_text(source)
        return build(plant="tank.py:Tank", **simulation)

    return simulator


def returning(result):
    return TANK.replace(RESULT, f'["area"])\n        {result}')


@pytest.mark.parametrize(("extra", "unit"), [("", 60), ('    time_unit = "h"', 3600)])
def test_it_steps_in_its_own_time_unit_from_event_to_event(tank, extra, unit):
    simulator = tank(TANK + extra, events=[*FEED_STEP, {"at": f"{unit}s", "set": {"area": 1}}])
    assert simulator.truth()["level"] == 3
    simulator.advance(2 * unit)
    assert simulator.truth()["level"] == pytest.approx(4 - exp(-1.5))


def test_it_trips_by_raising(tank):
    with pytest.raises(Trip, match="tripped after 60 s: dry"):
        tank(returning('raise zonempc.Trip("dry")')).advance(60)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (TANK.replace("def step", "def stop"), "class Tank: needs the method step"),
        (TANK.replace('self.level = u["feed"]', 'self.level = u["fed"]'), "line 7, in start: KeyError"),
        (TANK.replace("p, span", "p"), "line 10, in step: TypeError"),
        (returning("1 / 0"), "line 13, in step: ZeroDivisionError"),
        (returning("pass"), "line 10, in step: must return a dictionary"),
        (returning("return {}"), "line 10, in step: returns no value for level"),
        (returning('return {"level": math.nan}'), "line 10, in step: must return finite numbers"),
        (returning('return {"level": "1"}'), "line 10, in step: must return finite numbers"),
        (returning("1 / 0") + "        self.absent", "line 13, in step: ZeroDivisionError"),
        (TANK + "        self.absent", "line 18, in close: AttributeError"),
        (TANK + '    outputs = "level"', "outputs must be a list of names"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_names_its_place(tank, source, message):
    with pytest.raises(PlantError, match=rf"tank\.py.*{message}"):
        simulator = tank(source)
        simulator.advance(60)
        simulator.close()


def test_it_is_closed_once_whether_asked_dropped_or_failing(tank, tmp_path):
    simulator, log = tank(), tmp_path / "log"
    assert not log.exists()
    simulator.close()
    simulator.close()
    assert log.read_text() == "closed\n"
    tank()
    assert log.read_text() == "closed\n" * 2
    with pytest.raises(PlantError):
        tank(initial={"valve": 0})
    assert log.read_text() == "closed\n" * 3


def test_a_dv_may_be_an_output_and_is_then_only_read(tank):
    source = TANK.replace('["valve", "feed"], ["level"]', '["valve"], ["level", "feed"]')
    source = source.replace('u["feed"]', "7").replace("self.level}", 'self.level, "feed": 7}')
    assert tank(source).measure() == {"level": 7, "feed": 7, "valve": 1}
    with pytest.raises(ValueError, match=r"set\.feed: not an input or a parameter"):
        tank(source, events=FEED_STEP)
