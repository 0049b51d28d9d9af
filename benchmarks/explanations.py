"""Whether a move shrinks without its stated cause: python -m benchmarks.explanations [EXAMPLE...]"""

import logging
import sys
from collections import Counter

from controller.settings.loader import load_config
from tests.support.explanations import Doubting
from zonempc._examples import example_path
from zonempc._simulate import simulate

EXAMPLES = (
    "column",
    "activated-sludge",
    "crude-unit",
    "drum-boiler",
    "shell-fractionator",
    "quadruple-tank",
    "tclab",
)
SAMPLES, EVERY = 300, 5


def row(name, tally):
    print(
        f"| {name}",
        *(tally[key] for key in ("moves", "named", "hold")),
        f"{tally['flips']} in {tally['runs']} |",
        sep=" | ",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    print("| Example | Moves | With a cause | That shrink without it | Flips |\n|---|---|---|---|---|")
    total = Counter()
    for name in sys.argv[1:] or EXAMPLES:
        config = load_config(path := example_path(name))
        short = {"duration": min(config.simulation.duration, SAMPLES * config.sample_time)}
        config = config.model_copy(update={"simulation": config.simulation.model_copy(update=short)})
        law = Doubting(config, EVERY)
        simulate(config, path.parent, make=lambda _, law=law: law)
        row(name, law.tally)
        total += law.tally
    row("All", total)
