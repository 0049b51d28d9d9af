"""Simulated analysers: their timing, their markers, and how they look over sockets."""

import asyncio
import json
import time
from pathlib import Path

import numpy as np
import pytest

from controller.core.tuning.derivation import with_derived
from controller.settings.errors import ConfigError
from controller.settings.loader import parse_config
from controller.settings.signals import signal
from zonempc._cli import probe
from zonempc._cli.demo_loop import close_loop, on_free_ports
from zonempc._plants import make_simulator
from zonempc._serving import ServedPlant, make_server
from zonempc._simulate import simulate

MARKER = signal("y", "marker")
SLOW = {"period": "4min", "delay": "2min"}


def tag(address):
    return {"device": "plc", "table": "holding", "address": address, "type": "float64"}


def configure(new, timing, *, delay="0s", channel=None, **simulation):
    """By default y integrates u, so that after a unit step it tells the time in minutes."""
    analyser = {"new": new, "delay": delay, "max_age": "30min"} | (
        {} if new == "change" else {"marker": tag(8)}
    )
    return parse_config(
        {
            "sample_time": "1min",
            "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
            "cv": {"y": {"range": [-10, 10], "setpoint": 0, "read": tag(0), "analyser": analyser}},
            "mv": {"u": {"range": [-5, 5], "write": tag(4), "measured": tag(12)}},
            "model": {
                "time_unit": "min",
                "submodels": [{"response": {"y": {"u": channel or {"num": [1], "den": [1, 0]}}}}],
            },
            "simulation": {"analysers": {"y": timing} if timing else {}, **simulation},
        }
    )


def readings(config, samples, key="y", substeps=1):
    plant, found = make_simulator(config, Path()), []
    plant.set_inputs({"u": 1})
    for _ in range(samples):
        found.append(plant.measure()[key])
        for _ in range(substeps):
            plant.advance(60 / substeps)
            plant.measure()
    return found


@pytest.mark.parametrize("substeps", [1, 7])
@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        (SLOW, [0, 0, 0, 0, 0, 0, 4, 4, 4, 4, 8]),
        ({"period": "2min"}, [0, 0, 2, 2, 4, 4]),
        ({"period": "90s", "delay": "4min"}, [0, 0, 0, 0, 0, 0, 1.5, 3, 3, 4.5, 6]),
        ({"period": "2min", "delay": "1min", "outage": ["4min", "8min"]}, [0, 0, 0, 2, 2, 2, 2, 2, 2, 8]),
    ],
)
def test_a_result_is_of_its_time_of_sampling_and_is_held(timing, expected, substeps):
    found = readings(configure("change", timing), len(expected), substeps=substeps)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("new", "delay", "expected"),
    [
        ("counter", "2min", [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2]),
        ("flag", "2min", [0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 1]),
        ("timestamp", "0s", [0, 0, 0, 0, 0, 0, 240, 240, 240, 240, 480]),
        ("timestamp", "1min", [0, 0, 0, 0, 0, 0, 300, 300, 300, 300, 540]),
    ],
)
def test_markers(new, delay, expected):
    assert readings(configure(new, SLOW, delay=delay), len(expected), MARKER) == expected


def test_an_analyser_that_only_the_controller_knows_of_has_the_delay_it_expects():
    assert readings(configure("counter", None, delay="2min"), 6) == pytest.approx([0, 0, 0, 1, 2, 3])


def test_losses_and_noise_belong_to_the_sample_not_to_the_reading():
    config = configure("counter", {"period": "1min", "lost": 0.25}, noise={"y": 0.1})
    results, counts = np.array(readings(config, 800)), np.array(readings(config, 800, MARKER))
    new = np.diff(counts, prepend=-1) > 0
    assert new.mean() == pytest.approx(0.75, abs=0.05)
    assert (np.diff(results)[~new[1:]] == 0).all()
    assert np.std((results - np.arange(800))[new]) == pytest.approx(0.1, rel=0.1)
    assert readings(config, 20, substeps=3) == pytest.approx(results[:20])


@pytest.mark.parametrize(
    ("new", "analysers", "message"),
    [
        ("change", {"u": SLOW}, r"analysers\.u: not a CV"),
        ("flag", {"y": {"period": "1min"}}, r"y\.period: must be two samples"),
        ("change", {"y": {"period": "1ms"}}, r"y\.period: .* shorter than the sample time"),
        ("change", {"y": SLOW | {"outage": ["2h", "1h"]}}, r"y\.outage: .* start first"),
    ],
)
def test_mistakes(new, analysers, message):
    with pytest.raises(ConfigError, match=message):
        make_simulator(configure(new, None, analysers=analysers), Path())


def wrong_gain(new, duration):
    """The model alone would leave y at 1.3 for a set point of 1."""
    return configure(
        new,
        SLOW,
        delay="0s" if new == "timestamp" else "2min",
        channel={"gain": 1, "lags": [3]},
        gain_error=0.3,
        duration=duration,
        events=[{"at": "8min", "change": {"y": {"setpoint": 1}}}],
    )


def test_the_controller_learns_the_same_from_every_marker():
    same = {"tuning": with_derived(wrong_gain("counter", "70min")).tuning}  # which follows the stated delay
    counter, *others = (
        [row["y"] for row in simulate(wrong_gain(new, "70min").model_copy(update=same), Path()).truth]
        for new in ("counter", "flag", "timestamp")
    )
    assert counter[-1] == pytest.approx(1, abs=0.02)
    assert others == [pytest.approx(counter)] * 2


def test_a_served_timestamp_is_what_the_clock_said_at_sampling():
    config, clock = configure("timestamp", {"period": "90s", "delay": "3min"}), [5000.0]
    plant, stamps = ServedPlant(config, make_simulator(config, Path()), lambda: clock[0]), []
    for pause in (2, 4, 8, 1, 1, 1):  # as in lockstep, where the controller sets the pace
        clock[0] += pause
        plant.advance(60)
        stamps.append(plant.measure()[MARKER])
    assert stamps == [5000, 5000, 5000, 5000, 5004, 5014]


async def test_results_reach_the_controller_over_sockets():
    outcome = await close_loop(on_free_ports(wrong_gain("counter", "70min")), Path(), period=0.02)
    assert outcome.truth[-1]["y"] == pytest.approx(1, abs=0.1)


async def test_probe_shows_a_served_marker_and_measured_value(monkeypatch, capsys):
    config, before = on_free_ports(configure("timestamp", SLOW, initial={"u": 2})), time.time()
    monkeypatch.setattr("controller.settings.loader.load_config", lambda _, **__: config)
    server = make_server(config, make_simulator(config, Path()), lockstep=True)
    config = config.model_copy(update={"devices": await server.start()})
    try:
        await asyncio.to_thread(probe.probe, Path(), timeout=60, as_json=True)
    finally:
        await server.close()
    values = {key: each["value"] for key, each in json.loads(capsys.readouterr().out).items()}
    assert before <= values.pop("cv.y.marker") <= time.time()
    assert values == {"cv.y.read": 0, "mv.u.write": 2, "mv.u.measured": 2}
