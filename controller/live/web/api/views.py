"""The answers to GETs. Each is built when first asked for, and kept until something happens."""

import asyncio
import json
import time
from collections.abc import Callable, Hashable, Sequence

from controller.live.service.runtime import Runtime
from controller.live.web.api.shapes import Shape
from controller.live.web.api.state import StateView
from controller.live.web.api.trends import TrendBuffer
from controller.live.web.api.upkeep import ModelNames, audit_time, prepare_audit
from controller.live.web.background import BackgroundWork

_MOST_KEPT = 32


class Views:
    def __init__(self, runtime: Runtime, background: BackgroundWork, cycling: Callable[[], bool]) -> None:
        self._runtime, self._background, self._cycling = runtime, background, cycling
        self._buffer, self._names = TrendBuffer(runtime), ModelNames()
        self._kept: dict[Hashable, asyncio.Task[str]] = {}
        self._cycled: float | None = None
        runtime.on_cycle.append(self._after_cycle)
        runtime.events.listeners.append(lambda _: self._kept.clear())

    def _after_cycle(self, _: object) -> None:
        self._cycled = time.monotonic()
        self._kept.clear()

    async def recall(self, disk: BackgroundWork) -> None:
        """Give the trends what earlier runs have recorded."""
        await disk.run(self._buffer.recall)
        self._kept.clear()

    async def state(self) -> str:
        age = None if self._cycled is None else time.monotonic() - self._cycled
        freshness = json.dumps({"age": age, "cycling": self._cycling()})
        key = "state", audit_time(self._runtime)  # an audit ends between cycles, and may tell no event
        rest = await self._once(key, lambda: StateView(self._runtime, self._names).describe)
        return f"{freshness[:-1]},{rest[1:]}"

    async def audit(self) -> str:
        return await self._once(("audit", audit_time(self._runtime)), lambda: prepare_audit(self._runtime))

    async def trends(self, names: Sequence[str], samples: int) -> str:
        return await self._once((samples, *names), lambda: self._buffer.prepare(names, samples))

    async def _once(self, key: Hashable, prepare: Callable[[], Callable[[], Shape]]) -> str:
        task = self._kept.get(key)
        if task is None:
            build = prepare()
            task = asyncio.create_task(
                self._background.run(lambda: build().model_dump_json(exclude={"age", "cycling"}))
            )
            if len(self._kept) < _MOST_KEPT:
                self._kept[key] = task
        return await asyncio.shield(task)
