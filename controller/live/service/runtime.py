"""The asyncio loop: read, compute and write at fixed instants."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from functools import partial
from pathlib import Path

from controller.core.decision import Decision
from controller.core.laws.interface import ControlLaw
from controller.core.laws.registry import make_law
from controller.live.alarms.events import Events, log_event
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.kept_tuning import KeptTuning, acceptance, tuned
from controller.live.cycle.model_health import ModelHealth
from controller.live.cycle.modes import Mode
from controller.live.cycle.outputs import Outputs
from controller.live.cycle.records import CycleRecord, CycleReport, LawOutcome, Sample, Timing, Write
from controller.live.service.alarm_handler import AlarmHandler
from controller.live.service.audits import Auditor, ModelAudits
from controller.live.service.commands import CommandHandler
from controller.live.service.devices import Devices
from controller.live.service.earlier_tuning import earlier_tuning
from controller.live.service.last_scan import wait_for_scan
from controller.live.service.persistence import Persistence
from controller.live.service.recovery import Recovery
from controller.live.service.schedule import CycleSchedule, fine_clock
from controller.live.service.worker import Worker
from controller.live.storage.files import lock
from controller.live.storage.operator_changes import OperatorChanges
from controller.settings.review_mark import awaited_review
from controller.settings.schema import Config
from controller.settings.signals import HEARTBEAT, IN_CONTROL, signal
from drivers.bugs import describe_bug

_FIRST_CONNECTION = 3.0  # seconds; after that the cycles start without the devices that are down
_CALM_CYCLES = 10  # without an overrun, before its alarm clears


class Runtime:
    """Use as `async with runtime: await runtime.loop()`, or just `await runtime.run()`.

    The attributes below exist from entry. `services`, such as the web server, live as long as the loop.
    `accept_tuning` lets go of default tuning that the data directory has kept from an earlier version.
    """

    cycle: ControlCycle
    commands: CommandHandler
    alarms: AlarmHandler
    model_health: ModelHealth
    audits: ModelAudits

    def __init__(
        self,
        config: Config,
        *,
        mode: Mode,
        speed: float = 1.0,
        lockstep: bool = False,
        cycles: int | None = None,
        data_dir: Path | None = None,
        make: Callable[[Config], ControlLaw] = make_law,
        accept_tuning: bool = False,
        auditor: Auditor | None = None,
    ) -> None:
        self._accept_tuning, self._auditor = accept_tuning, auditor
        self._file, self._mode, self._cycles, self.data_dir, self._make = config, mode, cycles, data_dir, make
        self.schedule, self.events = CycleSchedule(config, speed, lockstep), Events(log_event)
        self.devices = Devices(config, self.events, self.schedule.io_timeout, self.schedule.brief_io_timeout)
        self._outputs = Outputs(self.events, {name: self.devices.writers[name] for name in config.mv})
        self.on_cycle: list[Callable[[CycleReport], None]] = []
        self.services: list[Callable[[], AbstractAsyncContextManager[object]]] = []
        self.last: CycleReport | None = None
        self.turn = asyncio.Lock()  # held during each cycle
        self._stopping = asyncio.Event()
        self._persistence: Persistence | None = None
        self._beats, self._announced, self._overran_at = 0, False, -_CALM_CYCLES

    def stop(self) -> None:
        """Finish the current cycle, then end."""
        self._stopping.set()

    async def run(self) -> None:
        async with self:
            await self.loop()

    async def __aenter__(self) -> "Runtime":
        async with AsyncExitStack() as stack:
            if self.data_dir is not None:
                stack.callback(lock(self.data_dir).close)
                persistence = self._persistence = Persistence(
                    self.data_dir,
                    self._file,
                    self.events,
                    speed=self.schedule.speed,
                    own_law=self._make is make_law,
                )
                stack.push_async_callback(lambda: persistence.close(getattr(self, "cycle", None), self.last))
            await self.devices.start()
            stack.push_async_callback(self.devices.close)
            await self._build_cycle()
            self.alarms = AlarmHandler(self.cycle, self.data_dir)
            stack.push_async_callback(self.alarms.close)
            self.audits = ModelAudits(self.cycle, self.turn, self.data_dir, self._auditor)
            self.on_cycle.append(lambda _: self.audits.follow())
            stack.push_async_callback(self.audits.close)
            self._recovery = Recovery(self.cycle, self.turn, self._make, self._snapshot_afresh)
            stack.callback(self._recovery.close)
            for service in self.services:
                await stack.enter_async_context(service())
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def _build_cycle(self) -> None:
        changes = OperatorChanges(self.data_dir and self.data_dir / "changes.json", self.events)
        file = await self._tuned() if self._make is make_law else self._file
        config, kept, dropped = changes.applied_to(file)
        await changes.adopt(kept, dropped)
        mode = self._mode
        if changes.lost and mode is Mode.CONTROL:
            self.events.tell(
                "warning", "control is not started, since the operators' limits may have been others"
            )
            mode = Mode.ADVISORY
        if reason := awaited_review(config):
            self.events.tell("warning", f"control cannot start: {reason}")
            # Not left waiting, or a reload days later would start control with nobody asking for it.
            mode = Mode.ADVISORY if mode is Mode.CONTROL else mode
        build = partial(
            ControlCycle, config, mode, events=self.events, speed=self.schedule.speed, make=self._make
        )
        self.cycle = await asyncio.to_thread(build)  # the devices connect meanwhile
        self.commands = CommandHandler(
            self.cycle,
            file,
            changes,
            self.turn,
            self._make,
            self._start_afresh,
            lambda: self._worker.busy,
            self._persistence.tuning_stored if self._persistence else None,
        )
        self.model_health = ModelHealth(self.cycle)
        self.on_cycle.insert(0, lambda report: self.model_health.follow(report.record))
        if self._persistence:
            self._persistence.start(self.cycle, file)
            if KeptTuning.of(file).outdated and not file.loops and self._file.tuning.method != "rules":
                self._persistence.offer_tuning()

    async def _tuned(self) -> Config:
        """The file with the default tuning that this run is to have."""
        before = KeptTuning.of(self._file)
        if self.data_dir is not None:
            before, warning = await asyncio.to_thread(earlier_tuning, self.data_dir, self._file)
            if warning:
                self.events.tell("warning", warning)
        file = await asyncio.to_thread(tuned, self._file, before, accept=self._accept_tuning)
        if self._accept_tuning:
            accepted, text = acceptance(before, file)
            self.events.tell("change" if accepted else "info", text, who="--accept-tuning")
        return file

    def _start_afresh(self, file: Config) -> None:
        if self._persistence:
            self._persistence.start_afresh(self.cycle, file)

    def _snapshot_afresh(self) -> None:
        if self._persistence:
            self._persistence.snapshot(self.cycle, fresh=True)

    @property
    def _worker(self) -> Worker:
        return self._recovery.worker

    async def secure_audit(self, timeout: float) -> None:
        """Returns once what people have done so far would outlive a kill. Raises OSError otherwise."""
        if self._persistence:
            await self._persistence.secure_audit(timeout)

    async def loop(self) -> None:
        await self.devices.connected(_FIRST_CONNECTION)
        self._outputs.check_steps(self.cycle.config)
        self.events.tell("info", f"started {self._file.name}")
        if warning := self.schedule.timer_warning():
            self.events.tell("warning", warning)
        await self._announce(in_control=False)  # a killed run leaves the flag set; clear it before we beat
        self.schedule.restart()
        try:
            await self._keep_schedule()
            async with self.turn:
                await self._write_shutdown_values()
        finally:
            await self.devices.settle()
            await self._announce(in_control=False)
        self.events.tell("info", "stopped")

    async def _keep_schedule(self) -> None:
        skipped = 0
        while not self._stopping.is_set():
            async with self.turn:
                self._report(await self._one_cycle(skipped + self.schedule.catch_up()))
            if self.cycle.index == self._cycles:
                return
            skipped = self.schedule.advance()
            await asyncio.sleep(0)  # even a loop that never waits lets requests in
            await self.schedule.wait(self._stopping)

    async def _sample(self, skipped: int) -> Sample:
        now, written = time.time(), self.last.writes if self.last else {}
        values, causes = await self.devices.read()
        return Sample(values, now, causes, skipped, {name: write.value for name, write in written.items()})

    async def _one_cycle(self, skipped: int) -> CycleReport:
        started = fine_clock()
        stale_at = time.monotonic() + self.schedule.io_timeout + self.schedule.compute_timeout
        sample = await self._sample(skipped)
        read = fine_clock()
        record = await self._decide(sample, stale_at)
        decided = fine_clock()
        writes = await self._write(record, stale_at + self.schedule.io_timeout)
        timing = Timing(started - self.schedule.due, read - started, decided - read, fine_clock() - decided)
        return CycleReport(record, writes, timing, self.model_health.known())

    async def _decide(self, sample: Sample, stale_at: float) -> CycleRecord:
        busy = self._worker.busy
        call = self.cycle.begin(sample, busy=busy)
        if busy:
            return self.cycle.finish(None, "busy")
        self._recovery.asking(call)
        decision: Decision | None = None
        try:
            decision = await self._worker.run(partial(self.cycle.ask, call), self.schedule.compute_timeout)
            outcome: LawOutcome = "error" if decision is None else "done"
        except TimeoutError:
            outcome = "late"
        if decision and time.monotonic() > stale_at:  # the process stood still: the read-backs are old
            decision, outcome = None, "late"
        return self.cycle.finish(decision, outcome)

    async def _write(self, record: CycleRecord, expires: float) -> dict[str, Write]:
        in_control = record.mode is Mode.CONTROL
        if in_control and not self._announced:  # the PLC ignores set-points until it has seen the flag
            await self._announce(in_control=True)
        values = self._outputs.writes(self.cycle.config, record)
        writes = await self.devices.write(values if self._announced else {}, expires)
        self._outputs.note(writes)
        await self._announce(in_control=in_control, beat=record.outcome == "done")
        return writes

    async def _announce(self, *, in_control: bool, beat: bool = False) -> None:
        signals = {IN_CONTROL: float(in_control)} if IN_CONTROL in self.devices.writers else {}
        if beat:
            signals |= self._next_beat()
        flag = (await self.devices.write(signals)).get(IN_CONTROL)
        self._announced = in_control and (flag is None or flag.outcome == "ok")

    def _next_beat(self) -> dict[str, float]:
        if HEARTBEAT not in self.devices.writers:
            return {}
        self._beats += 1
        return {HEARTBEAT: self.devices.next_heartbeat(self._beats)}

    def _report(self, report: CycleReport) -> None:
        self.last, index = report, report.record.index
        if report.record.sample.skipped:
            self._overran_at = index
        overran = index - self._overran_at < _CALM_CYCLES
        self.events.set_alarm(
            signal("", "overrun"), "cycles overrun, and samples are skipped" if overran else ""
        )
        self.events.watch_log()
        self._recovery.follow(self.schedule.compute_timeout)
        listeners: list[Callable[[CycleReport], None]] = [*self.on_cycle, lambda _: self.alarms.refresh()]
        if self._persistence:
            listeners.insert(0, partial(self._persistence.record, self.cycle))
        failure, bugs = None, []
        for listener in listeners:
            try:  # watching must never stop control
                listener(report)
            except OSError as error:  # such as a terminal that has gone
                failure = f"reporting a cycle failed: {error!r}"
            except Exception as error:
                failure = f"reporting a cycle failed: {describe_bug(error)}"
                bugs.append(error)
        self.events.set_bugs("cycle listener", *bugs)
        self.events.set_alarm(signal("", "reporting"), failure)

    async def _write_shutdown_values(self) -> None:
        cycle = self.cycle
        if all(mv.shutdown is None for mv in cycle.config.mv.values()):
            return
        if cycle.mode is Mode.CONTROL:
            # The last cycle's readings may be a whole sample old, and an interlock may have acted since.
            await self.devices.settle()
            expires = time.monotonic() + 2 * self.schedule.io_timeout
            call = cycle.begin(await self._sample(0), busy=True)
        if cycle.mode is not Mode.CONTROL:
            self.events.tell("warning", f"shutdown values are not written in mode {cycle.mode}")
            return
        if not self._announced:
            await self._announce(in_control=True)
        if IN_CONTROL in self.devices.writers and not self._announced:
            self.events.tell("warning", "shutdown values are not written: the PLC has not confirmed the flag")
            return
        values = self._outputs.shutdown_writes(cycle.config, cycle.mode, call)
        writes = await self.devices.write(values, expires)
        for name, write in writes.items():
            self.events.tell("info", f"shutdown value {name} = {write.value:g}: {write.outcome}", name)
        sent = {name: write.value for name, write in writes.items() if write.outcome != "refused"}
        if sent and IN_CONTROL in self.devices.writers:
            doubts = await wait_for_scan(
                cycle.config, self.devices, sent, self._beat_when_due, self.schedule.period
            )
            for name, doubt in doubts.items():
                text = f"shutdown value {name} = {sent[name]:g} may not have been taken: {doubt}"
                self.events.tell("warning", text, name)

    async def _beat_when_due(self) -> None:
        if self.schedule.lockstep or self.schedule.left() <= 0:  # in lockstep, each read is a sample
            self.schedule.advance()
            await self.devices.write(self._next_beat())
