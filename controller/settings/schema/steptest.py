"""The step test."""

from typing import Literal

from pydantic import Field

from controller.settings.schema.fields import Duration, Edge, Section, Size, Wait

USUAL_AMPLITUDE = 0.05  # of the range


class StepTestLimits(Section):
    low: Edge | None = Field(default=None, description="Replaces the zone's lower edge during the test.")
    high: Edge | None = Field(default=None, description="Replaces the zone's upper edge during the test.")


class StepTestSettings(Section):
    signal: Literal["binary", "steps"] = Field(
        default="binary", description="Uncorrelated binary sequences on all inputs at once, or one at a time."
    )
    hold: Wait | None = Field(
        default=None,
        description="Shortest time at one level; found from a first step of each input if absent.",
    )
    duration: Wait | None = Field(
        default=None,
        description="Time spent stepping at each point; if absent, until the grades are good, or one "
        "whole sequence if `hold` is given without `max_duration`.",
    )
    max_duration: Wait | None = Field(
        default=None,
        description="Longest time at each point while the grades are not good; if absent it follows from the "
        "plant's time scale, and is at most 1,500 samples for each input and 1,500 more.",
    )
    settle: Duration | None = Field(
        default=None, description="Wait after moving to a point; if absent four holds, or one for steps."
    )
    amplitude: dict[str, Size] = Field(
        default={}, description="Each way from the point, by input; 5 % of the range if absent, 0 for none."
    )
    max_cost: Size | None = Field(
        default=None,
        description="Economic cost that a retest under control may give up on average, as cost times value; "
        "if absent, what it takes to make room for the steps.",
    )
    limits: dict[str, StepTestLimits] = Field(default={}, description="How far each CV may go.")
    points: list[dict[str, float]] = Field(
        default=[], max_length=32, description="Operating points, by input; where the plant is if absent."
    )
