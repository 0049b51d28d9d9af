"""`zonempc run`."""

import asyncio
import signal
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from controller.live.cycle.modes import Mode
from controller.settings.errors import InputError
from zonempc._cli.common import ConfigPath, Speed, stop_on_signal


def parse_listen(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--listen takes HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
    return host.strip("[]"), int(port)


def run(
    path: ConfigPath,
    mode: Annotated[Mode, typer.Option(help="Only control writes set-points.")] = Mode.ADVISORY,
    speed: Speed = 1.0,
    lockstep: Annotated[bool, typer.Option("--lockstep", help="For a plant served with --lockstep.")] = False,
    cycles: Annotated[int | None, typer.Option(min=1, help="Stop after this many cycles.")] = None,
    listen: Annotated[
        str, typer.Option(help="HOST:PORT of the console, the API and the metrics.")
    ] = "127.0.0.1:8080",
    data_dir: Annotated[
        Path | None, typer.Option(help="For history and checkpoints; NAME.data beside NAME.toml if absent.")
    ] = None,
    accept_tuning: Annotated[
        bool,
        typer.Option("--accept-tuning", help="Take this version's default tuning in place of a kept one."),
    ] = False,
) -> None:
    """Run the controller against the configured devices. SIGHUP reloads the configuration."""
    from controller.live.alarms.logs import configure_logging, drain_log
    from controller.live.service.runtime import Runtime
    from controller.live.service.systemd import notifying
    from controller.live.storage.files import default_data_dir
    from controller.live.web.access.policy import load_policy
    from controller.live.web.server import serving
    from controller.settings.loader import load_config
    from controller.settings.review_mark import awaited_review
    from zonempc._cli.child_process import audit_in_a_process, report_in_a_process

    host, port = parse_listen(listen)
    load = partial(load_config, path.absolute())
    config = load_config(path)
    if mode is Mode.CONTROL and (reason := awaited_review(config)):
        raise InputError(f"control cannot start: {reason}. Until then, --mode advisory shows the moves")
    policy = load_policy(config, path, host)
    configure_logging()

    async def control() -> None:
        folder = data_dir or default_data_dir(path)
        runtime = Runtime(
            config,
            mode=mode,
            speed=speed,
            lockstep=lockstep,
            cycles=cycles,
            data_dir=folder,
            accept_tuning=accept_tuning,
            auditor=audit_in_a_process,
        )
        serve = partial(serving, policy=policy, load=load, report=report_in_a_process)
        runtime.services.append(partial(serve, runtime, host, port))
        runtime.services.append(partial(notifying, runtime))
        asked = asyncio.Event()

        async def reload_when_asked() -> None:
            while await asked.wait():
                asked.clear()
                with suppress(InputError):  # the refusal is in the log
                    await runtime.commands.reload(load, "SIGHUP")

        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
        with stop_on_signal(runtime.stop):
            async with runtime:
                reloading = asyncio.create_task(reload_when_asked())
                try:
                    await runtime.loop()
                finally:
                    reloading.cancel()

    try:
        asyncio.run(control())
    finally:
        drain_log()  # an error's message comes last
