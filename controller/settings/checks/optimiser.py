"""Ideal values, transforms, analysers and coupled constraints."""

from collections.abc import Iterator

from controller.settings.checks.names import INPUTS, NAMED, declared, entries, unknown
from controller.settings.limits import LONGEST_HORIZON
from controller.settings.messages import Key, Problem
from controller.settings.placeholder import unless_invalid
from controller.settings.schema import CV, MV, Config, Constraint


def check_optimiser(config: Config) -> Iterator[Problem]:
    for name, mv in entries(config.mv):
        yield from _objectives(("mv", name), mv)
    for name, cv in entries(config.cv):
        yield from _objectives(("cv", name), cv)
        yield from _analyser(config, ("cv", name, "analyser"), cv)
    for name, constraint in entries(config.constraints):
        yield from _constraint(config, name, constraint)


def _objectives(key: Key, variable: CV | MV) -> Iterator[Problem]:
    with unless_invalid():
        low, high = variable.range
        if variable.ideal is not None and not low <= variable.ideal <= high:
            yield (*key, "ideal"), f"{variable.ideal:g} must lie inside the range [{low:g}, {high:g}]"
    with unless_invalid():
        if variable.transform == "log":
            values = {"range": variable.range[0], "low": variable.low, "high": variable.high}
            for name, value in (values | {"setpoint": getattr(variable, "setpoint", None)}).items():
                if value is not None and value <= 0:
                    yield (*key, name), f'{value:g} has no logarithm; transform = "log" needs values above 0'


def _analyser(config: Config, key: Key, cv: CV) -> Iterator[Problem]:
    if (analyser := cv.analyser) is None:
        return
    with unless_invalid():
        if analyser.delay >= analyser.max_age:
            yield (*key, "max_age"), "must be longer than delay, or every result would be too old"
    with unless_invalid():
        if analyser.max_age > LONGEST_HORIZON * config.sample_time:
            yield (*key, "max_age"), f"is more than the limit of {LONGEST_HORIZON} samples"
    with unless_invalid():
        if analyser.new == "change" and analyser.marker is not None:
            yield (*key, "marker"), 'is not used; say what it is with new = "counter", "flag" or "timestamp"'
        if analyser.new != "change" and analyser.marker is None and (cv.read is not None or cv.expression):
            yield key, f"needs a marker tag from which to read the {analyser.new}"


def _constraint(config: Config, name: str, constraint: Constraint) -> Iterator[Problem]:
    key = ("constraints", name)
    with unless_invalid():
        if name in declared(config, NAMED):
            yield key, "has the name of a variable; choose another"
    with unless_invalid():
        if (constraint.equals is None) == (constraint.low is None and constraint.high is None):
            yield key, "give either equals, or low or high"
        elif constraint.limits[0] > constraint.limits[1]:
            yield key, "low exceeds high; are they swapped?"
    with unless_invalid():
        yield from unknown(config, (*key, "terms"), list(constraint.terms), INPUTS)
        moved = [term for term, factor in constraint.terms.items() if factor and term in config.mv]
        if not moved and all(term in declared(config, INPUTS) for term in constraint.terms):
            yield (*key, "terms"), "needs an MV, or nothing can meet it"
        for term in moved:
            if config.mv[term].transform is not None:
                yield (*key, "terms", term), "has a transform, which would make the constraint nonlinear"
