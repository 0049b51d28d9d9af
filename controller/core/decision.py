"""What a control law is given in one sample, and what it concludes, in engineering units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from controller.core.arrays import Array
from controller.core.limit import Limit

Readings = Mapping[str, float | None]
RetestState = Literal["moving", "yielding", "no room"]


class _WhenRead:
    """Lets a field hold a function, which is called when the field is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True)
class HoldsBack:
    """A limit that keeps the target from a lower cost. Earnings are in the units of cost times value."""

    limit: str
    value: float  # where it is
    holds_to: float  # how far it could be relaxed before the price changes, or a tenth of the range
    price: float  # what each unit of that earns
    earns: float  # and all of it


@dataclass(frozen=True)
class GivenUp:
    """A limit that cannot be kept."""

    by: float  # how far beyond it; for an integrator's balance, the drift in each sample
    to: tuple[str, ...]  # the limits that stand in its way


@dataclass(frozen=True)
class Finding:
    """Control is doing harm. `kind` is "no_response", "wrong_direction" or "oscillation"."""

    kind: str
    cv: str
    mv: str  # that moved most for it
    mv_at_fault: bool  # the other MVs act on the CV as they should
    text: str  # what was seen, and what to check
    new: bool = True  # found in this sample


@dataclass(frozen=True)
class Decision:
    """Limits are named as in "top.high", "top.setpoint", "level.balance" or "steam.rate".

    `status` is "ok", "fallback" (the second solver answered), "held" (no solver did), "waiting" (an
    MV has had no value yet) or "idle" (estimation only).
    """

    setpoints: dict[str, float]  # absent for an MV that must not be moved
    predictions: dict[str, Array]  # each CV, from the next sample to the horizon
    estimates: dict[str, float]
    targets: dict[str, float]  # where each CV and MV should come to rest
    active_limits: tuple[str, ...]
    weights: dict[str, float]  # of the sub-models
    status: str
    plans: dict[str, Array] = field(default_factory=dict)  # each MV, from now to the horizon
    shadow_prices: dict[str, float] = field(default_factory=dict)  # cost of raising a limit by one unit
    given_up: dict[str, GivenUp] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # a sentence for each MV and each limit given up
    errors: dict[str, float] = field(default_factory=dict)  # each new CV reading, less its prediction
    modelled: dict[str, float] = field(default_factory=dict)  # those readings by the model alone
    adaptation: dict[str, dict[str, float]] = field(default_factory=dict)  # what an adaptive law has learnt
    iterations: int = 0  # spent on the move plan
    notices: tuple[str, ...] = ()  # such as an analyser result that was not used
    limits: tuple[Limit, ...] = ()  # `active_limits`, as pairs of a name and a side
    refused: dict[str, str] = field(default_factory=dict)  # why each reading that was not used is not
    testing: bool = False  # supervision is shifting a zone a little, or holding MVs, to see the answer
    findings: tuple[Finding, ...] = ()  # of supervision; what to do about them is the caller's choice
    solver: str | None = None  # "osqp" or "daqp", whichever answered; None if no QP was solved
    failure: Exception | None = None  # an internal error in a solver, whether or not the other answered
    by_dvs: dict[str, float] = field(default_factory=dict)  # the DVs' part of `modelled`, over the CV's range
    holding_back: tuple[HoldsBack, ...] = ()
    retest: RetestState | None = None  # what a retest is doing, if one was asked for

    def amended(self, **changes: Any) -> "Decision":
        """Like `dataclasses.replace`, but `reasons` and `holding_back` may be functions, called if read."""
        new = object.__new__(Decision)
        vars(new).update(vars(self) | changes)
        return new

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}


for _costly in ("reasons", "holding_back"):
    setattr(Decision, _costly, _WhenRead(_costly))
