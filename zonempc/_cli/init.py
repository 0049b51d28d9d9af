"""`zonempc init`."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.settings.errors import InputError
from zonempc._cli import data_options
from zonempc._cli.data_options import Names
from zonempc._examples import copy_example

_FOR_TAGS = ("addresses", "device", "tags_decimal", "tags_encoding", "tags_sheet")
_FOR_EITHER = ("sample_time", "decimal", "encoding", "sheet")


class _Numbering(StrEnum):
    reference = "reference"
    from_0 = "from-0"
    from_1 = "from-1"


def _data(help: str, metavar: str | None = None, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel="From plant data")


def _tags(help: str, metavar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="From a tag list")


def init(
    example: Annotated[
        str | None,
        typer.Argument(help="Such as column, or tutorial. With --from-data or --tags, give DIR alone."),
    ] = None,
    directory: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Where to write it.")] = None,
    from_data: Annotated[
        list[Path] | None, _data("Identify a model from this file; may be repeated.", "FILE")
    ] = None,
    mvs: Annotated[Names, _data("The columns that the controller may move.", "A,B")] = None,
    cvs: Annotated[Names, _data("The columns that it is to control.", "Y,Z")] = None,
    dvs: Annotated[Names, _data("The columns of measured disturbances.", "D,E")] = None,
    integrating: Annotated[Names, _data("CVs that are known to integrate.", "Y,Z")] = None,
    settling: Annotated[Names, _data("CVs that are known not to.", "Y,Z")] = None,
    open_loop: Annotated[bool, _data("No controller moved the MVs.", None, "--open-loop")] = False,
    tags: Annotated[
        Path | None, _tags("Take variables and devices from this CSV or xlsx file.", "FILE")
    ] = None,
    addresses: Annotated[
        _Numbering | None, _tags("Whether the first holding register is 40001, 0 or 1.")
    ] = None,
    device: Annotated[Names, _tags("HOST:PORT or opc.tcp://HOST:PORT of a device.", "NAME=ADDRESS")] = None,
    tags_decimal: Annotated[data_options.Marks | None, _tags("Its decimal mark.")] = None,
    tags_encoding: Annotated[str | None, _tags("Its text encoding, as in cp1251.", "NAME")] = None,
    tags_sheet: Annotated[str | None, _tags("Its sheet in a workbook.", "NAME")] = None,
    exclude: data_options.Exclude = None,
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
    """Start a configuration: from your plant's data, from its tag list, or from an example."""
    arguments = dict(locals())
    _refuse_idle_options(arguments)
    if from_data or tags:
        from zonempc._cli import init_draft

        if directory:
            raise InputError("--from-data and --tags take no example; give only the directory")
        folder = Path(example or "")
        _refuse_overwriting(folder, [init_draft.CONFIG, init_draft.MODEL])
        files, advice = init_draft.draft(folder, arguments)
        _write(folder, files)
        typer.echo(advice)
    elif example == "tutorial":
        from zonempc._tutorial import tutorial_files

        _write(directory or Path(), tutorial_files())
    elif example:
        for path in copy_example(example, directory or Path()):
            typer.echo(f"Wrote {path}")
    else:
        raise InputError("name an example, as in `zonempc init column`, or give --from-data or --tags")


def _refuse_idle_options(arguments: Mapping[str, Any]) -> None:
    for name, value in arguments.items():
        needs = ["tags"] if name in _FOR_TAGS else ["from_data", *["tags"] * (name in _FOR_EITHER)]
        if value and name not in ("example", "directory", "tags") and not any(map(arguments.get, needs)):
            raise InputError(f"--{name} needs --{' or --'.join(needs)}".replace("_", "-"))


def _refuse_overwriting(folder: Path, names: Iterable[str]) -> None:
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file; give a directory")
    for path in (folder / name for name in names):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists; remove it or choose another directory")


def _write(folder: Path, files: Mapping[str, str]) -> None:
    _refuse_overwriting(folder, files)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        with (folder / name).open("x", encoding="utf-8") as file:
            file.write(text)
        typer.echo(f"Wrote {folder / name}")
