"""The offline install's refusals. A whole install needs the wheels of every dependency."""

import os
import sys

import pytest

from tests.support.deployment import DEPLOY, run_tool

pytestmark = pytest.mark.skipif(os.name == "nt", reason="a POSIX shell script")


def install(folder, *wheels, python=sys.executable):
    for name in wheels:
        (folder / f"zonempc-{name}-py3-none-any.whl").touch()
    environment = os.environ | {"PYTHON": str(python)}
    return run_tool("sh", DEPLOY / "install.sh", folder, folder / "the prefix", env=environment)


@pytest.mark.parametrize(
    ("wheels", "python", "cause"),
    [((), "python3", "no zonempc wheel"), ("12", "python3", "keep one"), ("1", "false", "Python 3.11")],
)
def test_bad_input_is_named_before_anything_is_made(tmp_path, wheels, python, cause):
    status, output = install(tmp_path, *wheels, python=python)
    assert (status, cause in output) == (2, True), output
    assert not (tmp_path / "the prefix").exists()


def test_a_failed_upgrade_leaves_the_old_release_alone(tmp_path):
    prefix, python = tmp_path / "the prefix", tmp_path / "python"
    (prefix / "old").mkdir(parents=True)
    (prefix / "current").symlink_to("old")
    python.write_text('#!/bin/sh\n[ "$1" = -c ]\n')  # of the right version, but it makes no environment
    python.chmod(0o755)
    status, output = install(tmp_path, "1", python=python)
    assert (status, "nothing has changed" in output) == (1, True), output
    assert sorted(path.name for path in prefix.iterdir()) == ["current", "old"]
    assert (prefix / "current").resolve().name == "old"
