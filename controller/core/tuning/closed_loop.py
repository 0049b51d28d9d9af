"""The closed loop in the frequency domain, while some CVs ride their limits and no MV meets one.

With S(z) the transform of the model's step response, and P(z) that of the plant's,

    moves = D moves + N residuals + K set points,        residuals = (P - S) moves + disturbances.

D and K come from the move plan, and N from the plan and the filter. The contour lies just outside the
unit circle, to pass the poles at z = 1.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import schur

from controller.core.arrays import Array
from controller.core.model.disturbances import filter_matrices, settled_covariance
from controller.core.model.submodels import Blocks, summed_powers_trend
from controller.core.tuning.units import Unit


@dataclass(frozen=True)
class Knobs:
    """The tuning of one unit: the first two for each of its MVs, then each input, then each CV."""

    move_weight: Array
    approach: Array
    input_noise: Array
    output_noise: Array
    rate_noise: Array
    target_filter: Array


@dataclass(frozen=True)
class Behaviour:
    """The first axis is that of the plants, of which the first is the model."""

    stable: Array
    tracking: Array  # (plant, held CV): the integrated absolute error after a unit step of its set point
    rejection: Array  # (plant, MV): the same after an unmeasured unit step at that MV
    peak: Array  # the largest sensitivity, with one loop opened at a time
    jitter: Array  # of each MV, from the readings' noise: its standard deviation
    travel: Array  # likewise, that of its moves
    kick: Array  # of each MV: its largest first move after a unit step of a set point


class Spectrum:
    """What a unit's model is along the contour."""

    def __init__(self, unit: Unit) -> None:
        self.unit, outside = unit, 0.05 / unit.span
        spread = np.geomspace(outside / 2, np.pi, round(13 * np.log10(2 * np.pi / outside)))
        # Dead time turns the phase evenly, which a logarithmic spacing would miss.
        even = np.linspace(0, min(np.pi, 14 / (1 + unit.timing.max())), 26)
        self.angles = angles = np.union1d(spread[(spread < even[2]) | (spread > even[-1])], [*even, np.pi])
        self.z = z = (1 + outside) * np.exp(1j * angles)
        self.widths = np.gradient(angles) / np.pi

        early = min(unit.horizon, int(unit.onsets.max()) + 24)
        ahead = np.append(np.linspace(1, early, min(early, 70)), np.geomspace(early, unit.horizon, 24))
        self.ahead = np.unique(ahead.round().astype(int))  # the predictions that stand for the horizon
        edges = np.concatenate([[0.5], (self.ahead[1:] + self.ahead[:-1]) / 2, [unit.horizon + 0.5]])
        self.shares = np.diff(edges) / unit.horizon

        count, at = len(unit.steps), z[:, None, None]
        transient = unit.steps - unit.gains.offset - unit.gains.slope * np.arange(1, count + 1)[:, None, None]
        powers, flat = np.exp(-np.log(z)[:, None] * np.arange(1, count + 1)), transient.reshape(count, -1)
        parts = [powers[:, start:end] @ flat[start:end] for start, end in pairwise([0, *self.ahead, count])]
        with np.errstate(invalid="ignore", divide="ignore"):  # what is left goes on fading as it did
            fading = np.clip(np.nan_to_num(flat[-1] / flat[-2]), 0, 1 - 1e-7)
        parts[-1] = parts[-1] + powers[:, -1:] * flat[-1] * fading / (z[:, None] - fading)
        later = np.cumsum(parts[::-1], axis=0)[::-1].reshape(len(parts), len(z), *transient.shape[1:])
        times = np.append(0, self.ahead)[:, None, None, None]
        level = unit.gains.offset + unit.gains.slope * times
        shifted = later * at**times + level / (at - 1) + unit.gains.slope * at / (at - 1) ** 2
        self.model, self.past = shifted[0], shifted[1:]  # the latter: what past moves add to each prediction

        self.system = a, _, c = unit.system
        self.end = summed_powers_trend(c, a)
        self._ramps = summed_powers_trend(np.eye(len(a)), a).slope @ np.linalg.pinv(self.end.slope, 1e-6)
        self._filters: dict[bytes, Array] = {}
        f, rows, self.forecast = (
            self._matrices(*np.zeros((3, 1)))[0],
            np.eye(len(c), len(a) + len(c), len(a)),
            [],
        )
        for gap in np.diff(self.ahead, prepend=0).tolist():
            self.forecast.append(rows := rows @ np.linalg.matrix_power(f, gap))

    def _matrices(self, input_noise: Array, output_noise: Array, rate_noise: Array) -> tuple[Array, Array]:
        a, b, c = self.system
        blocks = Blocks(a[None], (b * input_noise)[None], c[None])
        f, q = filter_matrices(blocks, 1.0, output_noise[None], rate_noise[None], self._ramps[None])
        return f[0], q[0]

    def estimate(self, knobs: Knobs) -> Array:
        """(point, state, CV): the filter's state for each residual, once its gain has settled."""
        noises = knobs.input_noise, knobs.output_noise, knobs.rate_noise
        if (key := np.concatenate(noises).tobytes()) not in self._filters:
            (f, q), unit = self._matrices(*noises), self.unit
            variances = unit.noise**2 * unit.reading_period
            h = np.eye(len(variances), len(f), len(f) - len(variances))
            p = settled_covariance(f, q, h.T / variances @ h)
            gain = np.linalg.solve(h @ p @ h.T + np.diag(variances), h @ p).T
            states = transfer(gain.T, (f - gain @ h @ f).T, np.eye(len(f)), self.z).swapaxes(1, 2)
            self._filters[key] = states * later(self.z, unit.reading_delay[None])
        return self._filters[key]


def later(z: Array, samples: Array) -> Array:
    """The factor that delays a signal, interpolating between samples."""
    whole, at = np.floor(samples), z.reshape(-1, *[1] * samples.ndim)
    return np.asarray(np.exp(-whole * np.log(at)) * (1 + (samples - whole) * (1 / at - 1)))


def transfer(rows: Array, a: Array, b: Array, z: Array) -> Array:
    """rows (I - A / z)^-1 B at each point. Schur's form, unlike eigenvectors, bears repeated poles."""
    triangle, basis = schur(a, output="complex")
    solved = np.repeat((rows @ basis).T[:, None], len(z), axis=1)
    for start in range(0, len(a), 16):  # in groups, as one large product is far quicker than many thin ones
        group = slice(start, start + 16)
        solved[group] = solved[group] * z[:, None] + np.tensordot(
            triangle[:start, group].T, solved[:start], 1
        )
        for state in range(len(a))[group]:
            solved[state] += np.tensordot(triangle[start:state, state], solved[start:state], 1)
            solved[state] /= z[:, None] - triangle[state, state]
    return np.tensordot(solved, basis.conj().T @ b, axes=(0, 0))


class ClosedLoop:
    """`held` are the CVs that ride a limit. `plants` are (plant, point, CV, MV), beginning with the model."""

    def __init__(self, spectrum: Spectrum, held: Array, plants: Array) -> None:
        self._spectrum, self._held, self._plants = spectrum, held, plants
        unit, mvs = spectrum.unit, spectrum.model.shape[2]
        steps = np.concatenate([np.zeros((1, len(held), mvs)), unit.steps[: unit.horizon, held]])
        effects = steps[np.maximum(spectrum.ahead[:, None] - unit.moves, 0)].swapaxes(1, 2)
        effects = effects.reshape(len(spectrum.ahead) * len(held), -1)
        weighted = effects.T * np.outer(spectrum.shares, unit.weights[held]).ravel()
        past = spectrum.past[:, :, held].transpose(0, 2, 1, 3).reshape(len(effects), -1)
        self._hessian, self._on_past = weighted @ effects, weighted @ past
        self._on_state = weighted @ np.array(spectrum.forecast)[:, held].reshape(len(effects), -1)
        self._on_level = weighted.reshape(len(weighted), -1, len(held)).sum(axis=1)

        self._ramps = ramps = unit.integrating[held, None]
        self._gains = np.where(ramps, unit.gains.slope[held], unit.gains.offset[held])
        self._inverse = np.linalg.pinv(self._gains, 1e-10) * unit.targeted
        levels, end = np.eye(len(unit.weights))[held], spectrum.end
        self._ends = np.where(
            ramps, np.hstack([end.slope[held], 0 * levels]), np.hstack([end.offset[held], levels])
        )
        slopes = unit.horizon * self._gains * ramps
        self._balance = slopes.T * (unit.weights[held] / 3) @ slopes
        self._change = (1 - 1 / spectrum.z)[:, None, None]
        self._turn = np.exp(1j * (len(held) + ramps.sum()) * np.angle(self._change[:, 0, 0]))
        self._errors = plants - spectrum.model

    def law(self, knobs: Knobs) -> tuple[Array, Array, Array]:
        """I - D, N and K."""
        spectrum, mvs, moves = self._spectrum, len(knobs.move_weight), len(self._spectrum.unit.moves)
        pull = (np.diag(knobs.move_weight / knobs.approach) + self._balance) * spectrum.unit.targeted
        hessian = self._hessian + np.diag(np.tile(knobs.move_weight, moves)) + np.tile(pull, (moves, moves))
        first = np.linalg.solve(hessian, np.eye(len(hessian), mvs)).T
        to_target = first.reshape(mvs, moves, mvs).sum(axis=1) @ pull @ self._inverse
        past = (first @ self._on_past).reshape(mvs, -1, mvs).swapaxes(0, 1)
        returned = np.eye(mvs) + past + to_target @ self._gains * (1 / self._change - 1)
        share, state = 1 / (1 + knobs.target_filter[self._held, None]), spectrum.estimate(knobs)
        smoothed = self._ends @ state * (share / (1 - (1 - share) * (1 - self._change)))
        from_residuals = -(first @ self._on_state @ state) - to_target @ smoothed
        return returned, from_residuals, first @ self._on_level + to_target * ~self._ramps.T

    def behaviour(self, knobs: Knobs) -> Behaviour:
        spectrum, held, plants = self._spectrum, self._held, self._plants
        returned, from_residuals, from_setpoints = self.law(knobs)
        whole = returned - from_residuals @ self._errors
        phase = np.linalg.slogdet(whole)[0] * self._turn
        stable = np.abs(np.angle(phase[:, 1:] / phase[:, :-1]).sum(axis=1)) < np.pi / 2
        inverse = 1 / whole if whole.shape[-1] == 1 else np.linalg.inv(whole)
        feedback, outputs = inverse @ from_residuals, plants[:, :, held]

        tracking = (np.eye(len(held)) - outputs @ (inverse @ from_setpoints)) / self._change
        at_inputs = np.eye(whole.shape[-1]) + feedback @ plants
        at_outputs = 1 + np.einsum("pfcm,pfmc->pfc", outputs, feedback[..., held])
        loops = np.abs(np.concatenate([at_outputs, np.einsum("pfmm->pfm", at_inputs)], axis=2))
        importance = np.sqrt(spectrum.unit.weights[held])
        unit = spectrum.unit
        noise = np.abs(feedback[0]) ** 2 @ unit.noise**2
        return Behaviour(
            stable,
            importance @ self._integrated(tracking) / importance,
            importance @ self._integrated(outputs @ at_inputs),
            loops.max(axis=(1, 2)),
            np.sqrt(
                spectrum.widths @ (noise / np.maximum(np.abs(self._change[:, 0]), 1 / unit.horizon) ** 2)
            ),
            np.sqrt(spectrum.widths @ noise),
            np.abs(from_setpoints).max(axis=1),
        )

    def _integrated(self, errors: Array) -> Array:
        """Near the integral of |e(t)|, by Carlson's inequality from the energies of e(t) and of t e(t)."""
        sizes, angles = np.abs(errors), self._spectrum.angles
        energy = np.einsum("f,pfij->pij", self._spectrum.widths, sizes**2)
        spread = np.einsum("f,pfij->pij", 1 / np.diff(angles) / np.pi, np.diff(sizes, axis=1) ** 2)
        return np.asarray(2 * (energy * (spread + energy / 16)) ** 0.25)
