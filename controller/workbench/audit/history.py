"""Records from the controller's own history."""

from itertools import groupby

import numpy as np

from controller.live.cycle.retest import STARTED, SUBJECT
from controller.live.history.export import cycle_ids, timestamp
from controller.live.history.reader import ALWAYS, History, Period, StoredCycle
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.settings.signals import signal
from controller.workbench.data.record import Record

_MOST_CYCLES = 50_000  # unless a period is given
_LONGEST_SKIP = 1000  # samples; after a longer one, a new record begins


def latest(history: History, cycles: int) -> tuple[Config, list[Record]]:
    """The settings and the model in force, and the last cycles."""
    if (found := history.last_replayable_snapshot()) is None:
        raise InputError("the history has no cycles yet")
    return found.snapshot.config, _records(history, found.snapshot.config, history.ids()[-cycles:], ALWAYS)


def records_in(history: History, config: Config, period: Period) -> tuple[list[Record], list[str]]:
    """With notes. Data from before a drift would blur it, so by default they begin with the last retest."""
    notes = []
    if period.start == ALWAYS.start:
        events = history.latest_events(1000, subject=SUBJECT, period=period)
        if start := next((each.time for each in events if each.text.startswith(STARTED)), None):
            period = Period(start, period.end)
            notes.append("the data begin with the last retest; --from takes earlier ones")
    ids = cycle_ids(history, period)
    if period.start == ALWAYS.start and len(ids) > _MOST_CYCLES:
        ids = ids[-_MOST_CYCLES:]
        notes.append(f"only the last {_MOST_CYCLES:,} cycles are used; --from takes earlier ones")
    records = _records(history, config, ids, period)
    first, last = (timestamp(next(history.cycles(end)).time) for end in (ids[:1], ids[-1:]))
    return records, [f"the history is read from {first} to {last}", *notes]


def _records(history: History, config: Config, ids: range, period: Period) -> list[Record]:
    """One for each run at the configuration's sample time."""
    names, records = [*config.cv, *config.mv, *config.dv], []
    cycles = (each for each in history.cycles(ids) if each.time in period)
    for run, own in groupby(
        (each for each in cycles if each.run.sample_time == config.sample_time), lambda each: each.run_id
    ):
        table = np.array([[each.sample, *_values(config, each, names)] for each in own], dtype=float)
        for part in np.split(table, np.flatnonzero(np.diff(table[:, 0]) > _LONGEST_SKIP) + 1):
            samples = (part[:, 0] - part[0, 0]).astype(int)
            columns = np.full((len(names), samples[-1] + 1), np.nan)
            columns[:, samples] = part[:, 1:].T
            by_name = dict(zip(names, columns, strict=True))
            records.append(
                Record(f"run {run}", config.sample_time, by_name, samples, samples * config.sample_time)
            )
    if not records:
        raise InputError(
            f"{history.path} has no cycles at a sample time of {config.sample_time:g} s in that period"
        )
    return records


def _values(config: Config, cycle: StoredCycle, names: list[str]) -> list[float | None]:
    """An MV's measured value feeds the model, if it has one."""
    values = cycle.values
    if measured := [name for name, mv in config.mv.items() if mv.measured]:
        signals = cycle.report().record.sample.values
        values = values | {name: signals.get(signal(name, "measured"), values.get(name)) for name in measured}
    return [values.get(name) for name in names]
