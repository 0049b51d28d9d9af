"""All that one sample's target and plan rest on, so that they can be found again with something changed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.plan import LastPlan, Plan, find_plan
from controller.core.optimisation.qp.solver import QpSolver
from controller.core.optimisation.target import LastTarget, Target, find_target
from controller.core.tuning.values import Tuning

Group = Literal["cv", "mv", "coupling"]
_OUTWARD = np.array([-1.0, 1.0])


class Wish(NamedTuple):
    """Something that the operator has asked for. `what` is a side (0 or 1), "point", "ideal" or "cost"."""

    group: Group
    place: int
    what: int | str


@dataclass(frozen=True)
class Situation:
    """Nothing in it is ever changed in place, so it may be studied later, and on another thread."""

    forecast: Forecast
    limits: Limits
    tuning: Tuning
    last_target: LastTarget | None
    last_plan: LastPlan
    eagerness: float
    blind: Array
    targeted: bool

    @cached_property
    def _solver(self) -> QpSolver:
        return QpSolver("daqp")  # of its own, and not one that the cycle may have to wait for

    def target(self, limits: Limits, *, sticky: bool = True) -> Target | None:
        return find_target(
            self.forecast, limits, self.tuning, self.last_target if sticky else None, self.blind
        )

    def plan(self, limits: Limits) -> Plan | None:
        if (target := self.target(limits) if self.targeted else None) is None and self.targeted:
            return None
        plan = find_plan(
            self._solver,
            self.forecast,
            limits,
            self.tuning,
            target,
            self.last_plan,
            self.eagerness,
            self.blind,
        )
        return None if plan.solution.status == "held" else plan

    def without(self, *wishes: Wish) -> Limits:
        limits = self.limits
        for wish in wishes:
            limits = relaxed(limits, wish, np.inf)
        return limits


def relaxed(limits: Limits, wish: Wish, by: float, side: int | None = None) -> Limits:
    """A limit moves outwards by so much, or a set point to that `side`. A cost or an ideal value goes."""
    if wish.what in ("cost", "ideal"):
        own = getattr(limits, wish.group)
        values = getattr(own, wish.what).copy()
        values[wish.place] = 0.0 if wish.what == "cost" else np.nan
        return replace(limits, **{wish.group: replace(own, **{wish.what: values})})
    own, keys = getattr(limits, wish.group), ("room",) if wish.group == "coupling" else ("limits", "margins")
    change = np.zeros(getattr(own, keys[0]).shape)
    if isinstance(wish.what, int):
        change[wish.what, wish.place] = by * _OUTWARD[wish.what]
    else:
        change[:, wish.place] = by * (_OUTWARD if side is None else _OUTWARD[side])
    return replace(limits, **{wish.group: replace(own, **{key: getattr(own, key) + change for key in keys})})
