"""The asyncio loop: read, compute and write at fixed instants."""

import asyncio
import math
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path

from controller.runtime.cycle import ControlCycle, CycleRecord
from controller.runtime.logs import log
from controller.runtime.modes import Mode
from controller.settings.changes import Settings
from controller.settings.schema import Config
from controller.settings.signals import read_tags, write_tags
from controller.web.metrics import Metrics
from drivers.base import Driver, WriteOutcome
from drivers.factory import make_driver


def _make_drivers(config: Config) -> dict[str, Driver]:
    reads, writes = read_tags(config), write_tags(config)
    if missing := sorted({*config.cv, *config.dv} - reads.keys() | config.mv.keys() - writes.keys()):
        raise ValueError(f"running needs a tag for every variable; none is given for {', '.join(missing)}")
    drivers = {}
    for device, settings in config.devices.items():
        own = [{key: tag for key, tag in tags.items() if tag.device == device} for tags in (reads, writes)]
        if any(own):
            drivers[device] = make_driver(device, settings, own[0], own[1])
    return drivers


def _lock(data_dir: Path) -> sqlite3.Connection:
    """SQLite's file lock works on every system, and a killed process releases it."""
    with ExitStack() as on_failure:
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            connection = sqlite3.connect(data_dir / "lock", timeout=0)
            on_failure.callback(connection.close)
            connection.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise ValueError(f"another instance is using {data_dir}") from error
            raise ValueError(f"cannot use {data_dir} as the data directory: {error}") from error
        on_failure.pop_all()
    return connection


class Runtime:
    def __init__(
        self,
        config: Config,
        *,
        mode: Mode,
        speed: float = 1.0,
        cycles: int | None = None,
        listen: tuple[str, int] | None = None,
        data_dir: Path | None = None,
        on_cycle: Callable[[CycleRecord], None] | None = None,
    ) -> None:
        if not 0 < speed < math.inf:
            raise ValueError("--speed must be a positive number")
        if speed != 1 and (real := [name for name, device in config.devices.items() if not device.simulated]):
            raise ValueError(
                f"--speed needs `simulated = true` on every device; it is not on {', '.join(real)}"
            )
        self._config, self._period = config, config.sample_time / speed
        self._cycles, self._listen, self._data_dir, self._on_cycle = cycles, listen, data_dir, on_cycle
        self._drivers = _make_drivers(config)
        self._writers = {name: self._drivers[mv.write.device] for name, mv in config.mv.items() if mv.write}
        self._cycle = ControlCycle(config, mode, self._writers)
        self._metrics = Metrics(self._period)
        self._stopping = asyncio.Event()
        self._read_problems: set[str] = set()

    def stop(self) -> None:
        """Finish the current cycle, then end."""
        self._stopping.set()

    def change(self, name: str, settings: Settings) -> None:
        """Change a variable's settings. Call it between cycles, as from `on_cycle`."""
        self._cycle.change(name, settings)

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            if self._data_dir is not None:
                stack.callback(_lock(self._data_dir).close)
            if self._listen is not None:
                from controller.web.server import serving

                await stack.enter_async_context(serving(self._metrics, *self._listen))
            for driver in self._drivers.values():
                await driver.start()
                stack.push_async_callback(driver.close)
            await asyncio.gather(*(driver.wait_connected(5.0) for driver in self._drivers.values()))
            self._cycle.check_writable()  # an OPC UA node's type is known only once connected
            await self._keep_schedule()
            await self._write_shutdown_values()
            log.info("stopped")

    async def _keep_schedule(self) -> None:
        due, done = time.monotonic(), 0
        while not self._stopping.is_set():
            await self._one_cycle(due)
            done += 1
            if done == self._cycles:
                return
            missed = max(0, int((time.monotonic() - due) / self._period))
            if missed:
                log.warning("the cycle overran; skipping %d", missed)
                self._cycle.controller.skip(missed)
                self._metrics.skipped.inc(missed)
            due += (missed + 1) * self._period
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), due - time.monotonic())

    @property
    def _io_timeout(self) -> float:
        return min(max(self._period / 3, 0.5), 5.0)

    async def _read(self) -> dict[str, float | None]:
        """Read every tag, and log the cause of bad readings when it first appears."""
        batches = await asyncio.gather(*(driver.read(self._io_timeout) for driver in self._drivers.values()))
        values: dict[str, float | None] = {}
        problems: dict[str, list[str]] = {}
        for device, batch in zip(self._drivers, batches, strict=True):
            for key, reading in batch.items():
                values[key] = reading.value if reading.good else None
                if not reading.good:
                    cause = f"{device}: {reading.detail or reading.quality}"
                    problems.setdefault(cause, []).append(key)
        for cause, names in problems.items():
            if cause not in self._read_problems:
                log.warning("no reading of %s from %s", ", ".join(names), cause)
        self._read_problems = set(problems)
        return values

    async def _one_cycle(self, due: float) -> None:
        values = await self._read()
        read_at = time.monotonic()
        record = await asyncio.to_thread(self._cycle.step, values, time.time())
        if time.monotonic() - read_at > max(self._period, 0.5):
            self._cycle.count_failure("the decision came too late")
        else:
            await self._write(record.writes)
        connected = {name: driver.connected for name, driver in self._drivers.items()}
        self._metrics.record(record, time.monotonic() - due, connected, self._cycle.shed_reason)
        if self._on_cycle is not None:
            self._on_cycle(record)

    async def _write(self, writes: Mapping[str, float]) -> None:
        batches: dict[str, dict[str, float]] = {}
        for name, value in writes.items():
            batches.setdefault(self._writers[name].name, {})[name] = value
        sent = (self._drivers[device].write(batch, self._io_timeout) for device, batch in batches.items())
        for results in await asyncio.gather(*sent):
            for name, result in results.items():
                if result.outcome is not WriteOutcome.OK:  # never resent: the next cycle reads back
                    log.error("write of %s: %s: %s", name, result.outcome, result.detail)
                    self._metrics.failed_writes.inc()

    async def _write_shutdown_values(self) -> None:
        if all(mv.shutdown is None for mv in self._config.mv.values()):
            return
        if self._cycle.mode is not Mode.CONTROL:
            log.warning("shutdown values are not written in mode %s", self._cycle.mode)
            return
        # The last cycle's read-back may be a whole sample old, and an interlock may have acted since.
        await self._write(self._cycle.shutdown_writes(await self._read()))
