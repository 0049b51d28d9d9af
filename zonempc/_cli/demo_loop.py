"""The demo's plant and controller, side by side on one event loop."""

import asyncio
import socket
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from rich.live import Live

from controller.runtime.cycle import CycleRecord
from controller.runtime.loop import Runtime
from controller.runtime.modes import Mode
from controller.settings.schedule import Schedule
from controller.settings.schema import Config, Simulation
from drivers.settings import OpcUaDevice
from zonempc._cli.common import stop_on_signal
from zonempc._cli.tables import make_table
from zonempc._plants import make_simulator, run_duration
from zonempc._serving import make_server
from zonempc._simulate import simulate

_TRIAL_SAMPLES = 60
_HEADROOM = 4  # for the sockets, and for a load that grows after the trial


@dataclass
class Outcome:
    truth: list[dict[str, float]] = field(default_factory=list)  # the plant's values at each sample
    uncontrolled_cycles: int = 0


def on_free_ports(config: Config) -> Config:
    """Move every device to a loopback port that is free now."""
    devices = {}
    with ExitStack() as held:  # Hold them all, so that no two devices get the same port.
        for name, device in config.devices.items():
            port = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            address: dict[str, object] = {"host": "127.0.0.1", "port": port}
            if isinstance(device, OpcUaDevice):
                address = {"url": f"opc.tcp://127.0.0.1:{port}"}
            devices[name] = device.model_copy(update=address | {"simulated": True})
    return config.model_copy(update={"devices": devices})


def sample_count(config: Config) -> int:
    return round(run_duration(config) / config.sample_time)


def shortest_period(config: Config, base_dir: Path) -> float:
    """Seconds for each cycle that this machine, as loaded now, can keep to without overruns."""

    def cost(samples: int) -> float:
        short = (config.simulation or Simulation()).model_copy(
            update={"duration": samples * config.sample_time}
        )
        began = monotonic()
        simulate(config.model_copy(update={"simulation": short}), base_dir)
        return monotonic() - began

    cost(1)  # loads the solver
    return _HEADROOM * cost(_TRIAL_SAMPLES) / _TRIAL_SAMPLES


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
    return rows


async def close_loop(config: Config, base_dir: Path, period: float) -> Outcome:
    """Run the scenario at one cycle every `period` seconds, with the plant in lockstep."""
    simulator, outcome, live = make_simulator(config, base_dir), Outcome(), Live()
    schedule = Schedule(config)

    def on_cycle(record: CycleRecord) -> None:
        outcome.uncontrolled_cycles += record.mode is not Mode.CONTROL
        live.update(make_table(_status(config, simulator.time, record)))
        schedule.apply(record.index + 1, runtime.change)

    server = make_server(config, simulator, lockstep=True, on_sample=lambda _, row: outcome.truth.append(row))
    with TemporaryDirectory() as data:
        runtime = Runtime(
            config,
            mode=Mode.CONTROL,
            speed=config.sample_time / period,
            cycles=sample_count(config) + 1,
            data_dir=Path(data),
            on_cycle=on_cycle,
        )
        schedule.apply(0, runtime.change)
        plant = asyncio.create_task(server.run())
        plant.add_done_callback(lambda _: runtime.stop())
        try:
            await server.start()
            with live, stop_on_signal(runtime.stop):
                await runtime.run()
            if not live.console.is_terminal:
                live.console.line()  # Live leaves its last line open
        finally:
            await server.close()
            await plant
    return outcome
