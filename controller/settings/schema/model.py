"""The process model."""

from typing import Literal

import numpy as np
from pydantic import Field

from controller.settings.schema.fields import SECONDS, Section, Size


class Channel(Section):
    gain: float | None = Field(default=None, description="Steady-state gain.")
    lags: list[float] = Field(default=[], description="Time constants of the poles.")
    leads: list[float] = Field(default=[], description="Time constants of the zeros.")
    num: list[float] | None = Field(default=None, description="Numerator, descending in s.")
    den: list[float] | None = Field(default=None, description="Denominator, descending in s.")
    delay: Size = Field(default=0.0, description="Dead time, in the model's time unit.")

    def polynomials(self) -> tuple[list[float], list[float]]:
        """Numerator and denominator in descending powers of s, without leading zeros."""
        return (
            _expand(self.num or [self.gain or 0.0], self.leads),
            _expand(self.den or [1.0], self.lags),
        )


def _expand(start: list[float], time_constants: list[float]) -> list[float]:
    product = np.array(start)
    for constant in time_constants:
        product = np.convolve(product, [constant, 1.0])
    return [float(c) for c in np.trim_zeros(product, "f")] or [0.0]


class StateSpace(Section):
    inputs: list[str] = Field(description="MVs and DVs, one for each column of b.")
    outputs: list[str] = Field(description="CVs, one for each row of c.")
    a: list[list[float]] = Field(min_length=1, description="State matrix.")
    b: list[list[float]] = Field(description="Input matrix.")
    c: list[list[float]] = Field(description="Output matrix.")
    discrete: bool = Field(default=False, description="True if given at the sample time.")


class ChannelGrade(Section):
    grade: Literal["good", "usable", "poor", "not identified"] = Field(description="How far to trust it.")
    reason: str | None = Field(default=None, description="Why.")
    next_test: str | None = Field(default=None, description="What would make it better, if there is need.")
    interval: list[float] | None = Field(
        default=None, min_length=2, max_length=2, description="Of the gain, at 95 %."
    )


class SubModel(Section):
    name: str | None = Field(default=None, description="Label in reports.")
    at: dict[str, float] = Field(default={}, description="Identification point.")
    response: dict[str, dict[str, Channel]] = Field(default={}, description="By CV, then input.")
    grades: dict[str, dict[str, ChannelGrade]] = Field(
        default={}, description="By CV, then input; `identify` writes them."
    )
    state_space: StateSpace | None = Field(default=None, description="Instead of response.")
    polynomial: list[Size] | dict[str, list[Size]] = Field(
        default=[0.0, 0.0, 1.0], description="Degradation polynomial, ascending in tau."
    )


class ModelSettings(Section):
    time_unit: Literal["s", "min", "h"] = Field(default="s", description="Unit of model times.")
    blend: Literal["per-input", "inputs", "outputs"] = Field(
        default="per-input", description="SMLP method 3, 2 or 1."
    )
    weights: Literal["path", "endpoint"] = Field(default="path", description="Method 3 variant.")
    file: str | None = Field(default=None, description="JSON model file, relative to this file.")
    source: str | None = Field(default=None, description="Free text: where the model came from.")
    submodels: list[SubModel] = Field(min_length=1, max_length=32, description="Linear models.")

    @property
    def seconds_per_unit(self) -> float:
        return SECONDS[self.time_unit]
