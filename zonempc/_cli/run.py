"""`zonempc run`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from controller.runtime.modes import Mode
from zonempc._cli.common import ConfigPath, Speed, stop_on_signal


def parse_listen(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"--listen takes HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
    return host.strip("[]"), int(port)


def run(
    path: ConfigPath,
    mode: Annotated[Mode, typer.Option(help="Only control writes set-points.")] = Mode.ADVISORY,
    speed: Speed = 1.0,
    cycles: Annotated[int | None, typer.Option(min=1, help="Stop after this many cycles.")] = None,
    listen: Annotated[str, typer.Option(help="HOST:PORT of the HTTP server.")] = "127.0.0.1:8080",
    data_dir: Annotated[Path | None, typer.Option(help="Where this instance keeps its files.")] = None,
) -> None:
    """Run the controller against the configured devices."""
    from controller.runtime.logs import configure_logging
    from controller.runtime.loop import Runtime
    from controller.settings.loader import load_config

    address = parse_listen(listen)
    config = load_config(path)
    configure_logging()

    async def control() -> None:
        runtime = Runtime(
            config, mode=mode, speed=speed, cycles=cycles, listen=address, data_dir=data_dir, on_cycle=None
        )
        with stop_on_signal(runtime.stop):
            await runtime.run()

    asyncio.run(control())
