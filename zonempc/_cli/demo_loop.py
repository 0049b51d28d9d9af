"""The demo's plant and controller, side by side on one event loop."""

import asyncio
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.live import Live

from controller.runtime.cycle import CycleRecord
from controller.runtime.loop import Runtime
from controller.runtime.modes import Mode
from controller.settings.schema import Config
from drivers.settings import OpcUaDevice
from zonempc._cli.common import stop_on_signal
from zonempc._cli.tables import make_table
from zonempc._plants import make_simulator, run_duration
from zonempc._serving import make_server


def on_free_ports(config: Config) -> Config:
    """Move every device to a loopback port that is free now."""
    devices = {}
    with ExitStack() as held:  # Hold them all, so that no two devices get the same port.
        for name, device in config.devices.items():
            port = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            address: dict[str, object] = {"host": "127.0.0.1", "port": port}
            if isinstance(device, OpcUaDevice):
                address = {"url": f"opc.tcp://127.0.0.1:{port}"}
            devices[name] = device.model_copy(update=address)
    return config.model_copy(update={"devices": devices})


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


async def close_loop(config: Config, base_dir: Path, seconds: float) -> list[dict[str, float]]:
    """Run the scenario in `seconds` of real time. Returns the plant's true values each sample."""
    duration = run_duration(config)
    speed = duration / seconds
    simulator = make_simulator(config, base_dir)
    truth: list[dict[str, float]] = []
    live = Live()

    def on_cycle(record: CycleRecord) -> None:
        live.update(make_table(_status(config, simulator.time, record)))

    def on_sample(time: float, values: dict[str, float]) -> None:
        truth.append(values)
        if time >= duration:
            runtime.stop()

    server = make_server(config, simulator, speed=speed, on_sample=on_sample)
    with TemporaryDirectory() as data:
        runtime = Runtime(
            config,
            mode=Mode.CONTROL,
            speed=speed,
            cycles=None,
            listen=None,
            data_dir=Path(data),
            on_cycle=on_cycle,
        )
        try:
            await server.start()
            plant = asyncio.create_task(server.run())
            plant.add_done_callback(lambda _: runtime.stop())
            try:
                with live, stop_on_signal(runtime.stop):
                    await runtime.run()
            finally:
                plant.cancel()
                with suppress(asyncio.CancelledError):
                    await plant
        finally:
            await server.close()
    return truth
