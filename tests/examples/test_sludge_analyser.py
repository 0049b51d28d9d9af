"""The activated sludge example with the slow analyser that its comments offer."""

import re
import tomllib

import numpy as np
import pytest

from controller.settings.loader import parse_config
from zonempc._examples import example_path
from zonempc._simulate import simulate

EXAMPLE = example_path("activated-sludge")


def violation(seed, *, ignore_delay=False, **tuning):
    """Of the limit on s1, in mg h/L."""
    data = tomllib.loads(re.sub(r"(?m)^# (?=analyser)", "", EXAMPLE.read_text(encoding="utf-8")))
    data["simulation"]["seed"], data["tuning"] = seed, tuning
    if ignore_delay:
        del data["cv"]["s1"]["analyser"]["delay"]
    run = simulate(parse_config(data, str(EXAMPLE)), EXAMPLE.parent)
    assert set(run.modes) == {"control"}
    return 0.5 * sum(max(row["s1"] - 100, 0) for row in run.truth)


def test_the_violation_is_less_than_half_of_what_ignoring_the_delay_gives():
    """With a quick loop, to which the time of a result matters more than to the default."""
    seeds, quick = range(3), {"horizon": 100, "quickness": 2}
    ignored = np.mean([violation(seed, ignore_delay=True, **quick) for seed in seeds])
    assert np.mean([violation(seed, **quick) for seed in seeds]) < ignored / 2


@pytest.mark.slow
def test_the_default_tuning_stays_in_control_and_removes_most_of_the_violation():
    assert violation(0) < 0.05 * 285  # which is the uncontrolled plant's
