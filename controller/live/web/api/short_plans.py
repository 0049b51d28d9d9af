"""Why a plan or a prediction ends short of its target."""

from controller.core.decision import Decision
from controller.core.limit import Side
from controller.settings.schema import Config

_ARRIVED, _TOUCHING = 2e-3, 1e-3  # of the range
_MOST_NAMED = 3


def short_of_target(config: Config, decision: Decision, name: str) -> str:
    """Empty if it arrives, or if there is no plan."""
    is_cv = name in config.cv
    path, target = (decision.predictions if is_cv else decision.plans).get(name), decision.targets.get(name)
    if path is None or not len(path) or target is None:
        return ""
    variable = config.cv[name] if is_cv else config.mv[name]
    if not (gap := abs(target - path[-1])) > _ARRIVED * (variable.range[1] - variable.range[0]):
        return ""
    distance = f"{float(f'{gap:.3g}'):g} {variable.unit}".strip()
    text = f"The {'prediction' if is_cv else 'plan'} ends {distance} from the target"
    if decision.status not in ("ok", "fallback"):
        return f"{text}, as no moves are planned."
    rates = [each.name for each in decision.limits if each.side is Side.RATE and (is_cv or each.name == name)]
    met = [
        f"the {what} of {_listed(names)}"
        for what, names in (("rate limit", rates), ("zone", _at_an_edge(config, decision)))
        if names
    ]
    also = f" It meets {' and '.join(met)} on the way." if met else ""
    return f"{text}: a plan holds only the next few moves, and approaches gradually.{also}"


def _at_an_edge(config: Config, decision: Decision) -> list[str]:
    """The CVs whose prediction reaches a limit of their zone."""
    found = []
    for name, path in decision.predictions.items():
        cv = config.cv[name]
        (low, high), near = cv.limits, _TOUCHING * (cv.range[1] - cv.range[0])
        if cv.in_service and low < high and ((path < low + near) | (path > high - near)).any():
            found.append(name)
    return found


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
