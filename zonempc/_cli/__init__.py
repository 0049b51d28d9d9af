"""The command line. Commands import heavy modules only when they run."""

import sys

import typer

from zonempc._cli import check, demo, init, plant, probe, run, simulate

app = typer.Typer(
    help="Zone model predictive control over Modbus TCP and OPC UA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo.demo, init.init, check.check, probe.probe, simulate.simulate, plant.plant, run.run):
    app.command()(command)


def main() -> None:
    """Exit with 0 for success, 2 for bad input and 1 for any other failure."""
    try:
        app(prog_name="zonempc")
    except (ValueError, FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(1)
