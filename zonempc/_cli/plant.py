"""`zonempc plant`."""

import asyncio
import csv
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from zonempc._cli.common import ConfigPath, Speed, stop_on_signal


def plant(
    path: ConfigPath,
    speed: Speed = 1.0,
    out: Annotated[Path | None, typer.Option(help="Write the true values to this CSV file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the simulation's duration.")] = False,
    allow_remote: Annotated[bool, typer.Option("--allow-remote", help="Bind beyond loopback.")] = False,
) -> None:
    """Serve the simulated plant at the configuration's addresses."""
    from controller.settings.loader import load_config
    from zonempc._plants import make_simulator, run_duration
    from zonempc._serving import make_server

    config = load_config(path)
    simulator = make_simulator(config, path.parent)
    names = [*config.cv, *config.mv, *config.dv]
    end = run_duration(config) if once else float("inf")

    async def serve(files: ExitStack) -> None:
        finished = asyncio.Event()

        def on_sample(time: float, truth: dict[str, float]) -> None:
            if rows and not finished.is_set():
                rows.writerow([time, *(truth[name] for name in names)])
            if time >= end - 1e-6 * config.sample_time:
                finished.set()

        server = make_server(config, simulator, speed=speed, allow_remote=allow_remote, on_sample=on_sample)
        rows = None
        if out:
            # Line buffering flushes each row, so the file can be read while the plant runs.
            rows = csv.writer(files.enter_context(out.open("w", 1, "utf-8", newline="")))
            rows.writerow(["time", *names])
        with stop_on_signal(finished.set):
            try:
                await server.start()
                typer.echo(f"Serving {config.name} at speed {speed:g}. Press Ctrl-C to stop.")
                running = asyncio.create_task(server.run())
                running.add_done_callback(lambda _: finished.set())
                await finished.wait()
                running.cancel()
                with suppress(asyncio.CancelledError):
                    await running
            finally:
                await server.close()

    with ExitStack() as files:
        asyncio.run(serve(files))
