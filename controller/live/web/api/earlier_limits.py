"""The limits that were in force in recorded cycles."""

from collections.abc import Iterator

from controller.live.history.database import DamagedError
from controller.live.history.reader import History, StoredCycle
from controller.live.history.recorded_changes import with_changes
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
                config = with_changes(config, cycle.report().record)
        except (DamagedError, InputError):  # the readings are still worth showing
            config = None
        if config is not before:
            limits = limits_of(config) if config else {}
        if cycle.id >= first:
            yield cycle, limits
