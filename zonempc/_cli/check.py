"""`zonempc check`."""

import json
import tomllib

import typer

from zonempc._cli.common import AsJson, ConfigPath


def check(path: ConfigPath, as_json: AsJson = False) -> None:
    """Validate a configuration and show its tuning. Touches no device."""
    from controller.core import Controller
    from controller.settings.loader import load_config

    try:
        config = load_config(path)
        controller = Controller(config)
    except ValueError as error:
        if as_json:
            typer.echo(json.dumps({"valid": False, "error": str(error)}, indent=2))
        raise
    tuning = controller.tuning_toml()
    contents = {
        "cv": list(config.cv),
        "mv": list(config.mv),
        "dv": list(config.dv),
        "submodels": controller.submodel_names,
    }
    if as_json:
        result = {"valid": True, "name": config.name, **contents, "derived": tomllib.loads(tuning)}
        typer.echo(json.dumps(result, indent=2))
        return
    typer.echo(f"# {path} is valid. Sample time: {config.sample_time:g} s.")
    for kind, names in contents.items():
        typer.echo(f"# {kind}: {', '.join(names) or 'none'}")
    typer.echo(f"\n{tuning}")
