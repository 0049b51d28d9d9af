"""The benefit's interval on made-up costs whose true difference is known, and the alarm rates."""

import numpy as np
import pytest
from scipy.signal import lfilter

from controller.live.history.reader import StoredEvent
from controller.workbench.performance.benefit import Benefit
from controller.workbench.performance.events import event_figures

SAMPLES, RECORDS = 2000, 200


def estimates(pole, stretches):
    """Of records in which control saves 1 an hour."""
    on = np.arange(SAMPLES) * stretches // SAMPLES % 2 == 1
    for seed in range(RECORDS):
        costs = 100 - on + lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=SAMPLES))
        benefit = Benefit()
        for cost, state in zip(costs.tolist(), on.tolist(), strict=True):
            benefit.add(cost, 60, on=state)
        yield benefit.figures()


@pytest.mark.parametrize(
    ("pole", "stretches", "least_told"),
    [(0, 2, 1), (0.9, 2, 0.95), (0.9, 10, 0.95), (0.98, 2, 0.3), (1, 2, 0)],
)
def test_the_interval_seldom_misses_the_truth(pole, stretches, least_told):
    told = [each for each in estimates(pole, stretches) if each["per_hour"] is not None]
    missed = sum(abs(each["per_hour"] - 1) > each["uncertainty"] for each in told)
    print(f"pole {pole}, {stretches} stretches: {len(told)} told, {missed} missed")
    assert len(told) >= least_told * RECORDS and missed <= 0.08 * RECORDS
    assert all(("only one stretch" in each["statement"]) == (stretches == 2) for each in told)


def test_with_control_always_on_the_history_cannot_tell():
    benefit = Benefit()
    for _ in range(100):
        benefit.add(5.0, 60, on=True)
    figures = benefit.figures()
    assert (figures["per_hour"], figures["off"]) == (None, None)
    assert "cannot tell the benefit: it has no time with control off" in figures["statement"]


def test_alarm_rates_are_in_plant_time():
    times = [*range(12), 200, *range(400, 411)]  # at ten times the speed, so ten minutes are 60 s
    events = [StoredEvent(0, time, kind, "", "top", "") for time in times for kind in ("alarm", "cleared")]
    alarms = event_figures(events, running=7200, speed=10)["alarms"]
    assert [alarms[key] for key in ("count", "per_hour", "most_in_ten_minutes", "floods")] == [24, 12, 12, 2]
