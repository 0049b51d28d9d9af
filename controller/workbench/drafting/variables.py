"""Proposes ranges, limits and move sizes. What the user has stated always stands.

An MV stays where the data have had it, since the model is known nowhere else. The zones lie around one
steady state of the model with the MVs well inside their limits, so all of them can be held at once.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.settings.errors import InputError
from controller.workbench.drafting.evidence import Evidence
from controller.workbench.drafting.rounding import tidy

Keys = dict[str, Any]

_MOVES_ACROSS, _BLIND_MOVES_ACROSS = 10, 100  # an MV's limits, with data and without
_ZONE = 0.2  # half of its width, against what the strongest MV can do
_NOISES = 4  # half of a zone is at least so many standard deviations
_LEAST_NOISE = 0.002  # of a CV's span in the data


def seen_span(evidence: Evidence, name: str) -> tuple[float, float]:
    """A CV's leaves out its few most extreme readings, which may be spikes."""
    tail = 0.002 if name in evidence.cvs else 0.0
    low, high = np.quantile(evidence.values[name], [tail, 1 - tail])
    return float(low), float(high)


def propose_range(evidence: Evidence, name: str, stated: Mapping[str, Any]) -> list[float]:
    if "range" in stated:
        low, high = stated["range"]
        if not low <= (usual := float(np.median(evidence.values[name]))) <= high:
            raise InputError(
                f"{name} is about {usual:.4g} in the data, outside its range of {low:g} to {high:g}; "
                "are the units the same?"
            )
        return [low, high]
    edges = [
        *seen_span(evidence, name),
        *(stated[key] for key in ("low", "high", "setpoint") if key in stated),
    ]
    low, high = min(edges), max(edges)
    span = high - low or max(abs(low), 1.0)
    wide = [tidy(low - span / 2, span, math.floor), tidy(high + span / 2, span, math.ceil)]
    if name in evidence.mvs:  # 0 and 100 are the ends of many actuators
        return [max(wide[0], 0.0) if low >= 0 else wide[0], min(wide[1], 100.0) if high <= 100 else wide[1]]
    return wide


def propose_mv(evidence: Evidence, name: str, stated: Mapping[str, Any]) -> Keys:
    bounds, (low, high) = propose_range(evidence, name, stated), seen_span(evidence, name)
    inwards = {
        "low": max(tidy(low, (high - low) / 10, math.ceil), bounds[0]),
        "high": min(tidy(high, (high - low) / 10, math.floor), bounds[1]),
    }
    keys: Keys = {"range": bounds, **inwards, **stated}
    tested = min(keys["high"], high) - max(keys["low"], low)
    if tested <= 0:
        raise InputError(
            f"the data have {name} from {low:g} to {high:g}, which is outside its limits; "
            "correct the limits, or test the plant inside them"
        )
    keys.setdefault("max_move", _move(tested / _MOVES_ACROSS, stated))
    return keys


def blind_mv(stated: Mapping[str, Any]) -> Keys:
    """With no data: small moves, since the default of a tenth of the range may be far too much."""
    low, high = stated.get("low", stated["range"][0]), stated.get("high", stated["range"][1])
    return {"max_move": _move((high - low or 1.0) / _BLIND_MOVES_ACROSS, stated), **stated}


def _move(size: float, stated: Mapping[str, Any]) -> float:
    """No less than the step of an integer register, below which the MV could never move."""
    tag = stated.get("write", {})
    step: float = abs(tag.get("scale", 1.0)) if "int" in tag.get("type", "") else 0.0
    return max(tidy(size, way=math.floor), step)


def resting_place(evidence: Evidence, name: str, keys: Keys) -> tuple[float, float]:
    """Where an MV starts, and how far it can go either way inside both its limits and the data."""
    low, high = seen_span(evidence, name)
    low, high = max(low, keys["low"]), min(high, keys["high"])
    quarter = (high - low) / 4
    start = tidy(min(max(evidence.at[name], low + quarter), high - quarter), quarter)
    return start, min(start - low, high - start)


def steady_value(evidence: Evidence, name: str, mvs: Mapping[str, float]) -> float:
    """Of a CV, with the MVs at these values."""
    responses = {mv: each for mv in mvs if (each := evidence.responses.get((name, mv)))}
    if any(each.integrates for each in responses.values()):
        return evidence.at[name]
    return evidence.at[name] + sum(each.gain * (mvs[mv] - evidence.at[mv]) for mv, each in responses.items())


def propose_cv(
    evidence: Evidence, name: str, stated: Mapping[str, Any], centre: float, rooms: Mapping[str, float]
) -> Keys:
    low, high = seen_span(evidence, name)
    noise = tidy(max(evidence.noise[name], _LEAST_NOISE * (high - low)))
    keys: Keys = {"range": propose_range(evidence, name, stated), "noise": noise}
    if not stated.keys() & {"low", "high", "setpoint"}:
        reach = max(
            (high - low) / 2 if each.integrates else abs(each.gain) * room
            for mv, room in rooms.items()
            if (each := evidence.responses.get((name, mv)))
        )
        half = max(_ZONE * min(reach, high - low), _NOISES * noise)
        keys["low"] = max(tidy(centre - half, half), keys["range"][0])
        keys["high"] = min(tidy(centre + half, half), keys["range"][1])
    keys |= stated
    # On the very edge of its zone, a CV would be outside for half of the time.
    if "low" in keys and "high" in keys:
        if (width := keys["high"] - keys["low"]) > 0:
            keys["backoff"] = tidy(min(width / 4, (high - low) / 10))
    elif "setpoint" not in keys:
        keys["backoff"] = tidy(2 * noise)
    return keys
