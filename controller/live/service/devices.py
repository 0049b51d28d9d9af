"""All devices as one: batched, concurrent, and never holding each other up."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from controller.live.alarms.events import Events
from controller.live.cycle.records import Write
from controller.settings.calculated import calculations
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.signals import (
    HEARTBEAT,
    HEARTBEAT_READ,
    HEARTBEAT_SENT,
    IN_CONTROL,
    flag_tags,
    read_tags,
    signal,
    write_tags,
)
from drivers.base import Driver, Reading, WriteOutcome, WriteResult
from drivers.bugs import is_internal
from drivers.contained import Contained
from drivers.registry import make_driver

_T = TypeVar("_T")
_SHORTEST_TIMEOUT = 0.5  # a driver gives up its link after a time-out, so it waits longer than a fast cycle
_CYCLES_TO_FORGET_A_WRITE = 10  # a tag that is not written again cannot clear its own alarm
_NO_REPLY = "no reply in time"
_SPOKEN = {HEARTBEAT: "the heartbeat", IN_CONTROL: "the in-control flag"}


async def _together(jobs: Sequence[Awaitable[_T]]) -> list[_T]:
    """A lone job needs no task, which would cost three turns of the event loop."""
    return [await jobs[0]] if len(jobs) == 1 else await asyncio.gather(*jobs)


@dataclass
class Health:
    latency: float = math.nan  # of the last read, in seconds
    suspect: bool = False  # its last read failed
    unknown: bool = False  # a bug of ours made it fail, so nothing is known of the device


class Devices:
    """`patience` is how long a cycle waits for a device, and `brief` for one that failed last time."""

    def __init__(self, config: Config, events: Events, patience: float, brief: float) -> None:
        reads, writes = read_tags(config), write_tags(config)
        measured = config.sensors.keys() - calculations(config).keys()
        if missing := sorted(measured - reads.keys() | config.mv.keys() - writes.keys()):
            raise InputError(
                f"running needs a tag for every variable; none is given for {', '.join(missing)}"
            )
        self.drivers: dict[str, Driver] = {}
        self._reads: dict[str, list[str]] = {}
        for device, settings in config.devices.items():
            own = [
                {key: tag for key, tag in tags.items() if tag.device == device} for tags in (reads, writes)
            ]
            if any(own):
                self._reads[device] = list(own[0])
                self.drivers[device] = Contained(make_driver(device, settings, *own), own[0])
        self.writers = {key: self.drivers[tag.device] for key, tag in writes.items()}
        if HEARTBEAT in self.writers:
            self.writers[HEARTBEAT].watch(HEARTBEAT)
        self._flags = flag_tags(config)
        self._last_beat: float | None = None
        self.health = {device: Health() for device in self.drivers}
        self.errors: Counter[tuple[str, str]] = Counter()  # by device, and "read" or "write"
        self._aged = {name for name, variable in config.sensors.items() if variable.max_age}
        self._events, self._patience, self._brief = events, patience, min(brief, patience)
        self._timeout = max(patience, _SHORTEST_TIMEOUT)
        self._running: dict[str, asyncio.Future[Any]] = {}
        self._failing: set[str] = set()  # devices whose last finished read was slow or broke the link
        self._buggy: set[str] = set()  # devices whose drivers have had a bug in this cycle's writes
        self._reads_made = 0
        self._failed_writes: dict[str, tuple[int, str]] = {}  # by signal: `_reads_made` then, and the alarm
        self._spoilt: dict[str, str] = {}  # why bugs have failed writes since the last read

    async def start(self) -> None:
        for driver in self.drivers.values():
            await driver.start()

    async def connected(self, timeout: float) -> None:
        await asyncio.gather(*(driver.wait_connected(timeout) for driver in self.drivers.values()))

    async def settle(self) -> None:
        """Wait for the requests that cycles have given up on. Each ends by its own time-out."""
        await asyncio.gather(*self._running.values(), return_exceptions=True)

    async def close(self) -> None:
        await self.settle()
        await asyncio.gather(*(driver.close() for driver in self.drivers.values()))
        self._tell_bugs()

    def _tell_bugs(self, *, clear: bool = True) -> None:
        """An alarm clears only after a cycle without the bug, or a write's would come and go in each."""
        for device, driver in self.drivers.items():
            bugs = driver.take_bugs()
            if bugs or (clear and device not in self._buggy):
                self._events.set_bugs(device, *bugs)
            if bugs and not clear:
                self._buggy.add(device)
        if clear:
            self._buggy.clear()

    def _busy(self, device: str) -> bool:
        return device in self._running and not self._running[device].done()

    async def _exchange(self, device: str, request: Callable[[], Awaitable[_T]]) -> _T | None:
        """The device's answer, or None if it is not in time.

        A slow request is left to end by itself, as cancelling it would confuse a serial line. Until
        it has, the device gets no other, so no write ever waits in a queue.
        """
        if self._busy(device):
            return None
        task = self._running[device] = asyncio.ensure_future(request())
        await asyncio.wait([task], timeout=self._brief if device in self._failing else self._patience)
        return task.result() if task.done() else None

    async def _read(self, device: str) -> tuple[dict[str, Reading], str]:
        """The readings, and why the link did not survive, or ""."""
        driver, start = self.drivers[device], time.monotonic()
        readings = await driver.read(self._timeout)
        # Decided here, awaited or not: else a device slower than `brief` could never recover.
        if driver.connected and time.monotonic() - start <= self._patience:
            self._failing.discard(device)
        else:
            self._failing.add(device)
        return readings, "" if driver.connected else driver.last_error or _NO_REPLY

    async def read(self) -> tuple[dict[str, float | None], dict[str, str]]:
        """Every signal's value, and the cause of each that is None."""
        values: dict[str, float | None] = {}
        causes, self._spoilt = self._spoilt, {}

        async def read_one(device: str, driver: Driver) -> str | None:
            start = time.monotonic()
            answer = await self._exchange(device, lambda: self._read(device))
            readings, problem = answer or ({}, driver.last_error or _NO_REPLY)
            ours = is_internal(problem)
            down, unanswered = bool(problem) and not ours, problem if ours else _NO_REPLY
            for key in self._reads[device]:
                reading = readings[key] if readings else None
                values[key] = reading.value if reading and reading.good else None
                if key in self._aged:
                    values[signal(key, "stamp")] = reading.stamp if reading else None
                if values[key] is None:
                    causes[key] = (
                        f"{device}: {(reading.detail or reading.quality) if reading else unanswered}"
                    )
            if (beat := readings.get(HEARTBEAT)) and beat.good:
                values[HEARTBEAT_READ] = beat.value
            self.health[device] = Health(
                math.nan if problem else time.monotonic() - start, bool(problem), ours
            )
            self.errors[device, "read"] += down
            return f"{device} is down: {problem}" if down else None

        problems = await _together([read_one(*item) for item in self.drivers.items()])
        self._interpret_flags(values, causes)
        if self._last_beat is not None:
            values[HEARTBEAT_SENT] = self._last_beat
        self._tell_bugs()
        pairs = zip(self.drivers, problems, strict=True)
        self._events.set_alarms("links", {signal(device, "link"): text for device, text in pairs if text})
        self._reads_made += 1
        self._tell_failed_writes()
        return values, causes

    def _interpret_flags(self, values: dict[str, float | None], causes: dict[str, str]) -> None:
        alarms = {}
        for key, tag in self._flags.items():
            if (value := values[key]) is None:
                continue
            if (flag := tag.flag(value)) is not None:
                values[key] = float(flag)
                continue
            name, _, role = key.rpartition(signal("", ""))
            values[key], causes[key] = None, f"{tag.device}: {value:g} is neither true nor false"
            alarms[f"{key}_value"] = (
                f"the {role} tag{f' of {name}' if name else ''} reads {value:g}, which is neither true nor "
                "false, so it counts as bad; list the values that mean true in the tag's true_values"
            )
        self._events.set_alarms("flags", alarms)

    async def write(self, values: Mapping[str, float], expires: float = math.inf) -> dict[str, Write]:
        """Send each value once, unless the monotonic clock has passed `expires`.

        What is not confirmed is never resent: the next cycle reads back.
        """
        writes: dict[str, Write] = {}
        self._last_beat = values.get(HEARTBEAT, self._last_beat)

        async def write_one(driver: Driver) -> None:
            batch = {key: value for key, value in values.items() if self.writers[key] is driver}
            for key, result in (await self._write(driver, batch, expires)).items():
                writes[key] = Write(batch[key], result.outcome.value)
                if result.outcome is WriteOutcome.OK:
                    self._failed_writes.pop(key, None)
                else:
                    if is_internal(result.detail):
                        self._spoilt[signal(key, "write")] = f"{driver.name}: {result.detail}"
                    else:
                        self.errors[driver.name, "write"] += 1
                    text = f"write of {_SPOKEN.get(key, key)}: {result.outcome}: {result.detail}"
                    self._failed_writes[key] = self._reads_made, text

        await _together([write_one(driver) for driver in dict.fromkeys(self.writers[key] for key in values)])
        self._tell_bugs(clear=False)
        self._tell_failed_writes()
        return writes

    async def _write(self, driver: Driver, batch: dict[str, float], expires: float) -> dict[str, WriteResult]:
        def each(outcome: WriteOutcome, detail: str) -> dict[str, WriteResult]:
            return dict.fromkeys(batch, WriteResult(outcome, detail))

        async def send() -> dict[str, WriteResult]:
            if time.monotonic() > expires:
                return each(WriteOutcome.REFUSED, "not sent: the read-back is too old")
            return await driver.write(batch, self._patience)

        if self._busy(driver.name):
            return each(WriteOutcome.REFUSED, "not sent: an earlier request has had no reply")
        return await self._exchange(driver.name, send) or each(WriteOutcome.UNKNOWN, _NO_REPLY)

    def _tell_failed_writes(self) -> None:
        alarms = {
            signal(key, "write"): text
            for key, (when, text) in self._failed_writes.items()
            if self._reads_made - when <= _CYCLES_TO_FORGET_A_WRITE
        }
        self._events.set_alarms("writes", alarms)

    def next_heartbeat(self, count: int) -> float:
        """A count that fits any register, or a toggling bit for a tag that cannot count."""
        driver = self.writers[HEARTBEAT]
        # A value that does not fit comes back from `quantise` as it was, so only rounding proves a fit.
        counts = driver.resolution(HEARTBEAT, 1) < 1e-6 or driver.quantise(HEARTBEAT, 32767.25) == 32767
        return float(count % (32768 if counts else 2))
