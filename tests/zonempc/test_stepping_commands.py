"""The commands on a plant that only steps, and makes its own disturbance."""

import asyncio
import csv
import math
import re

import pytest

import zonempc
from controller.settings.loader import load_config
from zonempc._cli.demo_loop import close_loop, on_free_ports

WORKS = """\
import math, pathlib, zonempc

def note(word):
    with open(pathlib.Path(__file__).with_name("log"), "a") as log:
        print(word, file=log)

class Works(zonempc.SteppingPlant):
    inputs, outputs, time = ["valve"], ["level", "feed"], 0

    def start(self, u, p):
        note("start" if self.time == 0 and not hasattr(self, "level") else "reused")
        self.level = u["valve"] + 2
        return {"level": self.level, "feed": 2}

    def step(self, u, p, span):
        rest = u["valve"] + self.feed()
        self.level, self.time = rest + (self.level - rest) * math.exp(-span / 3), self.time + span
        return {"level": self.level, "feed": self.feed()}

    def feed(self):
        return 2.25 if self.time % 34 >= 17 else 2

    def close(self):
        note("close")
"""
CONFIG = """
format = 1
sample_time = "1min"
tuning.method = "rules"
cv.level = { range = [0, 10], low = 4, high = 4.1 }
mv.valve = { range = [0, 4] }
dv.feed = { range = [0, 4] }
[model]
time_unit = "min"
[[model.submodels]]
at = { level = 4, valve = 2, feed = 2 }
response.level.valve = { gain = 1, lags = [3] }
response.level.feed = { gain = 1, lags = [3] }
[simulation]
plant = "works.py:Works"
duration = "33min"
"""


@pytest.fixture(autouse=True)
def works(tmp_path):
    (tmp_path / "works.py").write_text(WORKS)
    (tmp_path / "works.toml").write_text(CONFIG)
    return tmp_path / "works.toml"


def log(works):
    return works.with_name("log").read_text().split()


def test_simulate_runs_two_fresh_instances_one_after_the_other(works):
    run = zonempc.simulate(works)
    assert log(works) == ["start", "close"] * 2
    assert list(run["feed"][16:18]) == [2, 2.25]
    assert run.uncontrolled["level"][-1] == pytest.approx(4.25 - 0.25 * math.exp(-16 / 3))
    assert 3.99 < run["level"][-1] < 4.11


def test_a_calculated_input_gets_a_fresh_instance_for_its_second_start(works):
    works.with_name("works.py").write_text(
        WORKS.replace('["valve"], [', '["valve", "bias"], [').replace(
            'u["valve"]', '(u["valve"] + u["bias"])'
        )
    )
    calculated = 'dv.bias = { range = [0, 4], expression = "valve / 4" }\n[model]'
    works.write_text(CONFIG.replace("[model]", calculated))
    assert zonempc.simulate(works)["level"][0] == 4.5
    assert log(works) == ["start", "close"] * 4


def test_steptest_reads_the_plants_own_disturbance_and_does_not_plan_to_step_it(works, command):
    works.write_text(CONFIG.replace("low = 4, high = 4.1", "low = 2, high = 6"))
    plan = command("steptest", works, "--simulate", "--out", "test")
    assert log(works) == ["start", "close"]
    assert re.search(r"feed\W+0 to 4\W+none", plan)
    [file] = works.with_name("test").glob("*.csv")
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert [float(row["feed"]) for row in rows] == [
        2.25 if float(row["time"]) / 60 % 34 >= 17 else 2 for row in rows
    ]
    assert len({row["valve"] for row in rows}) > 1


@pytest.mark.slow
def test_it_is_controlled_over_sockets(works):
    def tag(key, table, address):
        return f'{key} = {{ device = "plc", table = "{table}", address = {address}, type = "float32" }}'

    device = 'devices.plc = { protocol = "modbus-tcp", host = "127.0.0.1", port = 5020 }\n[model]'
    text = CONFIG.replace("[model]", device).replace("4.1 }", f"4.1, {tag('read', 'input', 0)} }}")
    text = text.replace("mv.valve = {", f"mv.valve = {{ {tag('write', 'holding', 0)},")
    works.write_text(text.replace("dv.feed = {", f"dv.feed = {{ {tag('read', 'input', 2)},"))
    outcome = asyncio.run(close_loop(on_free_ports(load_config(works)), works.parent, 0.05, quiet=True))
    assert log(works) == ["start", "close"]
    assert outcome.truth[-1]["feed"] == 2.25 and 3.99 < outcome.truth[-1]["level"] < 4.11


def test_what_needs_derivatives_says_so(works, command):
    works.with_name("data.csv").write_text("time,level,valve,feed\n0,4,2,2\n60,4,2,2\n")
    errors = command("fit", works, "data.csv", "--free", "area", code=2)
    assert '"works.py:Works" only steps, and `zonempc fit` needs' in errors
    works.with_name("study.toml").write_text(
        'format = 1\nconfig = "works.toml"\nevery_cv.zone_cost = 1\n[designs.a]\n'
        '[scenarios.b]\nduration = "1h"\n'
    )
    assert '"works.py:Works" only steps, and `zonempc assess`' in command("assess", "study.toml", code=2)
    assert not works.with_name("log").exists()
