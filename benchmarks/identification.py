"""The linear fitter: python -m benchmarks.identification intervals|size (see --help)."""

import argparse
import sys
import time
import tracemalloc

import numpy as np
from rich.progress import track

from tests.support.step_tests import NOISES, binary_inputs, fit, noise, respond, wood_berry_fits


def intervals(repeats):
    """Wood-Berry with 5 % noise, and an input that has no effect."""
    passed = True
    for kind in NOISES:
        pairs = [pair for seed in range(repeats) for pair in wood_berry_fits(seed, kind)]
        covered = np.mean(
            [bool(own) and own.interval[0] <= true[0][0] <= own.interval[1] for true, own in pairs]
        )
        gains = np.array([abs(own.gain / true[0][0] - 1) if own else 1.0 for true, own in pairs])
        delays = np.array([abs(own.delay - true[2]) if own else np.inf for true, own in pairs])
        stray = 0
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            inputs = binary_inputs(rng, 1000, 2, 30)
            clean = respond([([1], [15, 1], 3), None], inputs)
            stray += fit(inputs, clean + noise(rng, clean, 0.05, kind)).channels[1] is not None
        print(
            f"{kind}: {covered:.1%} of {len(pairs)} intervals cover; {np.mean(gains <= 0.05):.1%} of gains "
            f"within 5 % (worst {gains.max():.1%}); worst delay error {delays.max():.2f}; "
            f"{stray} of {repeats} unrelated inputs got a channel"
        )
        passed &= covered >= 0.85
    return passed


def size(outputs, rows, kind):
    """Eight inputs, of which six act on each output through one or two lags; 5 % noise."""
    rng = np.random.default_rng(0)
    inputs, seconds, worst, wrong = binary_inputs(rng, rows, 8, 60), 0.0, 0.0, 0
    for index in track(range(outputs), "Fitting"):
        own = np.random.default_rng(index + 1)
        plant = [
            ([own.choice([-1, 1]) * own.uniform(0.5, 2)], _lags(own), own.uniform(0, 20)) if acts else None
            for acts in own.permutation(8) < 6
        ]
        clean = respond(plant, inputs)
        output = clean + noise(rng, clean, 0.05, kind)
        start = time.process_time()
        channels = fit(inputs, output).channels
        seconds += time.process_time() - start
        for true, found in zip(plant, channels, strict=True):
            wrong += bool(true) != bool(found)
            worst = max(worst, abs(found.gain / true[0][0] - 1) if true and found else 0)
    tracemalloc.start()  # apart from the timing, which it would slow
    fit(inputs, output)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    print(
        f"{outputs} outputs, {rows} rows, {kind} noise: {seconds:.1f} s of CPU, peak {megabytes:.0f} MB; "
        f"worst gain error {worst:.1%}; {wrong} of {8 * outputs} channels wrongly empty or filled"
    )
    return seconds / outputs <= 6 * rows / 20_000


def _lags(rng):
    first, second = [rng.uniform(5, 60), 1], [rng.uniform(2, 10), 1]
    return np.convolve(first, second) if rng.random() < 0.5 else first


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    parsers = {}
    for command in (intervals, size):
        parsers[command] = commands.add_parser(command.__name__, help=command.__doc__.replace("%", "%%"))
        parsers[command].set_defaults(run=command)
    parsers[intervals].add_argument("--repeats", type=int, default=50)
    parsers[size].add_argument("--outputs", type=int, default=10)
    parsers[size].add_argument("--rows", type=int, default=20_000)
    parsers[size].add_argument("--noise", dest="kind", choices=NOISES, default="white")
    options = vars(parser.parse_args(sys.argv[1:] or ["intervals"]))
    raise SystemExit(not options.pop("run")(**options))
