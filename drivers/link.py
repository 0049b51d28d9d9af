"""Reconnection, deadlines and failure handling, shared by the network drivers."""

import asyncio
import contextlib
import math
import time
from abc import abstractmethod
from collections.abc import Iterable, Mapping

from drivers.base import Driver, Quality, Reading, WriteOutcome, WriteResult

_FIRST_DELAY = 0.1
_LONGEST_DELAY = 1.0


def bad(detail: str) -> Reading:
    return Reading(math.nan, Quality.BAD, time.monotonic(), detail)


def float_step(value: float, bits: int) -> float:
    """Return the spacing of 32- or 64-bit floats near a value."""
    return math.ulp(value) if bits == 64 else max(math.ulp(value) * 2.0**29, 2.0**-149)


def _describe(error: BaseException) -> str:
    return "no reply in time" if isinstance(error, TimeoutError) else str(error) or repr(error)


class LinkDriver(Driver):
    """Replaces the connection after any failed exchange, so no late reply is believed."""

    def __init__(self, name: str, reads: Iterable[str], connect_timeout: float) -> None:
        self.name = name
        self._read_keys = tuple(reads)
        self._connect_timeout = connect_timeout
        self._delay = _FIRST_DELAY
        self._up = asyncio.Event()
        self._down = asyncio.Event()
        self._lock = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    async def _connect(self) -> None:
        """Open a new connection or raise."""

    @abstractmethod
    async def _disconnect(self) -> None:
        """Close the connection, even a half-open one."""

    @abstractmethod
    async def _read(self, readings: dict[str, Reading]) -> None:
        """Fill in readings as they arrive."""

    @abstractmethod
    async def _write(self, values: Mapping[str, float], results: dict[str, WriteResult]) -> None:
        """Fill in results, marking each key UNKNOWN just before it is sent."""

    async def start(self) -> None:
        if self._task is None:
            self._task = asyncio.create_task(self._maintain())

    async def wait_connected(self, timeout: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._up.wait(), timeout)
        return self.connected

    async def close(self) -> None:
        task, self._task = self._task, None
        self._drop("closed")
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
            await self._release()

    async def read(self, timeout: float) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        try:
            async with asyncio.timeout(timeout), self._lock:
                if self.connected:
                    await self._read(readings)
                    self._delay = _FIRST_DELAY
        except asyncio.CancelledError:
            self._drop("read cancelled")
            raise
        except Exception as error:
            self._fail(error)
        missing = bad(self.last_error or "not connected")
        return {key: readings.get(key, missing) for key in self._read_keys}

    async def write(self, values: Mapping[str, float], timeout: float) -> dict[str, WriteResult]:
        results: dict[str, WriteResult] = {}
        try:
            async with asyncio.timeout(timeout), self._lock:
                if self.connected:
                    await self._write(values, results)
        except asyncio.CancelledError:
            self._drop("write cancelled")
            raise
        except Exception as error:
            self._fail(error)
        unsent = WriteResult(WriteOutcome.REFUSED, f"not sent: {self.last_error or 'no link'}")
        return {key: results.get(key, unsent) for key in values}

    def _fail(self, error: Exception) -> None:
        # pymodbus turns a cancellation, including our deadline's, into its own error.
        cancelled = isinstance(error.__cause__, asyncio.CancelledError)
        self._drop(_describe(TimeoutError() if cancelled else error))
        if (
            cancelled
            and (task := asyncio.current_task())
            and task.cancelling()
            and not isinstance(error, TimeoutError)
        ):
            raise asyncio.CancelledError from error

    def _drop(self, reason: str) -> None:
        self.connected, self.last_error = False, reason
        self._up.clear()
        self._down.set()

    async def _release(self) -> None:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(2):
                await self._disconnect()

    async def _maintain(self) -> None:
        # The libraries can swallow a cancellation, so close() also clears _task.
        while self._task is not None:
            try:
                async with asyncio.timeout(self._connect_timeout):
                    await self._connect()
            except Exception as error:
                self._drop(_describe(error))
            else:
                if self._task is None:
                    return
                self.connected, self.last_error = True, ""
                self._down.clear()
                self._up.set()
                await self._down.wait()
            await self._release()
            await asyncio.sleep(self._delay)
            self._delay = min(2 * self._delay, _LONGEST_DELAY)
