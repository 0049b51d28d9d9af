"""To and from the systems of python-control and scipy.signal."""

import importlib
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.importing.realisation import Matrices
from controller.workbench.importing.result import Imported
from controller.workbench.importing.systems import System, convert

# Neither library has a unit of time. python-control keeps a system's name through its conversions.
_UNIT_IN_NAME = re.compile(r"zonempc_\d+_time_in_(s|min|h)\b")


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(
            f'this needs the optional package {module}; install it with: pip install "zonempc[{extra}]"',
            name=module,
        ) from None


def as_control(
    system: Matrices, period: float | None, inputs: list[str], outputs: list[str], unit: str | None
) -> Any:
    control = optional("control", "control")
    if dotted := [name for name in (*inputs, *outputs) if "." in name]:
        warnings.warn(
            f"python-control allows no dot in a name, so {dotted[0]!r} is {_label(dotted[0])!r}", stacklevel=3
        )
    names: dict[str, Any] = {"inputs": list(map(_label, inputs)), "outputs": list(map(_label, outputs))}
    if any(len(set(own)) < len(own) for own in names.values()):
        raise InputError("two names differ only in a dot and an underscore; rename one")
    if unit:
        names["name"] = f"zonempc_{id(system)}_time_in_{unit}"  # unique, as interconnect needs
    return control.ss(system.a, system.b, system.c, system.d, period or 0, **names)


def as_scipy(system: Matrices, period: float | None, unit: str | None) -> Any:
    from scipy.signal import StateSpace

    result = StateSpace(system.a, system.b, system.c, system.d, **({"dt": period} if period else {}))
    result.time_unit = unit
    return result


def _label(name: str) -> str:
    return name.replace(".", "_")


def imported(
    system: Any, inputs: Sequence[str] | None, outputs: Sequence[str] | None, delays: Any, unit: str | None
) -> Imported:
    own = _system(system)
    named = _UNIT_IN_NAME.match(getattr(system, "name", None) or "")
    carried = named[1] if named else getattr(system, "time_unit", None)
    if unit and carried and unit != carried:
        raise InputError(f'the system came from a model with time_unit "{carried}", not "{unit}"')
    result = Imported(_names(system, "input", inputs), _names(system, "output", outputs), unit or carried)
    convert(own, _delays(delays, result, own.shape), result)
    return result


def _system(system: Any) -> System:
    from scipy import signal

    of_scipy = isinstance(system, signal.lti | signal.dlti)
    if not of_scipy and not (
        hasattr(system, "input_labels") and (hasattr(system, "A") or hasattr(system, "den"))
    ):
        raise TypeError(
            f"expected a tf, ss or zpk system of python-control or scipy.signal, not {type(system).__name__}"
        )
    if system.dt is True:
        raise InputError("the system is discrete but has no sample time; make it with dt set to a number")
    period = float(system.dt or 0)
    if not 0 <= period < np.inf:
        raise InputError(f"the system's sample time is {period}; it must be above 0")
    if hasattr(system, "A"):
        matrices = (np.asarray(getattr(system, name)) for name in "ABCD")
        return System(Matrices(*(each * 1.0 for each in matrices)), period)
    if isinstance(system, signal.ZerosPolesGain):  # to_tf would drop small coefficients
        return System([[signal.zpk2tf(system.zeros, system.poles, system.gain)]], period)
    if of_scipy:
        return System([[(row, system.den)] for row in np.atleast_2d(system.num)], period)
    return System(
        [list(zip(*rows, strict=True)) for rows in zip(system.num, system.den, strict=True)], period
    )


def _names(system: Any, side: str, given: Sequence[str] | None) -> list[str]:
    stored = list(getattr(system, f"{side}_labels", []))
    if given is None:
        if not stored or any(re.fullmatch(r"[uy]\[\d+\]", name) for name in stored):
            raise InputError(f"the system has no names for its {side}s; give them in order, as {side}s=[...]")
        return stored
    names = [given] if isinstance(given, str) else list(given)
    if sorted(map(_label, names)) == sorted(stored):  # its own names in another order must not swap signals
        names.sort(key=lambda name: stored.index(_label(name)))
    return names


def _delays(given: Any, names: Imported, shape: tuple[int, int]) -> Array:
    total = np.zeros((len(names.outputs), len(names.inputs)))
    try:
        if isinstance(given, Mapping):
            for name, value in given.items():
                if isinstance(value, Mapping):
                    for source, delay in value.items():
                        total[names.outputs.index(name), names.inputs.index(source)] += delay
                elif name in names.inputs:
                    total[:, names.inputs.index(name)] += value
                else:
                    total[names.outputs.index(name)] += value
            return total
        array = np.asarray(0.0 if given is None else given, float)
        if array.ndim == 1 and 1 in shape:
            array = array.reshape(shape)
        if array.shape in ((), shape):
            return np.broadcast_to(array, shape)
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"delays must be a number, a matrix of {shape[0]} outputs by {shape[1]} inputs, or a mapping such as "
        f"{{output: {{input: 3.0}}}} with names from {', '.join([*names.outputs, *names.inputs])}"
    )
