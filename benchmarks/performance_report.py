"""Time and memory of `zonempc report` on a month of the crude unit: python -m benchmarks.performance_report

The history has a sample each minute. Its rows are a few real cycles, repeated with fresh noise.
Give a folder to keep the history and the page.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from controller.live.alarms.events import Event
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.cycle.records import Command, CycleReport, Timing, Write
from controller.live.history.database import FILE_NAME
from controller.live.history.rows import Encoder, Run, this_build, variables_of
from controller.live.history.writer import Writer
from controller.settings.changes import changed
from controller.settings.loader import load_config
from zonempc._plants import make_simulator

CONFIG = Path(__file__).parents[1] / "config/crude-unit.toml"
DAY, SAMPLES, START = 1440, 30 * 1440, 1_780_000_000.0


def real_cycles(count=12):
    config = load_config(CONFIG)
    plant, loop, reports = make_simulator(config, CONFIG.parent), OfflineLoop(config), []
    for _ in range(count):
        record, writes = loop.step(plant.measure(), plant.time)
        plant.set_inputs(writes)
        plant.advance(config.sample_time)
        written = {name: Write(value, "ok") for name, value in writes.items()}
        health = dict.fromkeys(config.cv, (0.5, 1.14))
        reports.append(CycleReport(record, written, Timing(1e-3, 4e-3, 0.03, 4e-3), health))
    return loop.cycle.snapshot(START), reports


def write_month(folder):
    """With a shed every third day, a change each shift and an alarm each hour."""
    (snapshot, reports), noise = real_cycles(), random.Random(0)
    file = config = snapshot.config
    run = Run(variables_of(config), 60.0, 1.0, True, this_build())
    writer, encoder, rows = Writer(folder / FILE_NAME, run, config.history), Encoder(run), []
    spans = {
        name: each.range[1] - each.range[0] for name, each in (config.cv | config.mv | config.dv).items()
    }
    mv = next(iter(config.mv))
    for index in range(SAMPLES):
        now, on, commands = START + 60 * index, index % (3 * DAY) < 2.5 * DAY, ()
        if index % 500 == 0:
            writer.write(rows)
            rows = [encoder.snapshot(replace(snapshot, index=index, time=now, config=config), file)]
        if index % 480 == 100:
            high = file.mv[mv].limits[1] - noise.random() * spans[mv] / 100
            config, commands = (
                changed(config, mv, {"high": high}),
                (Command("olga", None, mv, {"high": high}),),
            )
            rows.append(encoder.event(now, Event("change", f"{mv}: high to {high:.4g}", mv, "olga")))
        if index % 60 == 30:
            name = noise.choice(list(config.cv))
            rows.append(encoder.event(now, Event("alarm", f"{name} is bad: a spike", name)))
        if index % (3 * DAY) == 2.5 * DAY:
            rows.append(encoder.event(now, Event("shed", "shed to advisory: the permit is off", "permit")))
        report = reports[-1 - index % 4] if on else reports[0]
        values = {name: noise.gauss(value, spans[name] / 500) for name, value in report.record.values.items()}
        record = replace(
            report.record,
            index=index,
            sample=replace(report.record.sample, values=values, time=now),
            commands=commands,
            mode=Mode.CONTROL if on else Mode.ADVISORY,
            values=values,
            moves=report.record.moves if on else {},
        )
        rows.append(encoder.cycle(replace(report, record=record), index, True))
    writer.write(rows)
    writer.close()


def measure(folder):
    data = folder / "crude-unit.data"
    data.mkdir(parents=True)
    write_month(data)
    line = [sys.executable, "-m", "zonempc", "report", "--data-dir", data, "--out", folder / "report.html"]
    started = time.monotonic()
    child = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit("the report failed")
    print(
        f"{SAMPLES} cycles, {(data / FILE_NAME).stat().st_size / 1e6:.0f} MB of history:"
        f" {time.monotonic() - started:.1f} s, {used.ru_utime + used.ru_stime:.1f} s of CPU,"
        f" at most {used.ru_maxrss * 1024 / 1e6:.0f} MB of memory"  # Linux counts in KiB
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(sys.argv[1] if sys.argv[1:] else scratch))
