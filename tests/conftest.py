"""Which tests are too slow for `make test`. CI runs them all."""

from pathlib import Path

import pytest

SLOW = (
    "deploy/",
    "examples/test_drum_boiler.py",
    "examples/test_sludge_analyser.py",
    "identification/test_steptest_sockets.py",
    "identification/test_tutorial.py",
    "web/test_console.py",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.relative_to(Path(__file__).parent).as_posix().startswith(SLOW):
            item.add_marker(pytest.mark.slow)
