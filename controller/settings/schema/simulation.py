"""The simulated plant."""

from pydantic import Field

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
