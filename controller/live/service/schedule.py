"""When cycles are due, and how long their parts may take. All on monotonic clocks."""

import asyncio
import math
import sys
import time
from contextlib import suppress

from controller.settings.errors import InputError
from controller.settings.schema import Config, first

_EARLY = 0.002  # seconds; the event loop rounds a wait up to a whole millisecond, sometimes twice
_TICKS_IN_A_SAMPLE = 3
_WINDOWS_TICK = 1 / 64  # seconds; the event loop's waits end on one, whatever the clock


def fine_clock() -> float:
    """Monotonic too. On Windows before Python 3.13, `time.monotonic` moves in steps of 16 ms."""
    return time.perf_counter()


class CycleSchedule:
    """In lockstep the plant waits for the controller, so a slow cycle loses no sample."""

    def __init__(self, config: Config, speed: float, lockstep: bool) -> None:
        if not 0 < speed < math.inf:
            raise InputError("--speed must be a positive number")
        real = [name for name, device in config.devices.items() if not device.simulated]
        if real and (speed != 1 or lockstep):
            flag = "--speed" if speed != 1 else "--lockstep"
            raise InputError(
                f"{flag} needs `simulated = true` on every device; it is not on {', '.join(real)}"
            )
        self.speed, self.period, self.lockstep = speed, config.sample_time / speed, lockstep
        half = math.inf if lockstep else self.period / 2
        # With very short samples, a skipped cycle does less harm than a reading wrongly called bad.
        self.io_timeout = first(config.runtime.io_timeout, min(max(half, 0.05 if speed == 1 else 1.0), 5.0))
        self.brief_io_timeout = self.io_timeout if lockstep else max(self.period / 3, 0.01)
        self.compute_timeout = config.runtime.time_to_compute(2 * half)
        self.due = fine_clock()

    def timer_warning(self) -> str | None:
        shortest = _TICKS_IN_A_SAMPLE * _WINDOWS_TICK
        if sys.platform == "win32" and not self.lockstep and self.period < shortest:
            return f"Windows' timers tick every 16 ms: expect overruns with cycles under {shortest:.2f} s"
        return None

    def restart(self) -> None:
        self.due = fine_clock()

    def left(self) -> float:
        """Seconds until the cycle is due."""
        return self.due - fine_clock()

    def advance(self) -> int:
        """Move on to the next instant that has not passed. Returns the number of samples lost."""
        now = fine_clock()
        if self.lockstep:
            self.due = max(self.due + self.period, now)
            return 0
        missed = max(0, int((now - self.due) / self.period))
        self.due += (missed + 1) * self.period
        return missed

    async def wait(self, stopping: asyncio.Event) -> None:
        """Until the next cycle is due. The last moment is slept exactly, and other tasks have to wait."""
        while (left := self.left()) > _EARLY:  # the loop's timers may fire a tick of its own clock early
            with suppress(TimeoutError):
                async with asyncio.timeout(left - _EARLY):
                    await stopping.wait()
                    return
        if left > 0:
            time.sleep(left)

    def catch_up(self) -> int:
        """Count the samples that passed during the wait, as when the process was suspended."""
        missed = 0 if self.lockstep else max(0, int(-self.left() / self.period))
        self.due += missed * self.period
        return missed
