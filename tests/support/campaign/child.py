"""The real runtime, taking orders on standard input and answering on standard output, in JSON lines.

python -m tests.support.campaign.child CONFIG CYCLES_BETWEEN_REPORTS [sabotage]
"""

import asyncio
import json
import math
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.live.alarms.logs import configure_logging
from controller.live.cycle.handshake import HandshakeWatch
from controller.live.cycle.modes import Mode
from controller.live.cycle.outputs import Outputs
from controller.live.cycle.records import Command
from controller.live.service.runtime import Runtime
from controller.live.storage.operator_changes import OperatorChanges
from controller.settings.errors import InputError
from controller.settings.loader import load_config
from tests.support.campaign.own_time import TimingSelector
from tests.support.solvers import Solvers

_PERIOD_WHILE_WAITING = 0.02  # seconds; without it, a loop with no plant to wait for would spin
_DISK_PATIENCE, _LATE = 120, 0.3  # seconds
_SETPOINTS = {"NaN": math.nan, "far too high": 1e6, "far too low": -1e6}
_SOLUTIONS = {"solved with NaN": math.nan, "solved wrongly": 1e3}


def say(kind, **details):
    print(json.dumps({"kind": kind, **details}), flush=True)


class Confusion:
    """Makes the real law, or the solvers under it, misbehave for so many cycles."""

    def __init__(self):
        self.way, self.cycles, self._hang = None, 0, threading.Event()
        self._step, self._solvers = ZoneMpc.step, Solvers(setattr)
        # On the class: given another law, the runtime would keep no checkpoints.
        ZoneMpc.step = lambda law, readings, **options: self._confused_step(law, readings, options)

    def begin(self, way, cycles):
        self.way, self.cycles = way, cycles
        if way == "ends its hang":  # or the threads of a long run would count as a leak
            self._hang.set()
            self._hang = threading.Event()

    def _confused_step(self, law, readings, options):
        way, self.cycles = self.way if self.cycles else None, max(self.cycles - 1, 0)
        spoil = partial(np.full_like, fill_value=_SOLUTIONS[way]) if way in _SOLUTIONS else None
        self._solvers.spoil = {"osqp": spoil, "daqp": spoil}
        for kept in self._solvers.workspaces.values():  # those of replaced laws must be free to go
            kept.clear()
        if way == "hangs":
            self._hang.wait()
        decision = self._step(law, readings, **options)
        if way == "raises":
            raise ArithmeticError("injected")
        if way == "late":
            end = time.monotonic() + _LATE
            while (left := end - time.monotonic()) > 0:
                time.sleep(left)
        if way in _SETPOINTS:  # for every MV, even one that the law was told to leave
            return replace(decision, setpoints=dict.fromkeys(decision.plans, _SETPOINTS[way]))
        return decision


def sabotage(runtime):
    """Break what the campaign is there to check, to show that it would notice."""

    def doubled_moves(outputs, config, record):
        return {name: 2 * value - record.values[name] for name, value in record.moves.items()}

    Outputs.writes = doubled_moves
    HandshakeWatch.faults = lambda *_: iter(())
    OperatorChanges.store = lambda self, entries: setattr(self, "entries", entries)
    leaked = []

    def leak(_):
        leaked.extend([os.dup(0), b"x" * 500_000, asyncio.create_task(asyncio.Event().wait())])

    runtime.on_cycle += [leak, lambda _: 1 / 0]


def resources():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return {
        "megabytes": pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
        "descriptors": len(os.listdir("/proc/self/fd")),
        "tasks": len(asyncio.all_tasks()),
    }


async def take_orders(runtime, confusion, path):
    orders, tasks, commands = asyncio.StreamReader(), set(), runtime.commands
    requests = {
        "change": lambda **change: commands.submit(Command("campaign", **change)),
        "resume": lambda: commands.submit(Command("campaign", Mode.CONTROL)),
        "reload": lambda: commands.reload(partial(load_config, path), "campaign"),
    }

    async def carry_out(request, **details):
        try:
            await requests[request](**details)
        except InputError as error:
            say("answer", request=request, refusal=str(error))
        else:
            await runtime.secure_audit(_DISK_PATIENCE)  # as the API does before it answers
            say("answer", request=request, refusal=None)

    loop = asyncio.get_running_loop()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
    async for line in orders:
        order = json.loads(line)
        if "way" in order:
            confusion.begin(**order)
        else:
            tasks.add(task := asyncio.create_task(carry_out(**order)))
            task.add_done_callback(tasks.discard)
    runtime.stop()  # the campaign has gone


async def main(path, cycles_between_reports, sabotaged):
    config, confusion = load_config(path), Confusion()
    # At speed 1 a checkpoint is still fresh after a restart. The pace is then set below.
    runtime = Runtime(config, mode=Mode.CONTROL, lockstep=True, data_dir=path.with_name("data"))

    def on_cycle(report):
        waiting = runtime.devices.health["plc"].suspect or report.record.outcome == "busy"
        runtime.schedule.period = _PERIOD_WHILE_WAITING * waiting
        if report.record.index % cycles_between_reports == 0:
            say("resources", **resources())

    def on_event(event):
        if event.kind in ("alarm", "cleared"):
            say(event.kind, key=event.subject, text=event.text)

    runtime.on_cycle.append(on_cycle)
    runtime.events.listeners.append(on_event)
    if sabotaged:
        sabotage(runtime)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, runtime.stop)
    say("starting")
    async with runtime:
        steam, temperature = runtime.cycle.config.mv["steam"], runtime.cycle.config.cv["temperature"]
        found = {
            "steam": {"low": steam.low, "high": steam.high, "in_service": steam.in_service},
            "temperature": {"setpoint": temperature.setpoint},
            "water": {"in_service": runtime.cycle.config.mv["water"].in_service},
        }
        say("started", settings=found)
        listening = asyncio.create_task(take_orders(runtime, confusion, path))
        await runtime.loop()
        listening.cancel()


if __name__ == "__main__":
    configure_logging()
    selector = TimingSelector(peer=os.getppid())
    time.monotonic = time.perf_counter = selector.time
    with asyncio.Runner(loop_factory=partial(asyncio.SelectorEventLoop, selector)) as runner:
        runner.run(main(Path(sys.argv[1]), int(sys.argv[2]), "sabotage" in sys.argv[3:]))
