"""A small plant behind a Modbus server, and the real runtime taken through it one cycle at a time."""

import asyncio
import contextlib
import io
import math
import struct
import sys
from collections import deque
from functools import partial
from unittest import mock

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command
from controller.live.service.runtime import Runtime
from controller.settings.loader import load_config
from tests.support.sockets import PATIENCE, free_port
from zonempc._cli import main

CONFIG = """
sample_time = "1min"

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = {port}
simulated = true

[cv.level]
range = [0, 100]
setpoint = {setpoint}
ramp = "10min"
read = {{ device = "plc", table = "input", address = 0, type = "float32" }}

[cv.purity]
range = [0, 100]
high = 90
critical = false
analyser = {{ delay = "3min", max_age = "12min" }}
read = {{ device = "plc", table = "input", address = 2, type = "float32" }}

[mv.valve]
range = [10, 90]
max_move = 5
write = {{ device = "plc", table = "holding", address = 0, type = "float32" }}

[model]
time_unit = "min"

[[model.submodels]]
response.level.valve = {{ gain = {gain}, lags = [4], delay = 3 }}
response.purity.valve = {{ gain = 0.5, lags = [4], delay = 3 }}

{more}
"""


def zonempc(*arguments):
    """The command's exit status, output and error output."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["zonempc", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            return end.code, out.getvalue(), err.getvalue()


class Plant:
    """Each read of its inputs is one sample, so nothing depends on a clock."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.port, self.path, self.data = free_port(), folder / "tank.toml", folder / "tank.data"
        self.level = self.valve = 40.0
        self.upset, self.blind, self.samples, self.valves = 0.0, False, 0, []
        self._on_the_way, self._in_analyser, self._purity = deque([40.0] * 3), deque([20.0] * 3), 20.0
        self.configure()

    def configure(self, more="", *, setpoint=50, gain=1, path=None):
        text = CONFIG.format(port=self.port, setpoint=setpoint, gain=gain, more=more)
        (path or self.path).write_text(text, encoding="utf-8")
        return path

    async def __aenter__(self):
        bits = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        words = ([SimData(0, count=4, values=0, datatype=DataType.REGISTERS)] for _ in range(2))
        device = SimDevice(1, simdata=(*bits, *words), action=self._request)
        self._server = ModbusTcpServer([device], address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        return self

    async def __aexit__(self, *_):
        await self._server.shutdown()

    async def _request(self, function, start, address, count, registers, written):
        if written:
            (self.valve,) = struct.unpack(">f", struct.pack(">2H", *written))
        elif function == 4:
            self._advance()
            level = math.nan if self.blind else self.level
            registers[:4] = struct.unpack(">4H", struct.pack(">2f", level, self._purity))
        else:
            registers[:2] = struct.unpack(">2H", struct.pack(">f", self.valve))

    def _advance(self):
        self.samples += 1
        self.valves.append(self.valve)
        self._on_the_way.append(self.valve)
        self.level += (1 - math.exp(-1 / 4)) * (self._on_the_way.popleft() + self.upset - self.level)
        self._in_analyser.append(self.level / 2)
        result = self._in_analyser.popleft()
        if self.samples % 4 == 0:
            self._purity = result + 1e-4 * (self.samples % 8)  # so that every result is a change

    @contextlib.asynccontextmanager
    async def controlled(self, mode=Mode.CONTROL, **options):
        runtime = Runtime(load_config(self.path), mode=mode, lockstep=True, data_dir=self.data, **options)
        runtime.schedule.period = 1e-9  # the gate sets the pace
        run = Run(runtime, self)
        async with runtime:
            run.close_gate()
            task = asyncio.create_task(runtime.loop())
            try:
                yield run
            finally:
                task.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await task


class Run:
    """Stands in for the loop's lock, so that a cycle begins only when a test asks for one."""

    def __init__(self, runtime, plant):
        self.runtime, self.events, self.reports, self._plant = runtime, [], [], plant
        self._lock, self._asked, self._done = runtime.turn, asyncio.Semaphore(0), asyncio.Semaphore(0)
        runtime.events.listeners.append(self.events.append)
        runtime.on_cycle.append(self.reports.append)

    def close_gate(self):
        self.runtime.turn = self

    async def __aenter__(self):
        await self._asked.acquire()
        await self._lock.acquire()

    async def __aexit__(self, *_):
        self._lock.release()
        self._done.release()

    async def step(self, cycles=1):
        for _ in range(cycles):
            self._asked.release()
            await asyncio.wait_for(self._done.acquire(), PATIENCE)

    async def step_until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                await self.step()
                await asyncio.sleep(0.1)

    async def change(self, name, who="shift A", **settings):
        await self.runtime.commands.submit(Command(who, name=name, settings=settings))

    async def select(self, mode):
        await self.runtime.commands.submit(Command("shift A", mode))

    async def reload(self, **options):
        load = partial(load_config, self._plant.path)
        return await self.runtime.commands.reload(load, "engineer", **options)

    @property
    def config(self):
        return self.runtime.cycle.config

    @property
    def alarms(self):
        return self.runtime.events.alarms

    def told(self, kind="warning"):
        return "\n".join(event.text for event in self.events if event.kind == kind)
