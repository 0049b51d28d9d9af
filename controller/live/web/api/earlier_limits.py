"""The limits that were in force in recorded cycles."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from controller.live.cycle.handshake import operator_settings
from controller.live.cycle.records import CycleRecord
from controller.live.history.database import DamagedError
from controller.live.history.reader import History, StoredCycle
from controller.settings.changes import changed
from controller.settings.errors import InputError
from controller.settings.schema import Config

Limits = dict[str, tuple[float, float]]


def limits_of(config: Config) -> Limits:
    return {name: entry.limits for name, entry in (config.cv | config.mv | config.constraints).items()}


def with_limits(history: History, cycles: list[StoredCycle]) -> Iterator[tuple[StoredCycle, Limits]]:
    """For consecutive cycles. There are none where the snapshot, or a cycle since, is lost."""
    if not cycles:
        return
    first = cycles[0].id
    lead = history.cycles(range(history.stretch_start(first), first))
    config: Config | None = None
    snapshot, limits = None, Limits()
    for cycle in (*lead, *cycles):
        before = config
        try:
            if cycle.snapshot != snapshot:
                snapshot = cycle.snapshot
                found = None if snapshot is None else history.snapshot(snapshot)
                config = found.snapshot.config if found else None
            if config:
                config = _after(config, cycle.report().record)
        except DamagedError:  # the readings are still worth showing
            config = None
        if config is not before:
            limits = limits_of(config) if config else {}
        if cycle.id >= first:
            yield cycle, limits


def _after(config: Config, record: CycleRecord) -> Config:
    """With people's changes, and then those from the operators' tags, as the cycle took them."""
    for command in record.commands:
        if command.mode is None:
            config = _changed(config, command.name, command.settings)
    for name, found in operator_settings(config, record.sample):
        variable = config.cv.get(name) or config.mv[name]
        new = {key: value for key, value in found.items() if value not in (None, getattr(variable, key))}
        new.pop("in_service", None)
        if new:
            config = _changed(config, name, new)
    return config


def _changed(config: Config, name: str, settings: dict[str, Any]) -> Config:
    with suppress(InputError):  # the cycle refused it too
        return changed(config, name, settings)
    return config
