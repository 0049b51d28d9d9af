"""Test signals: for each hold, the level of each input, as -1, 0 or +1."""

import math

import numpy as np
from scipy.signal import max_len_seq  # up here: within a cycle, the import would make the law late

from controller.arrays import Array

_DOUBLET = (1.0, 0.0, -1.0, 0.0)
_HOLDS_FOR_EACH_INPUT = 12  # so that a response has died away before another input repeats the pattern
_FEWEST_BITS = 5


def whole_length(signal: str, inputs: int) -> int:
    """The holds in one whole sequence."""
    if signal == "steps":
        return len(_DOUBLET) * inputs
    return (1 << _bits(_HOLDS_FOR_EACH_INPUT * inputs)) - 1


def shortest_length(inputs: int) -> int:
    """With fewer holds, the inputs cannot be told apart."""
    return len(_DOUBLET) * inputs


def levels(signal: str, inputs: int, holds: int) -> Array:
    return _steps(inputs, holds) if signal == "steps" else _binary(inputs, holds)


def _steps(inputs: int, holds: int) -> Array:
    one_round = np.kron(np.eye(inputs), np.array(_DOUBLET)[:, None])
    return np.resize(one_round, (holds, inputs))


def _binary(inputs: int, holds: int) -> Array:
    """Shifted copies of one maximum-length sequence. Over its length N, any two correlate by -1/N."""
    bits = _bits(holds)
    sequence = 2.0 * max_len_seq(bits)[0] - 1
    # The sequence opens with its longest run, which is no way to meet an unknown plant.
    starts = bits + np.arange(inputs) * (len(sequence) // inputs)
    return np.array([np.roll(sequence, -start)[:holds] for start in starts]).T


def _bits(holds: int) -> int:
    return max(_FEWEST_BITS, math.ceil(math.log2(holds + 1)))
