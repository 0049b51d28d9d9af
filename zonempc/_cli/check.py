"""`zonempc check`."""

import json
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.targets import check_targets, files_of

if TYPE_CHECKING:
    from controller.settings.schema import Config
    from controller.workbench.review.findings import Finding


def check(
    path: ConfigPath,
    report: Annotated[
        Path | None, typer.Option(help="Write the review and the step responses to this HTML file.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Take longer, to review more of a large model.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a configuration, review its model and show its tuning. Touches no device."""
    from controller.settings.loader import load_config
    from controller.workbench.review.findings import poor_loops
    from controller.workbench.review.output import commented, prepare

    try:
        config = load_config(path)
        notes = _check_simulation(config, path.parent)
        tuning, run_review = prepare(config, full)
    except ValueError as error:
        if as_json:
            typer.echo(json.dumps({"valid": False, "error": str(error)}, indent=2))
        raise
    if report:
        check_targets([report], files_of(config, path))
    data, review = run_review(poor_loops(config) + notes, report)

    contents = {
        "cv": list(config.cv),
        "mv": list(config.mv),
        "dv": list(config.dv),
        "submodels": [sub.name or str(index + 1) for index, sub in enumerate(config.model.submodels)],
    }
    if as_json:
        result = {"valid": True, "name": config.name, **contents, "derived": tomllib.loads(tuning)}
        typer.echo(json.dumps(result | {"review": data}, indent=2))
        return
    lines = [f"{path} is valid. Sample time: {config.sample_time:g} s."]
    lines += [f"{kind}: {', '.join(names) or 'none'}" for kind, names in contents.items()]
    typer.echo(f"{commented([*lines, *review])}\n\n{tuning}")


def _check_simulation(config: "Config", base_dir: Path) -> list["Finding"]:
    """Set the simulated plant up, which refuses its mistakes, unless that would run the user's code."""
    from controller.workbench.review.findings import Finding

    if config.simulation is None:
        return []
    if ".py:" in (plant := config.simulation.plant):
        text = f"[simulation] was not checked against {plant}, as that would run it. `zonempc simulate` does."
        return [Finding("note", "skipped", text)]
    from zonempc._plants import make_simulator

    make_simulator(config, base_dir)
    return []
