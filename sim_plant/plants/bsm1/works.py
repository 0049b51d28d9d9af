"""Sets the package's plant up by the benchmark's protocol, and runs it for as long as is wanted."""

import logging
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import cont2discrete, lfilter

_root = logging.getLogger()
_handlers, _level = _root.handlers[:], _root.level
from bsm2_python.bsm1_base import BSM1Base  # noqa: E402
from bsm2_python.bsm1_cl import BSM1CL  # noqa: E402

# Its import sends everybody's log to standard output.
_root.handlers[:] = _handlers
_root.setLevel(_level)

Table = NDArray[np.float64]
_MINUTE, _DAYS, _ROWS_A_DAY = 1 / 1440, 14, 96
_SO, _SNO, _SNH, _FLOW = 7, 8, 9, 14  # places in a stream
_TANKS = [f"reactor{number}" for number in range(1, 6)]
_STREAMS = ("y_out2", "y_out5", "y_out5_r", "ys_out", "ys_eff")
_ANALYSIS = 10  # minutes by which the influent's ammonia is late
_PUBLISHED_KLA = 240.0  # of tanks 3 and 4, per day
_DAYS_TO_REST, _STEP_TO_REST = 150, 1 / 24


@cache
def influent(weather: str) -> Table:
    """A time and a stream in each row, every 15 minutes for a fortnight.

    The package's rain file has its times rounded, its flows in thousands, and one of those with two points.
    """
    lines = (files("bsm2_python") / "data" / f"{weather}influent.csv").read_text("utf-8-sig").split()
    table = np.array([[float(".".join(cell.split(".")[:2])) for cell in line.split(",")] for line in lines])
    table[:, 1 + _FLOW] *= 1000 if table[:, 1 + _FLOW].max() < 1000 else 1
    table = np.vstack([table, table[:1]])
    table[:, 0] = np.arange(len(table)) / _ROWS_A_DAY
    return table


class _Lags:
    """Stands in for a sensor or an actuator of the package, with the same values and far less work."""

    def __init__(self, theirs: Any) -> None:
        in_minutes = np.array(theirs.den) / _MINUTE ** np.arange(len(theirs.den))[::-1]
        above, self._below, _ = cont2discrete(([theirs.num], in_minutes), 1.0)
        self._above, self._state, self._theirs = above[0, 1:], np.zeros(len(in_minutes) - 1), theirs

    def output(self, value: float, _: float, noise: float | None = None) -> float:
        (lagged,), self._state = lfilter(self._above, self._below, [value], zi=self._state)
        if noise is None:
            return float(lagged)
        sensor = self._theirs
        return float(
            min(max(lagged + noise * sensor.max_value * sensor.std, sensor.min_value), sensor.max_value)
        )


class _Pi:
    """With the package's settings, and an integral that adds up, which theirs does not."""

    def __init__(self, theirs: Any, start: float) -> None:
        self._theirs, self._integral, self.setpoint = theirs, start, theirs.setpoint

    def output(self, reading: float, days: float, _: float = 0.0) -> float:
        own = self._theirs
        wanted = self._integral + (proportional := own.k * (self.setpoint - reading))
        given = min(max(wanted, own.min_value), own.max_value)
        self._integral += days * (proportional / own.t_i + (given - wanted) / own.t_t)
        return float(given)


@cache
def _at_rest(oxygen: float, nitrate: float, published: bool) -> Any:
    """Under the mean of the dry influent. Long steps lead to the same state of rest as short ones."""
    streams = influent("dry")[:-1, 1:]
    mean = np.average(streams, axis=0, weights=streams[:, _FLOW])
    mean[_FLOW] = streams[:, _FLOW].mean()
    constant = np.array([[0, *mean], [_DAYS_TO_REST + 1, *mean]])
    plant, closed = BSM1Base(constant, _STEP_TO_REST), _closed_loop()
    aerated = _PUBLISHED_KLA if published else closed.kla3_a
    plant.klas = np.array([0, 0, aerated, aerated, closed.kla5_pid.offset])
    for index in range(round(_DAYS_TO_REST / _STEP_TO_REST)):
        plant.step(index)
        loops = (
            (closed.kla5_pid, plant.klas[4], oxygen - plant.y_out5[_SO]),
            (closed.qintr_pid, plant.qintr, nitrate - plant.y_out2[_SNO]),
        )
        plant.klas[4], plant.qintr = (_towards_rest(*each, published) for each in loops)
    return plant


def _towards_rest(loop: Any, output: float, error: float, integrates: bool) -> float:
    wanted = (
        output + loop.k * error if integrates else loop.offset + loop.k * (1 + _MINUTE / loop.t_i) * error
    )
    return float(output + 0.1 * (min(max(wanted, loop.min_value), loop.max_value) - output))


def _closed_loop() -> Any:
    table = influent("dry")
    return BSM1CL(table, evaltime=np.array([_DAYS / 2, _DAYS - _MINUTE]), use_noise=2)


class Works:
    """The influent repeats each fortnight, and `plant` evaluates the second week of the last one."""

    def __init__(self, oxygen: float, nitrate: float, *, published: bool = False, quick: bool = True) -> None:
        plant, rest = _closed_loop(), _at_rest(oxygen, nitrate, published)
        self.plant, self._minute, self._weather = plant, 0, (1.0, False)
        for name in _TANKS:
            getattr(plant, name).y0 = getattr(rest, name).y0.copy()
        for name in _STREAMS:
            setattr(plant, name, getattr(rest, name).copy())
        plant.settler.ys0 = rest.settler.ys0.copy()
        plant.kla3_a, plant.kla4_a = rest.klas[2:4]
        for name in ("sno2_sensor", "so5_sensor", "qintr_actuator", "kla5_actuator") if quick else ():
            setattr(plant, name, _Lags(getattr(plant, name)))
        if published:
            plant.kla5_pid, plant.qintr_pid = (
                _Pi(plant.kla5_pid, rest.klas[4]),
                _Pi(plant.qintr_pid, rest.qintr),
            )

    def set_influent(self, load: float, *, rain: bool) -> None:
        if (load, rain) != self._weather:
            self.plant.y_in, self._weather = influent("rain" if rain else "dry")[:, 1:].copy(), (load, rain)
            self.plant.y_in[:, _FLOW] *= load

    def run_a_minute(self, oxygen: float, nitrate: float) -> None:
        self._last = self._minute % round(_DAYS / _MINUTE)
        self.plant.step(self._last, oxygen, nitrate)
        self._minute += 1

    def readings(self) -> dict[str, float]:
        plant, entering = self.plant, self.plant.y_in_all[self._last]
        values = {
            "ammonia": plant.ys_eff[_SNH],
            "nitrogen": self._nitrogen(plant.ys_eff)[0],
            "power": plant.ae + plant.pe,
            "flow": entering[_FLOW],
            "ammonia_in": plant.y_in[(self._last - _ANALYSIS) // 15 % (len(plant.y_in) - 1), _SNH],
            "ammonia_5": plant.y_out5[_SNH],
            "oxygen_5": plant.y_out5[_SO],
            "nitrate_2": plant.y_out2[_SNO],
        }
        return {name: float(value) for name, value in values.items()}

    def _nitrogen(self, streams: Table) -> Table:
        return np.asarray(self.plant.performance.advanced_quantities(streams, ("totalN",))[:, 0])

    def scores(self) -> dict[str, float]:
        """By the package's evaluation: quality in kg/d, energy in kWh/d, violations as shares of time."""
        plant, (first, last) = self.plant, self.plant.eval_idx
        _, quality, _, pumping, aeration = plant.get_final_performance()
        over = plant.performance.violation_step(self._nitrogen(plant.ys_eff_all[first:last]), 18)
        scores = {
            "quality": quality,
            "ammonia": plant.get_violations()["SNH"] / ((last - first) * _MINUTE),
            "nitrogen": np.mean(over),
            "aeration": aeration,
            "pumping": pumping,
        }
        return {name: float(value) for name, value in scores.items()}
