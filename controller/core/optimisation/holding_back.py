"""The limits that keep the target from a lower cost: what relaxing each earns, and how far that holds."""

from collections.abc import Mapping

import numpy as np

from controller.core.decision import HoldsBack
from controller.core.limit import LOW_HIGH, Limit, Side
from controller.core.model.scaling import Scale
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.situation import Group, Situation, Wish, relaxed
from controller.settings.schema import Config

_FARTHEST = 0.1  # of a range; a linear model says little of more
_SMALL, _HALVINGS, _MOST = 1e-4, 7, 10


def holding_back(
    config: Config, scale: Mapping[str, Scale], situation: Situation, prices: Mapping[Limit, float]
) -> tuple[HoldsBack, ...]:
    """The largest earning first. Only costs count, and not the distance from ideal values."""
    base = situation.limits

    def cost(limits: Limits) -> float:
        if (target := situation.target(limits, sticky=False)) is None:
            return np.nan
        return float(base.cv.cost @ np.nan_to_num(target.outputs) + base.mv.cost @ target.moves)

    groups: dict[Group, list[str]] = {
        "cv": list(config.cv),
        "mv": list(config.mv),
        "coupling": base.coupling.names,
    }
    priced = sorted(
        (limit for limit in prices if prices[limit]),
        key=lambda limit: -abs(prices[limit]) * _span(limit, scale),
    )
    now, found = cost(base) if priced else 0.0, []
    for limit in priced[:_MOST]:
        group = next(group for group, names in groups.items() if limit.name in names)
        point, place = limit.side in (Side.SETPOINT, Side.EQUALS), groups[group].index(limit.name)
        side = int(prices[limit] < 0) if point else LOW_HIGH.index(limit.side)
        wish, outward = Wish(group, place, "point" if point else side), 2 * side - 1
        if group == "coupling":
            value = config.constraints[limit.name].limits[side]
        else:
            value = (config.cv | config.mv)[limit.name].limits[side]
        farthest = _FARTHEST
        if group == "mv":  # never beyond its engineering range
            own = scale[limit.name]
            farthest = min(farthest, abs(own.of(config.mv[limit.name].range[side]) - own.of(value)))

        def earned(by: float, wish: Wish = wish, side: int = side) -> float:
            return now - cost(relaxed(base, wish, by, side))

        if farthest <= _SMALL or not (slope := earned(_SMALL) / _SMALL) > 1e-6 * (abs(now) + 1e-9):
            continue
        holds, fails = (
            (farthest, farthest) if earned(farthest) >= 0.99 * slope * farthest else (_SMALL, farthest)
        )
        for _ in range(_HALVINGS * (holds < fails)):
            middle = float(np.sqrt(holds * fails))
            holds, fails = (middle, fails) if earned(middle) >= 0.99 * slope * middle else (holds, middle)
        if group == "coupling":
            to = value + outward * holds * float(base.coupling.units[place])
        else:
            to = scale[limit.name].value(scale[limit.name].of(value) + outward * holds)
        found.append(HoldsBack(str(limit), value, to, slope * holds / abs(to - value), slope * holds))
    return tuple(sorted(found, key=lambda each: -each.earns))


def _span(limit: Limit, scale: Mapping[str, Scale]) -> float:
    return scale[limit.name].units(np.nan) if limit.name in scale else np.inf
