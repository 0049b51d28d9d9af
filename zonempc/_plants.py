"""Builds the simulated plant that a configuration describes."""

import heapq
import itertools
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from controller.settings.errors import ConfigError
from controller.settings.loader import has_model
from controller.settings.messages import Key, dotted, suggest
from controller.settings.schema import SECONDS, Config, Simulation
from sim_plant import loading
from sim_plant.fmu.plant import FmuPlant
from sim_plant.linear import Block, LinearProcess, transfer_block
from sim_plant.loads import LoadedProcess, no_loads
from sim_plant.ode import OdeProcess
from sim_plant.plant import AnyPlant, Changes, Plant, Process, ProcessPlant, SteppingPlant, Trip, Values
from sim_plant.scenario import read_scenario
from sim_plant.simulator import Simulator
from sim_plant.stepping import SteppedProcess
from sim_plant.transforms import TransformedProcess
from zonempc._analysers import analyser_mistakes, analyser_settings
from zonempc._auxiliaries import Auxiliaries
from zonempc._calculated_plant import CalculatingProcess, CalculatingSimulator


def run_duration(config: Config) -> float:
    """Seconds of plant time; 300 samples unless configured."""
    duration = (config.simulation or Simulation()).duration
    return 300 * config.sample_time if duration is None else duration


def stands_still(config: Config) -> bool:
    return (config.simulation or Simulation()).plant == "linear" and not has_model(config)


def make_simulator(
    config: Config, base_dir: Path, *, at_rest: bool = False, need_model: bool = True
) -> Simulator:
    """`at_rest` leaves out the events, and all of the scenario but its starting point.

    Unless `need_model`, the `linear` plant may have no model, and then stands still.
    Close the simulator after use, as a stepping plant may hold files or a licence.
    """
    settings = config.simulation or Simulation()
    still = not need_model and stands_still(config)
    plant = _FirstSubModel(config, settings) if still else find_plant(config, settings, base_dir)
    inputs, parameters, unit, scenario = starting_point(config, settings, plant)

    started, running = False, ExitStack()

    def start(at: Values) -> Process:
        nonlocal plant, started
        if started and isinstance(plant, SteppingPlant):  # a calculated input can call for a second start
            running.close()
            plant = find_plant(config, settings, base_dir)
        started = True
        if isinstance(plant, SteppingPlant):
            return running.enter_context(closing(SteppedProcess(plant, at, parameters, unit)))
        if isinstance(plant, Plant):
            return OdeProcess(plant, at, parameters, unit)
        return plant.process(at, parameters, unit)

    auxiliaries = Auxiliaries(config, settings, [*plant.inputs, *plant.outputs])
    calculates = auxiliaries.calculated or config.aux
    try:
        process = CalculatingProcess(start, inputs, auxiliaries) if calculates else start(inputs)
    except Trip as trip:
        raise ConfigError(f"simulation: the plant cannot start: {trip}") from trip
    process.outputs()  # fail now, not once the servers are up
    _refuse(
        f"{dotted(('simulation', 'events', index, 'set', name))}: is fixed once this plant has started"
        for index, event in enumerate(settings.events)
        for name in event.set
        if name not in inputs and name not in process.parameters and name not in auxiliaries.held
    )
    events = [(event.at, event.set) for event in sorted(settings.events, key=lambda event: event.at)]
    changes = () if at_rest else heapq.merge(scenario, events, key=lambda change: change[0])
    analysers = analyser_settings(config)
    run = changes, settings.noise, settings.seed, plant.limits, analysers, running.close
    if isinstance(process, CalculatingProcess):
        return CalculatingSimulator(process, *run)
    return Simulator(process, inputs, *run)


def find_plant(config: Config, settings: Simulation, base_dir: Path) -> AnyPlant:
    names = loading.built_in_names()
    if settings.plant == "linear":
        if not has_model(config):
            lack = f"{config.model.file} is missing or empty" if config.model.file else "there is none"
            raise ConfigError(f'simulation.plant: the "linear" plant is built from the model, but {lack}')
        return _FirstSubModel(config, settings)
    if settings.plant in names:
        return loading.built_in(settings.plant)
    if settings.plant.lower().endswith(".fmu"):
        wanted = {*config.cv, *config.dv, *config.aux}
        return FmuPlant(_existing(base_dir / settings.plant), wanted, config.sample_time)
    if settings.plant.endswith(".py"):
        raise ConfigError(f'simulation.plant: name the class too, as in "{settings.plant}:Class"')
    file_name, _, class_name = settings.plant.rpartition(":")
    if not file_name.endswith(".py"):
        hint = _hint(settings.plant, ["linear", *names, "file.py:Class", "file.fmu"])
        raise ConfigError(f'simulation.plant: unknown plant "{settings.plant}"{hint}')
    file = _existing(base_dir / file_name)
    classes = loading.classes_in(file)
    if class_name not in classes:
        text = f'{file} has no subclass of zonempc.Plant or zonempc.SteppingPlant called "{class_name}"'
        raise ConfigError(f"simulation.plant: {text}{_hint(class_name, classes)}")
    return loading.instantiate(classes[class_name], file)


def _existing(path: Path) -> Path:
    if not (file := path.absolute()).is_file():
        hint = suggest(file.name, (other.name for other in file.parent.glob(f"*{file.suffix}")))
        raise ConfigError(f"simulation.plant: there is no file {file}{hint}")
    return file


def settable_dvs(config: Config, base_dir: Path) -> list[str]:
    """The others are calculated, or are outputs of the plant. The plant is not started."""
    if not config.dv:
        return []
    settings = config.simulation or Simulation()
    plant = find_plant(config, settings, base_dir)
    calculated = Auxiliaries(config, settings, [*plant.inputs, *plant.outputs]).from_inputs
    return [name for name in config.dv if name in plant.inputs and name not in calculated]


def _default_start(config: Config) -> dict[str, float]:
    variables = {**config.cv, **config.mv, **config.dv}
    return {name: sum(item.range) / 2 for name, item in variables.items()} | config.model.submodels[0].at


def starting_point(
    config: Config, settings: Simulation, plant: AnyPlant
) -> tuple[Values, Values, float, Changes]:
    """The inputs, the parameters, the plant's time unit in seconds, and the scenario's later changes."""
    _refuse(_mistakes(config, settings, plant))
    unit = SECONDS[plant.time_unit or config.model.time_unit]
    start = {**_default_start(config), **plant.initial_inputs, **settings.initial}
    inputs = {name: start[name] for name in plant.inputs}
    parameters = {**plant.parameters, **settings.parameters}
    if settings.scenario is None:
        return inputs, parameters, unit, ()
    changes = read_scenario(plant.scenarios[settings.scenario], inputs, parameters, config.sample_time, unit)
    for time, values in changes:
        if time > 0:
            return inputs, parameters, unit, itertools.chain([(time, values)], changes)
        for name, value in values.items():
            if name not in settings.initial and name not in settings.parameters:
                (inputs if name in inputs else parameters)[name] = value
    return inputs, parameters, unit, ()


def _refuse(mistakes: Iterable[str]) -> None:
    if problems := list(mistakes):
        raise ConfigError(*problems)


def _mistakes(config: Config, settings: Simulation, plant: AnyPlant) -> Iterator[str]:
    linear = isinstance(plant, _FirstSubModel)
    inputs, variables = list(plant.inputs), [*config.cv, *config.mv, *config.dv]
    auxiliaries = Auxiliaries(config, settings, [*inputs, *plant.outputs])
    cvs, dvs = (
        [name for name in group if name not in auxiliaries.calculated] for group in (config.cv, config.dv)
    )
    yield from _calculation_mistakes(settings, auxiliaries, linear)
    yield from _unknown(("cv",), cvs, plant.outputs, "an output of the simulated plant")
    yield from _unknown(("mv",), config.mv, inputs, "an input of the simulated plant")
    yield from _unknown(
        ("dv",), dvs, [*inputs, *plant.outputs], "an input or an output of the simulated plant"
    )
    for name in inputs:
        if not any(name in given for given in (variables, plant.initial_inputs, settings.initial)):
            yield f'simulation.initial: the plant\'s input "{name}" needs a starting value'
    known, what = (variables, "a variable") if linear else (inputs, "an input of the plant")
    yield from _unknown(
        ("simulation", "initial"), settings.initial, [*known, *auxiliaries.held, *auxiliaries.solved], what
    )
    yield from _unknown(("simulation", "noise"), settings.noise, [*variables, *config.aux], "a variable")
    yield from _unknown(("simulation", "analysers"), settings.analysers, config.cv, "a CV")
    yield from analyser_mistakes(config)
    yield from _unknown(("simulation", "parameters"), settings.parameters, plant.parameters, "a parameter")
    for index, event in enumerate(settings.events):
        key = ("simulation", "events", index, "set")
        yield from _unknown(
            key, event.set, [*inputs, *auxiliaries.held, *plant.parameters], "an input or a parameter"
        )
        for name in event.set:
            if isinstance(plant, FmuPlant) and name in plant.fixed_parameters:
                yield f"{dotted((*key, name))}: is fixed once the FMU has started, as it is not tunable"
    if settings.scenario is not None and settings.scenario not in plant.scenarios:
        hint = _hint(settings.scenario, plant.scenarios)
        yield f'simulation.scenario: unknown scenario "{settings.scenario}"{hint}'
    for error in ("gain_error", "delay_error"):
        if getattr(settings, error) and not linear:
            yield f'simulation.{error}: needs plant = "linear"'
    if linear and settings.delay_error and config.model.submodels[0].state_space:
        yield "simulation.delay_error: the first sub-model is in state space, so it has no dead time to scale"


def _calculation_mistakes(settings: Simulation, auxiliaries: Auxiliaries, linear: bool) -> Iterator[str]:
    # A physical plant may well have the measurement, under another name.
    for name in () if linear else auxiliaries.held:
        if name not in settings.initial:
            advice = "name it as the plant does, or give it a value under simulation.initial"
            yield f"{dotted(('aux', name))}: not an input or an output of the simulated plant; {advice}"
    places: dict[Key, Collection[str]] = {("noise",): settings.noise, ("analysers",): settings.analysers}
    places |= {("events", index, "set"): event.set for index, event in enumerate(settings.events)}
    for key, names in places.items():
        for name in auxiliaries.from_inputs:
            if name in names:
                inputs = ", ".join(auxiliaries.calculated[name].inputs)
                yield f"{dotted(('simulation', *key, name))}: follows from its inputs; name one of {inputs}"


def _unknown(key: Key, names: Iterable[str], known: Collection[str], what: str) -> Iterator[str]:
    return (f"{dotted((*key, name))}: not {what}{_hint(name, known)}" for name in names if name not in known)


def _hint(name: str, known: Collection[str]) -> str:
    return suggest(name, known) or (f"; choose from {', '.join(known)}" if known else "; there are none")


class _FirstSubModel(ProcessPlant):
    """The `linear` plant: the controller's first sub-model, with errors in its gains and dead times."""

    def __init__(self, config: Config, settings: Simulation) -> None:
        self.inputs, self.outputs = [*config.mv, *config.dv], list(config.cv)
        self._config, self._settings = config, settings
        self.parameters = no_loads(config.mv)

    def process(self, u: Values, p: Values, unit: float) -> Process:
        def linear(start: Values) -> Process:
            return LinearProcess(list(self._blocks(unit)), start, self.outputs, unit)

        start = _default_start(self._config) | self._settings.initial | dict(u)
        variables = self._config.cv | self._config.mv
        transforms = {name: each.transform for name, each in variables.items() if each.transform}
        process = TransformedProcess(linear, start, transforms) if transforms else linear(start)
        return LoadedProcess(process, p)

    def _blocks(self, unit: float) -> Iterator[Block]:
        model, gain = self._config.model.submodels[0], 1 + self._settings.gain_error
        if space := model.state_space:
            cd = gain * np.pad(space.c, ((0, 0), (0, len(space.inputs))))
            period = self._config.sample_time / unit if space.discrete else None
            yield Block(space.inputs, space.outputs, np.hstack([space.a, space.b]), cd, 0, period)
        for output, row in model.response.items():
            for source, channel in row.items():
                num, den = channel.polynomials()
                delay = channel.delay * (1 + self._settings.delay_error)
                yield transfer_block(source, output, [gain * c for c in num], den, delay)
