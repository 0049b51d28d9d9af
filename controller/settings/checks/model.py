"""How the sub-models refer to the variables, and whether they can be blended."""

from collections.abc import Iterator

from controller.settings.checks.dynamics import check_channel, check_state_space
from controller.settings.checks.names import INPUTS, OUTPUTS, VARIABLES, declared, entries, numbered, unknown
from controller.settings.messages import Key, Problem, closest, dotted
from controller.settings.placeholder import INVALID, unless_invalid
from controller.settings.schema import Config, SubModel


def check_model(config: Config) -> Iterator[Problem]:
    if config.model is INVALID:
        return
    labels: dict[str, int] = {}
    points: dict[tuple[float, ...], int] = {}
    orders: dict[str, int] = {}
    for index, sub in numbered(config.model.submodels):
        key: Key = ("model", "submodels", index)
        with unless_invalid():
            if sub.name is not None and (first := labels.setdefault(sub.name, index)) != index:
                yield (*key, "name"), f"is also the name of submodels[{first}]; choose another"
        yield from _dynamics(config, key, sub)
        yield from _grades(config, (*key, "grades"), sub)
        yield from unknown(config, (*key, "at"), sub.at, VARIABLES)
        with unless_invalid():
            yield from _point(config, (*key, "at"), sub, index, points)
        with unless_invalid():
            yield from _polynomials(config, (*key, "polynomial"), sub, orders)


def _dynamics(config: Config, key: Key, sub: SubModel) -> Iterator[Problem]:
    with unless_invalid():
        if bool(sub.response) == (sub.state_space is not None):
            yield key, "give exactly one of response and state_space"
    yield from unknown(config, (*key, "response"), sub.response, OUTPUTS)
    for cv, row in entries(sub.response):
        yield from unknown(config, (*key, "response", cv), row, INPUTS)
        for name, channel in entries(row):
            yield from check_channel(config, (*key, "response", cv, name), channel)
    if (space := sub.state_space) is None or space is INVALID:
        return
    key = (*key, "state_space")
    for side, names, groups in (("inputs", space.inputs, INPUTS), ("outputs", space.outputs, OUTPUTS)):
        yield from unknown(config, (*key, side), names, groups)
        with unless_invalid():
            if not names:
                yield (*key, side), "is empty; name at least one variable"
            elif len(set(names)) < len(names):
                yield (*key, side), "names a variable more than once"
    yield from check_state_space(config, key, space)


def _grades(config: Config, key: Key, sub: SubModel) -> Iterator[Problem]:
    yield from unknown(config, key, sub.grades, OUTPUTS)
    for cv, row in entries(sub.grades):
        yield from unknown(config, (*key, cv), row, INPUTS)


def _point(
    config: Config, key: Key, sub: SubModel, index: int, points: dict[tuple[float, ...], int]
) -> Iterator[Problem]:
    if len(config.model.submodels) == 1:
        return
    coordinates = declared(config, OUTPUTS if config.model.blend == "outputs" else INPUTS)
    if missing := tuple(name for name in coordinates if name not in sub.at):
        known = declared(config, VARIABLES)
        misspelt = {closest(name, missing) for name in sub.at if name not in known}  # reported as unknown
        if absent := [dotted((name,)) for name in missing if name not in misspelt]:
            yield key, f"blending needs a value for {', '.join(absent)}"
    elif (first := points.setdefault(tuple(sub.at[name] for name in coordinates), index)) != index:
        yield key, f"is the point of an earlier sub-model, submodels[{first}]; change or remove one"


def _polynomials(config: Config, key: Key, sub: SubModel, orders: dict[str, int]) -> Iterator[Problem]:
    given = sub.polynomial
    if isinstance(given, dict):
        yield from unknown(config, key, given, INPUTS)
        with unless_invalid():
            if config.model.blend != "per-input":
                yield key, 'a table by input needs blend = "per-input"; give one list'
    stated = (
        [((*key, n), terms) for n, terms in entries(given)] if isinstance(given, dict) else [(key, given)]
    )
    malformed = [where for where, terms in stated if len(terms) not in (3, 4, 5) or not terms[-1]]
    for where in malformed:
        yield where, "needs 3 to 5 coefficients, the last above zero, as in [0, 0, 1]"
    if malformed:
        return
    default = SubModel.model_fields["polynomial"].default
    for name in declared(config, INPUTS):
        terms = given.get(name, default) if isinstance(given, dict) else given
        if (first := orders.setdefault(name, len(terms))) != len(terms):
            yield (
                key,
                f"has {len(terms)} coefficients where an earlier sub-model has {first}; use the same order",
            )
