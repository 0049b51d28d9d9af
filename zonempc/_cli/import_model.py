"""`zonempc import`."""

import json
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.settings.errors import InputError
from controller.settings.limits import check_seconds
from zonempc._cli import data_options
from zonempc._cli.common import AsJson
from zonempc._cli.data_options import Names, split_names
from zonempc._cli.targets import check_targets
from zonempc._cli.terminal import print_table


class _Units(StrEnum):
    s = "s"
    min = "min"
    h = "h"


def import_model(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A MATLAB .mat file, or a CSV or xlsx table.")],
    out: Annotated[Path | None, typer.Option(help="Write the model to this JSON file.")] = None,
    inputs: Annotated[
        Names, typer.Option(metavar="A,B", help="The names of the MVs and DVs, in order.")
    ] = None,
    outputs: Annotated[Names, typer.Option(metavar="Y,Z", help="The names of the CVs, in order.")] = None,
    time_unit: Annotated[
        _Units | None, typer.Option(help="The unit of times that have none in the file.")
    ] = None,
    sample_time: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Of coefficients or a discrete system, as in 30s.")
    ] = None,
    at: Annotated[Names, typer.Option(metavar="A=1,Y=2", help="The operating point.")] = None,
    integrating: Annotated[
        Names, typer.Option(metavar="Y,Z", help="A table's outputs that integrate.")
    ] = None,
    settling: Annotated[Names, typer.Option(metavar="Y,Z", help="Step responses that are no ramps.")] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The struct to read from a .mat.")
    ] = None,
    as_json: AsJson = False,
    decimal: data_options.Decimal = None,
    encoding: data_options.Encoding = None,
    sheet: data_options.Sheet = None,
) -> None:
    """Make a model file from MATLAB arrays, a table of gains and lags, or step-response coefficients."""
    from controller.workbench.importing.content import checked
    from controller.workbench.importing.options import ImportOptions
    from controller.workbench.importing.reader import read_model
    from zonempc._model import Model
    from zonempc._model_views import channel_rows

    check_targets([out], [file])
    options = ImportOptions(
        inputs=split_names(inputs),
        outputs=split_names(outputs),
        time_unit=time_unit.value if time_unit else None,
        sample_time=None if sample_time is None else _seconds(sample_time),
        integrating=split_names(integrating),
        settling=split_names(settling),
        variable=variable,
        decimal=decimal.value if decimal else None,
        encoding=encoding,
        sheet=sheet,
    )
    point = dict(map(_coordinate, split_names(at)))
    result = read_model(file, options)
    content = result.content(f"zonempc import, from {file.name}", point)
    settings = checked(content, f"the model in {file}")
    if out:
        Model(content).save(out)
    channels = [
        {key: row[key] for key in ("output", "input", "gain", "integrating", "delay", "order")}
        | {"error": result.errors.get((row["output"], row["input"]))}
        for row in channel_rows(settings)
    ]
    if as_json:
        summary = {"inputs": result.inputs, "outputs": result.outputs, "time_unit": settings.time_unit}
        remarks = {"notes": result.notes, "warnings": result.warnings}
        typer.echo(json.dumps(summary | {"channels": channels, "out": out and str(out)} | remarks, indent=2))
    else:
        for note in result.notes:
            typer.echo(f"note: {note}")
        _print(channels, settings.time_unit)
        if result.errors:
            typer.echo("Error: the largest gap to the given step response, as a share of its largest value.")
        typer.echo(f"Wrote {out}." if out else "No model was written. Give --out.")
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)


def _seconds(text: str) -> float:
    from controller.settings.schema.fields import seconds

    try:
        value = float(str(seconds(text)))
    except ValueError as error:
        raise InputError(f"--sample-time: {error}") from None
    check_seconds("--sample-time", value)
    return value


def _coordinate(text: str) -> tuple[str, float]:
    name, _, written = text.rpartition("=")
    try:
        value = float(written)
    except ValueError:
        value = math.nan
    if not (name and math.isfinite(value)):
        raise InputError(f"--at: {text!r} is not NAME=NUMBER, as in reflux=1.95")
    return name.strip(), value


def _print(channels: list[dict[str, Any]], unit: str) -> None:
    from controller.workbench.pages.text import number

    rows = [["Output", "Input", "Gain", f"Dead time ({unit})", "Order", "Error"]]
    for each in channels:
        gain = number(each["gain"]) + f" per {unit}" * each["integrating"]
        error = "exact" if each["error"] is None else f"{100 * each['error']:.2f} %"
        rows.append([each["output"], each["input"], gain, number(each["delay"]), str(each["order"]), error])
    print_table(rows)
