"""The tuning in force."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import scales
from controller.core.model.submodels import Blocks
from controller.settings.schema import Config, first


def zone_weights(config: Config) -> Array:
    """Each rank outweighs the next tenfold, up to a hundredfold in all: the target keeps them strict."""
    scale, base = scales(config), 1.0
    if not config.tuning.target:
        # A cost then pushes a CV of unit scaled gain a quarter of a percent of its range out of its zone.
        costs = {name: variable.cost for name, variable in (config.cv | config.mv).items()}
        base = 200 * max(abs(cost) * scale[name].units(np.nan) for name, cost in costs.items()) or 1.0
    order = sorted({rank for cv in config.cv.values() for rank in cv.ranks}, reverse=True)
    ratio = min(10.0, 100 ** (1 / max(1, len(order) - 1)))
    by_rank = {rank: base * ratio**place for place, rank in enumerate(order)}
    return np.array(
        [
            [first(cv.weight_low, cv.weight, by_rank[cv.ranks[0]]) for cv in config.cv.values()],
            [first(cv.weight_high, cv.weight, by_rank[cv.ranks[1]]) for cv in config.cv.values()],
        ]
    )


def reading_noise(config: Config) -> Array:
    scale = scales(config)
    return np.array(
        [cv.noise / scale[name].units(np.nan) if cv.noise else 0.01 for name, cv in config.cv.items()]
    )


@dataclass(frozen=True)
class Tuning:
    """The search gives a value for each variable where the rules give one for all."""

    horizon: int
    moves: tuple[int, ...]
    solver: str
    integrating: Array
    ranks: Array  # (side, CV), low first
    weights: Array  # likewise
    move_weight: Array
    strength: Array  # (sub-model, MV): an MV's gain, as a share of its largest in any sub-model
    approach: Array | float  # MV
    target_filter: Array | float  # CV
    input_noise: Array | float  # MV
    output_noise: Array | float  # CV
    rate_noise: Array | float  # CV
    reading_noise: Array
    ramp: float
    disturbances: Sequence[
        Blocks
    ] = ()  # of each sub-model, with the input noise in them; else its own blocks

    def where(self, shares: Array) -> "Tuning":
        """At a blend, (sub-model, MV). Moves cost less where they do less, so the loop keeps its speed."""
        if len(shares) == 1:
            return self
        return replace(self, move_weight=self.move_weight * (shares * self.strength).sum(axis=0) ** 2)

    def as_toml(self, config: Config) -> str:
        lines = ["[tuning]", f"horizon = {self.horizon}", f"moves = {list(self.moves)}"]
        lines += [f'solver = "{self.solver}"']
        keys = "approach", "target_filter", "input_noise", "output_noise", "rate_noise"
        # Where each variable has a value of its own below, the middle one stands here.
        lines += [f"{key} = {np.median(getattr(self, key)):.6g}" for key in keys]

        def own(index: int, *keys: str) -> list[str]:
            return [f"{key} = {value[index]:.6g}" for key in keys if np.ndim(value := getattr(self, key))]

        scale = scales(config)
        for index, name in enumerate(config.cv):
            (low, high), noise = self.weights[:, index], self.reading_noise[index]
            lines += ["", f"[cv.{json.dumps(name, ensure_ascii=False)}]"]
            lines += [f"weight_low = {low:.6g}", f"weight_high = {high:.6g}"]
            lines += [f"noise = {noise * scale[name].units(np.nan):.6g}"]
            lines += own(
                index, "target_filter", "output_noise", *["rate_noise"] * int(self.integrating[index])
            )
        for index, name in enumerate(config.mv):
            lines += ["", f"[mv.{json.dumps(name, ensure_ascii=False)}]"]
            lines += own(index, "move_weight", "approach", "input_noise")
        return "\n".join(lines) + "\n"
