"""`zonempc assess`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zonempc._cli.common import AsJson
from zonempc._cli.tables import print_table

if TYPE_CHECKING:
    from controller.assessment.study import Study
    from controller.settings.schema import Config


def assess(
    path: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    report: Annotated[Path | None, typer.Option(help="Write tables and charts to this HTML file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rank plant designs by what zone control can earn on them (the EMOP index)."""
    from controller.assessment import summary
    from controller.assessment.study_file import load_study
    from controller.identification.progress import Progress
    from zonempc import _assess

    study, config = load_study(path)
    if report:
        _check_target(report, _inputs(path, study, config))
    progress = Progress(lambda step, done, total: typer.echo(f"[{done + 1}/{total}] {step}", err=True))
    result = _assess.assess(study, config, path, progress)
    if as_json:
        typer.echo(json.dumps(summary.as_json(result), indent=2, allow_nan=False))
    else:
        print_table(summary.cases_table(result))
        print_table(summary.ranking_table(result))
        typer.echo(summary.legend(result))
        for note in result.notes:
            typer.echo(f"note: {note}")
    for warning in summary.warnings(result):
        typer.echo(f"warning: {warning}", err=True)
    if report:
        from controller.reports.assessment import render

        report.write_text(render(result), encoding="utf-8")
    if any(case.open_loop.index is None or case.closed_loop.status == "stopped" for case in result.cases):
        raise typer.Exit(1)


def _inputs(path: Path, study: "Study", config: "Config") -> list[Path]:
    config_path = path.parent / study.config
    plant_file = config.simulation and config.simulation.plant.rpartition(":")[0]
    beside_config = [config_path.parent / name for name in (config.model.file, plant_file) if name]
    models = [path.parent / design.model for design in study.designs.values() if design.model]
    return [path, config_path, *beside_config, *models]


def _check_target(report: Path, inputs: list[Path]) -> None:
    if not report.parent.is_dir():
        raise ValueError(f"cannot write {report}: there is no directory {report.parent}")
    if report.is_dir():
        raise ValueError(f"cannot write {report}: it is a directory")
    if report.exists() and any(each.exists() and report.samefile(each) for each in inputs):
        raise ValueError(f"cannot write {report}: it is an input of the study")
