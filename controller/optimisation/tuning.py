"""Tuning: what the configuration states, and defaults derived from the model for the rest."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Array
from controller.model.build import spans
from controller.model.submodels import SubModel
from controller.settings.schema import Config

_LONGEST_HORIZON = 2000
_MOST_MOVES = 4000


@dataclass(frozen=True)
class Tuning:
    horizon: int
    moves: tuple[int, ...]
    solver: str
    weight_low: Array
    weight_high: Array
    move_weight: Array
    input_noise: float
    output_noise: float
    reading_noise: Array

    def as_toml(self, config: Config) -> str:
        lines = ["[tuning]", f"horizon = {self.horizon}", f"moves = {list(self.moves)}"]
        lines += [f'solver = "{self.solver}"', f"input_noise = {self.input_noise:.6g}"]
        lines += [f"output_noise = {self.output_noise:.6g}"]
        span = spans(config)
        for index, name in enumerate(config.cv):
            lines += ["", f"[cv.{json.dumps(name, ensure_ascii=False)}]"]
            lines += [
                f"weight_low = {self.weight_low[index]:.6g}",
                f"weight_high = {self.weight_high[index]:.6g}",
            ]
            lines += [f"noise = {self.reading_noise[index] * span[name]:.6g}"]
        for name, weight in zip(config.mv, self.move_weight, strict=True):
            lines += ["", f"[mv.{json.dumps(name, ensure_ascii=False)}]", f"move_weight = {weight:.6g}"]
        return "\n".join(lines) + "\n"


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)


def _shape(steps: Array) -> tuple[int, int]:
    """Samples to settle within 5 %, and to start in the right direction, for the slowest channel."""
    slope = steps[-1] - steps[-2]
    halfway = steps[len(steps) // 2] - steps[len(steps) // 2 - 1]
    ramps = (np.abs(slope) > 1e-12) & (np.abs(slope - halfway) < 1e-3 * np.abs(slope))
    steps = np.where(ramps, np.diff(steps, axis=0, prepend=0), steps)  # an integrator settles in rate
    peak = np.abs(steps).max(axis=0)
    matters = peak > 1e-3 * peak.max(axis=1, keepdims=True)
    unsettled = (np.abs(steps - steps[-1]) > 0.05 * peak)[:, matters].any(axis=1)
    started = (steps * np.sign(steps[-1]) > 0.02 * peak)[:, matters].argmax(axis=0)
    return int(np.flatnonzero(unsettled).max(initial=0)) + 1, int(started.max(initial=0))


def _blocked_moves(horizon: int, settling: int, mvs: int) -> tuple[int, ...]:
    """Doubling intervals, early enough for the last move to settle within the horizon."""
    last = max(horizon - settling, horizon // 5)
    return (0, *(2**power for power in range(last.bit_length()) if 2**power < horizon))[: _MOST_MOVES // mvs]


def derive_tuning(config: Config, submodels: Sequence[SubModel]) -> Tuning:
    given, span, mvs = config.tuning, spans(config), len(config.mv)
    shapes = [_shape(model.step_response(_LONGEST_HORIZON)[:, :, :mvs]) for model in submodels]
    settling, dead_time = (max(values) for values in zip(*shapes, strict=True))

    stated = tuple(range(given.moves)) if isinstance(given.moves, int) else tuple(given.moves or ())
    needed = max(20, settling + max(settling // 3, *stated, 0))
    horizon = given.horizon or min(needed, _LONGEST_HORIZON)
    moves = tuple(move for move in stated if move < horizon) or _blocked_moves(horizon, settling, mvs)

    # Each rank outweighs the next tenfold, and the last still outweighs the costs: a cost pushes a
    # CV of unit scaled gain only a quarter of a percent of its range out of its zone.
    largest_cost = max(abs(mv.cost) * span[name] for name, mv in config.mv.items())
    ranks = sorted({cv.rank for cv in config.cv.values()}, reverse=True)
    ratio = min(10.0, 1e4 ** (1 / max(1, len(ranks) - 1)))
    by_rank = {rank: (200 * largest_cost or 1.0) * ratio**place for place, rank in enumerate(ranks)}
    low = np.array([_first(cv.weight_low, cv.weight, by_rank[cv.rank]) for cv in config.cv.values()])
    high = np.array([_first(cv.weight_high, cv.weight, by_rank[cv.rank]) for cv in config.cv.values()])

    # With R = (T^2 / p) sum W g^2, a plant without dynamics answers with a time constant of T samples.
    gains = np.max([np.abs(model.step_response(horizon)).max(axis=0) for model in submodels], axis=0)
    response_time = max(1.0, horizon / 30, dead_time / 2)
    leverage = np.maximum(low, high) @ gains[:, :mvs] ** 2
    leverage = np.maximum(leverage, 1e-6 * leverage.max() or 1.0)
    suppression = response_time**2 / horizon * leverage
    move_weight = [_first(mv.move_weight, r) for mv, r in zip(config.mv.values(), suppression, strict=True)]

    # The filter extrapolates an error as an input disturbance. Across a long dead time that
    # magnifies model error, so it is slowed in proportion.
    input_noise = 0.01 / max(1.0, float(np.linalg.norm(gains, axis=1).max())) / max(1.0, dead_time / 2)
    return Tuning(
        horizon,
        moves,
        given.solver,
        low,
        high,
        np.array(move_weight),
        _first(given.input_noise, input_noise),
        _first(given.output_noise, 0.002),
        np.array([cv.noise / span[name] if cv.noise else 0.01 for name, cv in config.cv.items()]),
    )
