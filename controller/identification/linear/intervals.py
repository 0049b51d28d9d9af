"""Confidence intervals of the gains."""

import numpy as np
from scipy.special import stdtrit

from controller.arrays import Array
from controller.identification.linear.criterion import damped_gram
from controller.identification.linear.noise import inflation
from controller.identification.linear.solver import Trial


def half_widths(final: Trial, filtered: Trial) -> Array:
    """For each channel of `final`, at 95 %. The noise is as `filtered` found it, on the same samples.

    To first order a gain's error is a weighted sum of the noise. Its variance follows from the noise
    model, and from any colour that the filter left.
    """
    rows, sizes = final.jacobian
    gram = damped_gram(rows, sizes)
    weights = np.linalg.inv(gram)[final.gain_rows] @ rows
    if final is not filtered:
        weights = filtered.criterion.whiten.inverse_transposed(final.criterion.whiten.transposed(weights))
    freedom = max(len(final.residual) - filtered.project.rank - len(rows), 1)
    colour = inflation(filtered.residual, weights, filtered.criterion.floor)
    variances = (weights**2).sum(axis=1) * colour * filtered.loss / freedom
    return np.asarray(stdtrit(np.maximum(freedom / colour, 2), 0.975) * np.sqrt(variances))
