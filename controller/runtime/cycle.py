"""Validate, decide, shed and guard: the part of a cycle that `run` and `simulate` share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.core import Controller
from controller.decision import Decision
from controller.runtime.guard import Guard
from controller.runtime.logs import log
from controller.runtime.modes import Mode
from controller.settings.changes import Settings, changed
from controller.settings.schema import Config
from controller.settings.signals import signal
from drivers.base import Driver

_FAILURES_TO_SHED = 3


@dataclass(frozen=True)
class CycleRecord:
    index: int
    mode: Mode
    values: dict[str, float | None]
    decision: Decision | None
    writes: dict[str, float]


class ControlCycle:
    """`writers` gives each MV's driver, so that the guard sees the value that the device will hold."""

    def __init__(self, config: Config, mode: Mode, writers: Mapping[str, Driver] | None = None) -> None:
        self._config, self._writers = config, writers or {}
        self.controller, self.guard = Controller(config), Guard(config)
        self._resuming = mode is Mode.CONTROL  # takes effect at the first healthy cycle
        self.mode = Mode.ADVISORY if self._resuming else mode
        self.shed_reason = ""
        self._valid = {name: cv.valid_range for name, cv in config.cv.items()}
        self._valid |= {name: dv.valid_range for name, dv in config.dv.items()}
        self._valid |= {name: mv.range for name, mv in config.mv.items()}
        self._bad_for = dict.fromkeys(self._valid, 0)
        self._carried: dict[str, float] = {}
        self._failures = self._failed_at = self._index = 0

    def change(self, name: str, settings: Settings) -> None:
        self.controller.change(name, **settings)
        self._config = changed(self._config, name, settings)
        self.guard = Guard(self._config)

    def step(self, values: Mapping[str, float | None], now: float = 0.0) -> CycleRecord:
        """`values` are by signal name; `now` is in Unix seconds, for analysers' timestamps."""
        self._index += 1
        good = {name: self._validated(name, values.get(name)) for name in self._valid}
        self._change_mode()
        decision = self.controller.step(
            good,
            optimise=self.mode is not Mode.OFF,
            dropped=self._lost_cvs(),
            measured={name: values.get(signal(name, "measured")) for name in self._config.mv},
            markers=self._markers(values),
            now=now,
        )
        for notice in decision.notices:
            log.warning("%s", notice)
        if decision.status == "held":
            self.count_failure("both solvers failed")
        carried, self._carried, writes = self._carried, {}, {}
        for name, wanted in decision.setpoints.items():
            held = good[name]
            if self.mode is not Mode.CONTROL or held is None or decision.status == "held":
                continue
            value = self._representable(name, wanted + carried.get(name, 0.0), held)
            if value == held:
                continue
            if self.guard.allows(self.mode, name, value, held):
                writes[name] = value
            else:
                log.error("the guard refused %s = %r from %r", name, value, held)
        return CycleRecord(self._index - 1, self.mode, good, decision, writes)

    def check_writable(self) -> None:
        """Point out at the start the settings under which the guard would refuse an MV's writes."""
        for name, driver in self._writers.items():
            mv, rate = self._config.mv[name], min(self._config.max_moves(name))
            step = max(driver.resolution(name, limit) for limit in mv.limits)
            if rate < step and not math.isclose(rate, step):
                raise ValueError(
                    f"mv.{name} can never move: its largest move is {rate:g}, but its tag holds steps of "
                    f"{step:g}; allow a larger move or use a finer tag"
                )

    def shutdown_writes(self, values: Mapping[str, float | None]) -> dict[str, float]:
        """The configured shutdown values that may replace the set-points just read back."""
        writes = {}
        for name, driver in self._writers.items():
            mv, held = self._config.mv[name], values.get(name)
            if mv.shutdown is None:
                continue
            value, (low, high) = driver.quantise(name, mv.shutdown), mv.limits
            if low <= mv.shutdown <= high and not low <= value <= high:  # rounding crossed a limit
                step = driver.resolution(name, value)
                value = driver.quantise(name, value + step if value < low else value - step)
            if self.guard.allows_shutdown(self.mode, name, value, held):
                writes[name] = value
            else:
                log.error("the guard refused the shutdown value %s = %r from %r", name, value, held)
        return writes

    def count_failure(self, reason: str) -> None:
        log.warning("MVs held: %s", reason)
        in_a_row = self._index - self._failed_at <= 1
        self._failures, self._failed_at = self._failures + 1 if in_a_row else 1, self._index
        if self._failures >= _FAILURES_TO_SHED:
            self.shed(reason)

    def shed(self, reason: str) -> None:
        if self.mode is Mode.CONTROL:
            self.mode, self.shed_reason = Mode.ADVISORY, reason
            log.error("shed to advisory: %s", reason)

    def _validated(self, name: str, value: float | None) -> float | None:
        low, high = self._valid[name]
        if value is not None and low <= value <= high:
            if self._bad_for[name]:
                log.info("%s is good again", name)
            self._bad_for[name] = 0
            return value
        if not self._bad_for[name]:
            log.warning("%s is bad: read %r, valid from %g to %g", name, value, low, high)
        self._bad_for[name] += 1
        return None

    def _markers(self, values: Mapping[str, float | None]) -> dict[str, float | None]:
        return {name: values[key] for name in self._config.cv if (key := signal(name, "marker")) in values}

    def _lost_cvs(self) -> list[str]:
        timeout = self._config.runtime.bad_cv_timeout
        patience = 10 if timeout is None else timeout / self._config.sample_time
        stale = self.controller.stale() if self._index > patience else []
        return [name for name in self._config.cv if self._bad_for[name] > patience or name in stale]

    def _change_mode(self) -> None:
        config = self._config
        bad_cvs = [name for name, cv in config.cv.items() if cv.critical and self._bad_for[name]]
        bad_mvs = [name for name, mv in config.mv.items() if mv.critical and self._bad_for[name]]
        if self._resuming and not bad_cvs and not bad_mvs:
            self._resuming, self.mode = False, Mode.CONTROL
            log.info("in control")
        if lost := bad_mvs + [name for name in self._lost_cvs() if config.cv[name].critical]:
            self.shed(f"no good reading of {', '.join(lost)}")

    def _representable(self, name: str, wanted: float, held: float) -> float:
        """Round to what the device can hold, and carry the remainder to the next cycle."""
        low, high = self._config.next_move_range(name, held)
        wanted = min(max(wanted, low), high)
        if (driver := self._writers.get(name)) is None:
            return wanted
        value = driver.quantise(name, wanted)
        if value != held and not self.guard.allows(self.mode, name, value, held):
            step = driver.resolution(name, value)  # rounding crossed a limit
            value = driver.quantise(name, value - step if value > held else value + step)
        self._carried[name] = wanted - value
        return value
