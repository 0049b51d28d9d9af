"""The review's closed loop, and the faster one of the tuning search, against the controller run in time."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from controller.core.tuning.closed_loop import ClosedLoop, Knobs, Spectrum
from controller.core.tuning.units import Place, Unit
from controller.workbench.review.design import QUICK, MpcDesign
from controller.workbench.review.frequency_response import close_loop
from controller.workbench.review.gains import study_gains
from controller.workbench.review.performance import in_time
from controller.workbench.review.square_system import choose_case
from tests.support.loops import Loop, configure, lag, ramp

HELD, LOAD, SAMPLES = {"setpoint": 0}, 1e-2, 90
SQUARE = {
    "a": {"u": lag(1.3, 8, 0.5), "v": lag(-1.9, 10, 1.5)},
    "b": {"u": lag(0.7, 5, 3), "v": lag(-1.9, 7, 1)},
}
TALL = {"a": {"u": lag(1.0, 6, 2)}, "b": {"u": lag(2.0, 2)}}
CASES = {
    "square": ({"a": HELD, "b": HELD}, SQUARE),
    "integrator": ({"a": HELD}, {"a": {"u": ramp(0.1, 2)}}),
    "more CVs": ({"a": HELD, "b": {}}, TALL),
    "more MVs": ({"a": HELD}, {"a": {"u": lag(1.0, 6, 2), "v": lag(0.6, 3, 1)}}),
}
ZONE = {"a": {"low": -0.5, "high": 0}}, {"a": TALL["a"]}


@cache
def after_a_load(case, method="search"):
    """The design, and how the real controller's first CV answers an unmeasured unit step at its first MV."""
    cv, response = CASES.get(case, ZONE)
    config = configure(cv, {mv: {} for mv in response["a"]}, response, tuning={"method": method})
    loop = Loop(config, {name: deepcopy(row) | {"load": row["u"]} for name, row in response.items()})
    loop.run(150)  # for the filter's gain to settle
    loop.inputs["load"] = LOAD
    loop.run(SAMPLES)
    assert loop.statuses == {"ok"}
    return MpcDesign.of(config), loop["a"][-SAMPLES:] / LOAD


def predicted(model, feedback):
    """The transform of that answer."""
    return (model + model @ feedback @ model)[:, 0, 0]


def path(z, transform):
    return in_time(z, transform * (1 - 1 / z), 20 * SAMPLES)[:SAMPLES]


def of_the_review(design):
    loop = close_loop(design, 0, choose_case(design, study_gains(design, 0), QUICK), QUICK)
    return loop.z, predicted(loop.model, loop.feedback)


def of_the_search(design):
    config, tuning = design.config, design.tuning
    place = Place(np.arange(len(config.cv)), np.arange(len(config.mv)))
    spectrum = Spectrum(Unit.of(config, design.dynamics, 0, place, tuning.weights[0], tuning.reading_noise))
    held = np.flatnonzero([np.isfinite(cv.limits).any() for cv in config.cv.values()])
    knobs = Knobs(**{key: getattr(tuning, key) for key in Knobs.__annotations__})
    returned, from_residuals, _ = ClosedLoop(spectrum, held, spectrum.model[None]).law(knobs)
    return spectrum.z, predicted(spectrum.model, np.linalg.solve(returned, from_residuals))


@pytest.mark.parametrize("method", ["search", "rules"])
@pytest.mark.parametrize("case", CASES)
def test_the_review_predicts_the_answer_to_a_load(case, method):
    design, real = after_a_load(case, method)
    assert path(*of_the_review(design)) == pytest.approx(real, abs=2e-3 * np.abs(real).max())


@pytest.mark.parametrize("case", CASES)
def test_the_search_predicts_the_answer_to_a_load(case):
    """Compared along its contour, which is too coarse to go back to time exactly."""
    design, real = after_a_load(case, "search")
    z, expected = of_the_search(design)
    found = z[:, None] ** -np.arange(SAMPLES) @ real
    assert expected == pytest.approx(found, abs=0.01 * np.abs(found).max())


@pytest.mark.parametrize("analysis", [of_the_review, of_the_search])
def test_a_zone_is_left_by_as_much_as_a_set_point_at_its_edge(analysis):
    """Nothing holds back a return into the zone, so that is a little quicker, and ends inside."""
    design, real = after_a_load("zone", "search")
    expected = path(*analysis(design))
    assert real.max() == pytest.approx(expected.max(), rel=0.05)
    assert 0.8 < real.clip(0).sum() / expected.clip(0).sum() < 1
    assert real[-1] < 0
