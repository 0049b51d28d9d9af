"""`zonempc fit`."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.settings.errors import ConfigError, InputError
from zonempc._cli import data_options
from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.data_options import Names
from zonempc._cli.targets import check_targets, files_of, plant_file
from zonempc._cli.terminal import print_titled

if TYPE_CHECKING:
    from controller.settings.schema import Config
    from controller.workbench.fitting.comparison import Comparison
    from zonempc._fit import Subject

_SECONDS_BETWEEN_LINES, _SECONDS_TO_REPEAT = 2.0, 20.0


def _unknown(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="What to fit")


def fit(
    path: ConfigPath,
    data: data_options.Files,
    free: Annotated[
        Names, _unknown("--free", "A,B=LOW:HIGH", "Parameters to fit, or start.STATE. Repeat it for stages.")
    ] = None,
    values: Annotated[Names, _unknown("--set", "A=1,B=2", "First guesses and fixed values.")] = None,
    each: Annotated[Names, _unknown("--each", "A,B", "Fit these for each record separately.")] = None,
    drift: Annotated[
        Names,
        _unknown("--drift", "A,B", "Let these parameters, inputs or states wander; uses a Kalman filter."),
    ] = None,
    test: Annotated[Names, _unknown("--test", "A,B", "Ask whether these should be freed.")] = None,
    structure: Annotated[
        Names, _unknown("--structure", "NAME:A=1,B", "A variant to compare: set A and free B. Repeat it.")
    ] = None,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Fit each record alone, and try it on the others.")
    ] = False,
    iterations: Annotated[int, typer.Option(min=1, metavar="N", help="The most in a stage.")] = 25,
    inputs: Annotated[Names, typer.Option(metavar="A,B", help="Input columns; else the MVs and DVs.")] = None,
    outputs: Annotated[Names, typer.Option(metavar="Y,Z", help="Output columns; else the CVs.")] = None,
    holdout: data_options.Holdout = 0.0,
    exclude: data_options.Exclude = None,
    out: Annotated[Path | None, typer.Option(help="Write the linearised model to this JSON file.")] = None,
    at: Annotated[
        Names, typer.Option(metavar="U=1,Y=2", help="An operating point for --out. Repeat it for SMLP.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write tables and charts to this HTML file.")] = None,
    as_json: AsJson = False,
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
    """Fit the parameters of the simulated plant to records, and linearise it for the controller."""
    arguments = locals()
    from controller.settings.loader import load_config
    from controller.workbench.data import read_options, read_records
    from controller.workbench.data.usable import parse_slice
    from controller.workbench.fitting import export, findings
    from controller.workbench.fitting.comparison import compare
    from controller.workbench.fitting.experiment import prepare
    from controller.workbench.fitting.fit import Fit
    from controller.workbench.fitting.structures import parse_structures
    from zonempc import _fit

    config = load_config(path, need_model=False)
    structures = parse_structures(
        free=free or (),
        values=values or (),
        each=each or (),
        drifts=drift or (),
        candidates=test or (),
        variants=structure or (),
    )
    subjects = {one.name: _fit.subject_of(config, path.parent, one) for one in structures}
    if at and not out:
        raise InputError("--at says where to linearise, so it needs --out")
    points = _fit.operating_points(at or (), list(subjects.values())) if out else []
    plants = [file for one in structures for file in plant_file(one.plant or "", path.parent)]
    sources = [*data, *plants, *files_of(config, path)]
    check_targets([report], sources)
    model_file = config.model.file and path.parent / config.model.file  # which --out is meant to replace
    check_targets([out, report], [source for source in sources if source != model_file])

    moved, read = _columns(config, list(subjects.values()), inputs, outputs)
    excluded = [parse_slice(text, data) for text in exclude or ()]
    options = read_options(arguments, held=moved)
    records = read_records(data, [*moved, *read], options, one_sample_time=False)
    notes = [f"{record.name}: {note}" for record in records for note in record.notes]
    result = compare(
        [(one, subjects[one.name].model) for one in structures],
        prepare(records, moved, read, config.dv, holdout, excluded),
        cross_validate=cross_validate,
        most_iterations=iterations,
        show=_progress(),
    )

    warnings, toml, parameters, problems = findings.warnings(result), None, None, []
    usable = findings.is_usable(result)
    if (chosen := result.chosen) and isinstance(chosen.fit, Fit):
        subject = subjects[chosen.structure.name]
        parameters = {**subject.given, **export.fitted_parameters(chosen.fit)}
        noise = config.simulation.noise if config.simulation else {}
        toml = export.as_toml(chosen.fit, chosen.structure.plant, parameters, config.cv, noise)
        if out and usable:
            try:
                _write_model(
                    _fit.linearised(config, subject, parameters, points, result.experiments), out, path
                )
            except ConfigError as error:
                problems = list(error.problems)
    succeeded = usable and not problems
    problems += [f"{out} was not written"] * bool(out and not succeeded)
    warnings += problems
    if report:
        from controller.workbench.fitting.report import render

        report.write_text(render(result, warnings, notes, config.model.time_unit), encoding="utf-8")
    if as_json:
        extra = {"parameters": parameters, "toml": toml, "notes": notes, "warnings": warnings}
        typer.echo(json.dumps(export.as_data(result) | extra, indent=2, allow_nan=False))
    else:
        _print(result, notes, toml)
        if out and succeeded:
            typer.echo(f"\nWrote {out}.")
    for warning in warnings:
        typer.echo(f"{'warning' if chosen and warning not in problems else 'error'}: {warning}", err=True)
    if not succeeded:
        raise typer.Exit(1)


def _columns(
    config: "Config", subjects: Sequence["Subject"], inputs: Names, outputs: Names
) -> tuple[list[str], list[str]]:
    from controller.workbench.fitting.unknowns import require

    dvs = [name for name in config.dv if not any(name in each.plant.outputs for each in subjects)]
    moved = list(dict.fromkeys(data_options.split_names(inputs))) or [*config.mv, *dvs]
    read = list(dict.fromkeys(data_options.split_names(outputs))) or list(config.cv)
    for subject in subjects:
        require("--inputs", moved, subject.plant.inputs, "an input of the plant")
        require("--outputs", read, subject.plant.outputs, "an output of the plant")
    return moved, read


def _progress() -> Callable[[str], None]:
    """A line now and then, so that it suits a log as well as a terminal."""
    since, last = time.monotonic(), ""

    def show(status: str) -> None:
        nonlocal since, last
        if time.monotonic() - since >= (_SECONDS_TO_REPEAT if status == last else _SECONDS_BETWEEN_LINES):
            since, last = time.monotonic(), status
            typer.echo(status, err=True)

    return show


def _write_model(content: dict[str, Any], out: Path, config_path: Path) -> None:
    from controller.live.storage.files import write_durably
    from controller.workbench.identification import model_file

    text = model_file.as_text(content)
    if problems := model_file.problems_under(config_path, text):
        raise ConfigError(*(f"the model does not load: {problem}" for problem in problems))
    write_durably(out, text.encode())


def _print(result: "Comparison", notes: Sequence[str], toml: str | None) -> None:
    from controller.workbench.fitting.fit_tables import comparison_table, tables

    for note in notes:
        typer.echo(f"note: {note}")
    for candidate in result.candidates:
        print_titled(*tables(result, candidate))
    if len(result.candidates) > 1:
        print_titled(comparison_table(result))
        typer.echo(result.reason)
    if toml:
        typer.echo(f"\n{toml}")
