import sys
import time

import numpy as np

from benchmarks.peers import solvers
from benchmarks.peers.problem import MV_SPAN, close_loop, controller

SAMPLES = 200
# With the number of consecutive situations that each is given: the slow ones get fewer.
PEERS = {
    "DAQP, warm": (solvers.warm_daqp, SAMPLES),
    "OSQP, condensed by hand": (solvers.condensed_osqp, SAMPLES),
    "CVXPY with OSQP": (solvers.cvxpy_osqp, 50),
    "do-mpc": (solvers.do_mpc, 50),
    "GEKKO, local": (solvers.gekko, 3),
}


def row(label, seconds, ours, difference=""):
    ratios = " | ".join(f"{np.median(seconds) / each:,.2f}" for each in ours)
    figures = (f"{1e3 * value:,.2f}" for value in (np.median(seconds), np.mean(seconds), np.max(seconds)))
    print(f"| {label} | {' | '.join(figures)} | {ratios} | {difference} |", flush=True)


def compare(lightness, peers):
    print("\n| | Median, ms | Mean | Worst | Times ours with OSQP | With DAQP | First move off by |")
    print("|---|---|---|---|---|---|---|")
    runs = {
        name: close_loop(controller(name, target=True, lightness=lightness)[0], SAMPLES)
        for name in ("osqp", "daqp")
    }
    ours = [np.median(seconds) for _, seconds in runs.values()]
    for name, (situations, seconds) in runs.items():
        fallbacks = sum(each.status == "fallback" for each in situations)
        row(
            f'zonempc, whole step, `solver = "{name}"` ({len(seconds)} solves, {fallbacks} fallbacks)',
            seconds[1:],
            ours,
        )
    for name in runs:  # the QP that the peers can be given
        mpc, weights = controller(name, target=False, lightness=lightness)
        situations, seconds = close_loop(mpc, SAMPLES)
        row(f"zonempc, whole step, {name}, `target = false`", seconds[1:], ours)
    for label in peers:
        build, count = PEERS[label]
        try:
            solve, seconds, worst = build(weights), [], 0.0
            for situation in situations[: count + 1]:
                began = time.perf_counter()
                move = solve(situation)
                seconds.append(time.perf_counter() - began)
                worst = max(worst, np.abs(move - situation.move).max() / MV_SPAN)
        except Exception as error:  # not installed, or failed: say so and go on
            print(f"| {label} | not run: {str(error).strip().splitlines()[-1]} | | | | | |")
        else:
            row(f"{label}, solve alone", seconds[1:], ours, f"{worst:.0e}")


print("Default weights:")
compare(1.0, [label for label in PEERS if not sys.argv[1:] or any(word in label for word in sys.argv[1:])])
if not sys.argv[1:]:
    print("\nMove weights a hundred times lighter, so that the plan rides its rate limits:")
    compare(100.0, list(PEERS)[:2])
