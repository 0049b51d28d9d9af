"""How the command line ends."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from controller.settings import loader
from controller.settings.errors import ConfigError, InputError
from drivers.modbus.codec import encode
from drivers.modbus.settings import ModbusTag
from zonempc._library import sources


@pytest.fixture
def cli(cli):
    def call(*arguments):
        code, out, errors = cli(*arguments)
        return code, out + errors

    return call


def raising(error):
    def fail(_):
        raise error

    return fail


def refusal_by_a_driver(_):
    encode(ModbusTag(device="plc", table="holding", address=0, type="uint16"), -1)


@pytest.mark.parametrize(
    ("failure", "code", "message"),
    [
        (raising(ConfigError("a", "b")), 2, "error: a\nb\n"),
        (raising(ExceptionGroup("tasks", [InputError("a")])), 2, "error: a\n"),
        (refusal_by_a_driver, 2, "uint16"),
        (raising(FileNotFoundError(2, "No such file", "a.csv")), 2, "a.csv: No such file"),
        (raising(OSError(28, "No space left")), 1, "No space left"),
        (raising(ValueError("from a library")), 1, "unexpected ValueError"),
        (lambda path: int(str(path)), 1, "unexpected ValueError"),
        (raising(KeyError("x")), 1, "unexpected KeyError in test_exit_codes.py"),
        (raising(KeyboardInterrupt()), 130, ""),
    ],
)
def test_exit_codes(cli, monkeypatch, failure, code, message):
    monkeypatch.setattr(sources, "load_config", lambda path, **_: failure(path))
    result, output = cli("check", "a.toml")
    assert result == code
    assert message in output
    assert "Traceback" not in output


def test_a_value_error_from_a_built_in_within_our_code_is_a_bug(cli, monkeypatch, write):
    monkeypatch.setattr(loader, "read_toml", lambda *_: ())  # the loader's unpacking fails
    code, output = cli("check", write())
    assert code == 1
    assert "unexpected ValueError in loader.py" in output


def test_version(cli):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))["project"]
    assert cli("--version") == (0, f"zonempc {project['version']}\n")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "zonempc", "--version"], stdout=pipe, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr) == (1, b"")
