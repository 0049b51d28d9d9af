"""The memory and the time that zone MPC will need, from counts alone.

The factors are fitted to `python -m benchmarks.size`, which prints these estimates beside what it measures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.core.model.filter_groups import MOST_CVS, MOST_STATES
from controller.core.model.submodels import SubModel
from controller.settings.errors import InputError
from controller.settings.schema import Config

_LIBRARIES = 110e6  # bytes, before any model is loaded
_UPSET = 4  # times the usual rounds of a plan


@dataclass(frozen=True)
class Footprint:
    cvs: int
    mvs: int
    pairs: tuple[int, ...]  # of a CV and an input that have a response, in each sub-model
    paths: int  # that the free responses are summed from
    filters: tuple[tuple[int, int], ...]  # of each sub-model: its blocks, and their size
    studied: int  # samples of each response that the tuning reads
    horizon: int
    moves: int  # of each MV

    @classmethod
    def of(
        cls, config: Config, models: Sequence[SubModel], studied: int, horizon: int, moves: int
    ) -> "Footprint":
        cvs, extents = len(config.cv), [model.extent for model in models]
        size = min(cvs + 4 * (len(config.mv) + len(config.dv)), 160 if cvs <= 40 else MOST_CVS + MOST_STATES)
        shared = (1 if cvs <= 40 else math.ceil(cvs / MOST_CVS)), size
        filters = tuple(each.blocks if config.tuning.method == "rules" else shared for each in extents)
        pairs, paths = tuple(each.pairs for each in extents), sum(each.paths for each in extents)
        return cls(cvs, len(config.mv), pairs, paths, filters, studied, horizon, moves)

    @property
    def _numbers(self) -> dict[str, int]:
        """By what holds them, with the copies that are made on the way."""
        most, count = max(self.pairs), len(self.pairs)
        responses = self.studied * (sum(self.pairs) + 3 * most) + self.horizon * (count * most + self.paths)
        return {
            f"{sum(self.pairs):,} step responses of up to {self.studied:,} samples": responses,
            f"{self.cvs} predictions of {self.horizon:,} samples": self.horizon * (30 * self.cvs + 4 * most),
            f"a plan of {self.mvs * self.moves:,} moves": 12 * (self.mvs * self.moves) ** 2,
            "the filters": sum(8 * blocks * size**2 for blocks, size in self.filters),
        }

    @property
    def megabytes(self) -> float:
        """The peak, for the whole process."""
        return (_LIBRARIES + 8 * sum(self._numbers.values()) + 2000 * sum(self.pairs)) / 1e6

    def seconds(self, solver: str, *, upset: bool) -> float:
        """For one step. In an `upset` the plan takes many rounds, and every MV meets a limit."""
        size, samples, inputs = self.mvs * self.moves, self.horizon * max(self.pairs), 2 * self.mvs
        around = 2.5 + 0.05 * (self.cvs + self.mvs) + 0.003 * (self.cvs + inputs) ** 1.4
        estimate = sum(0.25 + 7e-7 * blocks * states**3 + 4e-6 * samples for blocks, states in self.filters)
        each = (
            0.5
            + 8e-6 * size**2
            + 1e-8 * size**3
            + 2e-6 * samples * self.moves
            + 6e-5 * self.cvs * self.horizon
        )
        rounds = max(math.log10(self.cvs * self.horizon), 1) * (_UPSET if upset else 1)
        if solver == "osqp":
            solving = 0.6 * rounds + upset * min(10 * size, 2000) * (0.02 + 2e-6 * size**2)
        else:
            solving = upset * (5e-4 * size**2 + 1e-6 * size**3)
        return float(around + estimate + rounds * each + solving) / 1e3

    def check(self) -> None:
        """Refuse what cannot fit. The system is asked for the whole at once, and none of it is touched."""
        try:
            np.empty(sum(self._numbers.values()))
        except MemoryError:
            largest = max(self._numbers, key=self._numbers.__getitem__)
            raise InputError(
                f"the model needs about {self.megabytes / 1000:.1f} GB of memory, mostly for {largest}, and "
                "this process cannot have so much. Use a longer sample_time, a shorter tuning.horizon, or "
                "fewer channels, sub-models or tuning.moves"
            ) from None
