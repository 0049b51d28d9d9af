"""`zonempc identify`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from zonempc._cli import data_options
from zonempc._cli.common import AsJson
from zonempc._cli.data_options import Names, split_names
from zonempc._cli.targets import check_targets
from zonempc._cli.terminal import print_titled

if TYPE_CHECKING:
    from controller.workbench.identification.procedure import Identification
    from controller.workbench.progress import Progress


def _known(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="What you know")


def identify(
    data: data_options.Files,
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
    arguments = locals()
    from controller.live.storage.files import write_durably
    from controller.settings.loader import load_config
    from controller.workbench.data import read_records
    from controller.workbench.data.usable import parse_slice
    from controller.workbench.identification import model_file, model_summary, procedure
    from controller.workbench.identification.dataset import choose_signals

    check_targets([out, predictions, report], [*data, config])
    signals = choose_signals(
        split_names(inputs),
        split_names(outputs),
        load_config(config, need_model=False) if config else None,
        gains={1: split_names(positive), -1: split_names(negative), 0: split_names(zero)},
        integrating=split_names(integrating),
        settling=split_names(settling),
    )
    signals = replace(
        signals, open_loop=open_loop, blend=model_file.required_blend(config) if config else None
    )
    excluded = [parse_slice(text, data) for text in exclude or ()]
    options = data_options.read_options(arguments, held=signals.inputs)
    with progress_bar() as progress:
        progress.expect(1)
        progress.begin("Reading")
        records = read_records(data, signals.names, options)
        result = procedure.identify(
            records, signals, holdout=holdout, excluded=excluded, points=points, progress=progress
        )

    text = model_summary.model_text(result)
    problems = model_file.load_problems(text, result.training, config)
    warnings = [*result.warnings, *(f"the model does not load: {problem}" for problem in problems)]
    if out and not problems:
        write_durably(out, text.encode())
    if predictions:
        predictions.write_text(model_summary.predictions_csv(result), encoding="utf-8", newline="")
    if report:
        from controller.workbench.identification.report import render

        report.write_text(render(result, warnings), encoding="utf-8")
    if as_json:
        typer.echo(json.dumps(model_summary.as_data(result) | {"warnings": warnings}, indent=2))
    else:
        print_result(result)
        typer.echo(result.choice.reason)
        typer.echo(
            f"Wrote {out}."
            if out and not problems
            else "No model was written." + ("" if out else " Give --out.")
        )
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    if problems:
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
    for index in range(len(result.model.submodels)):
        print_titled(model_summary.gains_table(result, index))
    if wanting := model_summary.next_tests_table(result):
        print_titled(wanting)
    if len(result.outcomes) > 1:
        print_titled(model_summary.candidates_table(result))
    print_titled(model_summary.errors_table(result))
