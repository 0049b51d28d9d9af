"""The quadruple tank examples, untuned, on the nonlinear plant."""

import tomllib
from pathlib import Path

import pytest

from controller.settings.loader import parse_config
from zonempc._examples import example_path
from zonempc._simulate import simulate


@pytest.mark.parametrize("factor", [1, 0.7, 1.3])
@pytest.mark.parametrize(
    ("example", "duration"), [("quadruple-tank", "10min"), ("quadruple-tank-non-minimum-phase", "25min")]
)
def test_no_offset_after_a_new_set_point_and_a_leak(example, duration, factor):
    data = tomllib.loads(example_path(example).read_text(encoding="utf-8"))
    assert "tuning" not in data
    for row in data["model"]["submodels"][0]["response"].values():
        for channel in row.values():
            channel["gain"] *= factor
    step, leak = data["simulation"]["events"]
    step["at"] = leak["at"] = "0s"  # together, to keep the run short
    data["simulation"]["duration"] = duration
    wanted = {"y1": step["change"]["y1"]["setpoint"], "y2": data["cv"]["y2"]["setpoint"]}
    for row in simulate(parse_config(data), Path()).truth[-12:]:  # the last minute
        assert {name: row[name] for name in wanted} == pytest.approx(wanted, abs=0.005)
