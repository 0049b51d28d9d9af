"""Builds the simulated plant that a configuration describes."""

import runpy
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from controller.settings.schema import Config, Simulation
from sim_plant import activated_sludge
from sim_plant.linear import Block, LinearProcess, transfer_block
from sim_plant.ode import OdeProcess
from sim_plant.plant import Plant, Values
from sim_plant.simulator import Process, Simulator


def run_duration(config: Config) -> float:
    """Seconds of plant time; 300 samples unless configured."""
    duration = (config.simulation or Simulation()).duration
    return 300 * config.sample_time if duration is None else duration


def make_simulator(config: Config, base_dir: Path) -> Simulator:
    settings = config.simulation or Simulation()
    sludge = settings.plant == "activated-sludge"
    variables = {**config.cv, **config.mv, **config.dv}
    start = {name: sum(variable.range) / 2 for name, variable in variables.items()}
    start |= activated_sludge.START if sludge else config.model.submodels[0].at
    start |= settings.initial
    inputs = {name: start[name] for name in (*config.mv, *config.dv)}
    unit = config.model.seconds_per_unit
    process: Process
    if settings.plant == "linear":
        _require("initial", settings.initial, variables)
        _require("parameters", settings.parameters, ())
        process = LinearProcess(_blocks(config, settings), start, list(config.cv), unit)
    elif settings.gain_error or settings.delay_error:
        raise ValueError('simulation: gain_error and delay_error need plant = "linear"')
    else:
        try:
            plant = activated_sludge.ActivatedSludge() if sludge else _load(settings, base_dir)
            _require("plant outputs", config.cv, plant.outputs)
            _require("plant inputs", inputs, plant.inputs)
            _require("initial", settings.initial, plant.inputs)
            _require("parameters", settings.parameters, plant.parameters)
            inputs = {name: start[name] for name in plant.inputs}
            unit = activated_sludge.HOUR if sludge else unit
            process = OdeProcess(plant, inputs, settings.parameters, unit)
            process.outputs()
        except Exception as error:  # a user's code can raise anything
            raise ValueError(f"plant {settings.plant}: {type(error).__name__}: {error}") from error
    events: list[tuple[float, Values]] = []
    if settings.scenario is not None:
        _require("scenario", [settings.scenario], ["storm"] if sludge else [])
        mu = process.parameters["mu"]
        events = activated_sludge.storm(config.sample_time, run_duration(config), mu)
    for event in settings.events:
        _require("events", event.set, [*inputs, *process.parameters])
        events.append((event.at, event.set))
    _require("noise", settings.noise, variables)
    return Simulator(process, inputs, events, settings.noise, settings.seed)


def _require(key: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            choices = ", ".join(known) or "none"
            raise ValueError(f"simulation, {key}: {name!r} is unknown; the plant has {choices}")


def _load(settings: Simulation, base_dir: Path) -> Plant:
    file, _, name = settings.plant.rpartition(":")
    if not file.endswith(".py"):
        raise ValueError('write "linear", "activated-sludge" or "file.py:Class"')
    found = runpy.run_path(str(base_dir / file)).get(name)
    if not (isinstance(found, type) and issubclass(found, Plant)):
        raise ValueError(f"{file} has no subclass of zonempc.Plant called {name}")
    return found()


def _blocks(config: Config, settings: Simulation) -> list[Block]:
    model, gain = config.model.submodels[0], 1 + settings.gain_error
    if space := model.state_space:
        cd = gain * np.pad(space.c, ((0, 0), (0, len(space.inputs))))
        period = config.sample_time / config.model.seconds_per_unit if space.discrete else None
        return [Block(space.inputs, space.outputs, np.hstack([space.a, space.b]), cd, 0, period)]
    blocks = []
    for output, row in model.response.items():
        for source, channel in row.items():
            num, den = channel.polynomials()
            delay = channel.delay * (1 + settings.delay_error)
            blocks.append(transfer_block(source, output, [gain * c for c in num], den, delay))
    return blocks
