"""The names, zones and limits of variables."""

from collections.abc import Iterator

from controller.settings.checks.names import NAMED, entries
from controller.settings.messages import Key, Problem, dotted
from controller.settings.placeholder import unless_invalid
from controller.settings.schema import CV, MV, Config


def check_variables(config: Config) -> Iterator[Problem]:
    taken = {"time": "reserved for the time column of CSV files"}
    for group in NAMED:
        for name, _ in entries(getattr(config, group)):
            if name in taken:
                yield (group, name), f"this name is {taken[name]}; choose another"
            taken.setdefault(name, f"already used by {dotted((group, name))}")
    for name, cv in entries(config.cv):
        yield from _zone(("cv", name), cv)
    for name, mv in entries(config.mv):
        yield from _limits(("mv", name), mv)


def _swapped(key: Key, variable: CV | MV) -> Iterator[Problem]:
    with unless_invalid():
        if variable.low is not None and variable.high is not None and variable.low > variable.high:
            yield key, f"low exceeds high ({variable.low:g} > {variable.high:g}); are they swapped?"


def _zone(key: Key, cv: CV) -> Iterator[Problem]:
    yield from _swapped(key, cv)
    if cv.setpoint is not None and (cv.low is not None or cv.high is not None):
        yield key, "give setpoint, or low and high, not both"
    # A stated `valid` must hold the whole zone. The default need only reach it: a far edge is harmless.
    for edge, floor, ceiling in (("low", False, True), ("high", True, False), ("setpoint", True, True)):
        with unless_invalid():
            if (value := getattr(cv, edge)) is None:
                continue
            low, high = cv.valid_range
            if cv.valid is not None and not low <= value <= high:
                text = f"[{low:g}, {high:g}] excludes {edge} = {value:g}, so a reading there would be bad"
                yield (*key, "valid"), f"{text}; widen it or move the zone"
            elif (floor and value < low) or (ceiling and value > high):
                text = f"{value:g} is outside the readings that count as good, [{low:g}, {high:g}]"
                yield (*key, edge), f"{text}; check range, or give valid"


def _limits(key: Key, mv: MV) -> Iterator[Problem]:
    yield from _swapped(key, mv)
    for side in ("", "_up", "_down"):
        if getattr(mv, f"max_move{side}") is not None and getattr(mv, f"max_rate{side}") is not None:
            yield key, f"give max_move{side} or max_rate{side}, not both"
    for name in ("low", "high", "shutdown"):
        with unless_invalid():
            if (value := getattr(mv, name)) is None:
                continue
            if not mv.range[0] <= value <= mv.range[1]:
                yield (*key, name), f"{value:g} must lie inside the range [{mv.range[0]:g}, {mv.range[1]:g}]"
            elif name == "shutdown":
                low, high = mv.limits
                if low <= high and not low <= value <= high:
                    text = f"{value:g} is outside the operator limits [{low:g}, {high:g}]"
                    yield (*key, name), f"{text}, so it would not be written; move it or the limit"
