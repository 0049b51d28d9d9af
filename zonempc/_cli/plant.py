"""`zonempc plant`."""

import asyncio
import csv
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.settings.spreadsheet import to_cell
from zonempc._cli.common import ConfigPath, Speed, stop_on_signal


def plant(
    path: ConfigPath,
    speed: Speed = 1.0,
    lockstep: Annotated[
        bool,
        typer.Option("--lockstep", help="Advance one sample for each controller cycle, not by the clock."),
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write the true values to this CSV file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the simulation's duration.")] = False,
    allow_remote: Annotated[bool, typer.Option("--allow-remote", help="Bind beyond loopback.")] = False,
) -> None:
    """Serve the simulated plant at the configuration's addresses."""
    from controller.live.alarms.outlet import Outlet
    from controller.settings.loader import load_config
    from zonempc._plants import make_simulator, run_duration, stands_still
    from zonempc._serving import make_server

    if lockstep and speed != 1:
        raise ValueError("with --lockstep the controller sets the pace; give --speed to `zonempc run` only")
    config = load_config(path, need_model=False)
    simulator = make_simulator(config, path.parent, need_model=False)
    names = [*config.cv, *config.mv, *config.dv]
    end = run_duration(config) if once else float("inf")
    outlet = Outlet(sys.stdout)  # a Windows console takes no text while some of it is selected

    def say(text: str) -> None:
        outlet.write(text + "\n")

    async def serve(files: ExitStack) -> None:
        def on_sample(time: float, truth: dict[str, float]) -> None:
            if rows:
                rows.writerow([time, *(truth[name] for name in names)])
            if time >= end - 1e-6 * config.sample_time:
                server.stop()

        server = make_server(
            config,
            simulator,
            speed=speed,
            lockstep=lockstep,
            allow_remote=allow_remote,
            on_sample=on_sample,
            on_plc=lambda time, text: say(f"PLC at {time:.10g} s: {text}"),
        )
        rows = None
        with stop_on_signal(server.stop):
            try:
                await server.start()
                # Opened only now, so that a busy port does not cost the running plant its file.
                if out:
                    # Line buffering flushes each row, so the file can be read while the plant runs.
                    rows = csv.writer(files.enter_context(out.open("w", 1, "utf-8", newline="")))
                    rows.writerow(["time", *map(to_cell, names)])
                pace = "in lockstep" if lockstep else f"at speed {speed:g}"
                say(f"Serving {config.name} {pace}. Time starts at the first read; Ctrl-C stops.")
                if stands_still(config):
                    say("There is no model yet, so the CVs stand still: enough for `zonempc probe`.")
                await server.run()
            finally:
                await server.close()

    with ExitStack() as files:
        files.callback(simulator.close)
        files.callback(outlet.drain)
        asyncio.run(serve(files))
