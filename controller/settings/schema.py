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


def _rising(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len(points) < 2 or (np.diff(points, axis=0) <= 0).any():
        raise ValueError("write two or more points [value, transformed value], both rising")
    return points


Transform = Literal["log"] | Annotated[list[tuple[float, float]], AfterValidator(_rising)]


def first(*values: float | None) -> float:
    """The first setting that is given."""
    return next(value for value in values if value is not None)


class Optimised(Variable):
    """What CVs and MVs have in common."""

    cost: float = Field(default=0.0, description="Per unit; positive pushes down, negative up.")
    ideal: float | None = Field(default=None, description="Where to rest when the limits allow.")
    ideal_weight: Size | None = Field(
        default=None, description="Cost per unit of distance from `ideal`; by default it outweighs the costs."
    )
    backoff: Size = Field(default=0.0, description="Margin that the target keeps from each limit.")
    backoff_low: Size | None = Field(default=None, description="Margin from the low limit alone.")
    backoff_high: Size | None = Field(default=None, description="Margin from the high limit alone.")
    ramp: Duration | None = Field(
        default=None, description="Time that a tightened limit takes to arrive; a tenth of the horizon if absent."
    )
    in_service: bool = Field(default=True, description="False leaves the variable out of the optimisation.")
    transform: Transform | None = Field(
        default=None, description='"log", or points [value, transformed]. The model is in transformed units.'
    )

    @property
    def backoffs(self) -> tuple[float, float]:
        return first(self.backoff_low, self.backoff), first(self.backoff_high, self.backoff)


class Analyser(Section):
    new: Literal["change", "counter", "flag", "timestamp"] = Field(
        default="change", description="How a new result is told from one that is still held."
    )
    marker: Tag | None = Field(
        default=None, description="The counter, the flag, or the time of sampling in Unix seconds."
    )
    delay: Duration = Field(default=0.0, description="From sampling to the result, or to its timestamp.")
    max_age: Annotated[Duration, Field(gt=0)] = Field(
        description="A result sampled longer ago is discarded; with no newer one, the CV is bad."
    )
    max_deviation: Positive | None = Field(
        default=None,
        description="A result further from the prediction waits for a second; a quarter of the range if absent.",
    )


class CV(Optimised, DV):
    low: float | None = Field(default=None, description="Lower edge of the zone.")
    high: float | None = Field(default=None, description="Upper edge of the zone.")
    setpoint: float | None = Field(default=None, description="A zone of zero width.")
    rank: int = Field(default=1, ge=1, description="Rank 1 is given up last.")
    rank_low: int | None = Field(default=None, ge=1, description="Rank of the lower edge alone.")
    rank_high: int | None = Field(default=None, ge=1, description="Rank of the upper edge alone.")
    weight: Size | None = Field(default=None, description="Cost of leaving the zone.")
    weight_low: Size | None = Field(default=None, description="Weight below the zone.")
    weight_high: Size | None = Field(default=None, description="Weight above the zone.")
    noise: Size | None = Field(default=None, description="Standard deviation of a reading.")
    critical: bool = Field(default=True, description="Shed if the reading stays bad.")
    analyser: Analyser | None = Field(default=None, description="For slow, late or irregular results.")

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.setpoint, self.low, -math.inf), first(self.setpoint, self.high, math.inf)

    zone = limits

    @property
    def ranks(self) -> tuple[int, int]:
        return self.rank_low or self.rank, self.rank_high or self.rank


class MV(Optimised):
    low: float | None = Field(default=None, description="Lower operator limit.")
    high: float | None = Field(default=None, description="Upper operator limit.")
    max_move: Positive | None = Field(
        default=None, description="Largest move per sample; a tenth of the range if no rate is given."
    )
    max_move_up: Positive | None = Field(default=None, description="Largest rise per sample.")
    max_move_down: Positive | None = Field(default=None, description="Largest fall per sample.")
    max_rate: Positive | None = Field(default=None, description="Largest move per time unit of the model.")
    max_rate_up: Positive | None = Field(default=None, description="Largest rise per time unit.")
    max_rate_down: Positive | None = Field(default=None, description="Largest fall per time unit.")
    move_weight: Size | None = Field(default=None, description="Cost of moving.")
    critical: bool = Field(default=True, description="Shed if the MV is unavailable.")
    shutdown: float | None = Field(default=None, description="Value written at shutdown.")
    write: Tag | None = Field(default=None, description="Where the set-point is written.")
    measured: Tag | None = Field(default=None, description="Actual value, for the model only.")

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.low, self.range[0]), first(self.high, self.range[1])


class Constraint(Section):
    terms: dict[str, float] = Field(min_length=1, description="A factor for each MV and DV in the sum.")
    low: float | None = Field(default=None, description="The sum is at least this.")
    high: float | None = Field(default=None, description="The sum is at most this.")
    equals: float | None = Field(default=None, description="The sum is exactly this.")
    in_service: bool = Field(default=True, description="False lifts the constraint.")

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.equals, self.low, -math.inf), first(self.equals, self.high, math.inf)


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
    target: bool = Field(
        default=True, description="False drops the steady-state target: ranks then act only through weights."
    )
    approach: Positive | None = Field(default=None, description="Samples taken to approach the target.")
    target_filter: Size | None = Field(
        default=None, description="Samples over which the target smooths the estimated disturbance."
    )
    input_noise: Positive | None = Field(default=None, description="Unmeasured steps, scaled.")
    output_noise: Positive | None = Field(default=None, description="CV drift, scaled.")
    rate_noise: Positive | None = Field(default=None, description="Drift of an integrator's rate, scaled.")


class RuntimeSettings(Section):
    bad_cv_timeout: Duration | None = Field(
        default=None, description="How long to predict through a bad CV; 10 samples if absent."
    )


class Event(Section):
    at: Duration = Field(description="Time from the start.")
    set: dict[str, float] = Field(default={}, description="New inputs or parameters of the plant, by name.")
    change: dict[str, dict[str, bool | int | float]] = Field(
        default={}, description="New settings of the controller, by variable; for `simulate` and `demo`."
    )


class SimulatedAnalyser(Section):
    period: Annotated[Duration, Field(gt=0)] = Field(description="Time between samples.")
    delay: Duration = Field(default=0.0, description="From sampling to the result.")
    lost: float = Field(default=0.0, ge=0, le=1, description="Share of the results that never arrive.")
    outage: tuple[Duration, Duration] | None = Field(
        default=None, description="Samples taken from the first time up to the second are lost."
    )


class Simulation(Section):
    plant: str = Field(default="linear", description="A built-in name, or file.py:Class.")
    duration: Duration | None = Field(default=None, description="Length of the run.")
    events: list[Event] = Field(default=[], description="Timed changes.")
    scenario: str | None = Field(default=None, description="A scenario of the plant.")
    initial: dict[str, float] = Field(default={}, description="Starting values.")
    parameters: dict[str, float] = Field(default={}, description="Plant parameters.")
    noise: dict[str, Size] = Field(default={}, description="Standard deviation by variable.")
    analysers: dict[str, SimulatedAnalyser] = Field(default={}, description="CVs that are sampled slowly.")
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
    constraints: dict[str, Constraint] = Field(
        default={}, max_length=200, description="Linear relations among MVs and DVs."
    )
    model: ModelSettings = Field(description="The process model.")
    tuning: Tuning = Field(default=Tuning(), description="Overrides of the derived tuning.")
    runtime: RuntimeSettings = Field(default=RuntimeSettings(), description="Fault handling.")
    simulation: Simulation | None = Field(default=None, description="The simulated plant.")

    def max_moves(self, name: str) -> tuple[float, float]:
        """The largest fall and the largest rise of an MV in one sample."""
        mv, period = self.mv[name], self.sample_time / self.model.seconds_per_unit

        def per_sample(move: float | None, rate: float | None) -> float | None:
            return move if rate is None else rate * period

        either = first(per_sample(mv.max_move, mv.max_rate), (mv.range[1] - mv.range[0]) / 10)
        return (
            first(per_sample(mv.max_move_down, mv.max_rate_down), either),
            first(per_sample(mv.max_move_up, mv.max_rate_up), either),
        )

    def next_move_range(self, name: str, held: float, wound_up: str | None = None) -> tuple[float, float]:
        """Where an MV's set-point may go from `held` in one sample."""
        (fall, rise), (low, high) = self.max_moves(name), self.mv[name].limits
        return (
            held if wound_up in ("low", "both") else max(held - fall, min(low, held)),
            held if wound_up in ("high", "both") else min(held + rise, max(high, held)),
        )
