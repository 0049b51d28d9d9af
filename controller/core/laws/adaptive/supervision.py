"""Puts adaptive loops under the supervisor, which knows the plant by the first sub-model."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from controller.core.arrays import Array
from controller.core.model.build import build_submodel
from controller.core.model.scaling import spans
from controller.core.state import Stateful, stored
from controller.core.supervision.supervisor import Supervisor
from controller.core.supervision.view import View
from controller.settings.schema import Config

_SWINGS = 10  # a loop that swings is learning its new plant, and is given time to


class LoopSupervision(Stateful):
    """Takes and gives engineering units."""

    STORED = stored(supervisor="supervisor", inputs="_inputs")

    def __init__(self, config: Config, horizon: int) -> None:
        self._spans = spans(config)
        self._steps = build_submodel(config, config.model.submodels[0]).responses(horizon)
        self.supervisor = Supervisor(config, self._steps, _SWINGS)
        self._inputs = np.full(self._steps.shape[1], np.nan)

    def _scaled(self, values: Mapping[str, float], names: Iterable[str]) -> Array:
        return np.array([values.get(name, math.nan) / self._spans[name] for name in names])

    def observe(
        self, config: Config, values: Mapping[str, float], dropped: Collection[str]
    ) -> tuple[dict[str, float], list[str], tuple[str, ...]]:
        """The shift of each set point, the MVs to hold, and notices."""
        inputs = self._scaled(values, [*config.mv, *config.dv])
        moved = np.nan_to_num(inputs - self._inputs)
        self._inputs = np.where(np.isnan(inputs), self._inputs, inputs)
        wanted = {
            name: cv.limits[0] for name, cv in config.cv.items() if cv.in_service and name not in dropped
        }
        setpoints, ages = self._scaled(wanted, config.cv), np.zeros(len(config.cv), dtype=int)
        held, zones = self._inputs[: len(config.mv)], np.array([setpoints, setpoints])
        rates = np.array([config.max_moves(name) for name in config.mv]).T
        rates = rates / [self._spans[name] for name in config.mv]
        test = self.supervisor.observe(
            View(self._scaled(values, config.cv), ages, moved, held, self._steps, zones, rates)
        )
        shifts = {
            name: shift * self._spans[name]
            for name, shift in zip(config.cv, test.shifts.tolist(), strict=True)
        }
        holds = [
            name
            for (name, mv), holding in zip(config.mv.items(), test.holds, strict=True)
            if holding and mv.limits[0] <= values.get(name, math.nan) <= mv.limits[1]
        ]
        return shifts, holds, test.notices

    def planned(self, config: Config, values: Mapping[str, float], setpoints: Mapping[str, float]) -> None:
        aims = self._scaled({name: cv.limits[0] for name, cv in config.cv.items()}, config.cv)
        moves = self._scaled(setpoints, config.mv) - self._scaled(values, config.mv)
        self.supervisor.planned(aims, np.nan_to_num(moves))
