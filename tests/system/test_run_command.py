"""`zonempc run` as a PLC and an operator see it: Modbus requests, HTTP, logs and the exit status."""

import asyncio
import json
import math
import signal
import socket
import struct
import sys
from contextlib import asynccontextmanager
from datetime import datetime

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.runtime.loop import Runtime
from controller.runtime.modes import Mode
from controller.settings.loader import load_config

FAST = 3000  # a sample every 20 ms
PATIENCE = 60  # seconds; only a failing test waits so long
CONFIG = """
sample_time = "1min"

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = {port}
simulated = {simulated}

[cv.level]
range = [0, 100]
{zone}
read = {{ device = "plc", table = "input", address = 0, type = "float32" }}

[mv.valve]
range = [10, 90]
max_move = {max_move}
write = {{ device = "plc", table = "holding", address = 0, type = "uint16", scale = {step} }}
{valve}

[model]
time_unit = "min"
submodels = [{{ response.level.valve = {{ gain = 1, lags = [2] }} }}]
"""
MEASURED = 'measured = { device = "plc", table = "input", address = 2, type = "float32" }'
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


class Plc:
    """A level that lags a valve. Each read of the level is one sample, so no test depends on a clock."""

    def __init__(self, folder):
        self.port, self.path = free_port(), folder / "tank.toml"
        self.level, self.valve, self.flow_bias = 40.0, 40.0, 0.0
        self.samples, self.writes, self.refusing = 0, [], False  # a write is (sample, before, after)
        self._server = None
        self.configure()

    def configure(self, *, zone="setpoint = 50", valve="", step=0.01, max_move=2, simulated="true"):
        self._step = step
        settings = {"zone": zone, "valve": valve, "step": step, "max_move": max_move, "simulated": simulated}
        self.path.write_text(CONFIG.format(port=self.port, **settings), encoding="utf-8")

    async def start(self):
        bits = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        words = ([SimData(0, count=4, values=0, datatype=DataType.REGISTERS)] for _ in range(2))
        device = SimDevice(1, simdata=(*bits, *words), action=self._request)
        self._server = ModbusTcpServer([device], address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)

    async def stop(self):
        server, self._server = self._server, None
        if server is not None:
            await server.shutdown()

    async def wait(self, samples):
        goal = self.samples + samples
        await until(lambda: self.samples >= goal)

    async def _request(self, function, start, address, count, registers, written):
        if written:
            self.writes.append((self.samples, self.valve, written[0] * self._step))
            if self.refusing:
                return ExcCodes.ILLEGAL_VALUE
            self.valve = written[0] * self._step
        elif function == 4:
            self.samples += 1
            self.level += (1 - math.exp(-1 / 2)) * (self.valve - self.level)
            registers[:4] = struct.unpack(">4H", struct.pack(">2f", self.level, self.valve + self.flow_bias))
        else:
            registers[0] = round(self.valve / self._step)
        return None


@pytest.fixture
async def plc(tmp_path):
    device = Plc(tmp_path)
    await device.start()
    yield device
    await device.stop()


class Command:
    """One `zonempc run` process."""

    def __init__(self, process, log_path, port):
        self.process, self._log_path, self._port = process, log_path, port

    @property
    def output(self):
        return self._log_path.read_text(encoding="utf-8")

    async def exit_status(self):
        return await asyncio.wait_for(self.process.wait(), PATIENCE)

    async def get(self, route):
        client = httpx.AsyncClient(trust_env=False, verify=False, timeout=PATIENCE)
        async with asyncio.timeout(PATIENCE), client:
            while True:
                try:
                    return await client.get(f"http://127.0.0.1:{self._port}{route}")
                except httpx.ConnectError:
                    assert self.process.returncode is None, self.output
                    await asyncio.sleep(0.1)

    async def metrics(self):
        """Values by name and label values."""
        families = text_string_to_metric_families((await self.get("/metrics")).text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@asynccontextmanager
async def command(plc, *options, port=None):
    port = port or free_port()
    log_path = plc.path.with_name(f"{port}.log")
    line = [sys.executable, "-m", "zonempc", "run", plc.path, "--listen", f"127.0.0.1:{port}", *options]
    with log_path.open("w") as log:
        process = await asyncio.create_subprocess_exec(*map(str, line), stderr=log, cwd=plc.path.parent)
    try:
        yield Command(process, log_path, port)
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


def runtime(plc, mode="control", speed=FAST, **options):
    """The same loop without a process, which takes two seconds to start."""
    return Runtime(load_config(plc.path), mode=Mode(mode), speed=speed, **options)


async def run_to_the_end(plc, **options):
    await asyncio.wait_for(runtime(plc, **options).run(), PATIENCE)


@asynccontextmanager
async def running(plc, **options):
    loop = runtime(plc, **options)
    task = asyncio.create_task(loop.run())
    try:
        yield
    finally:
        loop.stop()
        await asyncio.wait_for(task, PATIENCE)


def largest_move(plc):
    return max(abs(after - before) for _, before, after in plc.writes)


# Modes


async def test_control_reaches_the_set_point_within_the_rate_limit_and_stops_after_its_cycles(plc):
    async with command(plc, "--mode", "control", "--speed", FAST, "--cycles", 50) as run:
        assert await run.exit_status() == 0, run.output
    assert plc.samples == 50
    assert plc.level == pytest.approx(50, abs=0.1)
    assert largest_move(plc) == pytest.approx(2)


@pytest.mark.parametrize("mode", ["off", "advisory"])
async def test_other_modes_read_but_write_nothing_even_at_shutdown(plc, mode):
    plc.configure(valve="shutdown = 20")
    await run_to_the_end(plc, mode=mode, cycles=10)
    assert (plc.samples, plc.writes) == (10, [])


async def test_the_default_mode_is_advisory_and_shows_in_metrics_health_and_logs(plc):
    plc.level = plc.valve = 35.0
    async with command(plc, "--speed", FAST) as run:
        await plc.wait(6)
        metrics, health = await run.metrics(), await run.get("/healthz")
        plc.level = math.nan
        await plc.wait(3)
        assert math.isnan((await run.metrics())["zonempc_cv_value", "level"])
    assert plc.writes == []
    assert (health.status_code, health.json()["mode"]) == (200, "advisory")
    assert all(name.startswith("zonempc_") for name, *_ in metrics)
    assert metrics["zonempc_cv_value", "level"] == metrics["zonempc_mv_setpoint", "valve"] == 35
    assert [metrics["zonempc_mode", mode] for mode in ("off", "advisory", "control")] == [0, 1, 0]
    assert metrics["zonempc_cycle_seconds_bucket", "+Inf"] == metrics["zonempc_cycle_seconds_count",] >= 5
    assert metrics["zonempc_device_up", "plc"] == 1
    entries = [json.loads(line) for line in run.output.splitlines()]
    assert all(datetime.fromisoformat(entry["time"]).tzinfo for entry in entries)
    assert [entry["level"] for entry in entries if "level is bad" in entry["event"]] == ["WARNING"]


# Refusals


async def test_speed_is_refused_for_real_equipment_even_on_loopback(plc):
    plc.configure(simulated="false")
    async with command(plc, "--mode", "control", "--speed", FAST) as run:
        assert await run.exit_status() == 2
    assert "simulated = true" in run.output and "plc" in run.output and "Traceback" not in run.output
    assert plc.samples == 0
    await run_to_the_end(plc, speed=1, cycles=1)
    assert plc.samples == 1


async def test_a_data_directory_serves_one_instance_and_a_kill_frees_it(plc, tmp_path):
    data = tmp_path / "data"
    async with command(plc, "--data-dir", data) as first:
        await plc.wait(1)
        async with command(plc, "--mode", "control", "--data-dir", data) as second:
            assert await second.exit_status() == 2
        assert f"another instance is using {data}" in second.output and "Traceback" not in second.output
        assert first.process.returncode is None and plc.writes == []
    await run_to_the_end(plc, data_dir=data, cycles=1)
    assert plc.writes


@pytest.mark.parametrize("obstacle", ["data", "data/lock", "data/lock/file"])
async def test_an_unusable_data_directory_is_named(plc, tmp_path, obstacle):
    (tmp_path / obstacle).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / obstacle).write_text("something else " * 20)
    with pytest.raises(ValueError, match=r"cannot use .*data as the data directory"):
        await run_to_the_end(plc, data_dir=tmp_path / "data", cycles=1)
    assert plc.samples == 0


async def test_a_rate_limit_finer_than_the_register_is_refused(plc):
    plc.configure(step=1, max_move=0.8)  # no write could pass the guard
    with pytest.raises(ValueError, match=r"valve.*0\.8.*step of 1"):
        await run_to_the_end(plc, cycles=1)


# Stopping


@needs_signals
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
async def test_a_signal_ends_the_wait_writes_the_shutdown_value_and_exits_0(plc, name):
    plc.configure(valve="shutdown = 20")
    async with command(plc, "--mode", "control", "--speed", 0.01) as run:
        await until(lambda: plc.writes)
        run.process.send_signal(getattr(signal, name))
        assert await run.exit_status() == 0, run.output
    assert [after for *_, after in plc.writes] == pytest.approx([42, 20])
    assert {json.loads(line)["level"] for line in run.output.splitlines()} == {"INFO"}


async def test_without_a_shutdown_value_the_mv_stays(plc):
    await run_to_the_end(plc, cycles=1)
    assert [after for *_, after in plc.writes] == pytest.approx([42])


async def test_a_shutdown_value_on_a_limit_is_rounded_inwards(plc):
    plc.configure(step=1, valve="low = 20.4\nshutdown = 20.4")
    await run_to_the_end(plc, cycles=1)
    assert plc.valve == 21


async def test_shutdown_leaves_an_mv_that_has_left_its_range_since_the_last_cycle(plc):
    plc.configure(valve="shutdown = 20")
    async with running(plc, speed=0.01):
        await until(lambda: plc.writes)
        plc.valve = 0.0  # an interlock has closed it
    assert plc.valve == 0


# Faults


async def test_a_plant_that_is_down_at_the_start_is_controlled_once_it_is_up(plc):
    await plc.stop()
    async with command(plc, "--mode", "control", "--speed", FAST) as run:
        assert (await run.get("/healthz")).status_code == 503  # no cycle yet
        await until(lambda: "level is bad" in run.output)
        assert f"127.0.0.1:{plc.port}" in run.output  # the cause, not only the symptom
        await plc.start()
        await until(lambda: abs(plc.level - 50) < 0.1)
        assert (await run.get("/healthz")).json()["mode"] == "control"

        # A link lost in control is another matter: it comes back, but control needs a person.
        await plc.stop()
        await until(lambda: "shed" in run.output)
        plc.valve, plc.writes = 30.0, []
        await plc.start()
        await plc.wait(10)
        health, metrics = (await run.get("/healthz")).json(), await run.metrics()
    assert plc.writes == []
    assert health["mode"] == "advisory" and "valve" in health["shed_reason"]
    assert (metrics["zonempc_device_up", "plc"], metrics["zonempc_mv_setpoint", "valve"]) == (1, 30)
    events = [json.loads(line)["event"] for line in run.output.splitlines()]
    assert sum("level is bad" in event for event in events) == 2  # once for each outage


async def test_control_goes_on_when_the_http_port_is_taken(plc, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        await run_to_the_end(plc, listen=taken.getsockname(), cycles=2)
    assert plc.writes and "cannot listen" in caplog.text


async def test_a_refused_write_is_not_resent_or_built_upon(plc, caplog):
    plc.refusing = True
    await run_to_the_end(plc, cycles=3)
    assert plc.writes == [(sample, 40, pytest.approx(42)) for sample in (1, 2, 3)]
    assert "write of valve" in caplog.text


async def test_a_schedule_that_cannot_be_kept_skips_cycles_and_still_ends(plc, caplog):
    await run_to_the_end(plc, mode="advisory", speed=1e9, cycles=2)
    assert plc.samples == 2 and "overran" in caplog.text


# Where moves start from


async def test_moves_smaller_than_the_register_step_add_up(plc):
    plc.configure(
        step=1, zone="setpoint = 42\nweight = 1", valve="move_weight = 10\n[tuning]\napproach = 100"
    )
    async with running(plc):
        await until(lambda: plc.valve == 42 or plc.samples > 300)
    assert [after for *_, after in plc.writes][:2] == [41, 42]
    first_write = plc.writes[0][0]
    assert first_write > 2  # so no single move was large enough


@pytest.mark.parametrize("bias", [-1.5, 1.5])
async def test_a_biased_flow_reading_does_not_ratchet_the_set_point(plc, bias):
    plc.configure(valve=MEASURED)
    plc.flow_bias = bias
    await run_to_the_end(plc, cycles=50)
    assert plc.writes[0][1:] == pytest.approx((40, 42))  # from the set-point, not from the flow
    assert largest_move(plc) == pytest.approx(2)
    assert (plc.level, plc.valve) == pytest.approx((50, 50), abs=0.1)
