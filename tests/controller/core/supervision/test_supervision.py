"""Harm that control does is found and stopped, and an upset that looks like it is not."""

import math
import re
from collections import deque

import numpy as np
import pytest

from controller.core.laws.registry import make_law
from controller.core.state import capture, pack, restore, unpack
from controller.core.supervision.evidence import weigh
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import Command
from controller.workbench.review.findings import unsupervised
from tests.support.harm import FAULTS, LOADS, peak_ratios, random_case, run, stopped_in_time, swings
from tests.support.loops import configure, lag


def heater(temp=None, valve=None, **sections):
    zone = {"setpoint": 100} if "loops" in sections else {"low": 98, "high": 102}
    return configure(
        {"temp": {"range": [0, 200], "unit": "degC", **zone, **(temp or {})}},
        {"valve": {"range": [0, 100], "unit": "%", "max_move": 1, **(valve or {})}},
        {"temp": {"valve": lag(1.5, 10, 2)}},
        **sections,
    )


class Heater:
    """A lag with dead time, at rest at 100 with the valve at 50. `load` is a function of the sample."""

    def __init__(self, gain=1.5, delay=2, load=lambda k: 10.0 * (k > 10), sensor=lambda k, y: y, noise=0.1):
        self._gain, self._load, self._sensor, self._noise = gain, load, sensor, noise
        self._pipe, self._state, self._random = deque([0.0] * delay), 0.0, np.random.default_rng(0)
        self.valves, self.temps = [50.0], []

    def read(self):
        k = len(self.temps)
        self._pipe.append(self.valves[-1] - 50)
        self._state += (1 - math.exp(-0.1)) * (self._gain * self._pipe.popleft() - self._state)
        self.temps.append(100 + self._state + self._load(k))
        reading = self._sensor(k, self.temps[-1] + self._random.normal(0, self._noise))
        return {"temp": reading, "valve": self.valves[-1]}

    def under(self, loop, samples):
        for _ in range(samples):
            self.record, writes = loop.step(self.read())
            self.valves.append(writes.get("valve", self.valves[-1]))
        return self

    def under_law(self, law, samples):
        decisions = []
        for _ in range(samples):
            decisions.append(law.step(self.read()))
            self.valves.append(decisions[-1].setpoints["valve"])
        return decisions


HARMFUL = {
    "wrong sign": ({"gain": -1.5}, "it rose by"),
    "stuck": ({"sensor": lambda k, y: 110 if k > 10 else y}, "Check the instrument of temp"),
    "stuck, no noise": ({"sensor": lambda k, y: 110 if k > 10 else y, "noise": 0}, "it did not move"),
    "dead": ({"gain": 0}, "that the unit is running"),
    "shut down": (
        {"gain": 0, "load": lambda k: -60 * (1 - math.exp(-max(k - 10, 0) / 200))},
        "should have raised",
    ),
}


@pytest.mark.parametrize("fault", HARMFUL)
@pytest.mark.parametrize(
    "sections", [{}, {"loops": {"t": {"law": "gpc", "cv": "temp", "mv": "valve"}}}], ids=["zone", "gpc"]
)
def test_a_runaway_sheds_before_the_valve_has_gone_far_and_does_not_resume_by_itself(fault, sections):
    loop = OfflineLoop(heater(runtime={"resume_after": "2s"}, **sections))
    plant = Heater(**HARMFUL[fault][0]).under(loop, 110)
    assert loop.cycle.mode is Mode.ADVISORY and np.abs(np.subtract(plant.valves, 50)).max() < 35
    assert HARMFUL[fault][1] in loop.cycle.events.alarms["temp#supervision"]


def quick_plant(seed, later, samples=130):
    """A lag of two samples and a valve that runs at its rate limit. It has answered one load rightly when,
    at sample 40, `later` begins to give the CV's resting value from the sample and the valve's path."""
    config = configure({"y": {"range": [0, 100], "setpoint": 50}}, QUICK_VALVE, {"y": {"u": lag(1, 2)}})
    law, rng, y, path = make_law(config), np.random.default_rng(seed), 50.0, [50.0]
    for k in range(samples):
        y += (1 - math.exp(-0.5)) * ((path[-1] + 8 * (k > 2) if k < 40 else later(k - 40, path)) - y)
        decision = law.step({"y": y + rng.normal(0, 0.2), "u": path[-1]})
        if decision.findings:
            break
        path.append(decision.setpoints["u"])
    return decision.findings, (np.array(path[40:]) - path[40]) / 80


QUICK_VALVE = {"u": {"range": [10, 90], "max_move_down": 3, "max_move_up": 1.5}}


@pytest.mark.parametrize("ratio", [0, -1])
def test_a_plant_that_has_just_answered_well_is_stopped_too_and_mostly_in_time(ratio):
    travels = []
    for seed, load in enumerate([4, -5, 6, -7]):
        findings, path = quick_plant(seed, lambda k, u, load=load: 50 + load + ratio * (u[-1] - u[40]))
        assert findings
        travels.append(np.abs(path).max())
    assert sorted(travels)[-2] < 0.35 and max(travels) < 0.45


def test_a_very_quick_valve_waits_for_the_first_evidence_after_a_jump():
    loop = OfflineLoop(heater(valve={"max_move": 10}))
    plant = Heater(gain=-1.5, load=lambda k: 30.0 * (k > 10)).under(loop, 60)
    assert loop.cycle.mode is Mode.ADVISORY and np.abs(np.subtract(plant.valves, 50)).max() < 35


def test_a_lopsided_oscillation_is_stopped():
    findings, path = quick_plant(0, lambda k, path: 55 + 3.5 * (path[-8] - path[40]), 220)
    assert findings and swings(path) <= 5


def test_the_alarm_gives_what_was_done_what_was_expected_and_what_was_seen():
    loop = OfflineLoop(heater())
    plant = Heater(gain=-1.5, noise=0).under(loop, 70)
    pattern = r"valve fell by (\S+) %, which should have lowered temp by (\S+) degC; it rose by (\S+) degC"
    moved, expected, seen = map(float, re.search(pattern, loop.cycle.switch.reason).groups())
    assert moved == pytest.approx(50 - plant.valves[-1], rel=0.01)
    assert seen == pytest.approx(expected, rel=0.01) and seen < 1.5 * moved  # the model, but for its sign


def test_a_violent_oscillation_is_stopped_early_and_the_alarm_points_to_the_dead_time():
    loop = OfflineLoop(heater(valve={"max_move": 5}))
    plant = Heater(gain=5, delay=8).under(loop, 120)
    assert "Check the model's gain and dead time" in loop.cycle.switch.reason
    assert swings(np.array(plant.valves) / 100) < 5


def test_an_oscillation_is_stopped_in_mid_swing():
    loop = OfflineLoop(
        heater(valve={"max_move": 5}, tuning={"method": "rules"})
    )  # calm enough to grow slowly
    plant = Heater(gain=5, delay=8).under(loop, 220)
    assert "settled when valve was held" in loop.cycle.switch.reason
    assert (
        swings(np.array(plant.valves) / 100) < 5
        and min(plant.valves) + 5 < plant.valves[-1] < max(plant.valves) - 5
    )


@pytest.mark.parametrize(
    "plant",
    [
        {"load": lambda k: 0.3 * k},
        {"load": lambda k: 0.3 * k, "noise": 0},
        {"load": lambda k: 0.2 * k, "sensor": lambda k, y: 2.0 * round(y / 2)},
        {"load": lambda k: 0.002 * k**2},
        {"load": lambda k: 0.1 * k, "gain": 0.6},
        {"load": lambda k: 0.3 * k, "delay": 5},
        {"load": lambda k: 15 * math.sin(k / 5)},
        {"load": lambda k: 30 * math.sin(k / 20)},
        {"load": lambda k: 120.0 * (k > 10)},
    ],
    ids=[
        "ramp",
        "clean ramp",
        "coarse",
        "growing",
        "low gain",
        "late",
        "quick wave",
        "slow wave",
        "too large",
    ],
)
def test_a_real_upset_is_fought_to_the_end(plant):
    loop = OfflineLoop(heater({"valid": [0, 400]}, {"max_move": 3}))
    Heater(**plant).under(loop, 170)
    assert loop.cycle.mode is Mode.CONTROL and not loop.cycle.events.alarms


def test_a_set_point_step_on_top_of_a_lingering_error_is_not_tested():
    law = make_law(heater({"low": None, "high": None, "setpoint": 100, "quickness": 0.5}, {"max_move": 10}))
    plant = Heater(load=lambda k: -1.0, noise=0)
    plant.under_law(law, 40)
    law.change("temp", setpoint=125)
    assert not any(each.testing for each in plant.under_law(law, 40)) and max(plant.temps) < 128


def test_a_set_point_that_swings_is_followed_without_a_pause():
    law, plant = (
        make_law(heater({"low": None, "high": None, "setpoint": 100, "ramp": "0s"}, {"max_move": 5})),
        Heater(load=lambda k: 0),
    )
    for turn in range(8):
        law.change("temp", setpoint=100 + 10 * (-1) ** turn)
        assert not any("held" in each.reasons["valve"] for each in plant.under_law(law, 15))


def test_a_cv_that_is_not_critical_is_dropped_until_a_person_puts_it_back():
    loop = OfflineLoop(heater({"critical": False}))
    plant = Heater(gain=0).under(loop, 90)
    assert loop.cycle.mode is Mode.CONTROL and len(set(plant.valves[-30:])) == 1
    assert loop.cycle.events.alarms["temp#supervision"].startswith("temp is dropped")
    loop.cycle.apply(Command("an operator", name="temp", settings={"in_service": True}))
    plant.under(loop, 12)
    assert not loop.cycle.events.alarms and plant.valves[-1] < plant.valves[-13]


@pytest.mark.parametrize("factor", [0, -1])
def test_one_valve_that_acts_wrongly_is_held_and_the_other_goes_on(factor):
    gains = np.array([[1.0, 0.8], [-0.7, 1.0]])
    config = configure(
        {name: {"setpoint": 0} for name in "ab"},
        {"u": {"max_move": 0.02}, "v": {"max_move": 0.02, "critical": False}},
        {cv: {mv: lag(gains[i, j]) for j, mv in enumerate("uv")} for i, cv in enumerate("ab")},
    )
    loop, state, inputs, rng = (
        OfflineLoop(config),
        np.zeros(2),
        {"u": 0.0, "v": 0.0},
        np.random.default_rng(0),
    )
    for k in range(120):
        state += (1 - math.exp(-0.2)) * (gains @ [inputs["u"], factor * inputs["v"]] - state)
        outputs = state + np.array([0.1, 0.15]) * (k > 20) + rng.normal(0, 0.002, 2)
        inputs |= loop.step(dict(zip("ab", outputs.tolist(), strict=True)) | inputs)[1]
    assert loop.cycle.mode is Mode.CONTROL and list(loop.cycle.events.alarms) == ["v#supervision"]
    assert abs(inputs["v"]) < 0.7


def test_the_library_reports_and_goes_on_until_the_finding_is_withdrawn():
    law, plant = make_law(heater()), Heater(gain=-1.5)
    decisions = plant.under_law(law, 100)
    first = next(each for each in decisions if each.findings)
    assert (first.findings[0].kind, first.findings[0].cv, first.findings[0].new) == (
        "wrong_direction",
        "temp",
        True,
    )
    assert first.notices == (first.findings[0].text,)
    assert plant.valves[-1] < first.setpoints["valve"] - 10 and decisions[-1].findings
    law.change("temp", in_service=False)
    assert not law.step(plant.read()).findings


@pytest.mark.parametrize("settings", [{"temp": {"supervise": False}}, {"runtime": {"supervise": False}}])
def test_it_can_be_turned_off_and_check_then_warns(settings):
    loop = OfflineLoop(config := heater(**settings))
    assert Heater(gain=0).under(loop, 90).valves[-1] < 5 and loop.cycle.mode is Mode.CONTROL
    assert "nothing would stop a runaway" in unsupervised(config)[0].text and not unsupervised(heater())


def test_moves_that_are_not_ours_are_not_judged():
    law, plant = make_law(heater()), Heater(gain=0)
    for k in range(80):
        decision = law.step(plant.read())
        plant.valves.append(50.0 - 8 * (k // 20))  # by hand, in advisory mode
        assert not (decision.findings or decision.testing)


def test_a_stored_state_goes_on_exactly_in_the_middle_of_a_test():
    law, plant = make_law(heater()), Heater(load=lambda k: 0.3 * k)
    while not plant.under_law(law, 1)[0].testing:
        assert len(plant.temps) < 150
    twin = restore(make_law(heater()), unpack(pack(capture(law))))
    for _ in range(30):
        decision = law.step(readings := plant.read())
        assert twin.step(readings).setpoints == decision.setpoints
        plant.valves.append(decision.setpoints["valve"])


def test_an_even_push_is_no_evidence_and_a_corner_is():
    time, noise = np.arange(30.0), np.random.default_rng(0).normal(0, 0.001, 30)
    even, corner = 0.01 * time[:, None], 0.01 * np.maximum(time - 15, 0)[:, None]
    assert np.abs(weigh(noise, even, 1e-4).of_cv).max() < 1  # a load can be the same line
    assert weigh(noise, corner, 1e-4).of_cv[0] > 3
    assert weigh(noise - corner[:, 0], corner, 1e-4).of_cv[1] > 7
    assert weigh(noise + corner[:, 0] - 0.3 * time, corner, 1e-4).of_cv.max() < -7


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("seed", [1, 3])
def test_random_harmful_plants_are_stopped(kind, seed):
    assert stopped_in_time(kind, run(random_case(kind, seed), 300))


@pytest.mark.parametrize("kind", LOADS)
def test_random_healthy_plants_are_left_alone(kind):
    found, _, peak, _ = peak_ratios(kind, 2, 130)
    assert not found and peak < 1.1


@pytest.mark.parametrize("seed", [1000, 1013])
def test_loads_that_happen_to_alternate_are_no_oscillation(seed):
    found = run(random_case("repeated steps", seed), 200)
    assert max(map(swings, found.inputs.T)) >= 4 and not found.finding


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1002, 1016])
def test_loads_that_happen_to_alternate_and_then_rest_are_no_oscillation(seed):
    assert run(random_case("repeated steps", seed), 200).finding is None


@pytest.mark.parametrize("rest", [0, 220], ids=["at once", "after a rest"])
def test_the_excuse_for_a_load_does_not_cover_a_later_swing_of_our_own(rest):
    law = make_law(heater())
    state = capture(law)
    state["supervisor"]["oscillation"] |= {"excused": [0.22, 43], "excused_for": 5000}
    plant = Heater(gain=4, delay=5, load=lambda k: 10.0 * (k > 10 + rest))
    # After a rest it is found as soon as ever; else when it has become very regular.
    decisions = plant.under_law(restore(law, state), rest + 150 if rest else 250)
    assert [each.kind for each in decisions[-1].findings] == ["oscillation"]


def test_a_cv_that_loses_ground_just_as_the_model_says_is_not_doubted():
    """Two set points for one MV: the weaker is given up, and the MV goes far while it gets worse."""
    config = configure(
        {"a": {"setpoint": 0}, "b": {"setpoint": 0, "rank": 2}},
        {"u": {"max_move": 0.3}},
        {"a": {"u": lag(1.0, 5)}, "b": {"u": lag(-0.8, 5)}},
    )
    law, u, state, testing = make_law(config), 0.0, 0.0, []
    for k in range(40):
        decision = law.step({"a": state - 0.9 * (k > 9), "b": -0.8 * state + 0.3 * (k > 9), "u": u})
        u = decision.setpoints["u"]
        state += (1 - math.exp(-0.2)) * (u - state)
        testing.append(decision.testing)
    assert u == pytest.approx(0.9, abs=0.02) and not any(testing)
