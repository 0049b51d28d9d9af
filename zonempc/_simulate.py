"""The closed loop in one process: no sockets and no clock."""

import csv
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from controller.core.laws.interface import ControlLaw
from controller.core.laws.registry import make_law
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.settings.errors import ConfigError
from controller.settings.limits import MOST_SAMPLES
from controller.settings.schedule import Schedule
from controller.settings.schema import Config
from controller.settings.spreadsheet import to_cell
from sim_plant.plant import Limits, Trip
from sim_plant.simulator import Simulator
from zonempc._plants import make_simulator, run_duration


@dataclass
class Run:
    """One entry per sample: the readings then, and the MVs in force just before.

    `limits` are the plant's real limits. `trip` says why the run ended early, if it did.
    """

    time: list[float] = field(default_factory=list)
    readings: list[dict[str, float]] = field(default_factory=list)
    truth: list[dict[str, float]] = field(default_factory=list)
    weights: list[dict[str, float]] = field(default_factory=list)
    adaptation: list[dict[str, dict[str, float]]] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # of supervision, each with its time
    limits: Limits = field(default_factory=dict)
    trip: str | None = None


def variable_names(config: Config) -> list[str]:
    return [*config.cv, *config.mv, *config.dv]


def simulate(
    config: Config, base_dir: Path, *, control: bool = True, make: Callable[[Config], ControlLaw] = make_law
) -> Run:
    """Run the configured scenario, under control or with the MVs left alone."""
    if (samples := round(run_duration(config) / config.sample_time)) > MOST_SAMPLES:
        raise ConfigError(f"simulation.duration: is {samples} samples; the limit is {MOST_SAMPLES}")
    with closing(make_simulator(config, base_dir)) as plant:
        return _run(config, plant, samples, OfflineLoop(config, make) if control else None)


def _run(config: Config, plant: Simulator, samples: int, cycle: OfflineLoop | None) -> Run:
    run, schedule = Run(limits=plant.limits), Schedule(config)
    for index in range(samples + 1):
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
            record, writes = cycle.step(readings, plant.time)
            plant.set_inputs(writes)
            run.weights.append(dict(record.decision.weights) if record.decision else {})
            run.adaptation.append(record.decision.adaptation if record.decision else {})
            run.modes.append(str(record.mode))
            for finding in record.decision.findings if record.decision else ():
                if finding.new:
                    run.findings.append(f"Supervision, at {run.time[-1]:g} s: {finding.text}.")
    return run


def warnings(run: Run, baseline: Run) -> list[str]:
    """What a reader must know before comparing a controlled run with the uncontrolled one."""
    found = [
        f"{which}, {each.trip}. Its figures end there."
        for which, each in (("Under control", run), ("With no control", baseline))
        if each.trip
    ]
    found += run.findings
    if run.modes[-1] != Mode.CONTROL:
        found.append(f"The controller was not in control at the end, but in {run.modes[-1]} mode.")
    return found


def write_csv(config: Config, run: Run, path: Path) -> None:
    names = variable_names(config)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *map(to_cell, names)])
        for time, row in zip(run.time, run.readings, strict=True):
            writer.writerow([time, *(row[name] for name in names)])
