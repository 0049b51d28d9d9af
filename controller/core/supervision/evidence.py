"""Whether a stretch of one CV's readings shows the answer to our moves that the model expects.

    readings = sum_j theta_j effect_j + load + noise

`effect_j` is what input j should have done. The load is any line, plus a smooth wander (integrated
random walk) of whatever size fits best. A load can mirror the trend of our moves, but not their
corners, so the corners decide between the hypotheses on theta.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.core.arrays import Array

FEWEST_READINGS = 8
_MOST_POINTS = 40  # longer stretches are averaged in blocks
_MOST_INPUTS = 8
_WANDERS = np.append(0, np.logspace(0, 12, 19))  # its largest variance over the noise's
_CHANNEL_ERROR = 0.2  # each theta's spread about the common ratio
# Ratios of the plant's gain to the model's, each with the log of its prior weight.
_SOUND = {0.12: -9.0, 0.2: -7.0, 0.35: -4.0, 0.5: -2.0, 0.7: -1.0, 1.0: -1.0, 1.4: -1.0, 2.0: -2.0, 3.5: -3.0}
_REVERSED = {-0.3: -2.5, -0.6: -1.5, -1.0: -1.0, -1.6: -1.5, -3.0: -2.5}
_RATIOS = np.array([*_SOUND, *_REVERSED, 0.0])
_PRIORS = np.array([*_SOUND.values(), *_REVERSED.values(), 0.0])


@dataclass(frozen=True)
class Evidence:
    """Logs of the odds of each fault against a plant that answers. Pairs are (no answer, wrong direction)."""

    of_cv: Array  # (2,): the CV answers no input as it should
    of_inputs: Array  # (2, input): that input alone is at fault
    blur: float  # the RMS of what the best hypothesis leaves to the load and the noise

    def acquitting_less(self, share: float) -> "Evidence":
        of_cv, of_inputs = (np.maximum(odds, share * odds) for odds in (self.of_cv, self.of_inputs))
        return Evidence(of_cv, of_inputs, self.blur)

    @staticmethod
    def strongest(found: "list[Evidence]") -> "Evidence":
        """On each question, whichever speaks most clearly, for or against."""

        def clearest(odds: Array) -> Array:
            return np.asarray(np.take_along_axis(odds, np.abs(odds).argmax(axis=0)[None], axis=0)[0])

        of_cv, of_inputs = (
            np.array([each.of_cv for each in found]),
            np.array([each.of_inputs for each in found]),
        )
        return Evidence(clearest(of_cv), clearest(of_inputs), found[0].blur)


@lru_cache(maxsize=128)
def _modes(times: tuple[float, ...]) -> tuple[Array, Array]:
    """Rows that remove any line and make the wander's parts independent; and their variances, rising."""
    t = (np.array(times) - times[0]) / (times[-1] - times[0])
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    curved = np.linalg.qr(np.vander(t, 2), "complete")[0][:, 2:]
    variances, vectors = np.linalg.eigh(curved.T @ (early**2 * (3 * late - early)) @ curved)
    return (curved @ vectors).T, variances / variances[-1]


@lru_cache(maxsize=_MOST_INPUTS + 1)
def _hypotheses(inputs: int) -> tuple[Array, Array]:
    """The thetas of each, and their variance."""
    alone = np.concatenate([1 - np.eye(inputs), 1 - 2 * np.eye(inputs)])
    thetas = np.concatenate([np.outer(_RATIOS, np.ones(inputs)), alone])
    return thetas, (_CHANNEL_ERROR * np.append(np.maximum(np.abs(_RATIOS), 0.05), np.ones(2 * inputs))) ** 2


def weigh(readings: Array, effects: Array, least_noise: float) -> Evidence | None:
    """`readings` are NaN where there is none, and `effects` is (sample, input). None if they are too few."""
    times = np.flatnonzero(np.isfinite(readings))
    if len(times) < FEWEST_READINGS:
        return None
    block = -(-len(times) // _MOST_POINTS)
    blocks = times[len(times) % block :].reshape(-1, block)
    rows, variances = _modes(tuple((blocks - blocks[0, 0]).sum(axis=1).tolist()))
    y, m = (rows @ each.take(blocks, axis=0).sum(axis=1) / block for each in (readings, effects))
    quick = slice(len(y) // 2)  # the modes in which neither a load nor the plant does much
    total = m.sum(axis=1)
    noise = max(min(each @ each / len(each) for each in (y[quick], (y - total)[quick])), least_noise**2)

    # The inputs that did least count as one, and none of them is suspected.
    inputs, sizes = m.shape[1], np.abs(m).max(axis=0)
    main = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_INPUTS)]
    m = m.take(main, axis=1)
    m = np.concatenate([m, (total - m.sum(axis=1))[:, None]], axis=1)
    thetas, spreads = _hypotheses(count := m.shape[1])
    # Axes: wander, hypothesis, and then mode or input. The channels' errors are integrated out.
    weights = 1 / (noise * (1 + _WANDERS[:, None] * variances))
    errors, weighted = y - thetas @ m.T, weights[:, :, None] * m
    sizes, directions = np.linalg.eigh(m.T @ weighted)
    growth = 1 + spreads[:, None] * np.maximum(sizes, 0)[:, None]
    explained = spreads[:, None] * (errors @ weighted @ directions) ** 2 / growth
    misfit = (
        weights @ errors.T**2
        + (np.log(growth) - explained) @ np.ones(count)
        - np.log(weights).sum(axis=1)[:, None]
    )
    likelihoods = np.logaddexp.reduce(-misfit / 2, axis=0)

    blur = max(float((errors**2).sum(axis=1).min() / len(y)) ** 0.5, least_noise)
    common = likelihoods[: len(_RATIOS)] + _PRIORS
    sound = np.logaddexp.reduce(common[_RATIOS > 0])
    faults = np.array([common[-1], np.logaddexp.reduce(common[_RATIOS < 0])])
    # An input that is at fault is compared with the same model when it is not, so that a CV on which it
    # has no effect has no say. A CV that fits another ratio better speaks against the fault.
    nominal = likelihoods[list(_SOUND).index(1.0)]
    of_inputs = np.full((2, inputs), nominal)
    of_inputs[:, main] = likelihoods[len(_RATIOS) :].reshape(2, count)[:, :-1]
    return Evidence(faults - sound, of_inputs - max(nominal, sound), blur)
