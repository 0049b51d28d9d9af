"""How the step's time and memory grow with the model: python -m benchmarks.size"""

import resource
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.sized_plant import close_loop
from tests.support import crude_unit

SIZES = (11, 7, 500), (30, 12, 500), (100, 40, 300), (300, 100, 60)  # CVs, MVs, samples


def row(label, seconds, statuses):
    times = " | ".join(f"{1e3 * value:,.1f}" for value in np.percentile(seconds, [50, 99, 100]))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {label} | {len(seconds)} | {times} | {megabytes:.0f} | {len(seconds) - statuses['ok']} |"


def crude():
    run = crude_unit.close_loop(crude_unit.example(), 300)
    return row("Crude unit", run.step_seconds, Counter(decision.status for decision in run.decisions))


def sparse(cvs, mvs, samples):
    return row(f"{cvs} by {mvs}", *close_loop(cvs, mvs, samples))


if __name__ == "__main__":
    print("| Model | Steps | Median, ms | 99th percentile | Worst | Peak memory, MB | Not `ok` |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a fresh process has its own peak memory
        for job, arguments in [(crude, ()), *((sparse, size) for size in SIZES)]:
            print(pool.submit(job, *arguments).result(), flush=True)
