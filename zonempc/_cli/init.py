"""`zonempc init`."""

from pathlib import Path
from typing import Annotated

import typer

from zonempc._examples import copy_example


def init(
    example: Annotated[str, typer.Argument(help="Such as activated-sludge or column.")],
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Copy an example to start from."""
    for path in copy_example(example, directory):
        typer.echo(f"Wrote {path}")
