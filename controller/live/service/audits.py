"""Audits the model against the history now and then, and during a retest, which it ends when that is done."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.retest import RetestPacer, first_audit
from controller.settings.errors import InputError
from controller.settings.signals import signal

# From the data directory and a number of the latest cycles, to what `zonempc audit --json` prints. It must
# work in another process, and end that when cancelled. It raises InputError if the data are too few.
Auditor = Callable[[Path, int], Awaitable[dict[str, Any]]]

_SHARE_OF_THE_TIME = 0.05  # that routine audits may take
_AUDITS_IN_A_WINDOW = 10
_MOST_REFUSALS = 3  # in a row
_FAILED = signal("", "audit")


class ModelAudits:
    """`latest` is the last result, with its `time`. A verdict stands until a later audit can give one."""

    def __init__(
        self, cycle: ControlCycle, turn: asyncio.Lock, data_dir: Path | None, auditor: Auditor | None
    ) -> None:
        self._cycle, self._turn, self._data_dir = cycle, turn, data_dir
        self._auditor = auditor if data_dir and not cycle.config.loops else None
        self._task: asyncio.Task[None] | None = None
        self._pacer: RetestPacer | None = None
        self._refusals = 0
        self._start()

    def _start(self) -> None:
        """Older data are of another model, or of a plant that may have been changed during a stop."""
        self.latest: dict[str, Any] | None = None
        self._model, self._since, self._rest_until = self._cycle.config.model, self._cycle.index, 0.0
        self._due = self._since + first_audit(self._cycle.law.memory)
        self._cycle.events.set_alarms("channels", {})

    @property
    def available(self) -> bool:
        return self._auditor is not None

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    def follow(self) -> None:
        """After each cycle. It never waits."""
        cycle, retest = self._cycle, self._cycle.retest
        if cycle.config.model is not self._model:
            if cycle.config.model != self._model:
                self._cancel()
                self._start()
            self._model = cycle.config.model
        if retest.mvs and (self._pacer is None or retest.samples <= 1):
            self._pacer, self._since = RetestPacer(retest, cycle.config, cycle.law.memory), cycle.index - 1
        elif self._pacer and not retest.mvs:
            self._pacer, self._due, self._rest_until = None, cycle.index, 0.0
        routine = cycle.index >= self._due and time.monotonic() >= self._rest_until
        if self._auditor and not self.busy and (self._pacer.is_due() if self._pacer else routine):
            self._task = asyncio.create_task(self._audit(self._pacer))

    async def close(self) -> None:
        self._cancel()
        if self._task:
            await asyncio.wait([self._task])  # so that its process has ended

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()

    async def _audit(self, pacer: RetestPacer | None) -> None:
        assert self._auditor and self._data_dir
        cycle, started, problem = self._cycle, time.monotonic(), None
        every, unsettled = first_audit(cycle.law.memory), list(cycle.config.mv)
        window = max(_AUDITS_IN_A_WINDOW * every, cycle.retest.samples)
        self._due = cycle.index + every
        try:
            found = await self._auditor(self._data_dir, min(cycle.index - self._since, window))
            self._take(found)
            unsettled = found["mvs_unsettled"]
            self._refusals = 0
        except InputError as error:  # too few good samples, which must not go unsaid for ever
            self._refusals += 1
            problem = f"the model cannot be audited: {error}" if self._refusals >= _MOST_REFUSALS else None
        except Exception as error:
            problem = f"the model cannot be audited: {error}"
        cycle.events.set_alarm(_FAILED, problem)
        if pacer is None:
            self._rest_until = started + (time.monotonic() - started) / _SHARE_OF_THE_TIME
        async with self._turn:
            serving = [name for name in unsettled if cycle.config.mv[name].in_service]
            if pacer and pacer is self._pacer and (command := pacer.answer(serving)):
                with suppress(InputError):  # control has just stopped, and the test with it
                    cycle.apply(command)

    def _take(self, found: dict[str, Any]) -> None:
        channels = {(each["output"], each["input"]): each for each in found["channels"]}
        for old in self.latest["channels"] if self.latest else ():
            new = channels.get(key := (old["output"], old["input"]))
            if new and new["verdict"] == "unknown" != old["verdict"]:
                channels[key] = old
        ranked = sorted(channels.values(), key=lambda each: -(each["effect"] or 0))
        wrong = [each for each in ranked if each["verdict"] == "wrong"]
        mvs = [
            *(each["input"] for each in wrong if each["input"] in self._cycle.config.mv),
            *found["mvs_to_test"],
        ]
        self.latest = found | {
            "channels": ranked,
            "mvs_to_test": list(dict.fromkeys(mvs)),
            "time": time.time(),
        }
        alarms = {
            signal(cv, "channel"): "the model is wrong: "
            + "; ".join(each["text"] for each in wrong if each["output"] == cv)
            for cv in dict.fromkeys(each["output"] for each in wrong)
        }
        self._cycle.events.set_alarms("channels", alarms)
