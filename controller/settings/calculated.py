"""The calculated variables of a configuration: their order, what they rest on, and their values."""

import math
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter

from controller.settings.expressions import Expression, NoResult, parse_expression
from controller.settings.schema import Config

Calculations = Mapping[str, Expression]  # by variable, each after the calculated ones that it uses


def calculations(config: Config) -> dict[str, Expression]:
    variables = config.cv | config.dv
    found = {name: parse_expression(each.expression) for name, each in variables.items() if each.expression}
    order = TopologicalSorter({name: each.inputs for name, each in found.items()}).static_order()
    return {name: found[name] for name in order if name in found}


def sources(calculated: Calculations, name: str) -> list[str]:
    """All that a variable is calculated from, directly or not."""
    found = dict.fromkeys([name])
    for each in reversed(list(calculated)):
        if each in found:
            found |= dict.fromkeys(calculated[each].inputs)
    return list(found)[1:]


def calculate(
    expression: Expression, values: Mapping[str, float | None], problems: Mapping[str, str]
) -> tuple[float, None] | tuple[None, str]:
    """The result, or else why there is none. `problems` says why each bad input is bad."""
    good = {}
    for name in expression.inputs:
        value = values.get(name)
        if name in problems or value is None or not math.isfinite(value):
            return None, f"its input {name} is bad: {problems.get(name, 'no reading')}"
        good[name] = value
    try:
        return expression.evaluate(good), None
    except NoResult as error:
        return None, str(error)


def with_results(
    calculated: Calculations, values: Mapping[str, float], names: Iterable[str] | None = None
) -> dict[str, float]:
    """`values` with the results added, for all or for `names` in their order. No result is NaN."""
    found = dict(values)
    for name in calculated if names is None else names:
        result, _ = calculate(calculated[name], found, {})
        found[name] = math.nan if result is None else result
    return found
