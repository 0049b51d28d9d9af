"""`zonempc demo`."""

import math
from dataclasses import replace
from typing import Annotated

import typer

from controller.settings.limits import check_seconds
from zonempc._cli.terminal import print_comparison
from zonempc._examples import example_path


def demo(
    example: Annotated[str, typer.Argument(help="The example to run.")] = "activated-sludge",
    seconds: Annotated[
        float, typer.Option(help="How long to take; longer if the machine is too slow.")
    ] = 50.0,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on after the scenario, until Ctrl-C.")
    ] = False,
) -> None:
    """Control a simulated plant over real sockets, faster than real time."""
    import asyncio

    from controller.settings.loader import load_config
    from zonempc._cli.demo_loop import Console, close_loop, on_free_ports, sample_count
    from zonempc._simulate import simulate, warnings

    if not 0 < seconds < math.inf:
        raise ValueError("--seconds must be a number above 0")
    check_seconds("--seconds", seconds)
    path = example_path(example)
    config = load_config(path)
    links = ", ".join(f"{name} ({device.protocol})" for name, device in config.devices.items())
    samples = sample_count(config)
    period = seconds / samples
    length = "until Ctrl-C" if keep_running else f"for about {seconds:.0f} s"
    typer.echo(f"Controlling {config.name} through {links} {length}.")
    console = Console(show_link=lambda link: typer.echo(f"Console: {link}"), load=lambda: load_config(path))
    outcome = asyncio.run(
        close_loop(on_free_ports(config), path.parent, period, console, keep_running=keep_running)
    )
    if truth := outcome.truth:  # Ctrl-C leaves a shorter run, so compare like with like
        baseline = simulate(config, path.parent, control=False)
        if len(baseline.truth) >= len(truth):
            baseline.truth, baseline.trip = baseline.truth[: len(truth)], None
        print_comparison(config, truth, baseline.truth, baseline.limits)
        found = warnings(replace(baseline, truth=truth, modes=[outcome.mode], trip=None), baseline)
        if outcome.steered:
            found.append("Changes were made from the console; the table shows the limits as configured.")
        for warning in found:
            typer.echo(f"warning: {warning}", err=True)
    if outcome.uncontrolled_cycles:
        typer.echo(
            f"error: the controller was not in control for {outcome.uncontrolled_cycles} cycles", err=True
        )
        raise typer.Exit(1)
