"""The demo's plant and controller, side by side on one event loop."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console as Terminal
from rich.live import Live

from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command, CycleRecord, CycleReport
from controller.live.service.runtime import Runtime
from controller.settings.changes import Settings
from controller.settings.errors import InputError
from controller.settings.schedule import Schedule
from controller.settings.schema import Config
from controller.settings.signals import HANDSHAKE_SIGNALS, signal
from zonempc._cli.child_process import audit_in_a_process
from zonempc._cli.common import stop_on_signal
from zonempc._cli.terminal import make_table
from zonempc._plants import make_simulator, run_duration
from zonempc._serving import make_server

_SCENARIO = "the scenario"
_SECONDS_TO_LISTEN = 10.0


@dataclass
class DemoResult:
    truth: list[dict[str, float]] = field(default_factory=list)  # the plant's values at each sample
    uncontrolled_cycles: int = 0  # before anyone chose a mode
    mode: Mode = Mode.CONTROL  # in the last cycle
    steered: bool = False  # someone has used the console to choose a mode or change a setting
    alarms: list[str] = field(default_factory=list)  # standing at the end


@dataclass(frozen=True)
class Console:
    """Serves the console while the demo runs."""

    show_link: Callable[[str], None]
    load: Callable[[], Config]

    def attach(self, runtime: Runtime, served: Config, folder: Path) -> asyncio.Event:
        """Returns what is set once the link has been shown."""
        from controller.live.web.access.credentials import CredentialFile
        from controller.live.web.access.policy import Policy
        from controller.live.web.server import serving
        from zonempc._cli.child_process import report_in_a_process

        credentials, shown = CredentialFile(folder / "credentials.json"), asyncio.Event()
        token = credentials.add("demo", "engineer")

        def show(url: str) -> None:
            self.show_link(f"{url}#token={token}")  # a browser sends the fragment to no server
            shown.set()

        def load() -> Config:
            return self.load().model_copy(update={"devices": served.devices})

        serve = partial(serving, policy=Policy(credentials), load=load, on_listening=show)
        runtime.services.append(partial(serve, runtime, "127.0.0.1", 0, report=report_in_a_process))
        return shown


def on_free_ports(config: Config) -> Config:
    """Move every device to loopback port 0, or to a pseudo-terminal of its own.

    The plant's servers take free ports as they bind, and say which: one chosen here could be gone by then.
    """
    devices = {
        name: device.model_copy(update=device.demo_keys() | {"simulated": True})
        for name, device in config.devices.items()
    }
    return config.model_copy(update={"devices": devices})


def sample_count(config: Config) -> int:
    return round(run_duration(config) / config.sample_time)


def _status(config: Config, time: float, record: CycleRecord) -> list[list[str]]:
    model = config.model
    rows = [
        ["Variable", "Value", "Unit"],
        ["time", f"{time / model.seconds_per_unit:.1f}", model.time_unit],
        ["mode", record.mode, ""],
    ]
    for kind, group in (("CV", config.cv), ("MV", config.mv), ("DV", config.dv)):
        for name in group:
            value = record.values.get(name)
            rows.append([f"{kind} {name}", "bad" if value is None else f"{value:.5g}", group[name].unit])
    for key in filter(record.sample.values.__contains__, HANDSHAKE_SIGNALS):
        value = record.sample.values[key]
        rows.append([key.removeprefix(signal("", "")), "bad" if value is None else f"{value:g}", ""])
    return rows


async def close_loop(
    config: Config,
    base_dir: Path,
    period: float,
    console: Console | None = None,
    *,
    keep_running: bool = False,
    on_cycle: Callable[[CycleReport], None] = lambda report: None,
    quiet: bool = False,
) -> DemoResult:
    """Run the scenario at one cycle every `period` seconds, with the plant in lockstep."""
    simulator, outcome = make_simulator(config, base_dir), DemoResult()
    live = Live(console=Terminal(quiet=True, force_terminal=False) if quiet else None)
    samples, mode_chosen = sample_count(config) + 1, False

    def change(name: str, settings: Settings) -> None:
        try:
            runtime.cycle.apply(Command(_SCENARIO, name=name, settings=dict(settings)))
        except InputError as error:  # it contradicts a change from the console
            runtime.events.tell("refused", f"refused a change of {name}: {error}", name, _SCENARIO)

    def on_sample(_: float, row: dict[str, float]) -> None:
        if len(outcome.truth) < samples:
            outcome.truth.append(row)

    def follow(report: CycleReport) -> None:
        nonlocal mode_chosen
        record = report.record
        outcome.mode = record.mode
        mode_chosen |= any(command.mode for command in record.commands)
        outcome.steered |= any(command.who != _SCENARIO for command in record.commands)
        # Control cannot start before the PLC's heartbeat has been seen to change.
        if record.index or config.handshake.plc_heartbeat is None:
            outcome.uncontrolled_cycles += record.mode is not Mode.CONTROL and not mode_chosen
        live.update(make_table(_status(config, simulator.time, record)))
        schedule.apply(record.index + 1, change)

    server = make_server(
        config,
        simulator,
        lockstep=True,
        on_sample=on_sample,
        on_plc=lambda _, text: live.console.print(f"PLC: {text}"),
    )
    async with AsyncExitStack() as stack:
        stack.callback(simulator.close)
        data = Path(stack.enter_context(TemporaryDirectory()))
        plant = asyncio.create_task(server.run())
        stack.push_async_callback(lambda: plant)  # raises what the simulator raised
        stack.push_async_callback(server.close)
        config = config.model_copy(update={"devices": config.devices | await server.start()})
        schedule = Schedule(config)
        runtime = Runtime(
            config,
            mode=Mode.CONTROL,
            auditor=audit_in_a_process,
            speed=config.sample_time / period,
            cycles=None if keep_running else samples,
            data_dir=data,
            lockstep=True,
        )
        runtime.on_cycle += [follow, on_cycle]
        shown = console.attach(runtime, config, data) if console else None
        plant.add_done_callback(lambda _: runtime.stop())
        with stop_on_signal(runtime.stop):
            async with runtime:
                if shown:
                    with suppress(TimeoutError):  # a server that cannot start has its alarm
                        await asyncio.wait_for(shown.wait(), _SECONDS_TO_LISTEN)
                schedule.apply(0, change)
                with live:
                    await runtime.loop()
        if not live.console.is_terminal:
            live.console.line()  # Live leaves its last line open
    outcome.alarms = list(runtime.events.alarms.values())
    return outcome
