"""The figures of docs/examples/crude-unit.md. Run from the root: python -m benchmarks.crude_unit"""

from collections import Counter

import numpy as np

from tests.support.crude_unit import FIRST, SCENARIO_SAMPLES, SECOND, close_loop, economic_loss, example

HOP = 40  # m3/h of heavy crude: twice what the MV may move in a sample


def report(label, data):
    run = close_loop(data, 2 * SCENARIO_SAMPLES)
    worst = [run.worst_violation(part) for part in (FIRST, SECOND)]
    print(
        label,
        *(f"{size:.2f} on {name}" if size else "0" for size, name in worst),
        f"J_MV {economic_loss(run.config, run.rows[FIRST][-1]):.0f}",
        f"{(np.abs(np.diff(run.targets('u7'))) > HOP).sum()} hops",
        f"{1e3 * np.median(run.step_seconds):.0f} ms",
        dict(Counter(decision.status for decision in run.decisions)),
        sep=" | ",
    )


if __name__ == "__main__":
    for design in (1, 2, 3, 4):
        report(f"design {design}", example(design))
    report("design 1, no noise", example(noise=False))
    for model, plant in (
        (1, 1),
        ("mean", 1),
        ("mean", 2),
        ("mean", 3),
        ("blend", 1),
        ("blend", 2),
        ("blend", 3),
    ):
        report(f"model {model}, plant {plant}, no noise", example(model=model, plant=plant, noise=False))
