"""Checks that span several settings. Each part is checked even if another is malformed."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from controller.settings.messages import Key, Problem, dotted, suggest
from controller.settings.schema import CV, DV, MV, Channel, StateSpace, SubModel, Tuning, Variable
from drivers.settings import ModbusTag

Part = TypeVar("Part", bound=BaseModel)


def check(data: dict[str, Any]) -> Iterator[Problem]:
    yield from _variables(data)
    yield from _model(data)
    if (tuning := _part(Tuning, data.get("tuning"))) and (moves := tuning.moves) is not None:
        key = ("tuning", "moves")
        count = moves if isinstance(moves, int) else len(moves)
        if count < 1 or count * len(_table(data.get("mv"))) > 4000:
            yield key, "needs from 1 to 4000 planned moves, counted over all MVs"
        elif isinstance(moves, list) and (moves[0] != 0 or moves != sorted(set(moves))):
            yield key, "must start at 0 and increase"
        elif (moves - 1 if isinstance(moves, int) else moves[-1]) >= (tuning.horizon or 2000):
            yield key, "must end before the horizon"


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _part(kind: type[Part], value: object) -> Part | None:
    """The part without its unknown keys, or None; the schema reports what is malformed."""
    with suppress(ValidationError):
        return kind.model_validate({k: v for k, v in _table(value).items() if k in kind.model_fields})
    return None


def _variables(data: dict[str, Any]) -> Iterator[Problem]:
    names = {"time": "the time column"}
    used: dict[tuple[str, str, int], Key] = {}
    devices = _table(data.get("devices"))
    kinds: dict[str, type[Variable]] = {"cv": CV, "mv": MV, "dv": DV}
    for group, kind in kinds.items():
        for name, raw in _table(data.get(group)).items():
            key = (group, name)
            if name in names:
                yield key, f"this name is reserved for {names[name]}; choose another"
            names[name] = dotted(key)
            if (variable := _part(kind, raw)) is None:
                continue
            yield from ((key, text) for text in _limits(variable))
            for role in ("read", "write", "measured"):
                if (tag := getattr(variable, role, None)) is None:
                    continue
                where = (*key, role)
                protocol = str(_table(devices.get(tag.device)).get("protocol"))
                if tag.device not in devices:
                    yield where, f'unknown device "{tag.device}"' + suggest(tag.device, devices)
                elif isinstance(tag, ModbusTag) != protocol.startswith("modbus"):
                    yield where, f"this kind of tag does not fit the protocol {protocol}"
                if not isinstance(tag, ModbusTag):
                    continue
                if role == "write" and tag.table not in ("holding", "coil"):
                    yield where, 'this table is read-only; did you mean "holding"?'
                if role == "write" and tag == variable.read:
                    continue
                for address in range(tag.address, tag.address + tag.width):
                    owner = used.setdefault((tag.device, tag.table, address), where)
                    if owner != where:
                        yield where, f"overlaps {dotted(owner)} at address {address}; move one"
                        break


def _limits(variable: Variable) -> Iterator[str]:
    if isinstance(variable, CV):
        if variable.zone[0] > variable.zone[1]:
            yield "low exceeds high; are they swapped?"
        if variable.setpoint is not None and (variable.low, variable.high) != (None, None):
            yield "give setpoint, or low and high, not both"
    if isinstance(variable, MV):
        if variable.limits[0] > variable.limits[1]:
            yield "low exceeds high; are they swapped?"
        if variable.max_move and variable.max_rate:
            yield "give max_move or max_rate, not both"
        for field in ("low", "high", "shutdown"):
            value = getattr(variable, field)
            if value is not None and not variable.range[0] <= value <= variable.range[1]:
                yield f"{field} must lie inside the range {list(variable.range)}"


def _model(data: dict[str, Any]) -> Iterator[Problem]:
    model, cvs = _table(data.get("model")), list(_table(data.get("cv")))
    inputs = [*_table(data.get("mv")), *_table(data.get("dv"))]
    submodels = model.get("submodels")
    if not isinstance(submodels, list):
        return
    coordinates = cvs if model.get("blend") == "outputs" else inputs
    points: list[list[float]] = []
    orders: dict[str, int] = {}
    for index, raw in enumerate(map(_table, submodels)):
        key: Key = ("model", "submodels", index)
        if bool(raw.get("response")) == bool(raw.get("state_space")):
            yield key, "give exactly one of response and state_space"
        for cv, row in _table(raw.get("response")).items():
            yield from _unknown((*key, "response"), [cv], cvs)
            yield from _unknown((*key, "response", cv), list(_table(row)), inputs)
            for name, entry in _table(row).items():
                if (channel := _part(Channel, entry)) and (text := _channel(channel)):
                    yield (*key, "response", cv, name), text
        if space := _part(StateSpace, raw.get("state_space")):
            yield from _unknown((*key, "state_space", "inputs"), space.inputs, inputs)
            yield from _unknown((*key, "state_space", "outputs"), space.outputs, cvs)
            if text := _state_space(space):
                yield (*key, "state_space"), text
        if not (sub := _part(SubModel, {k: raw[k] for k in ("at", "polynomial") if k in raw})):
            continue
        yield from _unknown((*key, "at"), list(sub.at), cvs + inputs)
        if missing := [name for name in coordinates if name not in sub.at]:
            if len(submodels) > 1:
                yield (*key, "at"), f"blending needs a value for {', '.join(missing)}"
        elif (point := [sub.at[name] for name in coordinates]) in points:
            yield (*key, "at"), "equals the point of an earlier sub-model; remove one"
        else:
            points.append(point)
        given = sub.polynomial
        if isinstance(given, dict):
            yield from _unknown((*key, "polynomial"), list(given), inputs)
            if model.get("blend", "per-input") != "per-input":
                yield (*key, "polynomial"), 'one for each input needs blend = "per-input"'
        for name in inputs:
            terms = given.get(name, [0, 0, 1]) if isinstance(given, dict) else given
            if len(terms) not in (3, 4, 5) or not terms[-1]:
                yield (*key, "polynomial"), "needs 3 to 5 coefficients, the last above zero"
            elif orders.setdefault(name, len(terms)) != len(terms):
                yield (*key, "polynomial"), "must have the same order in every sub-model"


def _unknown(key: Key, names: list[str], known: list[str]) -> Iterator[Problem]:
    for name in names:
        if name not in known:
            yield (*key, name), "unknown variable" + suggest(name, known)


def _channel(channel: Channel) -> str | None:
    if (channel.gain is None) == (not channel.num):
        return "give either gain (with lags and leads) or num (with den)"
    num, den = channel.polynomials()
    if not any(den) or not np.isfinite(num + den).all():
        return "the denominator must not be zero, and coefficients must be finite"
    if len(num) > len(den):
        return "improper: more zeros than poles; add a lag"
    if (np.roots(den[:-1] if den[-1] == 0 else den).real >= 0).any():
        return "unstable: apart from one integrator, poles must be stable; check the signs"
    return None


def _state_space(space: StateSpace) -> str | None:
    n = len(space.a)
    shapes = {"a": (n, n), "b": (n, len(space.inputs)), "c": (len(space.outputs), n)}
    for name, (rows, columns) in shapes.items():
        if [len(row) for row in getattr(space, name)] != [columns] * rows:
            return f"{name} must be {rows} by {columns}"
    poles = np.linalg.eigvals(np.array(space.a))
    moving = poles[abs(poles - (1 if space.discrete else 0)) > 1e-12]  # integrators are allowed
    if (abs(moving) >= 1 if space.discrete else moving.real >= 0).any():
        return "unstable: check the signs in a, and whether discrete is set correctly"
    return None
