"""The activated sludge storm, with plant and controller as separate processes."""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from controller.settings.loader import load_config
from tests.support.sockets import free_port
from zonempc._cli.demo_loop import sample_count

EXAMPLE = Path(__file__).parents[2] / "config" / "activated-sludge.toml"
UNCONTROLLED = 285.3  # mg h/L of s1 above its limit
LIMIT = 100.0
PATIENCE = 120  # seconds; reached only if something hangs


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write_config(folder, protocol, port):
    """Copy the example with every tag moved to one device."""
    data = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    modbus = protocol == "modbus-tcp"
    if modbus:
        device = {"host": "127.0.0.1", "port": port}
    else:
        device = {"url": f"opc.tcp://127.0.0.1:{port}", "security": "none"}
    data["devices"] = {"field": {"protocol": protocol, "simulated": True, **device}}
    variables = [(k, n, v) for k in ("cv", "mv", "dv") for n, v in data[k].items()]
    for index, (kind, name, variable) in enumerate(variables):
        for key in ("read", "write", "measured", "remote"):
            variable.pop(key, None)
        table = "holding" if kind == "mv" else "input"
        tag = {"namespace": "urn:zonempc:test", "node": f"s={name}"}
        if modbus:
            tag = {"table": table, "address": 2 * index, "type": "float32"}
        variable["write" if kind == "mv" else "read"] = {"device": "field", **tag}
    for address, role in enumerate(data["handshake"], 100):
        tag = {"namespace": "urn:zonempc:test", "node": f"s={role}"}
        if modbus:
            tag = {"table": "holding", "address": address, "type": "uint16"}
        data["handshake"][role] = {"device": "field", **tag}
    shutil.copy(EXAMPLE.with_suffix(".model.json"), folder)
    path = folder / EXAMPLE.name
    path.write_text("".join(f"{k} = {toml(v)}\n" for k, v in data.items()), encoding="utf-8")
    return path


@contextlib.contextmanager
def zonempc(folder, command, *arguments):
    with (folder / f"{command}.log").open("w") as log:
        line = [sys.executable, "-m", "zonempc", command, *map(str, arguments)]
        process = subprocess.Popen(line, cwd=folder, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def wait_for(port, process, log):
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return
        time.sleep(0.05)
    pytest.fail(log.read_text())


@pytest.mark.parametrize("protocol", ["modbus-tcp", "opcua"])
def test_control_removes_nine_tenths_of_the_violation(tmp_path, protocol):
    port = free_port()
    path = write_config(tmp_path, protocol, port)
    config = load_config(path)
    samples = sample_count(config)
    with zonempc(tmp_path, "plant", path, "--lockstep", "--out", "truth.csv") as plant:
        wait_for(port, plant, tmp_path / "plant.log")
        options = ("--lockstep", "--speed", 1e9, "--cycles", samples + 1, "--listen", "127.0.0.1:0")
        with zonempc(tmp_path, "run", path, "--mode", "control", *options) as controller:
            assert controller.wait(3 * PATIENCE) == 0, (tmp_path / "run.log").read_text()
    assert plant.returncode == 0 or sys.platform == "win32", (tmp_path / "plant.log").read_text()
    truth = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
    assert truth["time"] == pytest.approx(np.arange(samples + 1) * config.sample_time)
    violation = np.maximum(truth["s1"] - LIMIT, 0).sum() * config.sample_time / 3600
    print(f"{protocol}: {violation:.2f} mg h/L, {1 - violation / UNCONTROLLED:.1%} removed")
    assert violation <= 0.1 * UNCONTROLLED, (tmp_path / "run.log").read_text()
