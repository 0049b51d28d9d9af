"""CVs, MVs, DVs, auxiliary measurements, and the constraints among variables."""

import math
from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from controller.settings.limits import LARGEST
from controller.settings.schema.fields import (
    ANY_SIZE,
    Ceiling,
    Duration,
    Edge,
    Line,
    Positive,
    Section,
    Size,
    Span,
    Wait,
    first,
)
from drivers.registry import Tag


class Named(Section):
    description: Line = Field(default="", description="What the variable is, shown beside its name.")
    unit: str = Field(default="", description="Engineering unit, for display.")


class Variable(Named):
    range: Span = Field(description="Scales the variable. For an MV, also its hard limits.")
    read: Tag | None = Field(default=None, description="Where the value is read.")


class Sensor(Section):
    """The checks on a reading."""

    valid: Annotated[Span, ANY_SIZE] | None = Field(
        default=None,
        description="Readings outside this are bad; if absent, those that jump well out of the range.",
    )
    quality: Tag | None = Field(default=None, description="Readings are bad unless this reads true.")
    frozen_after: Wait | None = Field(default=None, description="A value that stays the same longer is bad.")
    max_step: Ceiling | None = Field(
        default=None, description="A larger jump is a spike, until two more readings agree with it."
    )
    max_age: Wait | None = Field(
        default=None, description="A value whose OPC UA source timestamp stands still longer is bad."
    )


class Auxiliary(Sensor, Named):
    """A measurement that serves only as an input of expressions."""

    valid: Annotated[Span, ANY_SIZE] | None = Field(
        default=None, description="Readings outside this are bad."
    )
    read: Tag | None = Field(default=None, description="Where the value is read.")

    @property
    def valid_range(self) -> tuple[float, float]:
        return self.valid or (-LARGEST, LARGEST)


class DV(Sensor, Variable):
    critical: bool = Field(default=False, description="Shed if the reading stays bad.")
    expression: str | None = Field(
        default=None, description='Calculates the value, in place of `read`, as in "reflux / feed".'
    )

    @property
    def valid_range(self) -> tuple[float, float]:
        low, high = self.range
        return self.valid or (low - (high - low) / 4, high + (high - low) / 4)


def _rising(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len(points) < 2 or (np.diff(points, axis=0) <= 0).any():
        raise ValueError("write two or more points [value, transformed value], both rising")
    return points


Transform = Literal["log"] | Annotated[list[tuple[float, float]], AfterValidator(_rising)]


Quickness = Annotated[float, Field(ge=0.05, le=20)]


class OperatorTags(Section):
    low: Tag | None = Field(default=None, description="Where the low limit is read.")
    high: Tag | None = Field(default=None, description="Where the high limit is read.")
    setpoint: Tag | None = Field(default=None, description="Where a CV's set point is read.")
    in_service: Tag | None = Field(default=None, description="Where the on/off switch is read.")

    def given(self) -> dict[str, Tag]:
        return {key: tag for key, tag in vars(self).items() if tag is not None}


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
        default=None,
        description="Time that a tightened limit takes to arrive; two samples if absent.",
    )
    in_service: bool = Field(default=True, description="False leaves the variable out of the optimisation.")
    needs_review: bool = Field(
        default=False,
        description="Its limits are guesses: nothing is written to a plant until this is removed.",
    )
    operator: OperatorTags = Field(
        default=OperatorTags(), description="Settings that operators make on their own screens."
    )
    transform: Transform | None = Field(
        default=None, description='"log", or points [value, transformed]. The model is in transformed units.'
    )

    @property
    @abstractmethod
    def limits(self) -> tuple[float, float]: ...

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
    max_age: Wait = Field(
        description="A result sampled longer ago is discarded; with no newer one, the CV is bad."
    )
    max_deviation: Ceiling | None = Field(
        default=None,
        description="A result further from its prediction awaits a second; a quarter of range if absent.",
    )


class CV(Optimised, DV):
    low: Edge | None = Field(default=None, description="Lower edge of the zone.")
    high: Edge | None = Field(default=None, description="Upper edge of the zone.")
    setpoint: float | None = Field(default=None, description="A zone of zero width.")
    rank: int = Field(default=1, ge=1, description="Rank 1 is given up last.")
    rank_low: int | None = Field(default=None, ge=1, description="Rank of the lower edge alone.")
    rank_high: int | None = Field(default=None, ge=1, description="Rank of the upper edge alone.")
    weight: Size | None = Field(default=None, description="Cost of leaving the zone.")
    weight_low: Size | None = Field(default=None, description="Weight below the zone.")
    weight_high: Size | None = Field(default=None, description="Weight above the zone.")
    noise: Size | None = Field(default=None, description="Standard deviation of a reading.")
    quickness: Quickness | None = Field(default=None, description="As `tuning.quickness`, for this CV.")
    output_noise: Positive | None = Field(default=None, description="As `tuning.output_noise`, for this CV.")
    rate_noise: Positive | None = Field(default=None, description="As `tuning.rate_noise`, for this CV.")
    target_filter: Size | None = Field(default=None, description="As `tuning.target_filter`, for this CV.")
    critical: bool = Field(default=True, description="Shed if the reading stays bad.")
    analyser: Analyser | None = Field(default=None, description="For slow, late or irregular results.")
    supervise: bool | None = Field(
        default=None, description="Watch whether it answers the moves; as `runtime.supervise` if absent."
    )
    adapt: bool = Field(default=True, description="False freezes what its adaptive loop has learnt.")

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.setpoint, self.low, -math.inf), first(self.setpoint, self.high, math.inf)

    zone = limits

    @property
    def ranks(self) -> tuple[int, int]:
        return self.rank_low or self.rank, self.rank_high or self.rank


class MV(Optimised):
    low: Edge | None = Field(default=None, description="Lower operator limit.")
    high: Edge | None = Field(default=None, description="Upper operator limit.")
    max_move: Ceiling | None = Field(
        default=None, description="Largest move per sample; a tenth of the range if no rate is given."
    )
    max_move_up: Ceiling | None = Field(default=None, description="Largest rise per sample.")
    max_move_down: Ceiling | None = Field(default=None, description="Largest fall per sample.")
    max_rate: Ceiling | None = Field(default=None, description="Largest move per time unit of the model.")
    max_rate_up: Ceiling | None = Field(default=None, description="Largest rise per time unit.")
    max_rate_down: Ceiling | None = Field(default=None, description="Largest fall per time unit.")
    move_weight: Size | None = Field(default=None, description="Cost of moving.")
    approach: Positive | None = Field(default=None, description="As `tuning.approach`, for this MV.")
    input_noise: Positive | None = Field(default=None, description="As `tuning.input_noise`, for this MV.")
    critical: bool = Field(default=True, description="Shed if the MV is unavailable.")
    shutdown: float | None = Field(default=None, description="Value written at shutdown.")
    write: Tag | None = Field(default=None, description="Where the set-point is written.")
    rewrite_every: Wait | None = Field(
        default=None,
        description="Write an unchanged set-point again after this long, for a device where it lapses.",
    )
    measured: Tag | None = Field(default=None, description="Actual value, for the model only.")
    remote: Tag | None = Field(default=None, description="The MV is moved only while this reads true.")
    wound_up_low: Tag | None = Field(
        default=None, description="While this reads true, the MV is not lowered."
    )
    wound_up_high: Tag | None = Field(
        default=None, description="While this reads true, the MV is not raised."
    )
    follow_tolerance: Ceiling | None = Field(
        default=None, description="How much of its writes may go missing; 0.5 % of the range if absent."
    )
    follow_timeout: Wait | None = Field(
        default=None, description="For how long writes may go missing; three samples if absent."
    )
    measured_tolerance: Ceiling | None = Field(
        default=None,
        description="An MV whose `measured` value stays further from its set-point does not follow.",
    )

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.low, self.range[0]), first(self.high, self.range[1])


class Constraint(Section):
    terms: dict[str, float] = Field(min_length=1, description="A factor for each MV and DV in the sum.")
    low: Edge | None = Field(default=None, description="The sum is at least this.")
    high: Edge | None = Field(default=None, description="The sum is at most this.")
    equals: float | None = Field(default=None, description="The sum is exactly this.")
    in_service: bool = Field(default=True, description="False lifts the constraint.")

    @property
    def limits(self) -> tuple[float, float]:
        return first(self.equals, self.low, -math.inf), first(self.equals, self.high, math.inf)
