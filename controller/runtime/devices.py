"""All devices as one: batched, concurrent, and never holding each other up."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from controller.runtime.events import Events
from controller.runtime.records import Write
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.signals import HEARTBEAT, read_tags, signal, write_tags
from drivers.base import Driver, WriteOutcome, WriteResult
from drivers.factory import make_driver

_T = TypeVar("_T")
_SHORTEST_TIMEOUT = 0.5  # a driver gives up its link after a time-out, so it waits longer than a fast cycle


@dataclass
class Health:
    latency: float = math.nan  # of the last read, in seconds
    suspect: bool = False  # its last read failed, so a cycle waits less for it


class Devices:
    """`patience` is how long a cycle waits for a device, and `brief` for one that failed last time."""

    def __init__(self, config: Config, events: Events, patience: float, brief: float) -> None:
        reads, writes = read_tags(config), write_tags(config)
        if missing := sorted({*config.cv, *config.dv} - reads.keys() | config.mv.keys() - writes.keys()):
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
                self.drivers[device], self._reads[device] = make_driver(device, settings, *own), list(own[0])
        self.writers = {key: self.drivers[tag.device] for key, tag in writes.items()}
        self.health = {device: Health() for device in self.drivers}
        self.errors: Counter[tuple[str, str]] = Counter()  # by device, and "read" or "write"
        self._aged = {name for name, variable in (config.cv | config.dv).items() if variable.max_age}
        self._events, self._patience, self._brief = events, patience, min(brief, patience)
        self._timeout = max(patience, _SHORTEST_TIMEOUT)
        self._running: dict[str, asyncio.Future[Any]] = {}
        self._write_alarms: dict[str, str] = {}

    async def start(self) -> None:
        for driver in self.drivers.values():
            await driver.start()

    async def connected(self, timeout: float) -> None:
        await asyncio.gather(*(driver.wait_connected(timeout) for driver in self.drivers.values()))

    async def close(self) -> None:
        await asyncio.gather(*self._running.values(), return_exceptions=True)
        await asyncio.gather(*(driver.close() for driver in self.drivers.values()))

    async def _exchange(self, device: str, request: Callable[[], Awaitable[_T]]) -> _T | None:
        """The device's answer, or None if it is not in time.

        A slow request is left to end by itself, as cancelling it would confuse a serial line. Until
        it has, the device gets no other, so no write ever waits in a queue.
        """
        if device in self._running and not self._running[device].done():
            return None
        task = self._running[device] = asyncio.ensure_future(request())
        await asyncio.wait([task], timeout=self._brief if self.health[device].suspect else self._patience)
        return task.result() if task.done() else None

    async def read(self) -> tuple[dict[str, float | None], dict[str, str]]:
        """Every signal's value, and the cause of each that is None."""
        values: dict[str, float | None] = {}
        causes: dict[str, str] = {}

        async def read_one(device: str, driver: Driver) -> str | None:
            start = time.monotonic()
            readings = await self._exchange(device, lambda: driver.read(self._timeout))
            for key in self._reads[device]:
                reading = readings[key] if readings else None
                values[key] = reading.value if reading and reading.good else None
                if key in self._aged:
                    values[signal(key, "stamp")] = reading.stamp if reading else None
                if values[key] is None:
                    causes[key] = (
                        f"{device}: {(reading.detail or reading.quality) if reading else 'no reply in time'}"
                    )
            down = readings is None or not driver.connected
            self.health[device] = Health(math.nan if down else time.monotonic() - start, down)
            self.errors[device, "read"] += down
            return f"{device} is down: {driver.last_error or 'no reply in time'}" if down else None

        problems = await asyncio.gather(*(read_one(*item) for item in self.drivers.items()))
        pairs = zip(self.drivers, problems, strict=True)
        self._events.set_alarms("links", {signal(device, "link"): text for device, text in pairs if text})
        return values, causes

    async def write(self, values: Mapping[str, float]) -> dict[str, Write]:
        """Send each value once. What is not confirmed is never resent: the next cycle reads back."""
        writes: dict[str, Write] = {}

        async def write_one(driver: Driver) -> None:
            batch = {key: value for key, value in values.items() if self.writers[key] is driver}
            results = await self._exchange(driver.name, lambda: driver.write(batch, self._patience))
            for key, value in batch.items():
                result = results[key] if results else WriteResult(WriteOutcome.UNKNOWN, "no reply in time")
                writes[key] = Write(value, result.outcome.value)
                if result.outcome is WriteOutcome.OK:
                    self._write_alarms.pop(signal(key, "write"), None)
                else:
                    self.errors[driver.name, "write"] += 1
                    self._write_alarms[signal(key, "write")] = (
                        f"write of {key}: {result.outcome}: {result.detail}"
                    )

        await asyncio.gather(*map(write_one, dict.fromkeys(self.writers[key] for key in values)))
        self._events.set_alarms("writes", self._write_alarms)
        return writes

    def next_heartbeat(self, count: int) -> float:
        """A count that fits any register, or a toggling bit for a tag that cannot count."""
        counts = self.writers[HEARTBEAT].quantise(HEARTBEAT, 32767) == 32767
        return float(count % (32768 if counts else 2))
