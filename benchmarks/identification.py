"""The linear fitter: python -m benchmarks.identification [REPEATS]"""

import sys

import numpy as np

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


if __name__ == "__main__":
    sys.exit(not intervals(int(sys.argv[1]) if sys.argv[1:] else 20))
