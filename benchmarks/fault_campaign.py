"""The table of docs/evidence/fault-campaign.md. Run from the root: python -m benchmarks.fault_campaign"""

import argparse
import math
import os
import pickle
import platform
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import wait
from pathlib import Path

from tests.support.campaign.director import run_campaign
from tests.support.campaign.result import Result

RESOURCES = {"megabytes": "Resident memory, MB", "descriptors": "Descriptors", "tasks": "asyncio tasks"}
SECONDS_BETWEEN_REPORTS = 60
FORK = get_context("fork")
interrupted = FORK.RawValue("b")


def spread(counts):
    """The median, the 99th percentile and the largest."""
    values = sorted(counts.elements())
    return (
        ", ".join(f"{values[int(q * (len(values) - 1))]:.3g}" for q in (0.5, 0.99, 1)) if values else "none"
    )


def tally(counts):
    parts = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.most_common())
    return f"{counts.total():,}: {parts}" if counts else "0"


def in_time(harms):
    count = sum(harm.in_time for harm in harms)
    return f"{count:,} of {len(harms):,} ({count / max(len(harms), 1):.1%})"


def rows(result):
    writes, kills, faults, harms = result.writes, result.kills, result.faults, result.harms
    rules = Counter(rule for rule, _ in result.violations)
    yield "Cycles that the plant answered", f"{result.cycles:,}"
    yield "Share of them in control", f"{result.cycles_in_control / max(result.cycles, 1):.1%}"
    yield "Faults", f"{faults.total():,}, of {len(faults)} kinds"
    yield "Kills", tally(kills)
    yield "Set-point writes checked", f"{writes['checked']:,}"
    yield "Writes at the rate limit", f"{writes['at the rate']:,}"
    yield "Writes onto an operator limit", f"{writes['onto a limit']:,}"
    yield "Writes from outside the operator limits", f"{writes['from outside']:,}"
    yield "Harmful plants with no MV 35 % astray or swung five times", in_time(harms)
    for kind in sorted({harm.kind for harm in harms}):
        yield f"Of those, {kind}", in_time([harm for harm in harms if harm.kind == kind])
    yield "Harmful plants never stopped", rules["never stopped"]
    yield "Peak stray under a harmful plant: median, 99 %, worst", spread(Counter(h.stray for h in harms))
    yield "Stray outside long faults, where the limits allow none, likewise", spread(result.strays)
    yield "Returns to the zones", f"{result.recoveries.total():,}"
    yield "Samples that they took: median, 99 %, worst", spread(result.recoveries)
    yield "Supervision alarms with no harmful plant, by the last fault", tally(result.false_findings)
    yield "Requests for control by the operator", f"{result.resumes:,}"
    yield "Changes acknowledged", f"{result.acknowledged:,}"
    yield "Of those, among the history's events exactly once", f"{result.recorded_once:,}"
    yield "Changes cut short by a kill", result.cut_short
    yield "Restarts that had lost an acknowledged change", rules["change lost"]
    yield "Intact histories after a kill", f"{result.sound_histories} of {kills.total()}"
    yield "Cycles after each campaign's last restart", "; ".join(f"{n:,}" for n in result.long_lives) or "few"
    for name, label in RESOURCES.items() if result.resources else ():
        pairs = (each[name] for each in result.resources)
        yield f"{label}, early and late in those", "; ".join(f"{a:.4g} and {b:.4g}" for a, b in pairs)
    yield "Violations of any check", tally(rules)


def store(result, folder):
    (draft := folder / "result.draft").write_bytes(pickle.dumps(result))
    draft.replace(folder / "result.pickle")


def total(jobs):
    """`jobs` are processes, by their folders. One that has died counts as far as its last report."""
    result = Result()
    for folder, process in jobs.items():
        with suppress(FileNotFoundError):
            result += pickle.loads((folder / "result.pickle").read_bytes())
        if process.exitcode:
            result.violations.append(("job died", f"{folder.name}: exit status {process.exitcode}"))
    return result


def table(result, options, started):
    seconds, last_seed = time.monotonic() - started, options.seed + options.jobs - 1
    title = f"Seeds {options.seed} to {last_seed}, summed" if options.jobs > 1 else f"Seed {options.seed}"
    early = result.cycles < options.cycles or result.faults.total() < options.faults
    pace = f"{1000 * result.cpu_seconds / max(result.cycles, 1):.1f} ms a cycle"
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    cells = (
        *rows(result),
        ("Time", f"{seconds:.0f} s, with {result.cpu_seconds:.0f} s of CPU: {pace}"),
        ("Machine", f"{machine}, Python {platform.python_version()}"),
    )
    lines = (f"| {label} | {value} |" for label, value in cells)
    return "\n".join([f"| {title}{', ended early' * early} | Result |", "|---|---|", *lines])


def job(folder, deadline, **plan):
    report_at, told = time.monotonic() + SECONDS_BETWEEN_REPORTS, 0

    def tell_violations(result):
        nonlocal told
        for rule, occasion in result.violations[told:]:
            print(f"{rule}: {occasion}", file=sys.stderr)
        told = len(result.violations)

    def go_on(result):
        nonlocal report_at
        tell_violations(result)
        if (now := time.monotonic()) >= report_at:
            report_at = now + SECONDS_BETWEEN_REPORTS
            store(result, folder)
            done = f"{result.cycles:,} of {plan['cycles']:,} cycles, {result.faults.total():,} faults"
            harms = f"harmful plants stopped in time {in_time(result.harms)}"
            print(f"seed {plan['seed']}: {done}, {harms}, {told} violations", file=sys.stderr)
        return now < deadline and not interrupted.value

    folder.mkdir()
    result = run_campaign(folder, go_on=go_on, **plan)
    tell_violations(result)
    store(result, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"seed": 1, "cycles": 100_000, "faults": 1000, "kills": 48}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--jobs", type=int, default=1, help="campaigns at once, which share those totals")
    parser.add_argument("--minutes", type=float, default=math.inf, help="end after this long, as Ctrl-C does")
    options = parser.parse_args()
    if not 1 <= options.jobs <= options.kills or options.cycles < 100 * options.kills:
        parser.error("give at least one kill for each job, and 100 cycles for each kill")
    folder, started = Path(tempfile.mkdtemp(prefix="fault-campaign-")), time.monotonic()
    seeds = range(options.seed, options.seed + options.jobs)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(interrupted, "value", 1))
    jobs = {}
    for index, seed in enumerate(seeds):
        plan = {n: (getattr(options, n) + index) // options.jobs for n in ("cycles", "faults", "kills")}
        place, deadline = folder / f"seed-{seed}", started + 60 * options.minutes
        jobs[place] = FORK.Process(target=job, args=(place, deadline), kwargs=plan | {"seed": seed})
        jobs[place].start()
    print(f"The totals so far are in {folder / 'table.md'}", file=sys.stderr)
    while running := [process.sentinel for process in jobs.values() if process.is_alive()]:
        wait(running, SECONDS_BETWEEN_REPORTS)
        with suppress(OSError):  # a full disk is for the jobs to report
            (folder / "table.md").write_text(table(total(jobs), options, started), encoding="utf-8")
    print(table(result := total(jobs), options, started))
    if result.violations:
        sys.exit(f"The logs and the data directories are kept in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
