"""Compare fits on blocks of samples."""

from dataclasses import replace

import numpy as np

from controller.core.arrays import Array
from controller.workbench.identification.linear.least_squares import LeastSquares, damped_gram
from controller.workbench.identification.linear.solver import ShapeFit, refine

_FOLDS, _SHORT_BLOCKS, _LONG_BLOCKS = 5, 50, 8
_MATERIAL = 2 / 3  # of the mean square simulation error


def _blocks(count: int, blocks: int) -> Array:
    return np.arange(count) * min(blocks, count) // count


def _held_back_losses(trial: ShapeFit, folds: Array) -> Array:
    """The loss on each fold when the fit is redone without it, to first order in the parameters."""
    rows, sizes = trial.jacobian
    gram, losses = damped_gram(rows, sizes), []
    for fold in range(folds.max() + 1):
        own, residual = rows.compress(folds == fold, axis=1), trial.residual[folds == fold]
        # A tenth of the fold stays, or one that holds an input's only move could not be predicted at all.
        change = np.linalg.solve(gram - 0.9 * own @ own.T, 0.9 * own @ residual)
        losses.append(np.sum((residual + change @ own) ** 2))
    return np.asarray(np.array(losses) + trial.criterion.floor / len(losses))


def held_back_loss(trial: ShapeFit) -> float:
    """Over interleaved short blocks, each predicted by a fit that did not see it."""
    return float(_held_back_losses(trial, _blocks(len(trial.residual), _SHORT_BLOCKS) % _FOLDS).sum())


def _clearly_less(losses: Array, rivals: Array, errors: float = 1.0) -> bool:
    """By more than so many standard errors over the blocks."""
    falls = rivals - losses
    return bool(falls.mean() > errors * falls.std(ddof=1) / np.sqrt(len(falls)))


def simulates_better(errors: Array, rivals: Array, share: float) -> bool:
    """Whether the squared errors are below that share of the rival's, and less throughout."""
    losses, others = (np.bincount(_blocks(len(own), _LONG_BLOCKS), own**2) for own in (errors, rivals))
    return losses.sum() < share * others.sum() and _clearly_less(losses, others)


def simulates_far_better(criterion: LeastSquares, residual: Array, rival: Array) -> bool:
    """Compare two filtered residuals as simulation errors, which neither was fitted to."""
    errors = criterion.whiten.inverse(np.array([residual, rival]))
    own, other = np.hstack(
        [errors[:, part] - errors[:, part].mean(axis=1, keepdims=True) for part in criterion.parts]
    )
    return other @ other > criterion.floor and simulates_better(own, other, _MATERIAL)


def plain_if_better(filtered: ShapeFit) -> ShapeFit:
    """Drop the noise filter if, without it, held-back blocks are simulated clearly better.

    The filter rightly ignores drift. But when the error comes from a plant that is not linear, it trades
    the slow response, which a controller needs most, for the fast one.
    """
    criterion = filtered.criterion
    if criterion.noise is None or not filtered.shapes:
        return filtered
    start = ShapeFit(replace(criterion, noise=None), filtered.shapes)
    coefficients = np.concatenate([own.coefficients for own in filtered.channels.values()])
    errors = start.project.target[0] - coefficients @ start.responses
    raw, blocks = refine(start), _blocks(len(errors), _LONG_BLOCKS)
    losses, rivals = _held_back_losses(raw, blocks), np.bincount(blocks, errors**2)
    # A drift has few independent parts, and one of them often looks like the answer to an input.
    drifts = criterion.noise.memory > len(errors) / _LONG_BLOCKS
    return raw if _clearly_less(losses, rivals, 2.5 if drifts else 1.0) else filtered
