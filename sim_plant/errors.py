"""Turns a failure in a plant's own code into a message with its file and line."""

import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sim_plant.plant import PlantError, Trip

# A plant's code can raise anything, and can call sys.exit().
FAILURES = (Exception, SystemExit)


def source_file(function: Callable[..., object]) -> str:
    code = getattr(function, "__code__", None)
    return str(code.co_filename) if code else repr(function)


def mistake_in(function: Callable[..., object], text: str) -> PlantError:
    """For a mistake that lies in no single line, such as a wrong result: points at the definition."""
    code = getattr(function, "__code__", None)
    place = f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}" if code else repr(function)
    return PlantError(f"{place}: {text}")


def failure_in(source: Callable[..., object] | str, error: BaseException) -> PlantError:
    """`source` is the function or the file that was run. Lines inside libraries are passed over."""
    if isinstance(error, PlantError):
        return error
    if isinstance(error, SyntaxError):
        return PlantError(f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}")
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    folder = Path(source if isinstance(source, str) else source_file(source)).parent
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if Path(frame.filename).parent == folder and not frame.filename.startswith("<"):
            return PlantError(f"{frame.filename}, line {frame.lineno}, in {frame.name}: {text}")
    return PlantError(f"{source}: {text}") if isinstance(source, str) else mistake_in(source, text)


def result_of(method: Callable[..., object], *arguments: object) -> Any:
    try:
        return method(*arguments)
    except Trip:
        raise
    except FAILURES as error:
        raise failure_in(method, error) from error


def numbers_from(method: Callable[..., object], names: Sequence[str], *arguments: object) -> list[float]:
    """The finite number that `method` must return under each of the names."""
    result = result_of(method, *arguments)
    try:
        values = [result[name] for name in names]
        if all(map(math.isfinite, values)):
            return list(map(float, values))
    except (LookupError, TypeError, OverflowError):
        pass
    raise mistake_in(method, _what_is_wrong(result, names))


def _what_is_wrong(result: object, names: Sequence[str]) -> str:
    if not isinstance(result, Mapping):
        return f"must return a dictionary with the keys {', '.join(names)}, not {type(result).__name__}"
    if missing := [name for name in names if name not in result]:
        return f"returns no value for {', '.join(missing)}"
    return f"must return finite numbers, not {dict(result)}"
