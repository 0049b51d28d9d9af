"""The audit and the retest on random plants: python -m benchmarks.retest [COUNT [FIRST_SEED]]."""

import logging
import sys

import numpy as np

from controller.workbench.audit.verdicts import audit
from tests.support.drifted_plants import Operation, drifted_plant, drifts, heavy_loads

SETTLING, ORDINARY = 60, 1500  # samples


def retested(seed):
    case = drifted_plant(seed)
    operation = Operation(case, drifts(case, 10_000)).run(SETTLING)
    record = operation.retest()
    channels = audit(case.config, [record]).as_data()["channels"]
    called = {
        (each["output"], each["input"]): each["gain_ratio"] for each in channels if each["verdict"] == "wrong"
    }
    samples = len(record.row_times)
    return {
        "Wrong channels": len(case.ratios),
        "Of those, called wrong": len(called.keys() & case.ratios),
        "and with the ratio within 15 %": sum(
            abs(called.get(k, 0) / r - 1) <= 0.15 for k, r in case.ratios.items()
        ),
        "Right channels": len(case.channels) - len(case.ratios),
        "Of those, called wrong ": len(called.keys() - case.ratios),
        "Samples of testing": samples,
        "Of those, with every CV inside": round(operation.share_inside(record) * samples),
        "Tests that ended on good grades": "good" in operation.loop.cycle.retest.ending,
        "Tests in which supervision found harm": any(each.findings for each in operation.decisions),
    }


def ordinary(seed):
    """A right model. Half of the plants have set points, and half zones."""
    case = drifted_plant(seed, wrong=False, set_points=seed // 4 % 2)
    record = Operation(case, heavy_loads(case, ORDINARY)).run(ORDINARY).record()
    verdicts = [each.verdict for each in audit(case.config, [record]).channels]
    return {"Channels": len(case.channels)} | {
        f"Called {v}": verdicts.count(v) for v in ("wrong", "right", "unknown")
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, first = (*map(int, sys.argv[1:]), *(52, 100)[len(sys.argv) - 1 :])
    for title, trial in {"Ordinary operation": ordinary, "After a retest": retested}.items():
        results = []
        for seed in range(first, first + count):
            results.append(trial(seed))
            print(seed, *results[-1].values(), file=sys.stderr, flush=True)
        print(f"\n| {title}, {count} plants | Total | Median plant |\n|---|---|---|")
        for key in results[0]:
            values = [each[key] for each in results]
            print(f"| {key} | {sum(values):,} | {np.median(values):g} |", flush=True)
