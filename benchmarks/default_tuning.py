"""Default tuning beside PI, on families of plants: python -m benchmarks.default_tuning [EACH [SEED]]"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np

from benchmarks.sized_plant import sized_plant
from controller.core.tuning import derivation, search
from tests.support.plant_families import FAMILIES, Mpc, Pi, random_plant, scores, settles

QUICKLY = {"solver": "daqp"}  # either solver gives the same moves


def in_hindsight(config):
    """The search with the score itself as its cost, and no limit but to stay stable on the wrong plants."""

    def cost(found, _):
        return np.log(found.tracking[0].sum() + found.rejection[0].sum()) if found.stable.all() else 100.0

    with patch.multiple(search, _cost=cost, PEAK_IF_WRONG=np.inf), patch.object(derivation, "_found", {}):
        return derivation.with_derived(config)


def trial(family, seed):
    plant = random_plant(family, seed)
    config = plant.config(tuning=QUICKLY)
    default, best = derivation.with_derived(config), in_hindsight(config)
    ours, pi, ideal = (
        scores(make, plant) for make in (lambda: Mpc(default), lambda: Pi(plant), lambda: Mpc(best))
    )
    signs = {(1,) * plant.size, (-1,) * plant.size, tuple((-1) ** np.arange(plant.size))}
    robust = all(settles(lambda: Mpc(default), plant, 1 + 0.3 * np.array(each)) for each in signs)
    whole = ours[:2].sum()
    return whole / pi[:2].sum(), *(ours / pi), whole / min(ideal[:2].sum(), whole), robust


def row(name, results):
    *ratios, robust = np.transpose(results)
    means = (f"{np.exp(np.log(each).mean()):.2f}" for each in ratios)
    print(f"| {name}", *means, f"{robust.sum():.0f} of {len(robust)} |", sep=" | ", flush=True)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(4, 100)[len(sys.argv) - 1 :])
    print(
        "| Family | IAE | Set points | Loads | Travel | IAE over hindsight's | Settle |\n" + "|---" * 7 + "|"
    )
    every = []
    with ProcessPoolExecutor() as pool:
        for family in FAMILIES:
            row(
                family.capitalize(),
                results := list(pool.map(trial, [family] * count, range(first, first + count))),
            )
            every += results
    row("All", every)
    for size in ((11, 7), (100, 40)):
        config, started = sized_plant(*size, np.random.default_rng(0))[0], time.process_time()
        derivation.with_derived(config)
        print(f"The search takes {time.process_time() - started:.1f} s for {size[0]} by {size[1]}.")
