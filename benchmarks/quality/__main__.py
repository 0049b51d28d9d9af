import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.quality import curved
from benchmarks.quality.predictors import variants
from benchmarks.quality.scores import score
from controller.settings.loader import load_config
from zonempc._examples import example_path

EXAMPLES = "activated-sludge", "crude-unit", "drum-boiler", "quadruple-tank"


def main(seeds):
    configs = [load_config(example_path(name)) for name in EXAMPLES]
    configs += [curved.configure(kind) for kind in (curved.Valve, curved.Titration)]
    print("| Plant | Controller | Zone cost | Its range | Economic cost | MV travel |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        runs = {
            (config.name, label): [pool.submit(score, *variant, seed) for seed in range(seeds)]
            for config in configs
            for label, variant in ({"None": (config, None)} | variants(config)).items()
        }
        for (plant, label), futures in runs.items():
            zone, cost, travel = np.transpose([future.result() for future in futures])
            figures = f"{zone.mean():.3g} | {zone.min():.3g} to {zone.max():.3g}"
            figures += f" | {cost.mean():.4g} | {travel.mean():.2f}"
            print(f"| {plant} | {label} | {'trips | | |' if np.isnan(zone).any() else figures} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
