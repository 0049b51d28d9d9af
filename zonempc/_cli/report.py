"""`zonempc report`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from controller.settings.errors import InputError
from zonempc._cli.common import AsJson
from zonempc._cli.history_options import (
    DataDir,
    End,
    OptionalConfig,
    Start,
    open_history,
    output,
    parse_period,
)


def report(
    path: OptionalConfig = None,
    data_dir: DataDir = None,
    start: Start = None,
    end: End = None,
    out: Annotated[Path | None, typer.Option(help="Write the report to this HTML file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Report the time in control, the zones, the limits and the benefit. The controller may be running."""
    from controller.workbench.performance.figures import performance
    from controller.workbench.performance.tables import as_text

    history, period = open_history(path, data_dir), parse_period(start, end)
    if out and out.resolve().parent == history.path.parent.resolve():
        raise InputError(f"cannot write {out}: it is in the data directory")
    if out:
        from controller.workbench.performance.report import render

        with output(out, history, path) as file:  # first, so that a wrong path is refused at once
            figures = performance(history, period)
            file.write(render(figures))
    else:
        figures = performance(history, period)
    typer.echo(json.dumps(figures, indent=2) if as_json else as_text(figures))
