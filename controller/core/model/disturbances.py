"""What an unmeasured step in an input does to the CVs, in few enough states for one filter to watch them all.

The filter needs only the shape of a disturbance, so each input's column of responses is reduced to a few
states, whatever the number of its channels. Time counts from when the first CV shows the step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from controller.core.arrays import Array
from controller.core.model.filter_groups import MOST_STATES, alike, strongest_states
from controller.core.model.responses import Responses
from controller.core.model.submodels import Blocks, stacked

_MOST_STATES = 6  # for one input
_KEPT = 0.02  # of the largest Hankel singular value
_MOST_IN_A_BLOCK = 160  # states and CVs; a larger model is filtered in groups, which share nothing
_PLACES = 30


@dataclass(frozen=True)
class _Column:
    outputs: Array
    a: Array
    b: Array
    c: Array  # (one of `outputs`, state)

    @cached_property
    def root(self) -> Array:
        """Of the state's covariance, under steps of unit size."""
        values, vectors = np.linalg.eigh(solve_discrete_lyapunov(self.a, np.outer(self.b, self.b)))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


@dataclass(frozen=True)
class Disturbances:
    columns: dict[int, _Column]  # by input; without what integrates
    slopes: Array  # (CV, input)

    @classmethod
    def of(cls, responses: Responses, slopes: Array) -> "Disturbances":
        pulses = np.diff(responses.steps, axis=0, prepend=0)
        sizes, largest = np.abs(responses.steps).max(axis=0, initial=0), np.zeros(len(slopes))
        np.maximum.at(largest, responses.outputs, sizes)
        columns = {}
        for source in np.unique(responses.inputs[sizes > 0]).tolist():
            pairs = np.flatnonzero((responses.inputs == source) & (sizes > 0))
            outputs, own = responses.outputs[pairs], pulses[:, pairs]
            # Relative to what else moves each CV, so that neither a range nor a weak channel has a say.
            matters = (shares := sizes[pairs] / largest[outputs]) >= 0.1 * shares.max()
            first = int((own[:, matters] != 0).any(axis=1).argmax())
            own = np.vstack([own[: first + 1].sum(axis=0), own[first + 1 :]]) - slopes[outputs, source]
            if np.abs(own.cumsum(axis=0) / largest[outputs]).max() > 1e-6 and len(own) > 8:
                a, b, c = _realised(own / largest[outputs])
                columns[source] = _Column(outputs, a, b, c * largest[outputs, None])
        return cls(columns, slopes)

    def system(self, cvs: Array, noise: Array, most: int = _MOST_IN_A_BLOCK) -> tuple[Array, Array, Array]:
        """A, B and C from steps of so much in each input to increments of these CVs.

        With more than the `most` states, only the strongest few are kept.
        """
        place = np.full(len(self.slopes), -1)
        place[cvs] = np.arange(len(cvs))
        near = {i: each for i, each in self.columns.items() if noise[i] and (place[each.outputs] >= 0).any()}
        ramps = np.flatnonzero(self.slopes[cvs].any(axis=1))
        a = block_diag(
            *(each.a for each in near.values()), np.eye(len(ramps)), np.zeros((int(not near),) * 2)
        )
        b, c, start = np.zeros((len(a), self.slopes.shape[1])), np.zeros((len(cvs), len(a))), 0
        for source, each in near.items():
            states, rows = slice(start, start := start + len(each.a)), place[each.outputs]
            b[states, source], c[rows[rows >= 0], states] = each.b, each.c[rows >= 0]
        b[start : start + len(ramps)], c[ramps, start + np.arange(len(ramps))] = self.slopes[cvs[ramps]], 1
        if start <= most:
            return a, b * noise, c
        root = block_diag(*(each.root * noise[source] for source, each in near.items()))
        changes = strongest_states(a[:start, :start], root, c[:, :start])
        there, back = (block_diag(each, np.eye(len(ramps))) for each in changes)
        return there @ a @ back, there @ b * noise, c @ back

    def blocks(self, noise: Array) -> Blocks:
        """For steps of so much in each input."""
        if len(self.slopes) + sum(len(each.a) for each in self.columns.values()) <= _MOST_IN_A_BLOCK:
            a, b, c = self.system(np.arange(len(self.slopes)), noise)
            return Blocks(a[None], b[None], c[None])
        shares = self.slopes * noise
        for source, each in self.columns.items():
            shares[each.outputs, source] += np.linalg.norm(each.c @ each.root, axis=1) * noise[source]
        groups = alike(np.abs(shares))
        a, b, c = map(stacked, zip(*(self.system(cvs, noise, MOST_STATES) for cvs in groups), strict=True))
        return Blocks(a, b, c, stacked([cvs + 1 for cvs in groups], 1).astype(int) - 1)


def _realised(pulses: Array) -> tuple[Array, Array, Array]:
    """A balanced realisation of pulse responses, (sample, output), from a Hankel matrix that thins out."""
    half = (len(pulses) - 2) // 2
    places = np.unique(np.round(5 * np.expm1(np.linspace(0, np.log1p(half / 5), _PLACES)))).astype(int)
    root = np.sqrt(np.gradient(places))
    weights, times = np.outer(root, root)[:, None], np.add.outer(places, places)
    hankel, later = ((pulses[times + k].swapaxes(1, 2) * weights).reshape(-1, len(places)) for k in (0, 1))
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    order = max(min(int((values > _KEPT * values[0]).sum()), _MOST_STATES), 1)
    scales = np.sqrt(values[:order]) + 1e-150
    a = (left[:, :order] / scales).T @ later @ (right[:order].T / scales)
    a /= max(np.abs(np.linalg.eigvals(a)).max() / (1 - 0.02 / len(pulses)), 1)
    b = scales * right[:order, 0] / root[0]
    states, power = b[None], a
    while len(states) < len(pulses):
        states, power = np.vstack([states, states @ power.T]), power @ power
    # Early samples count as much as the long tail, since feedback acts on them.
    rows, steps = (each.cumsum(axis=0)[np.unique(times)] for each in (states[: len(pulses)], pulses))
    return a, b, np.linalg.lstsq(rows, steps, rcond=1e-6)[0].T


def filter_matrices(
    blocks: Blocks, input_noise: float, output_noise: Array, rate_noise: Array, ramps: Array
) -> tuple[Array, Array]:
    """F and Q of `ResidualFilter`. Noises are (block, output); `ramps` are states of unit slope."""
    count, outputs, order = blocks.c.shape
    f = np.tile(np.eye(order + outputs), (count, 1, 1))
    f[:, :order, :order], f[:, order:, :order] = blocks.a, blocks.c @ blocks.a
    g, rates = np.concatenate([blocks.b, blocks.c @ blocks.b], axis=1), ramps * rate_noise[:, None]
    q = input_noise**2 * g @ g.swapaxes(1, 2)
    q[:, order:, order:] += output_noise[:, None] ** 2 * np.eye(outputs)
    q[:, :order, :order] += rates @ rates.swapaxes(1, 2)
    return f, q


def settled_covariance(f: Array, q: Array, information: Array) -> Array:
    """The Riccati recursion by doubling: each round stands for twice as many samples as the last."""
    a, g, p, identity = f.swapaxes(-1, -2), information, q, np.eye(f.shape[-1])
    for _ in range(18):
        inverse = np.linalg.inv(identity + g @ p)
        carried, back = inverse @ a, a.swapaxes(-1, -2)
        growth = back @ p @ carried
        a, g, p = a @ carried, g + a @ inverse @ g @ back, p + growth
        if (np.einsum("...ii->...i", growth) <= 1e-6 * np.einsum("...ii->...i", p) + 1e-300).all():
            break
    return p
