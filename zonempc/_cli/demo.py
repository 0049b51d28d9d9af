"""`zonempc demo`."""

from typing import Annotated

import typer

from zonempc._cli.tables import print_table
from zonempc._examples import example_path


def demo(
    example: Annotated[str, typer.Argument(help="The example to run.")] = "activated-sludge",
    seconds: Annotated[float, typer.Option(min=1, help="How long the demo takes.")] = 50.0,
) -> None:
    """Control a simulated plant over real sockets, faster than real time."""
    import asyncio

    from controller.reports.summary import comparison, summarise
    from controller.settings.loader import load_config
    from zonempc._cli.demo_loop import close_loop, on_free_ports
    from zonempc._simulate import simulate

    path = example_path(example)
    config = on_free_ports(load_config(path))
    links = ", ".join(f"{name} ({device.protocol})" for name, device in config.devices.items())
    typer.echo(f"Controlling {config.name} through {links} for about {seconds:g} s.")
    baseline = simulate(config, path.parent, control=False).truth
    truth = asyncio.run(close_loop(config, path.parent, seconds))[: len(baseline)]
    if truth:
        print_table(comparison(config, summarise(config, truth), summarise(config, baseline[: len(truth)])))
