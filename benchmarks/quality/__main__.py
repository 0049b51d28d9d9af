"""Each controller on each nonlinear plant: python -m benchmarks.quality [--seeds N] [--all] [PLANT...]"""

from argparse import ArgumentParser

import numpy as np

from benchmarks.quality import pid
from benchmarks.quality.plants import plants
from benchmarks.quality.predictors import DEFAULT, variants
from benchmarks.quality.scores import score
from controller.core.laws.registry import make_law
from controller.core.model.build import build_submodel
from controller.core.tuning.defaults import strengths
from controller.core.tuning.dynamics import study_dynamics


def controllers(shipped, blended, every):
    found = {"None": (shipped, None)} if every else {}
    if every and pid.applies(shipped):
        found["PID"] = shipped, pid.with_pid
    if shipped.loops and every:
        found["Adaptive, as shipped"] = shipped, make_law
    return found | variants(blended, every)


def gain_ratio(config):
    """The most by which the early effect of an MV differs between sub-models, up to ten."""
    submodels = [build_submodel(config, each) for each in config.model.submodels]
    return 1 / strengths(config, study_dynamics(config, submodels)).min()


def main(seeds, every, names):
    print("| Plant | Controller | Zone cost | Economic cost | MV travel |\n|---|---|---|---|---|")
    summary = ["\n| Plant | Gain ratio | SMLP's zone cost over the best sub-model's |\n|---|---|---|"]
    for shipped, blended in plants():
        if names and shipped.name not in names:
            continue
        costs = {}
        for label, variant in controllers(shipped, blended, every).items():
            zone, cost, travel = np.mean([score(*variant, seed) for seed in range(seeds)], axis=0)
            figures = (
                "trips | |"
                if np.isnan(zone)
                else f"{zone:.3g} | {f'{cost:.4g}' if cost else ''} | {travel:.2f}"
            )
            print(f"| {shipped.name} | {label} | {figures} |", flush=True)
            costs[label] = np.nan_to_num(zone, nan=np.inf)
        best = min(cost for label, cost in costs.items() if label.startswith("Sub-model"))
        ratio = f"{costs[DEFAULT] / best:.2f}" if best else "The sub-model's is 0"
        summary.append(f"| {shipped.name} | {gain_ratio(blended):.1f} | {ratio} |")
    print(*summary, sep="\n")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*")
    parser.add_argument("--seeds", type=int, default=1, help="of the noise, to take the mean over")
    parser.add_argument("--all", action="store_true", help="add PID, PWA, SMLP 1 and 2, adaptive, none")
    given = parser.parse_args()
    main(given.seeds, given.all, given.plants)
