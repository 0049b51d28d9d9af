"""`zonempc check`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.targets import check_targets, files_of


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
    from zonempc._library.review import Review
    from zonempc._library.sources import resolve

    try:
        loaded = resolve(path)
        check_targets([report], files_of(loaded.config, path))
        review = Review(loaded, full)
    except ValueError as error:
        if as_json:
            typer.echo(json.dumps({"valid": False, "error": str(error)}, indent=2))
        raise
    if report:
        review.save_report(report)
    typer.echo(json.dumps(review.to_dict(), indent=2) if as_json else str(review))
