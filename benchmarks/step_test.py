"""The default step test on random plants with drift: python -m benchmarks.step_test (see --help)."""

import argparse
import sys

import numpy as np

from controller.workbench.identification.dataset import choose_signals
from controller.workbench.identification.procedure import grade_records
from tests.support.drifting_plant import ZONE, DriftingPlant, drive
from zonempc._steptest_grades import grade_record

GOAL = 0.2  # median gain error


def trial(seed, settings):
    rng = np.random.default_rng(seed)
    plant = DriftingPlant.random(rng, size=1 + seed % 3)
    run = drive(plant, settings, grade_record)
    grades = grade_records([run.record], choose_signals([], [], run.config))
    found = np.reshape([each.gain or 0.0 for each in grades], plant.gains.shape)
    real = plant.gains != 0
    errors = abs(found[real] / plant.gains[real] - 1)
    wrong = int((found * plant.gains < 0).sum())
    beyond = float((abs(run.outputs) > ZONE).any(axis=1).mean())
    ending = run.test.failure or ("graded good" if run.test.schedule.good else "time limit")
    print(
        f"{seed:3} {len(found)}x{len(found)}  "
        f"lags {plant.lags[real].min():3.0f} to {plant.lags[real].max():3.0f}  "
        f"{len(run.outputs):5} samples  gain error {np.median(errors):4.0%}  wrong signs {wrong}  "
        f"back-offs {run.test.schedule.back_offs:2}  beyond limits {beyond:5.1%}  {ending}",
        flush=True,
    )
    return errors, wrong, len(run.outputs), beyond, run.test.completed, bool(run.test.schedule.good)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=21)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--hold", help='a fixed test to compare with, such as "10s"; a sample is 1 s')
    given = parser.parse_args()
    settings = {"hold": given.hold} if given.hold else {}
    trials = [trial(given.first_seed + number, settings) for number in range(given.plants)]
    errors, wrong, lengths, beyond, completed, good = zip(*trials, strict=True)
    errors = np.concatenate(errors)
    print(
        f"{len(errors)} channels: median gain error {np.median(errors):.1%}, 90th percentile "
        f"{np.quantile(errors, 0.9):.0%}, wrong signs {sum(wrong)}\n"
        f"{sum(completed)} of {len(trials)} tests finished, {sum(good)} by their grades; median length "
        f"{np.median(lengths):.0f} samples, longest {max(lengths)}\n"
        f"beyond a CV limit: {np.average(beyond, weights=lengths):.2%} of all samples, "
        f"{max(beyond):.1%} at worst"
    )
    return np.median(errors) >= GOAL


if __name__ == "__main__":
    sys.exit(int(main()))
