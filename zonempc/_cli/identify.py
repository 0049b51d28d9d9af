"""`zonempc identify`."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.settings.errors import InputError
from zonempc._cli import data_options
from zonempc._cli.audit import update_model
from zonempc._cli.common import AsJson
from zonempc._cli.data_options import Names, split_names
from zonempc._cli.history_options import DataDir, End, Start, open_history, parse_period
from zonempc._cli.targets import check_targets
from zonempc._cli.terminal import print_titled

if TYPE_CHECKING:
    from controller.workbench.progress import Progress
    from zonempc._library.identification import Identification

_NOT_WITH_UPDATE = (
    *("inputs", "outputs", "predictions", "exclude", "positive", "negative", "zero"),
    *("integrating", "settling", "open_loop", "points"),
)


def _known(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="What you know")


def identify(
    data: data_options.OptionalFiles = None,
    out: Annotated[Path | None, typer.Option(help="Write the model to this JSON file.")] = None,
    inputs: Annotated[Names, typer.Option(metavar="A,B", help="The columns of the MVs and DVs.")] = None,
    outputs: Annotated[Names, typer.Option(metavar="Y,Z", help="The columns of the CVs.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="Take names, ranges and roles from this configuration.")
    ] = None,
    holdout: data_options.Holdout = 0.0,
    predictions: Annotated[Path | None, typer.Option(help="Write the free run to this CSV file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write charts to this HTML file.")] = None,
    as_json: AsJson = False,
    from_history: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Use this controller's history in place of files.")
    ] = None,
    data_dir: DataDir = None,
    start: Start = None,
    end: End = None,
    update: Annotated[
        bool, typer.Option("--update", help="Refit only the wrong channels of the configuration's model.")
    ] = False,
    exclude: data_options.Exclude = None,
    positive: Annotated[Names, _known("Y:A,...", "Channels with a positive gain.")] = None,
    negative: Annotated[Names, _known("Y:A,...", "Channels with a negative gain.")] = None,
    zero: Annotated[Names, _known("Y:A,...", "Channels that are empty.")] = None,
    integrating: Annotated[Names, _known("Y,Z", "Outputs that integrate.")] = None,
    settling: Annotated[Names, _known("Y,Z", "Outputs that do not integrate.")] = None,
    open_loop: Annotated[
        bool,
        typer.Option("--open-loop", help="No controller moved the inputs.", rich_help_panel="What you know"),
    ] = False,
    points: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=32,
            metavar="N",
            help="Try this many operating points.",
            rich_help_panel="What you know",
        ),
    ] = None,
    sample_time: data_options.SampleTime = None,
    time_column: data_options.TimeColumn = None,
    time_unit: data_options.TimeUnit = None,
    date_order: data_options.DateOrder = None,
    timezone: data_options.Timezone = None,
    max_gap: data_options.MaxGap = None,
    decimal: data_options.Decimal = None,
    encoding: data_options.Encoding = None,
    sheet: data_options.Sheet = None,
    good_quality: data_options.GoodQuality = None,
    series: data_options.Series = None,
) -> None:
    """Fit a model to plant data, and validate it."""
    arguments = dict(locals())
    if bool(data) == bool(from_history) or (from_history and config):
        raise InputError("give data files, or else --from-history CONFIG, which also stands for --config")
    if update:
        if given := [key for key in _NOT_WITH_UPDATE if arguments[key]]:
            raise InputError(f"--{given[0].replace('_', '-')} cannot be given with --update")
        if (path := from_history or config) is None:
            raise InputError("--update needs the model to start from: give --config")
        update_model(path, data or (), arguments)
    elif from_history:
        with _exported(from_history, data_dir, start, end) as file:
            _identify(arguments | {"data": [file], "config": from_history})
    elif data_dir or start or end:
        raise InputError(
            "--data-dir, --from and --to need --from-history; --exclude leaves out part of a file"
        )
    else:
        _identify(arguments)


@contextmanager
def _exported(config: Path, data_dir: Path | None, start: str | None, end: str | None) -> Iterator[Path]:
    from controller.live.history.export import cycle_rows, write_csv

    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "history.csv")).open("w", newline="", encoding="utf-8") as file:
            write_csv(file, cycle_rows(open_history(config, data_dir), parse_period(start, end)))
        yield path


def _identify(arguments: dict[str, Any]) -> None:
    from controller.live.storage.files import write_durably
    from controller.workbench.identification import model_summary
    from zonempc._library.identification import run_identification

    out, predictions, report = (arguments[key] for key in ("out", "predictions", "report"))
    check_targets([out, predictions, report], [*arguments["data"], arguments["config"]])
    lists = "inputs", "outputs", "positive", "negative", "zero", "integrating", "settling"
    arguments |= {key: split_names(arguments[key]) for key in lists} | {"exclude": arguments["exclude"] or []}
    with progress_bar() as progress:
        result = run_identification(arguments, progress)

    found, loads = result._found, not result._problems
    if out and loads:
        write_durably(out, model_summary.model_text(found).encode())
    if predictions:
        predictions.write_text(model_summary.predictions_csv(found), encoding="utf-8", newline="")
    if report:
        result.save_report(report)
    if arguments["as_json"]:
        typer.echo(json.dumps(result.to_dict(), indent=2))
    else:
        print_result(result)
        typer.echo(found.choice.reason)
        typer.echo(
            f"Wrote {out}." if out and loads else "No model was written." + ("" if out else " Give --out.")
        )
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if not loads:
        raise typer.Exit(1)


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    from rich import progress as bars
    from rich.console import Console

    from controller.workbench.progress import Progress

    console = Console(stderr=True)
    columns = bars.BarColumn(), bars.TimeElapsedColumn(), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)
        yield Progress(
            lambda step, done, total: bar.update(task, description=step, completed=done, total=total)
        )


def print_result(result: "Identification") -> None:
    from controller.workbench.identification import model_summary

    for note in result.notes:
        typer.echo(f"note: {note}")
    print_titled(*model_summary.tables(result._found))
