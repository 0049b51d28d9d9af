"""`zonempc simulate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.targets import check_targets, files_of
from zonempc._cli.terminal import print_comparison


def simulate(
    path: ConfigPath,
    out: Annotated[Path | None, typer.Option(help="Write every sample to this CSV file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write charts to this HTML file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Control the simulated plant without sockets, at full speed."""
    from zonempc._library.simulation import Simulation
    from zonempc._library.sources import resolve
    from zonempc._simulate import write_csv

    config = (loaded := resolve(path)).config
    check_targets([out, report], files_of(config, path))
    result = Simulation(loaded)
    run, baseline = result._run, result._baseline
    if out:
        write_csv(config, run, out)
    if report:
        result.save_report(report)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), indent=2))
    else:
        print_comparison(config, run.truth, baseline.truth, run.limits)
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if run.trip:
        raise typer.Exit(1)
