"""Cuts the disturbances of a large model into groups of CVs, each small enough for a quick filter."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from controller.core.arrays import Array

MOST_CVS, MOST_STATES = 16, 48  # in a group


def alike(shares: Array) -> list[Array]:
    """`shares` is (CV, input). The CVs that the same inputs reach learn most from each other."""
    rows = shares / (np.linalg.norm(shares, axis=1, keepdims=True) + 1e-300)
    likeness = rows @ rows.T
    labels, groups = connected_components(likeness > 0, directed=False)[1], list[list[int]]()
    for label in np.unique(labels):
        left = np.flatnonzero(labels == label)
        while len(left):
            part, left = [int(left[0])], left[1:]
            while len(left) and len(part) < MOST_CVS:
                nearest = int((likeness[part][:, left] ** 2).sum(axis=0).argmax())
                part, left = [*part, int(left[nearest])], np.delete(left, nearest)
            if (room := next((each for each in groups if len(each) + len(part) <= MOST_CVS), None)) is None:
                groups.append(room := [])
            room += part
    return [np.sort(each) for each in groups]


def strongest_states(a: Array, root: Array, c: Array) -> tuple[Array, Array]:
    """Balanced truncation of a stable system: the matrices that take its state to a shorter one, and back.

    `root` times its transpose is the state's covariance. Every output counts alike.
    """
    c = c / (np.linalg.norm(c @ root, axis=1, keepdims=True) + 1e-300)
    seen, power = c.T @ c, csr_array(a.T)
    while power.nnz and np.abs(power.data).max() > 1e-4:  # each round doubles the samples that are summed
        seen, power = seen + power @ (power @ seen).T, power @ power
    weighted = seen @ csr_array(root)
    squares, vectors = eigh(csr_array(root.T) @ weighted, subset_by_index=[len(a) - MOST_STATES, len(a) - 1])
    kept = squares > 1e-12 * squares[-1]
    squares, vectors = squares[kept], vectors[:, kept]
    return (weighted @ vectors / squares**0.75).T, root @ vectors / squares**0.25
