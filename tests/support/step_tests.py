"""Records of known linear plants, simulated by sim_plant, which shares no code with the fitter."""

import numpy as np
from scipy.signal import fftconvolve, lfilter

from controller.workbench.identification.linear import Segment, fit_output
from sim_plant.linear import transfer_block

# Wood and Berry's column in minutes: (num, den, delay) from reflux and steam, for top and bottom.
WOOD_BERRY = (
    (([12.8], [16.7, 1], 1), ([-18.9], [21, 1], 3)),
    (([6.6], [10.9, 1], 7), ([-19.4], [14.4, 1], 3)),
)
NOISES = ("white", "coloured", "drifting")


def binary_inputs(rng, rows, count, hold):
    """Independent signals of +-1 that switch once in `hold` samples on average."""
    return (-1.0) ** np.cumsum(rng.random((rows, count)) < 1 / hold, axis=0)


def step_response(num, den, delay, rows):
    block, steps = transfer_block("u", "y", num, den, delay), np.empty(rows)
    for row in range(rows):
        block.advance(1.0, [1.0])
        steps[row] = block.read()[0]
    return steps


def respond(channels, inputs):
    """From rest at inputs[0]. A channel is (num, den, delay) or None."""
    moves, rows = np.diff(inputs, axis=0, prepend=inputs[:1]), len(inputs)
    total = np.zeros(rows)
    for channel, own in zip(channels, moves.T, strict=True):
        if channel:
            total += fftconvolve(own, step_response(*channel, rows))[:rows]
    return total


def noise(rng, clean, share, kind="white"):
    """Noise whose standard deviation is `share` of the signal's."""
    values = rng.standard_normal(len(clean))
    if kind == "coloured":  # second order, so not of the family that the fitter's filter assumes
        values = lfilter([1], np.poly([0.9, 0.5]), values)
    elif kind == "drifting":
        walk = np.cumsum(rng.standard_normal(len(clean)))
        values = values + 2 * walk / walk.std()
    return share * clean.std() * values / values.std()


def segment(inputs, output):
    return Segment(inputs, output, np.ones(len(output), dtype=bool))


def fit(inputs, output, **options):
    return fit_output([segment(inputs, output)], **{"signs": [None] * inputs.shape[1], **options})


def simulated(result, inputs):
    """The output's change by the fitted channels, from rest at `inputs[0]`."""
    pairs = zip(result.channels, (inputs - inputs[:1]).T, strict=True)
    return sum(channel.respond(signal) for channel, signal in pairs if channel)


def wood_berry_fits(seed, kind, rows=1000):
    """Pairs of a true channel and its fit, from a test with 5 % noise."""
    rng = np.random.default_rng(seed)
    inputs = binary_inputs(rng, rows, 2, 30)
    for row in WOOD_BERRY:
        clean = respond(row, inputs)
        yield from zip(row, fit(inputs, clean + noise(rng, clean, 0.05, kind)).channels, strict=True)
