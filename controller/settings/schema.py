"""Every setting, with its type, default and meaning."""

import math
import re
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from drivers.settings import DeviceSettings, Tag

FORMAT = 1
SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|h)\s*", value)
    if not match:
        raise ValueError(f'{value!r} is not a duration; write "250ms", "30s", "1min" or "0.5h"')
    return float(match[1]) * SECONDS[match[2]]


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if not 0 < span[1] - span[0] < math.inf:
        raise ValueError("write [low, high], with low below high")
    return span


Duration = Annotated[float, Field(ge=0), BeforeValidator(_seconds)]
Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Variable(Section):
    unit: str = Field(default="", description="Engineering unit, for display.")
    range: Span = Field(description="Scales the variable. For an MV, also its hard limits.")
    read: Tag | None = Field(default=None, description="Where the value is read.")


class DV(Variable):
    valid: Span | None = Field(default=None, description="Readings outside this are bad.")

    @property
    def valid_range(self) -> tuple[float, float]:
        low, high = self.range
        return self.valid or (low - (high - low) / 4, high + (high - low) / 4)


class CV(DV):
    low: float | None = Field(default=None, description="Lower edge of the zone.")
    high: float | None = Field(default=None, description="Upper edge of the zone.")
    setpoint: float | None = Field(default=None, description="A zone of zero width.")
    rank: int = Field(default=1, ge=1, description="Rank 1 is given up last.")
    weight: Size | None = Field(default=None, description="Cost of leaving the zone.")
    weight_low: Size | None = Field(default=None, description="Weight below the zone.")
    weight_high: Size | None = Field(default=None, description="Weight above the zone.")
    noise: Size | None = Field(default=None, description="Standard deviation of a reading.")
    critical: bool = Field(default=True, description="Shed if the reading stays bad.")

    @property
    def zone(self) -> tuple[float, float]:
        if self.setpoint is not None:
            return self.setpoint, self.setpoint
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )


class MV(Variable):
    low: float | None = Field(default=None, description="Lower operator limit.")
    high: float | None = Field(default=None, description="Upper operator limit.")
    max_move: Positive | None = Field(default=None, description="Largest move per sample.")
    max_rate: Positive | None = Field(default=None, description="Largest move per time unit.")
    move_weight: Size | None = Field(default=None, description="Cost of moving.")
    cost: float = Field(default=0.0, description="Per unit; positive pushes down.")
    critical: bool = Field(default=True, description="Shed if the MV is unavailable.")
    shutdown: float | None = Field(default=None, description="Value written at shutdown.")
    write: Tag | None = Field(default=None, description="Where the set-point is written.")
    measured: Tag | None = Field(default=None, description="Actual value, for the model only.")

    @property
    def limits(self) -> tuple[float, float]:
        return (
            self.range[0] if self.low is None else self.low,
            self.range[1] if self.high is None else self.high,
        )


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


class SubModel(Section):
    name: str | None = Field(default=None, description="Label in reports.")
    at: dict[str, float] = Field(default={}, description="Identification point.")
    response: dict[str, dict[str, Channel]] = Field(default={}, description="By CV, then input.")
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
    submodels: list[SubModel] = Field(min_length=1, max_length=32, description="Linear models.")

    @property
    def seconds_per_unit(self) -> float:
        return SECONDS[self.time_unit]


class Tuning(Section):
    horizon: int | None = Field(default=None, ge=1, le=2000, description="In samples.")
    moves: list[int] | int | None = Field(default=None, description="Move instants, or a count.")
    solver: Literal["osqp", "daqp"] = Field(default="osqp", description="First QP solver.")
    input_noise: Size | None = Field(default=None, description="Unmeasured steps, scaled.")
    output_noise: Positive | None = Field(default=None, description="CV drift, scaled.")


class RuntimeSettings(Section):
    bad_cv_timeout: Duration | None = Field(
        default=None, description="How long to predict through a bad CV; 10 samples if absent."
    )


class Event(Section):
    at: Duration = Field(description="Time from the start.")
    set: dict[str, float] = Field(description="New values, by name.")


class Simulation(Section):
    plant: str = Field(default="linear", description="A built-in name, or file.py:Class.")
    duration: Duration | None = Field(default=None, description="Length of the run.")
    events: list[Event] = Field(default=[], description="Timed changes.")
    scenario: str | None = Field(default=None, description="A scenario of the plant.")
    initial: dict[str, float] = Field(default={}, description="Starting values.")
    parameters: dict[str, float] = Field(default={}, description="Plant parameters.")
    noise: dict[str, Size] = Field(default={}, description="Standard deviation by variable.")
    seed: int = Field(default=0, ge=0, description="Seed of the noise.")
    gain_error: float = Field(default=0.0, description="0.3 raises all gains by 30 %.")
    delay_error: float = Field(default=0.0, ge=-1, description="Likewise for dead times.")


class Config(Section):
    format: Literal[1] = Field(default=1, description="Format number of this file.")
    name: str = Field(default="controller", description="Name of the controller.")
    sample_time: Annotated[float, Field(ge=0.01), BeforeValidator(_seconds)] = Field(
        description="Time between cycles."
    )
    devices: dict[str, DeviceSettings] = Field(default={}, description="Field devices.")
    cv: dict[str, CV] = Field(min_length=1, max_length=500, description="Controlled variables.")
    mv: dict[str, MV] = Field(min_length=1, max_length=200, description="Manipulated variables.")
    dv: dict[str, DV] = Field(default={}, max_length=200, description="Measured disturbances.")
    model: ModelSettings = Field(description="The process model.")
    tuning: Tuning = Field(default=Tuning(), description="Overrides of the derived tuning.")
    runtime: RuntimeSettings = Field(default=RuntimeSettings(), description="Fault handling.")
    simulation: Simulation | None = Field(default=None, description="The simulated plant.")

    def max_move(self, name: str) -> float:
        """The largest move of an MV in one sample."""
        mv = self.mv[name]
        if mv.max_rate is not None:
            return mv.max_rate * self.sample_time / self.model.seconds_per_unit
        return mv.max_move or (mv.range[1] - mv.range[0]) / 10
