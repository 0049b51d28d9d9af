"""The work of `zonempc init --from-data` and `--tags`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from controller.settings.errors import InputError
from controller.settings.loader import parse_config
from controller.workbench.data import ReadOptions, read_options
from controller.workbench.drafting.draft import from_tags
from controller.workbench.drafting.tag_list.reader import TagList, read_tag_list
from controller.workbench.drafting.toml_text import as_toml
from controller.workbench.pages.text import listed
from zonempc._cli.data_options import split_names
from zonempc._cli.identify import print_result, progress_bar

if TYPE_CHECKING:
    from zonempc._library.identification import Identification

CONFIG, MODEL = "controller.toml", "model.json"


def draft(folder: Path, arguments: Mapping[str, Any]) -> tuple[dict[str, str], str]:
    """The text of each file to write, and what to do next. `arguments` are those of `init`."""
    name, sample_time = folder.resolve().name or "controller", read_options(arguments).sample_time
    tags, files = _tag_list(arguments) if arguments["tags"] else None, {}
    if tags and not arguments["from_data"]:
        config = from_tags(name, tags.stated, sample_time)
        tags.check(config)
    else:
        from controller.workbench.identification.model_summary import model_text
        from zonempc._draft import draft_config

        result = _identify(arguments, tags)
        config = draft_config(
            result._found, name=name, sample_time=sample_time, stated=tags.stated if tags else None
        )
        if tags:
            tags.check(config)
        parse_config(config, "the draft")
        print_result(result)
        for warning in result.warnings:
            typer.echo(f"warning: {warning}", err=True)
        files[MODEL] = model_text(result._found)
    files[CONFIG] = as_toml(config | {"model": {"file": MODEL}})
    return files, _advice(folder, config)


def _tag_list(arguments: Mapping[str, Any]) -> TagList:
    if any(arguments[group] for group in ("mvs", "cvs", "dvs")):
        raise InputError("with --tags the roles come from the list; leave out --mvs, --cvs and --dvs")
    alone, devices = not arguments["from_data"], {}
    options: dict[str, Any] = {
        key: arguments[f"tags_{key}"] or (arguments[key] if alone else None)
        for key in ("decimal", "encoding", "sheet")
    }
    for text in arguments["device"] or ():
        name, _, address = (part.strip() for part in text.partition("="))
        if not (name and address):
            raise InputError(f"--device takes NAME=ADDRESS, as in plc=127.0.0.1:5020, not {text!r}")
        devices[name] = address
    tags = read_tag_list(
        arguments["tags"],
        ReadOptions(**options),
        numbering=arguments["addresses"],
        device_addresses=devices,
        need_ranges=alone,
    )
    for note in tags.table.notes:
        typer.echo(f"note: {tags.path.name}: {note}")
    return tags


def _identify(arguments: Mapping[str, Any], tags: TagList | None) -> "Identification":
    from zonempc._library.identification import run_identification

    cvs, mvs, dvs = (
        list(tags.stated.groups[group]) if tags else split_names(arguments[f"{group}s"])
        for group in ("cv", "mv", "dv")
    )
    if not (cvs and mvs):
        raise InputError("name the variables with --mvs and --cvs, or give --tags")
    chosen = {kind: split_names(arguments[kind]) for kind in ("integrating", "settling")}
    chosen |= {"inputs": mvs, "outputs": cvs, "dvs": dvs, "exclude": arguments["exclude"] or []}
    # One linear model: a blend rests on ranges, which are yet to be reviewed.
    fixed = {"data": arguments["from_data"], "config": None, "holdout": 0.0, "points": 1}
    with progress_bar() as progress:
        return run_identification({**arguments, **chosen, **fixed}, progress)


def _advice(folder: Path, config: Mapping[str, Any]) -> str:
    path, model = (f'"{each}"' if " " in str(each) else each for each in (folder / CONFIG, folder / MODEL))
    lines = ["", "Next:"]
    if "model" in config:
        lines += [f"  zonempc check {path}", f"  zonempc simulate {path} --report run.html"]
    if "devices" in config:
        lines.append(f"  zonempc probe {path}")
    if "model" not in config:
        lines += [f"  zonempc steptest {path}"] * ("devices" in config)
        lines.append(f"  zonempc identify DATA --config {path} --out {model}")
    if marked := [name for name, keys in (config["cv"] | config["mv"]).items() if "needs_review" in keys]:
        lines.append(f"Review the limits of {listed(marked)}, and delete each `needs_review`.")
        lines.append("Until then, neither `run` nor `steptest` will write to the plant.")
    return "\n".join(lines)
