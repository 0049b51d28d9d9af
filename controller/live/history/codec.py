"""Records as the bytes in the history's columns, and back. Every float comes back bit for bit.

The keys are part of the stored format, so they are spelt out here rather than taken from the classes.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from controller.core.decision import Decision, GivenUp
from controller.live.cycle.kept_tuning import KeptTuning, check_fit
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command, CycleRecord, CycleReport, Sample, Timing, Write
from controller.settings.schema import Config, ModelSettings

Values = dict[str, float | None]


def _plain(value: Any) -> Any:
    return value.item()  # a numpy scalar


def encode_readings(names: Sequence[str], values: Mapping[str, float | None]) -> bytes:
    numbers = [math.nan if (value := values.get(name)) is None else value for name in names]
    return struct.pack(f"<{len(names)}d", *numbers)


def decode_readings(names: Sequence[str], packed: bytes) -> Values:
    pairs = zip(names, struct.unpack(f"<{len(names)}d", packed), strict=True)
    return {name: None if math.isnan(value) else value for name, value in pairs}


def encode_details(report: CycleReport) -> bytes:
    record, sample, decision = report.record, report.record.sample, report.record.decision
    details = {
        "number": record.index,
        "signals": sample.values,
        "causes": sample.causes,
        "skipped": sample.skipped,
        "written": sample.written,
        "commands": [[each.who, each.mode, each.name, each.settings, each.note] for each in record.commands],
        "outcome": record.outcome,
        "decision": decision and _encode_decision(decision),
        "moves": record.moves,
        "wound_up": record.wound_up,
        "writes": {name: [write.value, write.outcome] for name, write in report.writes.items()},
        "timing": list(vars(report.timing).values()),
        "health": report.health,
    }
    return zlib.compress(json.dumps(details, separators=(",", ":"), default=_plain).encode())


def decode_details(packed: bytes, time: float, mode: Mode, values: Values) -> CycleReport:
    details = json.loads(zlib.decompress(packed))
    record = CycleRecord(
        index=details["number"],
        sample=Sample(details["signals"], time, details["causes"], details["skipped"], details["written"]),
        commands=tuple(
            Command(who, chosen and Mode(chosen), name, settings, note)
            for who, chosen, name, settings, note in details["commands"]
        ),
        mode=mode,
        values=values,
        outcome=details["outcome"],
        decision=details["decision"] and _decode_decision(details["decision"]),
        moves=details["moves"],
        wound_up=details["wound_up"],
    )
    writes = {name: Write(*write) for name, write in details["writes"].items()}
    health = details.get("health")  # earlier releases recorded neither this nor the shadow prices
    health = health and {name: tuple(pair) for name, pair in health.items()}
    return CycleReport(record, writes, Timing(*details["timing"]), health)


def _encode_decision(decision: Decision) -> dict[str, Any]:
    return {
        "status": decision.status,
        "solver": decision.solver,
        "setpoints": decision.setpoints,
        "targets": decision.targets,
        "estimates": decision.estimates,
        "errors": decision.errors,
        "weights": decision.weights,
        "active_limits": decision.active_limits,
        "shadow_prices": decision.shadow_prices,
        "given_up": {limit: [lost.by, lost.to] for limit, lost in decision.given_up.items()},
    }


def _decode_decision(stored: dict[str, Any]) -> Decision:
    return Decision(
        status=stored["status"],
        solver=stored.get("solver"),  # the first release did not record it
        setpoints=stored["setpoints"],
        targets=stored["targets"],
        estimates=stored["estimates"],
        errors=stored["errors"],
        weights=stored["weights"],
        active_limits=tuple(stored["active_limits"]),
        shadow_prices=stored.get("shadow_prices", {}),
        given_up={limit: GivenUp(by, tuple(to)) for limit, (by, to) in stored["given_up"].items()},
        predictions={},
    )


def encode_settings(settings: Config | ModelSettings) -> bytes:
    """A configuration goes without its model, which is larger and changes less often."""
    return zlib.compress(settings.model_dump_json(exclude={"model"}, exclude_unset=True).encode())


def decode_model(packed: bytes) -> ModelSettings:
    return ModelSettings.model_validate(json.loads(zlib.decompress(packed)))


def decode_config(packed: bytes, model: ModelSettings) -> Config:
    config = Config.model_validate(json.loads(zlib.decompress(packed)) | {"model": model})
    if config.tuning.derived:
        check_fit(config.tuning.derived, config)
    elif config.tuning.method is None:  # from version 0.1
        return KeptTuning("rules").put_into(config)
    return config
