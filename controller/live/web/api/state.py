"""One screen's worth of the controller's state."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from controller.core.decision import Decision
from controller.core.limit import Limit, Side
from controller.live.service.runtime import Runtime
from controller.live.web.api import shapes
from controller.live.web.api.rules import current_settings, entry_of
from controller.live.web.api.upkeep import ModelNames, audit_time, retest_of
from controller.settings.schema import CV, MV, Config, Constraint

NO_DECISION = Decision({}, {}, {}, {}, (), {}, "")
_NEAR = 1e-3  # of the range: a value that rests on a limit is not beyond it


def total(constraint: Constraint, values: Mapping[str, float | None]) -> float:
    """NaN if a term is unknown."""
    terms = ((factor, values.get(name)) for name, factor in constraint.terms.items())
    return sum(math.nan if value is None else factor * value for factor, value in terms)


def given_up(decision: Decision) -> list[shapes.GivenUp]:
    return [
        shapes.GivenUp(limit=limit, by=lost.by, to=list(lost.to), reason=decision.reasons.get(limit, ""))
        for limit, lost in decision.given_up.items()
    ]


def reasons(config: Config, decision: Decision) -> dict[str, str]:
    """By variable: what drives an MV, or why a limit is given up."""
    found = {name: decision.reasons.get(name, "") for name in config.mv}
    for limit in decision.limits:
        if str(limit) in decision.given_up:
            found[limit.name] = f"{found.get(limit.name, '')} {decision.reasons.get(str(limit), '')}".strip()
    return found


def holding_back(config: Config, decision: Decision) -> list[shapes.HoldsBack]:
    found = []
    for each in decision.holding_back:
        name, _, side = each.limit.rpartition(".")
        entry, upwards = entry_of(config, name), each.holds_to > each.value
        if entry.limits[int(upwards)] == each.value:  # or else it has been changed since the cycle
            # Equal low and high limits are called a set point too.
            setting = side if getattr(entry, side, None) is not None else "high" if upwards else "low"
            found.append(shapes.HoldsBack(name=name, setting=setting, **asdict(each)))
    return found


class StateView:
    """Made on the event loop, from references and small copies.

    `describe` must run on the web thread: the first reading of a decision's `reasons` and `holding_back`
    takes several solves. The decision then keeps them.
    """

    def __init__(self, runtime: Runtime, names: ModelNames) -> None:
        cycle, devices = runtime.cycle, runtime.devices
        self._config, self._period = cycle.config, runtime.schedule.period
        self._mode, self._reason, self._alarms = cycle.mode, cycle.switch.reason, runtime.events.alarms
        self._record = record = runtime.last.record if runtime.last else None
        self._values = record.values if record else {}
        self._decision = (record and record.decision) or NO_DECISION
        self._frozen = cycle.recent[-1].options["frozen"] if cycle.recent else []
        self._health = dict(runtime.model_health.scores)
        self._names, self._previous = names, runtime.commands.previous
        self._audited, self._retest = audit_time(runtime), retest_of(runtime)
        self._devices = [
            shapes.Device(
                name=name,
                protocol=self._config.devices[name].protocol,
                up=driver.connected and not devices.health[name].suspect,
                internal_error=devices.health[name].unknown,
                latency=devices.health[name].latency,
                errors=devices.errors[name, "read"] + devices.errors[name, "write"],
            )
            for name, driver in devices.drivers.items()
        ]

    def describe(self) -> shapes.State:
        config, record, decision = self._config, self._record, self._decision
        self._reasons, self._active = reasons(config, decision), defaultdict[str, list[Limit]](list)
        for limit in decision.limits:
            self._active[limit.name].append(limit)
        return shapes.State(
            name=config.name,
            mode=self._mode,
            reason=self._reason,
            cycle=record.index if record else None,
            time=record.sample.time if record else None,
            period=self._period,
            sample_time=config.sample_time,
            time_unit=config.model.time_unit,
            seconds_per_unit=config.model.seconds_per_unit,
            solver=(decision.status or record.outcome) if record else None,
            devices=self._devices,
            alarms=[shapes.Alarm(key=key, text=text) for key, text in self._alarms.items()],
            cvs=[self._cv(*item) for item in config.cv.items()],
            mvs=[self._mv(*item) for item in config.mv.items()],
            dvs=[self._dv(name) for name in config.dv],
            constraints=[self._constraint(*item) for item in config.constraints.items()],
            given_up=given_up(decision),
            holding_back=holding_back(config, decision),
            weights=dict(decision.weights),
            model=shapes.ModelInForce(
                name=self._names.of(config),
                previous=self._names.of(self._previous) if self._previous else None,
                audited=self._audited,
            ),
            retest=self._retest,
        )

    def _cv(self, name: str, cv: CV) -> shapes.Cv:
        return shapes.Cv(
            **self._variable(name, cv),
            expression=cv.expression,
            estimate=self._decision.estimates.get(name),
            ranks=cv.ranks,
            model_health=self._health.get(name),
            adaptation=dict(self._decision.adaptation.get(name, {})),
        )

    def _mv(self, name: str, mv: MV) -> shapes.Mv:
        return shapes.Mv(**self._variable(name, mv), next=self._decision.setpoints.get(name))

    def _dv(self, name: str) -> shapes.Reading:
        dv, value = self._config.dv[name], self._values.get(name)
        status: shapes.Status = "unknown" if self._record is None else "bad" if value is None else "ok"
        return shapes.Reading(
            name=name,
            description=dv.description,
            expression=dv.expression,
            unit=dv.unit,
            range=dv.range,
            value=value,
            status=status,
        )

    def _constraint(self, name: str, constraint: Constraint) -> shapes.Limited:
        inputs = self._config.mv | self._config.dv
        spans = (
            abs(f) * (inputs[term].range[1] - inputs[term].range[0]) for term, f in constraint.terms.items()
        )
        return shapes.Limited(
            **self._limited(name, constraint, total(constraint, self._values), max(spans)),
            unit="",
            range=None,
            target=total(
                constraint, {dv: self._values.get(dv) for dv in self._config.dv} | self._decision.targets
            ),
            from_tags=[],
        )

    def _variable(self, name: str, variable: CV | MV) -> dict[str, Any]:
        return self._limited(
            name, variable, self._values.get(name), variable.range[1] - variable.range[0]
        ) | {
            "description": variable.description,
            "unit": variable.unit,
            "range": variable.range,
            "target": self._decision.targets.get(name),
            "cost": variable.cost,
            "from_tags": list(variable.operator.given()),
        }

    def _limited(
        self, name: str, entry: CV | MV | Constraint, value: float | None, span: float
    ) -> dict[str, Any]:
        prices = (self._decision.shadow_prices.get(str(limit)) for limit in self._active[name])
        return {
            "name": name,
            "value": value,
            "status": self._status(name, entry, value, span),
            "low": entry.limits[0],
            "high": entry.limits[1],
            "in_service": entry.in_service,
            "reason": self._reasons.get(name, ""),
            "active": [limit.side for limit in self._active[name]],
            "shadow_price": next((price for price in prices if price is not None), None),
            "settings": current_settings(self._config, name),
        }

    def _status(
        self, name: str, entry: CV | MV | Constraint, value: float | None, span: float
    ) -> shapes.Status:
        """The gravest that applies."""
        if not entry.in_service:
            return "out_of_service"
        if self._record is None:
            return "unknown"
        if value is None or math.isnan(value) or (isinstance(entry, CV) and name in self._alarms):
            return "bad"
        (low, high), decision, active = entry.limits, self._decision, self._active[name]
        has_zone = low < high or not isinstance(entry, CV)  # a reading is always to one side of a set point
        margin = _NEAR * span + 3 * (getattr(entry, "noise", None) or 0)
        applies: dict[shapes.Status, bool] = {
            "unavailable": name in self._frozen,
            "given_up": any(str(limit) in decision.given_up for limit in active),
            "below": has_zone and value < low - margin,
            "above": has_zone and value > high + margin,
            "wound_up": name in self._record.wound_up,
            "at_rate": Limit(name, Side.RATE) in active,
            "at_low": str(Limit(name, Side.LOW)) in decision.shadow_prices,
            "at_high": str(Limit(name, Side.HIGH)) in decision.shadow_prices,
        }
        return next((status for status, holds in applies.items() if holds), "ok")
