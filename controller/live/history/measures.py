"""What one cycle adds to the performance figures, defined once for the report and the metrics."""

from collections.abc import Mapping

from controller.core.limit import Side
from controller.live.alarms.events import Kind
from controller.settings.schema import CV, Config

HOUR = 3600.0  # costs are taken to be per hour
_SLACK, _SLACK_OF_A_SET_POINT = 0.001, 0.01  # parts of the range by which a CV in its zone may miss it


def widened_zone(cv: CV) -> tuple[float, float]:
    """A reading within this counts as inside, so that one that rests on a limit does."""
    low, high = cv.limits
    slack = (_SLACK_OF_A_SET_POINT if low == high else _SLACK) * (cv.range[1] - cv.range[0])
    return low - slack, high + slack


def in_zone(cv: CV, value: float) -> bool:
    low, high = widened_zone(cv)
    return low <= value <= high


def costs_of(config: Config) -> dict[str, float]:
    return {name: each.cost for name, each in (config.cv | config.mv).items() if each.cost}


def economic_cost(costs: Mapping[str, float], values: Mapping[str, float | None]) -> float | None:
    """The sum of cost times value. None if one of those values is bad."""
    total = 0.0
    for name, cost in costs.items():
        if (value := values.get(name)) is None:
            return None
        total += cost * value
    return total


def relaxing_earns(side: str, shadow_price: float) -> float:
    """The fall in cost for each unit by which a low or high limit is moved outwards."""
    return max(shadow_price if side == Side.LOW else -shadow_price, 0.0)


def is_a_persons_change(kind: Kind, who: str) -> bool:
    """A mode with nobody's name on it is the controller's own doing."""
    return kind in ("change", "reload") or (kind == "mode" and bool(who))
