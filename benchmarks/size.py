"""How the step's time and memory grow with the model: python -m benchmarks.size [PART OF A LABEL ...]"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.sized_plant import close_loop

SLOW = {"density": 0.05, "longest_lag": 400, "horizon": 1800}
SIZES = {  # CVs, MVs, samples, and what else differs
    "11 by 7": (11, 7, 300, {}),
    "30 by 12": (30, 12, 300, {}),
    "100 by 40": (100, 40, 200, {}),
    "100 by 40, at its rate limits": (100, 40, 40, {"max_move": 0.002}),
    "300 by 100": (300, 100, 60, {}),
    "500 by 200": (500, 200, 32, SLOW),
}


def row(label, solver):
    *size, settings = SIZES[label]
    seconds, statuses, loading, expected = close_loop(*size, solver=solver, **settings)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    pairs = (
        (1e3 * np.median(seconds), 1e3 * expected.seconds(solver, upset=False)),
        (1e3 * np.max(seconds), 1e3 * expected.seconds(solver, upset=True)),
        (megabytes, expected.megabytes),
    )
    figures = " | ".join(f"{measured:,.0f} ({estimate:,.0f})" for measured, estimate in pairs)
    failed = len(seconds) - statuses["ok"]
    return f"| {label} | {solver} | {len(seconds)} | {loading:.1f} | {figures} | {failed} |"


if __name__ == "__main__":
    print("In brackets is what `check` expects.\n")
    print("| Model | Solver | Steps | Loading, s | Median, ms | Worst, ms | Peak memory, MB | Not `ok` |")
    print("|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a fresh process has its own peak memory
        for label in SIZES:
            for solver in ("osqp", "daqp") * (
                not sys.argv[1:] or any(word in label for word in sys.argv[1:])
            ):
                print(pool.submit(row, label, solver).result(), flush=True)
