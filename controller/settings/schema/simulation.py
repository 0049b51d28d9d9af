"""The simulated plant."""

from typing import Self

from pydantic import Field, model_validator

from controller.settings.schema.fields import Duration, Section, Size, Wait


class Event(Section):
    at: Duration = Field(description="Time from the start.")
    set: dict[str, float] = Field(default={}, description="New inputs or parameters of the plant, by name.")
    change: dict[str, dict[str, bool | int | float]] = Field(
        default={}, description="New settings of the controller, by variable; for `simulate` and `demo`."
    )


class SimulatedAnalyser(Section):
    period: Wait = Field(description="Time between samples.")
    delay: Duration = Field(default=0.0, description="From sampling to the result.")
    lost: float = Field(default=0.0, ge=0, le=1, description="Share of the results that never arrive.")
    outage: tuple[Duration, Duration] | None = Field(
        default=None, description="Samples taken from the first time up to the second are lost."
    )


class SimulatedPlc(Section):
    scan: bool = Field(default=True, description="Writes act only at the PLC's next scan.")
    read_back_lag: int = Field(default=0, ge=0, le=100, description="Polls by which the MVs read back late.")
    close_idle_after: Wait | None = Field(default=None, description="A connection this idle is closed.")
    forget_idle_after: Wait | None = Field(
        default=None, description="A connection this idle stays open, and is never answered again."
    )
    single_connection: bool = Field(default=False, description="A second connection is closed at once.")
    wake_up: Duration = Field(default=0.0, description="Requests this soon after connecting are lost.")
    late_every: int | None = Field(default=None, ge=1, description="One reply in so many is late.")
    late_by: Duration = Field(default=0.0, description="How late that reply is.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.close_idle_after and self.forget_idle_after:
            raise ValueError("give close_idle_after or forget_idle_after, not both")
        if bool(self.late_every) != bool(self.late_by):
            raise ValueError("late_every and late_by go together")
        return self


class Simulation(Section):
    plant: str = Field(default="linear", description="A built-in name, file.py:Class, or file.fmu.")
    duration: Duration | None = Field(default=None, description="Length of the run.")
    events: list[Event] = Field(default=[], description="Timed changes.")
    scenario: str | None = Field(default=None, description="A scenario of the plant.")
    initial: dict[str, float] = Field(default={}, description="Starting values.")
    parameters: dict[str, float] = Field(default={}, description="Plant parameters.")
    noise: dict[str, Size] = Field(default={}, description="Standard deviation by variable.")
    analysers: dict[str, SimulatedAnalyser] = Field(default={}, description="CVs that are sampled slowly.")
    plc: SimulatedPlc = Field(default=SimulatedPlc(), description="How the served devices behave.")
    seed: int = Field(default=0, ge=0, description="Seed of the noise.")
    gain_error: float = Field(default=0.0, description="0.3 raises all gains by 30 %.")
    delay_error: float = Field(default=0.0, ge=-1, description="Likewise for dead times.")
