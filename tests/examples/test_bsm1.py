"""The sewage works that others wrote. Most of the time goes on compiling it."""

import re
import sys
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from sim_plant.plant import PlantError
from sim_plant.plants.bsm1 import Bsm1


@pytest.fixture
def module():
    """Not imported at collection, which would cost every run of the tests some seconds."""
    if find_spec("bsm2_python") is None:
        pytest.skip("needs the extra bsm1")
    return import_module("sim_plant.plants.bsm1.works")


def test_the_influent_has_the_published_means_and_the_rain_file_is_mended(module):
    dry, rain = module.influent("dry")[:-1], module.influent("rain")[:-1]
    assert dry[:, 15].mean() == pytest.approx(18446, rel=1e-3)
    assert np.average(dry[:, 10], weights=dry[:, 15]) == pytest.approx(31.56, rel=1e-3)
    assert rain[:96, 15] == pytest.approx(dry[:96, 15], rel=1e-4) and rain[997, 15] == pytest.approx(30044)


def test_our_sensors_equal_the_packages_and_control_over_sockets_beats_the_default(module, cli):
    """One test, so that the plant is compiled once."""
    ours, theirs = module.Works(2.0, 1.0), module.Works(2.0, 1.0, quick=False)
    for minute in range(60):
        for works in (ours, theirs):
            works.run_a_minute(2.0 + minute // 30, 1.0)
    assert ours.readings() == pytest.approx(theirs.readings(), rel=1e-5)

    code, out, errors = cli("demo", "bsm1", "--seconds", 1)
    assert code == 0 and "modbus-tcp" in out, errors
    controlled, default = map(float, re.search(r"limit <= 4\s+([\d.]+) / ([\d.]+)", out).groups())
    assert controlled < 0.9 * default


def test_without_the_package_the_plant_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sim_plant.plants.bsm1.works", None)
    with pytest.raises(PlantError, match=r"zonempc\[bsm1\]"):
        Bsm1().start(Bsm1.initial_inputs, Bsm1.parameters)
