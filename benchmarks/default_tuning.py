"""Default tuning beside PI, on families of plants: python -m benchmarks.default_tuning [EACH [SEED]]"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

from benchmarks.sized_plant import sized_plant
from controller.core.tuning import derivation, search
from tests.support.plant_families import FAMILIES, Mpc, Pi, random_plant, scores, settles

QUICKLY = {"solver": "daqp"}  # either solver gives the same moves


def in_hindsight(config, margins):
    """The search with the score itself as its cost, and no limit on noise or on the size of moves.

    It keeps the default's `margins`, or else need only stay stable on the wrong plants.
    """
    peak = search.PEAK_IF_WRONG if margins else np.inf

    def cost(found, *_):
        score = np.log(found.tracking[0].sum() + found.rejection[0].sum())
        return score + margins * search.lack_of_margin(found) if found.stable.all() else 100.0

    with patch.multiple(search, _cost=cost, PEAK_IF_WRONG=peak), patch.object(derivation, "_found", {}):
        return derivation.with_derived(config)


def trial(family, seed):
    plant = random_plant(family, seed)
    config = plant.config(tuning=QUICKLY)
    tunings = derivation.with_derived(config), in_hindsight(config, True), in_hindsight(config, False)
    signs = {(1,) * plant.size, (-1,) * plant.size, tuple((-1) ** np.arange(plant.size))}
    pi, results = scores(lambda: Pi(plant), plant), []
    for make in (partial(Mpc, each) for each in tunings):
        own = scores(make, plant)
        robust = all(settles(make, plant, 1 + 0.3 * np.array(each)) for each in signs)
        results.append([own[:2].sum() / pi[:2].sum(), *(own / pi), robust])
    return results


def row(name, results, *more):
    *ratios, robust = np.transpose(results)
    means = (f"{gmean(each):.2f}" for each in (*ratios, *more))
    print(f"| {name}", f"{robust.sum():.0f} of {len(robust)}", *means, sep=" | ", end=" |\n", flush=True)


def default_row(name, trials):
    """`trials` are (plant, tuning, figure). Hindsight that does worse than the default counts as equal."""
    ours, *others = np.swapaxes(trials, 0, 1)
    row(name, ours, *(np.maximum(ours[:, 0] / each[:, 0], 1) for each in others))


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(4, 100)[len(sys.argv) - 1 :])
    figures = "Settle | IAE | Set points | Loads | Travel"
    print(f"| Family | {figures} | Over hindsight, same margins | Over hindsight, no margins |")
    print("|---" * 8 + "|")
    every = []
    with ProcessPoolExecutor() as pool:
        for family in FAMILIES:
            results = list(pool.map(trial, [family] * count, range(first, first + count)))
            default_row(family.capitalize(), results)
            every += results
    default_row("All", every)
    print(f"\n| Hindsight | {figures} |\n" + "|---" * 6 + "|")
    for index, name in enumerate(("Same margins", "No margins"), 1):
        row(name, np.array(every)[:, index])
    for size in ((11, 7), (100, 40)):
        config, started = sized_plant(*size, np.random.default_rng(0))[0], time.process_time()
        derivation.with_derived(config)
        print(f"The search takes {time.process_time() - started:.1f} s for {size[0]} by {size[1]}.")
