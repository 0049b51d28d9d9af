"""The check that every write passes, whatever produced it."""

import math
from collections.abc import Sequence

from controller.live.cycle.modes import Mode
from controller.settings.schema import Config

_NO_RATE = math.inf, math.inf


class Guard:
    def __init__(self, config: Config) -> None:
        self._config = config

    def allows(
        self, mode: Mode, name: str, value: float, held: float | None, written: Sequence[float] = ()
    ) -> bool:
        """Whether `value` may replace `held`, the set-point read back from the device.

        `written` are recent writes of ours, any of which the device may hold whatever it reads.
        """
        rates = self._config.max_moves(name)
        return self._allows(mode, name, value, held, rates) and all(
            _is_within(value, each, rates) for each in written
        )

    def allows_shutdown(self, mode: Mode, name: str, value: float, held: float | None) -> bool:
        """A configured shutdown value skips the rate limit, and nothing else."""
        return self._config.mv[name].shutdown is not None and self._allows(mode, name, value, held, _NO_RATE)

    def _allows(
        self, mode: Mode, name: str, value: float, held: float | None, rates: tuple[float, float]
    ) -> bool:
        mv = self._config.mv[name]
        if mode is not Mode.CONTROL or held is None or not math.isfinite(value):
            return False
        if mv.needs_review or not mv.range[0] <= held <= mv.range[1]:
            return False
        low, high = mv.limits
        inside_or_nearer = low <= value <= high or held < value < low or high < value < held
        return inside_or_nearer and _is_within(value, held, rates)


def _is_within(value: float, start: float, rates: tuple[float, float]) -> bool:
    return abs(value - start) <= rates[value > start] * (1 + 1e-9)
