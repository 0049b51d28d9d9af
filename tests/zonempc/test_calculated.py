"""Calculated variables and descriptions, on each path that a user can take."""

import asyncio
import csv
import json
import math
import socket
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import zonempc
from controller.core.tuning.derivation import search_source
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.reload import check_compatible
from controller.live.storage import derived_tuning
from controller.live.storage.checkpoint import model_identity
from controller.live.storage.meaning import meaning
from controller.settings.errors import ConfigError, InputError
from controller.settings.loader import load_config, parse_config
from controller.workbench.data import ReadOptions, read_variables
from zonempc._plants import make_simulator
from zonempc._serving import make_server

PCT = "'TI-1.PV' - 25 * log10(pressure / 2)"
UNIT = f"""
sample_time = "1s"
tuning.method = "rules"
[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = 5020
simulated = true
[cv.pct]
description = "Top <b>temperature</b>"
range = [60, 100]
low = 79
high = 81
expression = "{PCT}"
[cv.ratio]
range = [0, 2]
expression = "reflux / feed"
[mv.reflux]
range = [1, 3]
write = {{ device = "plc", table = "holding", address = 0, type = "float32" }}
[dv.feed]
range = [0, 8]
expression = "east + west"
[aux."TI-1.PV"]
valid = [0, 150]
read = {{ device = "plc", table = "input", address = 0, type = "float32" }}
[aux.pressure]
valid = [1, 3]
max_step = 0.6
read = {{ device = "plc", table = "input", address = 2, type = "float32" }}
quality = {{ device = "plc", table = "discrete", address = 0, type = "bool" }}
[aux.east]
read = {{ device = "plc", table = "input", address = 4, type = "float32" }}
[aux.west]
read = {{ device = "plc", table = "input", address = 6, type = "float32" }}
[[model.submodels]]
response.pct.reflux = {{ gain = -10, lags = [5] }}
response.pct.feed = {{ gain = 4, lags = [5] }}
response.ratio.reflux = {{ gain = 0.25, lags = [0.1] }}
[simulation]
duration = "80s"
events = [{{ at = "10s", set = {{ feed = 5, pressure = 2.5 }} }}]
"""
READINGS = {"TI-1.PV": 80.0, "pressure": 2.0, "east": 3.0, "west": 1.0, "reflux": 2.0}


def edited(old="", new=""):
    assert old in UNIT
    return parse_config(tomllib.loads(UNIT.replace(old, new)))


async def run_command(*arguments):
    words = [sys.executable, "-m", "zonempc", *map(str, arguments)]
    done = await asyncio.to_thread(subprocess.run, words, capture_output=True, text=True, timeout=300)
    return done.returncode, done.stdout, done.stderr


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "unit.toml").write_text(UNIT)
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("east + west", "east + ratio", "depends on itself: (ratio needs feed|feed needs ratio) needs"),
        ("east + west", "east + wast", 'unknown name "wast"; did you mean "west"'),
        ("east + west", "east +", "dv.feed.expression: ends too soon"),
        ('"east + west"', "3", "dv.feed.expression: is 3"),
        ("[aux.east]", "[aux.reflux]", "already used by mv.reflux"),
        ("[dv.feed]", '[dv.feed]\nmax_age = "5s"', "has no timestamp"),
        (
            "[dv.feed]",
            '[dv.feed]\nread = { device = "plc", table = "input", address = 9, type = "int16" }',
            "not both",
        ),
    ],
)
def test_mistakes_are_refused_at_load(old, new, message):
    with pytest.raises(ConfigError, match=message):
        edited(old, new)


@pytest.mark.parametrize(
    ("change", "name", "cause"),
    [
        ({"pressure": 0.0}, "pct", "its input pressure is bad: 0 is outside the valid range"),
        ({"east": None}, "ratio", "its input feed is bad: its input east is bad: no reading"),
        ({"east": math.inf}, "feed", "its input east is bad: inf is outside"),
        ({"reflux": 50.0}, "ratio", "its input reflux is bad"),
        ({"east": -1.0}, "ratio", "2 / 0 is a division by zero, with feed = 0"),
        ({"TI-1.PV": 140.0}, "pct", "140 is outside the valid range"),
    ],
)
def test_the_cycle_and_the_library_name_the_cause(path, change, name, cause):
    loop, mpc = OfflineLoop(edited()), zonempc.load(path)
    assert loop.step(READINGS)[0].values == {"pct": 80, "ratio": 0.5, "reflux": 2, "feed": 4}
    assert not mpc.step(READINGS).refused
    assert loop.step(READINGS | change)[0].values[name] is None
    assert cause in loop.cycle.events.alarms[name]
    assert cause in mpc.step(READINGS | change).refused[name]


def test_an_input_has_its_own_checks():
    loop = OfflineLoop(edited())
    loop.step(READINGS)
    loop.step(READINGS | {"pressure": 2.9})
    assert "pressure is bad: it jumped" in loop.cycle.events.alarms["pct"]


def test_the_library_takes_the_inputs_or_the_results(path):
    given = zonempc.load(path).step({"pct": 85, "ratio": 0.5, "feed": 4, "reflux": 2})
    calculated = zonempc.load(path).step(READINGS | {"TI-1.PV": 85, "pct": 70})
    assert given.setpoints == calculated.setpoints != {"reflux": 2}


def test_an_expression_is_part_of_the_meaning_and_a_description_is_not():
    def marks(config):
        meanings = [meaning(config, name) for name in ("pct", "ratio", "reflux")]
        return [*meanings, model_identity(config), search_source(config), derived_tuning._identity(config)]

    config = edited()
    assert marks(edited("description =", "# ")) == marks(config)
    assert marks(edited("east + west", "(east+west)"))[:3] == marks(config)[:3]
    for other in (edited("east + west", "east - west"), edited("address = 6", "address = 8")):
        assert [a == b for a, b in zip(marks(other), marks(config), strict=True)][:3] == [True, False, True]
        with pytest.raises(InputError, match="only a restart"):
            check_compatible(config, other)


def test_a_description_is_one_line():
    assert edited("Top <b>", "Top\\n\\u001b").cv["pct"].description.startswith("Top  temp")


def test_simulate_and_check(path, command):
    assert "Top <b>temperature</b>" in command("check", path)
    assert "Top <b>" in command("simulate", path, "--out", "run.csv", "--report", "run.html")
    with path.with_name("run.csv").open() as file:
        last = {name: float(value) for name, value in list(csv.DictReader(file))[-1].items()}
    assert last["feed"] == pytest.approx(5)
    assert last["ratio"] == pytest.approx(last["reflux"] / 5)
    assert last["pct"] == pytest.approx(80 + 4 - 10 * (last["reflux"] - 2), abs=0.05)
    assert 78.9 < last["pct"] < 81.1
    assert "<b>temperature" not in path.with_name("run.html").read_text("utf-8")


def test_a_dv_that_follows_its_inputs_drives_the_plant_from_rest(tmp_path):
    plant = make_simulator(edited("feed = 5, pressure = 2.5", "east = 2, west = 1"), tmp_path)
    plant.advance(9)
    assert (plant.truth()["feed"], plant.truth()["pct"]) == pytest.approx((2, 80))
    plant.advance(100)
    assert (plant.truth()["feed"], plant.measure()["pct"]) == pytest.approx((3, 84))


def test_noise_reaches_the_controller_through_the_inputs(tmp_path):
    plant = make_simulator(edited("duration =", "noise = { pct = 0.5 }\nduration ="), tmp_path)
    assert np.std([plant.measure()["TI-1.PV"] for _ in range(200)]) == pytest.approx(0.5, rel=0.2)
    with pytest.raises(ConfigError, match="follows from its inputs"):
        make_simulator(edited("duration =", "noise = { ratio = 0.5 }\nduration ="), tmp_path)


def test_steptest(path, command):
    path.write_text(UNIT.replace("low = 79\nhigh = 81", "") + '[steptest]\nduration = "200s"\n')
    command("steptest", path, "--simulate", "--out", "test")
    [record] = read_variables([path.parent / "test/point-1.csv"], ["pct", "feed"], ReadOptions(), edited())
    assert min(np.ptp(column) for column in record.columns.values()) > 0.01


@pytest.mark.parametrize("long", [False, True])
def test_a_data_file_needs_only_the_inputs(tmp_path, long):
    rows = [READINGS | {"east": 3.0 + time, "pressure": 9.0 if time == 5 else 2.0} for time in range(20)]
    lines = [",".join(["time", *READINGS])]
    lines += [",".join(map(str, [time, *row.values()])) for time, row in enumerate(rows)]
    if long:
        lines = ["time,tag,value"]
        lines += [f"{time},{tag},{value}" for time, row in enumerate(rows) for tag, value in row.items()]
    (file := tmp_path / "data.csv").write_text("\n".join(lines))
    options = ReadOptions(time_unit="s", held=["reflux", "feed"])
    [record] = read_variables([file], ["reflux", "feed", "pct", "ratio"], options, edited())
    assert record.columns["ratio"] == pytest.approx(2 / (4 + np.arange(20)))
    assert np.flatnonzero(np.isnan(record.columns["pct"])).tolist() == [5]
    assert list(read_variables([file], ["ratio"], options, edited())[0].columns) == ["ratio"]
    file.write_text(file.read_text().replace("west", "north"))
    with pytest.raises(InputError, match=r"'west'.*needed to calculate feed"):
        read_variables([file], ["reflux", "feed"], options, edited())


async def test_probe_run_and_replay_over_sockets(path):
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        port, web = (each.getsockname()[1] for each in (one, two))
    path.write_text(UNIT.replace("5020", str(port)))
    config, data = load_config(path), path.with_name("data")
    server = make_server(config, make_simulator(config, path.parent, at_rest=True))
    await server.start()
    try:
        code, out, err = await run_command("probe", path, "--json", "--timeout", 60)
        assert code == 0, err
        result = json.loads(out)["cv.pct.expression"]
        assert (result["value"], result["description"]) == (pytest.approx(80), "Top <b>temperature</b>")
        options = "--cycles", 3, "--data-dir", data, "--listen", f"127.0.0.1:{web}"
        code, _, err = await run_command("run", path, *options)
        assert code == 0, err
    finally:
        await server.close()
    replay, export = await asyncio.gather(run_command("replay", data), run_command("export", data))
    assert replay[0] == export[0] == 0, (replay, export)
    assert export[1].splitlines()[-1].endswith("80.0,0.5,2.0,4.0")
