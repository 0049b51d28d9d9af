"""`zonempc audit`, and the part of `identify` that follows from it."""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.settings.errors import InputError
from zonempc._cli import data_options
from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.history_options import DataDir, End, Start, open_history, parse_period
from zonempc._cli.targets import check_targets, files_of
from zonempc._cli.terminal import print_titled

if TYPE_CHECKING:
    from controller.settings.schema import Config
    from controller.workbench.audit.verdicts import Audit


def audit(
    path: ConfigPath,
    data: data_options.OptionalFiles = None,
    data_dir: DataDir = None,
    start: Start = None,
    end: End = None,
    report: Annotated[Path | None, typer.Option(help="Write the audit to this HTML file.")] = None,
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
    """Compare the model with the history, or with data files, channel by channel."""
    arguments = dict(locals())
    from controller.settings.loader import load_config
    from controller.workbench.audit.report import channel_table, conclusion, render

    config = load_config(path)
    check_targets([report], [*(data or ()), *files_of(config, path)])
    found = _audited(path, config, data or (), arguments)
    if report:
        report.write_text(
            render(found, "audit of the model", conclusion(found), [], [channel_table(found)]), "utf-8"
        )
    if as_json:
        typer.echo(json.dumps(found.as_data(), indent=2))
    else:
        print_audit(found)


def print_audit(found: "Audit") -> None:
    from controller.workbench.audit.report import channel_table, conclusion

    for note in found.notes:
        typer.echo(f"note: {note}")
    print_titled(table := channel_table(found))
    typer.echo("\n".join([table.legend, *conclusion(found)]))


def _audited(path: Path, config: "Config", data: Sequence[Path], arguments: Mapping[str, Any]) -> "Audit":
    from controller.workbench.data import ReadOptions, read_options
    from zonempc import _audit

    data_dir, start, end = (arguments[key] for key in ("data_dir", "start", "end"))
    options = read_options(arguments)
    if data and (data_dir or start or end):
        raise InputError(
            "--data-dir, --from and --to choose from the history, so they cannot be given with files"
        )
    if data:
        return _audit.audit_files(config, data, options)
    if replace(options, held=()) != ReadOptions():
        raise InputError("the options for data files need files; the history has its own format")
    return _audit.audit_history(config, open_history(path, data_dir), parse_period(start, end))


def _next_to(old: Path) -> Path:
    """model.json is followed by model-2.json, and that by model-3.json."""
    stem = re.sub(r"-\d{1,3}$", "", old.stem)
    names = (old.with_name(f"{stem}-{number}.json") for number in itertools.count(2))
    return next(name for name in names if not name.exists() and not name.with_suffix(".html").exists())


def update_model(path: Path, data: Sequence[Path], arguments: Mapping[str, Any]) -> None:
    """`arguments` are those of `identify`."""
    import os

    from controller.settings.loader import load_config
    from controller.workbench.audit.update import HELD_OUT
    from zonempc._audit import propose

    config = load_config(path)
    out = arguments["out"] or _next_to(path.parent / (config.model.file or f"{path.stem}-model.json"))
    report = arguments["report"] or out.with_suffix(".html")
    check_targets([out, report], [*data, *files_of(config, path)])
    found = _audited(path, config, data, arguments)
    if not found.wrong:
        if arguments["as_json"]:
            typer.echo(json.dumps({"model": None, "changes": [], "audit": found.as_data()}, indent=2))
        else:
            print_audit(found)
            typer.echo("No channel is found wrong, so no model was written.")
        return
    proposal = propose(path, found, arguments["holdout"] or HELD_OUT)
    proposal.model.save(out)
    report.write_text(proposal.html(), "utf-8")
    if arguments["as_json"]:
        typer.echo(json.dumps({"model": str(out), "report": str(report)} | proposal.as_data(), indent=2))
    else:
        for note in found.notes:
            typer.echo(f"note: {note}")
        print_titled(*proposal.tables)
        name = json.dumps(Path(os.path.relpath(out, path.parent)).as_posix(), ensure_ascii=False)
        rest = "" if config.model.file else ", in place of its sub-models,"
        typer.echo(f"{proposal.review.verdict}\nWrote {out} and {report}. Nothing else has changed.")
        typer.echo(f"To accept it, put file = {name} under [model] in {path}{rest} and reload.")
    for warning in proposal.warnings:
        typer.echo(f"warning: {warning}", err=True)
