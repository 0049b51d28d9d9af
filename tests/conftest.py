"""Which tests are too slow for `make test` (CI runs them all), and the command as a fixture."""

import json
import sys
from pathlib import Path

import pytest

from zonempc._cli import main

pytest_plugins = ["tests.support.deprecations"]

SLOW = (
    "controller/core/laws/gpc/test_biodiesel.py",
    "controller/core/laws/zone_mpc/test_integrators.py",
    "controller/core/laws/zone_mpc/test_sludge_control.py",
    "controller/live/web/test_console",
    "controller/workbench/fitting/test_boiler",
    "controller/workbench/steptest/test_steptest_sockets.py",
    "deploy/",
    "examples/",
    "released/test_names.py",
    "system/test_beside_the_loop.py",
    "system/test_campaign.py",
    "system/test_closed_loop_with_peers.py",
    "system/test_fault_process.py",
    "system/test_plc_side.py",
    "system/test_serial_plant.py",
    "system/test_storm_over_sockets.py",
    "zonempc/test_probe_and_demo.py",
    "zonempc/test_trial.py",
    "zonempc/test_tutorial.py",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.relative_to(Path(__file__).parent).as_posix().startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `zonempc`, and returns its exit code, output and errors."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["zonempc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def command(cli, monkeypatch, tmp_path):
    """The same in `tmp_path`. Returns its errors if it is to fail, and else its text or its JSON."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        found, call.out, call.errors = cli(*arguments)
        assert found == code, call.errors
        return call.errors if code else json.loads(call.out) if "--json" in arguments else call.out

    return call
