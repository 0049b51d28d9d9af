"""The gauges: the last cycle as it is seen at a scrape."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from prometheus_client import Metric

from controller.core.decision import Decision
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import CycleRecord
from controller.live.service.runtime import Runtime
from controller.live.web.metrics.families import Series, gauge
from controller.settings.schema import Config, Optimised
from controller.settings.signals import signal

_NO_DECISION = Decision({}, {}, {}, {}, (), {}, "idle")


@dataclass(frozen=True)
class Scrape:
    """What the event loop goes on changing, copied for a scrape on another thread."""

    config: Config
    mode: Mode
    values: Mapping[str, float | None]
    decision: Decision
    alarms: tuple[str, ...]
    scores: dict[str, float]
    gain_ratios: dict[str, float]

    @classmethod
    def of(cls, runtime: Runtime, record: CycleRecord | None) -> Self:
        cycle, health = runtime.cycle, runtime.model_health
        values, decision = (record.values, record.decision) if record else ({}, None)
        return cls(
            *(cycle.config, cycle.mode, values, decision or _NO_DECISION, tuple(runtime.events.alarms)),
            *(dict(health.scores), dict(health.gain_ratios)),
        )


def gauges(scrape: Scrape, runtime: Runtime, cycling: bool) -> Iterator[Metric]:
    yield gauge("cycling", "1 while cycles complete", cycling)
    yield gauge("period_seconds", "Real time between cycles", runtime.schedule.period)
    yield from _state(scrape)
    yield from _devices(runtime, has_read=bool(scrape.values))
    yield from _variables(scrape)
    yield from _optimisation(scrape)
    yield from _model(scrape)
    yield from _upkeep(runtime)


def _of(names: Iterable[str], values: Series) -> Series:
    return {name: values.get(name) for name in names}


def _state(scrape: Scrape) -> Iterator[Metric]:
    yield gauge("mode", "1 for the mode in force", {mode.value: mode is scrape.mode for mode in Mode}, "mode")
    yield gauge("alarms", "How many alarms stand", len(scrape.alarms))
    keys = (
        key if "#" in key and key not in scrape.values else signal(key, "signal") for key in scrape.alarms
    )
    standing = {tuple(key.rsplit("#", 1)): 1 for key in keys}
    yield gauge("alarm", "1 for each alarm that stands", standing, "name kind")


def _devices(runtime: Runtime, has_read: bool) -> Iterator[Metric]:
    health, drivers = runtime.devices.health.copy(), runtime.devices.drivers
    up = {name: not each.suspect if has_read and not each.unknown else None for name, each in health.items()}
    yield gauge("device_up", "1 if the last read was answered", up, "name")
    latency = {name: each.latency for name, each in health.items()}
    yield gauge("device_latency_seconds", "Of the last read", latency, "name")
    expiry = {name: time for name, each in drivers.items() if (time := each.certificate_expiry) is not None}
    yield gauge("certificate_expiry_timestamp_seconds", "Of our certificate", expiry, "name")


def _limits(variables: Mapping[str, Optimised]) -> Series:
    return {
        (name, side): limit if math.isfinite(limit) else None
        for name, variable in variables.items()
        for side, limit in zip(("low", "high"), variable.limits, strict=True)
    }


def _variables(scrape: Scrape) -> Iterator[Metric]:
    config, values = scrape.config, scrape.values
    described = {(name, "cv", cv.unit): 1 for name, cv in config.cv.items()}
    described |= {(name, "mv", mv.unit): 1 for name, mv in config.mv.items()}
    described |= {(name, "dv", dv.unit): 1 for name, dv in config.dv.items()}
    yield gauge("variable_info", "Always 1", described, "name kind unit")
    # Apart, so that an edited description starts no new series in the queries that join on the above.
    variables = config.cv | config.mv | config.dv
    worded = {(name, each.description): 1 for name, each in variables.items() if each.description}
    yield gauge("variable_description_info", "Always 1", worded, "name description")
    yield gauge("cv_value", "CV reading; NaN when bad", _of(config.cv, values), "name")
    yield gauge("mv_setpoint", "Set-point read back", _of(config.mv, values), "name")
    yield gauge("dv_value", "DV reading; NaN when bad", _of(config.dv, values), "name")
    yield gauge("cv_limit", "Edge of the zone", _limits(config.cv), "name limit")
    yield gauge("mv_limit", "Operator limit", _limits(config.mv), "name limit")
    serving = {name: variable.in_service for name, variable in (config.cv | config.mv).items()}
    yield gauge("in_service", "1 for a CV or an MV that is in service", serving, "name")


def _optimisation(scrape: Scrape) -> Iterator[Metric]:
    config, decision = scrape.config, scrape.decision
    yield gauge("cv_target", "Where the CV should come to rest", _of(config.cv, decision.targets), "name")
    yield gauge("mv_target", "Where the MV should come to rest", _of(config.mv, decision.targets), "name")
    lost = {limit.name for limit in decision.limits if str(limit) in decision.given_up}
    given_up = {name: name in lost if decision.targets else None for name in config.cv}
    yield gauge("cv_given_up", "1 while the target breaks a limit of the CV", given_up, "name")

    costs = {name: each.cost for name, each in (config.cv | config.mv).items() if each.cost}
    present = decision.estimates | {name: value for name, value in scrape.values.items() if value is not None}
    totals = {
        point: sum(cost * values.get(name, math.nan) for name, cost in costs.items())
        for point, values in (("now", present), ("target", decision.targets))
    }
    yield gauge("economic_cost", "Sum of cost times value", totals, "at")


def _model(scrape: Scrape) -> Iterator[Metric]:
    cvs, decision = scrape.config.cv, scrape.decision
    yield gauge("cv_estimate", "Filtered value of the CV", _of(cvs, decision.estimates), "name")
    yield gauge("cv_prediction_error", "New reading less its prediction", _of(cvs, decision.errors), "name")
    yield gauge("submodel_weight", "Share of the sub-model in the blend", decision.weights, "name")
    yield gauge("model_health", "Above 1, the CV's gain is wrong", scrape.scores, "name")
    yield gauge("model_gain_ratio", "The plant's gain over the model's", scrape.gain_ratios, "name")
    learnt = {(name, key): value for name, own in decision.adaptation.items() for key, value in own.items()}
    yield gauge("adaptation", "What an adaptive law has learnt", learnt, "name parameter")


def _upkeep(runtime: Runtime) -> Iterator[Metric]:
    """What is unknown has no series, as a large model has thousands of such channels."""
    yield gauge("retest", "1 while a retest under control is on", bool(runtime.cycle.retest.mvs))
    audit = runtime.audits.latest  # which is replaced, and never altered
    channels = {(each["output"], each["input"]): each for each in (audit["channels"] if audit else ())}
    wrong = {
        key: each["verdict"] == "wrong" for key, each in channels.items() if each["verdict"] != "unknown"
    }
    yield gauge("channel_wrong", "1 if the audit finds the channel wrong, 0 if right", wrong, "name input")
    ratios = {key: channels[key]["gain_ratio"] for key in wrong if channels[key]["gain_ratio"] is not None}
    yield gauge("channel_gain_ratio", "The plant's gain over the model's, by the audit", ratios, "name input")
