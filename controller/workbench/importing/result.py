"""A sub-model as it is put together, with what the user should know about it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.schema import FORMAT
from controller.workbench.importing.realisation import Transfer
from controller.workbench.pages.text import number

LARGE_ERROR = 0.02  # of the largest value of a step response
_DIGITS = 12


@dataclass
class Imported:
    inputs: list[str]
    outputs: list[str]
    time_unit: str | None
    response: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    state_space: dict[str, Any] | None = None
    errors: dict[tuple[str, str], float] = field(default_factory=dict)  # by output and input
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, output: str, source: str, channel: Transfer) -> None:
        self.response.setdefault(output, {})[source] = _entry(channel)

    def record_error(self, output: str, source: str, own: Array, given: Array) -> None:
        self.errors[output, source] = error = float(np.abs(own - given).max() / np.abs(given).max())
        if error > LARGE_ERROR:
            self.warnings.append(
                f"{source} to {output}: the reduced step response is off by up to {number(100 * error, 2)} % "
                "of its largest value; compare the two before you use the model"
            )

    def content(self, origin: str, at: dict[str, float]) -> dict[str, Any]:
        names = [*self.inputs, *self.outputs]
        if stray := [name for name in at if name not in names]:
            raise InputError(
                f"the operating point names {stray[0]!r}, but the model has only {', '.join(names)}"
            )
        sub: dict[str, Any] = {"at": {name: at[name] for name in names if name in at}} if at else {}
        if self.state_space:
            sub["state_space"] = {"inputs": self.inputs, "outputs": self.outputs} | self.state_space
        elif not self.response:
            raise InputError("no output responds to any input")
        else:
            rows = {output: self.response.get(output, {}) for output in self.outputs}
            # One full row keeps the inputs' order, and the name of one that moves nothing.
            if all(len(row) < len(self.inputs) for row in rows.values()):
                rows[self.outputs[0]] = {name: {"gain": 0.0} for name in self.inputs} | rows[self.outputs[0]]
            sub["response"] = {
                output: {name: row[name] for name in self.inputs if name in row}
                for output, row in rows.items()
            }
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        return {"format": FORMAT, "source": origin, **unit, "submodels": [sub]}


def _entry(channel: Transfer) -> dict[str, Any]:
    """As a gain with time constants, which an engineer can read and edit, where there is such a form."""
    lowest = channel.den[np.flatnonzero(channel.den)[-1]]
    num, den = channel.num / lowest, channel.den / lowest
    zeros, poles = np.roots(num), np.roots(den)
    entry: dict[str, Any] = {"num": list(map(_rounded, num)), "den": list(map(_rounded, den))}
    if num[-1] and den[-1] and not np.iscomplex([*zeros, *poles]).any():
        entry = {"gain": _rounded(num[-1])}
        for key, roots in (("lags", poles), ("leads", zeros)):
            if len(roots):
                entry[key] = sorted(map(_rounded, -1 / roots.real), reverse=True)
    return entry | {"delay": _rounded(channel.delay)}


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}") + 0.0
