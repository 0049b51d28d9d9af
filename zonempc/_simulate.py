"""The closed loop in one process: no sockets and no clock."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from controller.reports.spreadsheet import to_cell
from controller.reports.summary import Rows, band_text
from controller.runtime.cycle import ControlCycle
from controller.runtime.modes import Mode
from controller.settings.schema import Config
from sim_plant.plant import Limits, Trip
from zonempc._plants import make_simulator, run_duration
from zonempc._schedule import Schedule


@dataclass
class Run:
    """One entry per sample: the readings then, and the MVs in force just before.

    `limits` are the plant's real limits. `trip` says why the run ended early, if it did.
    """

    config: Config
    time: list[float] = field(default_factory=list)
    readings: list[dict[str, float]] = field(default_factory=list)
    truth: list[dict[str, float]] = field(default_factory=list)
    weights: list[dict[str, float]] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)
    limits: Limits = field(default_factory=dict)
    trip: str | None = None


def variable_names(config: Config) -> list[str]:
    return [*config.cv, *config.mv, *config.dv]


def simulate(config: Config, base_dir: Path, *, control: bool = True) -> Run:
    """Run the configured scenario, under control or with the MVs left alone."""
    plant, schedule = make_simulator(config, base_dir), Schedule(config)
    cycle = ControlCycle(config, Mode.CONTROL) if control else None
    run = Run(config, limits=plant.limits)
    for index in range(round(run_duration(config) / config.sample_time) + 1):
        try:
            plant.advance(config.sample_time if index else 0.0)
        except Trip as trip:
            run.trip = str(trip)
            break
        readings = plant.measure()
        run.time.append(index * config.sample_time)
        run.readings.append(readings)
        run.truth.append(plant.truth())
        if cycle is not None:
            schedule.apply(index, cycle.change)
            record = cycle.step(readings, plant.time)
            plant.set_inputs(record.writes)
            run.weights.append(dict(record.decision.weights) if record.decision else {})
            run.modes.append(str(record.mode))
    return run


def warnings(run: Run, baseline: Run) -> list[str]:
    """What a reader must know before comparing a controlled run with the uncontrolled one."""
    found = [
        f"{which}, {each.trip}. Its figures end there."
        for which, each in (("Under control", run), ("With no control", baseline))
        if each.trip
    ]
    if run.modes[-1] != Mode.CONTROL:
        found.append(f"The controller was not in control at the end, but in {run.modes[-1]} mode.")
    return found + changed_limits(run.config, run.truth, baseline.truth)


def changed_limits(config: Config, controlled: Rows, uncontrolled: Rows) -> list[str]:
    """The table and the charts show the limits as configured, so say where events moved them."""
    configs = Schedule(config).in_force(max(len(controlled), len(uncontrolled)))
    step, found = config.sample_time / config.model.seconds_per_unit, []
    for name, variable in (config.cv | config.mv).items():
        bands = [(each.cv[name] if name in config.cv else each.mv[name]).limits for each in configs]
        moves = [
            f"{band_text(band)} at {index * step:g} {config.model.time_unit}"
            for index, (before, band) in enumerate(pairwise([variable.limits, *bands]))
            if band != before
        ]
        if not moves:
            continue
        text = f"{name} is shown against {band_text(variable.limits)}, which became {', then '.join(moves)}."
        if name in config.cv:
            on, off = (step * _outside(rows, name, bands) for rows in (controlled, uncontrolled))
            text += f" Against the zone in force, its total is {on:.4g} with control and {off:.4g} with none."
        found.append(text)
    return found


def _outside(rows: Rows, name: str, bands: Sequence[tuple[float, float]]) -> float:
    pairs = zip(rows, bands, strict=False)
    return sum(max(0.0, low - row[name], row[name] - high) for row, (low, high) in pairs)


def write_csv(config: Config, run: Run, path: Path) -> None:
    names = variable_names(config)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *map(to_cell, names)])
        for time, row in zip(run.time, run.readings, strict=True):
            writer.writerow([time, *(row[name] for name in names)])
