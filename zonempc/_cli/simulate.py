"""`zonempc simulate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.tables import print_table


def simulate(
    path: ConfigPath,
    out: Annotated[Path | None, typer.Option(help="Write every sample to this CSV file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write charts to this HTML file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Control the simulated plant without sockets, at full speed."""
    from controller.reports.summary import comparison, summarise
    from controller.settings.loader import load_config
    from zonempc import _simulate

    config = load_config(path)
    for target in (out, report):
        if target and not target.parent.is_dir():
            raise ValueError(f"cannot write {target}: there is no directory {target.parent}")
    run = _simulate.simulate(config, path.parent)
    baseline = _simulate.simulate(config, path.parent, control=False)
    if out:
        _simulate.write_csv(config, run, out)
    if report:
        from controller.reports.page import render

        report.write_text(render(config, run.time, run.truth, baseline.truth, run.weights), encoding="utf-8")
    controlled, uncontrolled = summarise(config, run.truth), summarise(config, baseline.truth)
    if run.modes[-1] != "control":
        typer.echo(f"warning: the controller shed, and ended in {run.modes[-1]} mode", err=True)
    if as_json:
        result = {
            "samples": len(run.time),
            "final_mode": run.modes[-1],
            "controlled": asdict(controlled),
            "uncontrolled": asdict(uncontrolled),
        }
        typer.echo(json.dumps(result, indent=2))
    else:
        print_table(comparison(config, controlled, uncontrolled))
