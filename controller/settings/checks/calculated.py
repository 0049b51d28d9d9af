"""Whether each calculated variable can be worked out."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from controller.settings.checks.names import NAMED, declared, entries
from controller.settings.expressions import QUOTING, parse_expression
from controller.settings.messages import Key, Problem, shown, suggest
from controller.settings.placeholder import unless_invalid
from controller.settings.schema import DV, Config


def check_calculated(config: Config) -> Iterator[Problem]:
    keys: dict[str, Key] = {}
    inputs: dict[str, tuple[str, ...]] = {}
    for group in ("cv", "dv"):
        for name, variable in entries(getattr(config, group)):
            with unless_invalid():
                if (text := variable.expression) is None:
                    continue
                keys[name] = (group, name, "expression")
                yield from _tags((group, name), variable)
                try:
                    inputs[name] = parse_expression(text).inputs
                except ValueError as error:
                    yield keys[name], str(error)
                    continue
                yield from _unknown(config, keys[name], text, inputs[name])
    try:
        TopologicalSorter(inputs).prepare()
    except CycleError as error:
        ring = error.args[1][::-1]
        yield keys[ring[0]], f"depends on itself: {' needs '.join(ring)}"


def _tags(key: Key, variable: DV) -> Iterator[Problem]:
    with unless_invalid():
        if variable.read:
            yield key, "give read or expression, not both"
    with unless_invalid():
        if variable.max_age:
            yield (*key, "max_age"), "a calculated value has no timestamp; give max_age to its inputs"


def _unknown(config: Config, key: Key, text: str, inputs: tuple[str, ...]) -> Iterator[Problem]:
    known = declared(config, NAMED)
    for name in inputs:
        if name in known:
            continue
        # Without its quotes, FC-410 reads as FC less 410.
        if whole := next((each for each in known if name in each and each in text), None):
            advice = f"; for {shown(whole)}, {QUOTING}"
        else:
            advice = f"{suggest(name, known)} (a tag that is no CV, MV or DV goes under [aux])"
        yield key, f"unknown name {shown(name)}{advice}"
