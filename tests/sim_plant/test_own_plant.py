"""Plants from a user's file, built-in plants found by name, and mistakes under [simulation]."""

import sys
from math import exp

import pytest

from sim_plant import loading, plants
from sim_plant.plant import PlantError, Trip

TANK = """\
import zonempc

class Tank(zonempc.Plant):
    states = outputs = ["level"]
    inputs = ["valve", "feed"]
    parameters = {"area": 2.0}

    def initial_state(self, u, p):
        return {"level": u["feed"] / u["valve"]}

    def derivatives(self, x, u, p):
        return {"level": (u["feed"] - u["valve"] * x["level"]) / p["area"]}
"""
RATE = '{"level": (u["feed"] - u["valve"] * x["level"]) / p["area"]}'
FEED_STEP = [{"at": "0s", "set": {"feed": 4}}]


@pytest.fixture
def tank(build, tmp_path):
    def simulator(source=TANK, **simulation):
        (tmp_path / "tank.py").write_text(source)
        return build(**{"plant": "tank.py:Tank", **simulation})

    return simulator


@pytest.mark.parametrize(("extra", "seconds"), [("", 60), ('    time_unit = "h"', 3600)])
def test_time_is_in_the_models_unit_unless_the_plant_has_its_own(tank, extra, seconds):
    simulator = tank(TANK + extra, events=FEED_STEP, parameters={"area": 5})
    simulator.advance(seconds)
    assert simulator.truth()["level"] == pytest.approx(4 - exp(-1 / 5))


def test_an_event_changes_a_parameter(tank):
    simulator = tank(events=[*FEED_STEP, {"at": "1min", "set": {"area": 1}}])
    simulator.advance(120)
    assert simulator.truth()["level"] == pytest.approx(4 - exp(-1.5))


def test_starting_inputs_come_from_the_file_then_the_plant_then_the_model(tank):
    source = TANK + '    initial_inputs = {"feed": 8}'
    assert tank().truth()["level"] == 3
    assert tank(source).truth()["level"] == 8
    assert tank(source, initial={"feed": 6}).truth()["level"] == 6


def test_an_endless_scenario_runs_beside_events(tank):
    source = f"""{TANK}
def ramp(u, p, step):
    time = 0
    while True:
        yield time, {{"feed": u["feed"] + time}}
        time += step
Tank.scenarios = {{"ramp": ramp}}
"""
    simulator = tank(source, scenario="ramp", duration="2min", events=[{"at": "3min", "set": {"valve": 2}}])
    simulator.advance(600)
    assert simulator.inputs == {"valve": 2, "feed": 13}


def test_a_trip_is_reported_even_if_the_equations_fail_beyond_it(tank):
    source = TANK.replace(RATE, '{"level": -1 + 0 * x["level"] ** 0.5}') + (
        '    def trip(self, x, u, p):\n        return "dry" if x["level"] < 0 else None'
    )
    simulator = tank(source)
    simulator.advance(150)
    with pytest.raises(Trip, match="tripped after 210 s: dry"):
        simulator.advance(60)


def test_a_failure_in_a_module_beside_the_plant_names_that_module(tank, tmp_path):
    (tmp_path / "tank_geometry.py").write_text("import statistics\ndef area():\n    statistics.mean([])")
    with pytest.raises(PlantError, match=r"tank_geometry\.py, line 3, in area: StatisticsError"):
        tank("import tank_geometry\ntank_geometry.area()")
    assert str(tmp_path) not in sys.path


def scenario(body):
    return TANK + f'def s(u, p, step):\n    {body}\nTank.scenarios = {{"s": s}}'


MISTAKES = [
    (TANK + "def broken(:", "line 13: SyntaxError"),
    ("import nowhere_to_be_found", "line 1, in <module>: ModuleNotFoundError"),
    ("import sys\nsys.exit(0)", "line 2, in <module>: SystemExit"),
    (
        TANK + "    def __init__(self):\n        open('absent/file')",
        "line 14, in __init__: FileNotFoundError",
    ),
    (TANK + "    def __init__(self, size): pass", "missing 1 required positional argument"),
    (TANK.replace("def derivatives", "def derivative"), "class Tank: needs the method derivatives"),
    (TANK.replace('/ u["valve"]', "/ 0"), "line 9, in initial_state: ZeroDivisionError"),
    (TANK.replace('p["area"]', 'p["aera"]'), "line 12, in derivatives: KeyError: 'aera'"),
    (TANK.replace("self, x, u, p", "self, x, u"), "line 11, in derivatives: TypeError"),
    (TANK.replace(RATE, "[0.0]"), "line 11, in derivatives: must return a dictionary"),
    (TANK.replace(RATE, "__import__('numpy').zeros(1)"), "must return a dictionary"),
    (TANK.replace(RATE, "{}"), "returns no value for level"),
    (TANK.replace(RATE, '{"level": float("nan")}'), "must return finite numbers"),
    (TANK.replace(RATE, '{"level": (-1) ** 0.5}'), "must return finite numbers"),
    (TANK.replace(RATE, '{"level": "1"}'), "must return finite numbers"),
    (TANK.replace(RATE, '{"level": x["level"] ** 2}'), "line 1[12], in derivatives"),
    (TANK.replace(RATE, '{"level": -9 if x["level"] > 1 else 9}'), "cannot be integrated beyond level = 1"),
    (
        TANK + '    def output(self, x, u, p):\n        return {"level": 1 / (4 - u["feed"])}',
        "line 14, in output",
    ),
    (
        TANK + "    def trip(self, x, u, p):\n        assert x['level'] < 3.5",
        "line 14, in trip: AssertionError",
    ),
    (TANK + '    states = ("level")', "states must be a list of names"),
    (TANK + '    states = ["h"]', 'the output "level" is not a state'),
    (TANK + '    parameters = ["area"]', "parameters must be a dictionary"),
    (TANK + '    parameters = {"feed": 1}', 'the input "feed" has the name of'),
    (TANK + '    time_unit = "hours"', "time_unit must be"),
    (TANK + '    limits = {"level": (5, 1)}', "limits must be"),
    (TANK + '    limits = {"lvl": (1, 5)}', '"lvl" is not an output'),
    (scenario("yield 1, {}; yield 2, {}; 1 / 0"), "line 14, in s: ZeroDivisionError"),
    (scenario("yield 1, {'fed': 1}"), 'line 13, in s: at time 1: "fed" is neither'),
    (scenario("yield 2, {}; yield 1, {}"), "times must increase"),
    (scenario("while True: yield 0, {}"), "times must increase"),
    (scenario("return 3"), "line 13, in s: TypeError"),
]


@pytest.mark.parametrize(("source", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_in_the_users_code_names_its_place(tank, source, message):
    with pytest.raises(PlantError, match=rf"tank\.py.*{message}"):
        simulator = tank(source, events=FEED_STEP, scenario="s" if "scenarios" in source else None)
        simulator.advance(600)
        simulator.truth()


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"plant": "activated_sludge"}, 'did you mean "activated-sludge"'),
        ({"plant": "zzz"}, "choose from linear, .*quadruple-tank"),
        ({"plant": "tanks.py:Tank"}, 'no file .*did you mean "tank.py"'),
        ({"plant": "tank.py:tank"}, 'did you mean "Tank"'),
        ({"plant": "tank.py"}, '"tank.py:Class"'),
        ({"plant": "activated-sludge", "scenario": "strom"}, 'simulation.scenario: .*did you mean "storm"'),
        ({"plant": "quadruple-tank"}, "cv.level: not an output .*\nmv.valve: not an input .*v1, v2\ndv.feed"),
        ({"plant": "linear", "initial": {"levl": 1}}, 'simulation.initial.levl: .*did you mean "level"'),
        ({"plant": "linear", "scenario": "storm"}, "there are none"),
        ({"initial": {"level": 1}}, "simulation.initial.level: not an input"),
        ({"noise": {"levl": 1}}, 'simulation.noise.levl: .*did you mean "level"'),
        ({"gain_error": 0.1}, 'simulation.gain_error: needs plant = "linear"'),
        ({"delay_error": 0.1}, 'simulation.delay_error: needs plant = "linear"'),
    ],
)
def test_a_wrong_name_gets_a_suggestion(tank, simulation, message):
    with pytest.raises(ValueError, match=message):
        tank(**simulation)


def test_wrong_names_are_reported_together(tank):
    source = TANK.replace('"feed"]\n', '"feed", "leak"]\n')
    with pytest.raises(ValueError) as caught:
        tank(source, parameters={"are": 1}, events=[{"at": "1s", "set": {"fed": 1}}])
    assert str(caught.value).splitlines() == [
        'simulation.initial: the plant\'s input "leak" needs a starting value',
        'simulation.parameters.are: not a parameter; did you mean "area"?',
        'simulation.events[0].set.fed: not an input or a parameter; did you mean "feed"?',
    ]


@pytest.mark.parametrize("name", loading.built_in_names())
def test_every_built_in_plant_says_where_it_starts_and_in_which_time_unit(name):
    plant = loading.built_in(name)
    assert plant.time_unit
    assert set(plant.initial_inputs) == set(plant.inputs)


def test_a_new_module_is_a_new_plant_and_may_bring_its_own_process(build, tmp_path, monkeypatch):
    (tmp_path / "long_pipe.py").write_text("""
from sim_plant.linear import LinearProcess, transfer_block
from sim_plant.plant import ProcessPlant

class PLANT(ProcessPlant):
    inputs, outputs, parameters, time_unit = ["valve", "feed"], ["level"], {"delay": 100}, "s"

    def process(self, u, p, unit):
        block = transfer_block("feed", "level", [1], [1, 0], p["delay"])
        return LinearProcess([block], {**u, "level": 0}, self.outputs, unit)
""")
    monkeypatch.setattr(plants, "__path__", [*plants.__path__, str(tmp_path)])
    simulator = build(plant="long-pipe", parameters={"delay": 45}, events=FEED_STEP)
    simulator.advance(60)
    assert simulator.truth()["level"] == pytest.approx(15)
    with pytest.raises(ValueError, match="delay: is fixed once this plant has started"):
        build(plant="long-pipe", events=[{"at": "1s", "set": {"delay": 1}}])
