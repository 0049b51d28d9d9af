"""Grades on random plants: python -m benchmarks.identification_grades [EACH [FIRST_SEED]]."""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from controller.workbench.identification.grades import Level
from controller.workbench.identification.procedure import identify
from tests.support.random_records import KINDS, random_case


class Outcome(NamedTuple):
    acts: bool
    found: bool
    good: bool
    near: bool
    wrong_sign: bool
    covered: bool


def outcomes(kind, seed):
    """For each channel, in each sub-model if a blend wins."""
    case, found = random_case(kind, seed), []
    for each in (each for grades in identify([case.record], case.signals).grades for each in grades):
        true, gain, (low, high) = case.gains[each.output, each.input], each.gain or 0, each.interval or (0, 0)
        good, near = each.grade.level is Level.GOOD, abs(gain - true) <= 0.15 * abs(true)
        found.append(Outcome(true != 0, bool(gain), good, near, gain * true < 0, low <= true <= high))
    return found


def row(name, plants, found):
    acts, kept, good, near, wrong_sign, covered = np.array(found).T
    counts = [acts, kept, good, good & near, good & wrong_sign, kept & wrong_sign]
    shares = f"{covered[kept].mean():.0%}" if kept.any() else "-"
    print(f"| {name} | {plants}", *(each.sum() for each in counts), f"{shares} |", sep=" | ", flush=True)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(20, 3000)[len(sys.argv) - 1 :])
    print(
        "| Record | Plants | Channels | Kept | Good | Within 15 % | Wrong sign | Any wrong sign | Covered |"
    )
    print("|---" * 9 + "|")
    every = []
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            found = [
                own
                for each in pool.map(outcomes, [kind] * count, range(first, first + count))
                for own in each
            ]
            row(kind.capitalize(), count, found)
            every += found
    row("All", count * len(KINDS), every)
