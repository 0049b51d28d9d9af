"""Whether the reading of a CV or a DV can be true, by its value and the way it got there."""

import math

from controller.core.decision import Readings
from controller.core.state import Stateful, stored
from controller.settings.calculated import calculate, calculations
from controller.settings.schema import CV, DV, MV, Auxiliary, Config

_STEP, _LARGEST_STEP = 0.25, 0.75  # of the range, outside the default band: in a sample, and over a gap


class RangeCheck(Stateful):
    """A transmitter that fails jumps out of its range. A process in an upset walks out, and is believed.

    That holds for the default band only: a stated `valid` is obeyed as it stands.
    """

    STORED = stored(last="_last", unread="_unread", refused="_refused")

    def __init__(self) -> None:
        self._last, self._unread = math.nan, 0  # the last good value, and the samples with none since
        self._refused = False  # a gap does not excuse a jump that was seen

    def problem(self, variable: DV | Auxiliary, value: float | None) -> str | None:
        """Call once in each sample. An absent value is no problem here."""
        if value is None or math.isnan(value):
            self._unread += 1
            return None
        problem = self._problem(variable, value)
        self._refused = problem is not None
        if problem is None:
            self._last, self._unread = float(value), 0
        return problem

    def _problem(self, variable: DV | Auxiliary, value: float) -> str | None:
        low, high = variable.valid_range
        walked_out = isinstance(variable, DV) and variable.valid is None and self._follows_on(variable, value)
        if not (low <= value <= high or walked_out):
            return f"{value:g} is outside the valid range, {low:g} to {high:g}"
        if isinstance(variable, CV) and variable.transform == "log" and value <= 0:
            return f'{value:g} has no logarithm, which transform = "log" needs'
        return None

    def _follows_on(self, variable: DV, value: float) -> bool:
        allowed = _STEP if self._refused else min(_STEP * (1 + self._unread), _LARGEST_STEP)
        return abs(value - self._last) <= allowed * (variable.range[1] - variable.range[0])


def mv_problem(mv: MV, value: float | None) -> str | None:
    """An MV a little beyond its range still acts on the plant. An absent value is no problem here."""
    low, high = mv.range
    if value is None or math.isnan(value):
        return None
    if not 2 * low - high <= value <= 2 * high - low or (mv.transform == "log" and value <= 0):
        return f"{value:g} is far outside the engineering range, {low:g} to {high:g}"
    return None


class ReadingScreen(Stateful):
    """Stands before a control law, so that no reading is ignored in silence."""

    STORED = stored(checks="_checks")

    def __init__(self, config: Config) -> None:
        self._sensors, self._mvs = config.cv | config.dv, config.mv
        self._checks = {name: RangeCheck() for name in self._sensors}
        self._aux, self._calculated = config.aux, calculations(config)

    def screen(self, readings: Readings, *, validated: bool) -> tuple[Readings, dict[str, str]]:
        """The variables' usable readings, calculated ones included, and why each other one cannot be used.

        `validated` takes on trust the CVs and DVs that are given.
        """
        values, refused = dict(readings), {}

        def note(name: str, problem: str | None) -> None:
            if problem:
                values[name], refused[name] = None, problem

        for name, variable in () if validated else self._sensors.items():
            if name not in self._calculated:
                note(name, self._checks[name].problem(variable, values.get(name)))
        for name, aux in () if validated else self._aux.items():
            note(name, RangeCheck().problem(aux, values.get(name)))  # a stated range needs no memory
        for name, mv in self._mvs.items():
            note(name, mv_problem(mv, values.get(name)))
        for name, expression in self._calculated.items():
            if name not in readings or not (
                validated or any(each not in values for each in expression.inputs)
            ):
                values[name], problem = calculate(expression, values, refused)
                note(name, problem)
            if not validated:
                note(name, self._checks[name].problem(self._sensors[name], values[name]))
        return {name: value for name, value in values.items() if name not in self._aux}, refused
