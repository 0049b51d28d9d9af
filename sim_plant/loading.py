"""Finds a plant: a built-in one by its name, or a user's by its file and class."""

import importlib
import inspect
import pkgutil
import runpy
import sys
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from sim_plant import plants
from sim_plant.errors import FAILURES, failure_in
from sim_plant.plant import AnyPlant, Plant, PlantError, SteppingPlant

OwnPlant = Plant | SteppingPlant


def built_in_names() -> list[str]:
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(plants.__path__))


def built_in(name: str) -> AnyPlant:
    plant: AnyPlant = importlib.import_module(f"{plants.__name__}.{name.replace('-', '_')}").PLANT()
    _check(plant, name)
    return plant


def classes_in(file: Path) -> dict[str, type[OwnPlant]]:
    """Run a user's file, which may import the modules beside it, and return its plants by name."""
    folder = str(file.parent)
    if added := folder not in sys.path:
        sys.path.append(folder)  # last, so that nothing in it hides a library or a package of ours
    try:
        found = runpy.run_path(str(file))
    except FAILURES as error:
        raise failure_in(str(file), error) from error
    finally:
        if added:
            sys.path.remove(folder)
    return {
        name: item
        for name, item in found.items()
        if isinstance(item, type) and issubclass(item, OwnPlant) and item not in (Plant, SteppingPlant)
    }


def instantiate(kind: type[OwnPlant], file: Path) -> OwnPlant:
    where = f"{file}, class {kind.__name__}"
    if inspect.isabstract(kind):
        raise PlantError(f"{where}: needs the method {' and '.join(sorted(kind.__abstractmethods__))}")
    try:
        plant = kind()
        _check(plant, where)
    except FAILURES as error:
        raise failure_in(str(file), error) from error
    return plant


def _check(plant: AnyPlant, where: str) -> None:
    if problems := list(_wrong_types(plant)) or list(_wrong_names(plant)):
        raise PlantError("\n".join(f"{where}: {problem}" for problem in problems))


def _wrong_types(plant: AnyPlant) -> Iterator[str]:
    for key in ("states", "inputs", "outputs") if isinstance(plant, Plant) else ("inputs", "outputs"):
        names = getattr(plant, key)
        if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
            yield f'{key} must be a list of names, such as ["a", "b"]'
        elif len(set(names)) < len(names):
            yield f"{key} holds a name twice"
    for key, fits, what in (
        ("parameters", _is_number, "numbers"),
        ("initial_inputs", _is_number, "numbers"),
        ("limits", _is_span, "(low, high), with None for an open side"),
        ("scenarios", callable, "functions"),
    ):
        table = getattr(plant, key)
        if not (isinstance(table, Mapping) and all(map(fits, table.values()))):
            yield f"{key} must be a dictionary from names to {what}"
    if plant.time_unit not in (None, "s", "min", "h"):
        yield 'time_unit must be "s", "min" or "h"'


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and value == value


def _is_span(value: Any) -> bool:
    if not (isinstance(value, list | tuple) and len(value) == 2):
        return False
    sides = [side for side in value if side is not None]
    return all(map(_is_number, sides)) and sides == sorted(sides)


def _wrong_names(plant: AnyPlant) -> Iterator[str]:
    for name in plant.inputs:
        if name in plant.outputs or name in plant.parameters:
            yield f'the input "{name}" has the name of an output or a parameter'
    yield from (
        f'initial_inputs: "{n}" is not an input' for n in plant.initial_inputs if n not in plant.inputs
    )
    yield from (f'limits: "{n}" is not an output' for n in plant.limits if n not in plant.outputs)
    if isinstance(plant, Plant) and type(plant).output is Plant.output:
        for name in plant.outputs:
            if name not in plant.states:
                yield f'the output "{name}" is not a state, so the class needs the method output'
