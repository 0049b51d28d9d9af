"""How the running controller deals with the plant and its faults."""

from typing import Annotated

from pydantic import Field

from controller.settings.schema.fields import ANY_SIZE, Duration, Positive, Section, Wait
from drivers.registry import Tag


class Handshake(Section):
    heartbeat: Tag | None = Field(
        default=None,
        description="Written when a cycle completes: a count up to 32767, or a bit that toggles.",
    )
    in_control: Tag | None = Field(default=None, description="Written each cycle: 1 in control, else 0.")
    plc_heartbeat: Tag | None = Field(default=None, description="A value that the PLC keeps changing.")
    plc_timeout: Wait | None = Field(
        default=None, description="How long the PLC's heartbeat may stand still; three samples if absent."
    )
    permit: Tag | None = Field(default=None, description="Control is allowed only while this reads true.")
    switch: Tag | None = Field(
        default=None,
        description="The operator's switch: turning it on asks for control, and off for advisory.",
    )


class RuntimeSettings(Section):
    bad_cv_timeout: Duration | None = Field(
        default=None, description="How long to predict through a bad CV; ten samples if absent."
    )
    supervise: bool = Field(
        default=True, description="Stop a runaway or an oscillation that control itself keeps up."
    )
    resume_after: Wait | None = Field(
        default=None, description="Resume control after a shed, once healthy for this long; never if absent."
    )
    io_timeout: Wait | None = Field(
        default=None, description="For reading, and for writing; half a sample, up to 5 s, if absent."
    )
    compute_timeout: Wait | None = Field(
        default=None, description="For the decision; half a sample, from 0.5 s to 30 s, if absent."
    )

    def time_to_compute(self, period: float) -> float:
        return self.compute_timeout or min(max(period / 2, 0.5), 30.0)


class HistorySettings(Section):
    keep: Annotated[Wait, ANY_SIZE] = Field(
        default=30 * 86400.0, description="Of running time; older cycles and events are deleted."
    )
    max_megabytes: Positive = Field(default=1000.0, description="The oldest are deleted to stay within this.")
