"""The whole configuration."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from controller.settings.schema.fields import Positive, Section, Size, first, seconds
from controller.settings.schema.loops import AnyLoop
from controller.settings.schema.model import ModelSettings
from controller.settings.schema.runtime import Handshake, HistorySettings, RuntimeSettings
from controller.settings.schema.simulation import Simulation
from controller.settings.schema.steptest import StepTestSettings
from controller.settings.schema.variables import CV, DV, MV, Auxiliary, Constraint, Quickness
from controller.settings.schema.web import WebSettings
from drivers.registry import DeviceSettings

FORMAT = 1


class Derived(Section):
    """What the search has found, by variable. People pin values with the other keys."""

    version: int = Field(description="Of the search.")
    source: str = Field(description="Stands for the settings that it was found for.")
    horizon: int = Field(ge=1, le=2000, description="In samples.")
    moves: list[int] = Field(description="Move instants.")
    weight: dict[str, Size] = Field(description="Of each CV, at the time.")
    move_weight: dict[str, Positive] = Field(description="By MV.")
    approach: dict[str, Positive] = Field(description="By MV.")
    input_noise: dict[str, Positive] = Field(description="By MV.")
    output_noise: dict[str, Positive] = Field(description="By CV.")
    rate_noise: dict[str, Positive] = Field(description="By CV.")
    target_filter: dict[str, Size] = Field(description="By CV.")


class Tuning(Section):
    quickness: Quickness = Field(
        default=1.0, description="2 settles about 1.5 times as fast, with four times the travel from noise."
    )
    method: Literal["search", "rules"] | None = Field(
        default=None,
        description='Of finding defaults: "search", unless the data directory ran by the "rules" of 0.1.',
    )
    derived: Derived | None = Field(default=None, description="Kept by the program; a file may not state it.")
    horizon: int | None = Field(default=None, ge=1, le=2000, description="In samples.")
    moves: list[int] | int | None = Field(default=None, description="Move instants, or a count.")
    solver: Literal["osqp", "daqp"] = Field(
        default="osqp", description="Solves the move plan in every sample; the other stands in if it fails."
    )
    target: bool = Field(
        default=True, description="False drops the steady-state target: ranks then act only through weights."
    )
    follow_gains: bool = Field(
        default=True, description="Move weights hold where an MV's gain is largest, and fall with its square."
    )
    approach: Positive | None = Field(default=None, description="Samples taken to approach the target.")
    target_filter: Size | None = Field(
        default=None, description="Samples over which the target smooths the estimated disturbance."
    )
    input_noise: Positive | None = Field(
        default=None, description="Unmeasured steps on each input, scaled; unused if every MV states its own."
    )
    output_noise: Positive | None = Field(default=None, description="CV drift, scaled.")
    rate_noise: Positive | None = Field(default=None, description="Drift of an integrator's rate, scaled.")


class Config(Section):
    format: Literal[1] = Field(default=1, description="Format number of this file.")
    name: str = Field(default="controller", description="Name of the controller.")
    sample_time: Annotated[float, Field(ge=0.01), BeforeValidator(seconds)] = Field(
        description="Time between cycles."
    )
    devices: dict[str, DeviceSettings] = Field(default={}, description="Field devices.")
    cv: dict[str, CV] = Field(min_length=1, max_length=500, description="Controlled variables.")
    mv: dict[str, MV] = Field(min_length=1, max_length=200, description="Manipulated variables.")
    dv: dict[str, DV] = Field(default={}, max_length=200, description="Measured disturbances.")
    aux: dict[str, Auxiliary] = Field(
        default={}, max_length=1000, description="Auxiliary measurements, which only expressions use."
    )
    constraints: dict[str, Constraint] = Field(
        default={}, max_length=200, description="Linear relations among MVs and DVs."
    )
    model: ModelSettings = Field(description="The process model.")
    loops: dict[str, AnyLoop] = Field(
        default={}, max_length=200, description="Adaptive single loops, which then run in place of zone MPC."
    )
    tuning: Tuning = Field(default=Tuning(), description="Overrides of the derived tuning.")
    runtime: RuntimeSettings = Field(default=RuntimeSettings(), description="Fault handling.")
    handshake: Handshake = Field(default=Handshake(), description="Signals exchanged with the PLC.")
    history: HistorySettings = Field(default=HistorySettings(), description="How much history is kept.")
    web: WebSettings = Field(default=WebSettings(), description="Access to the console and the API.")
    steptest: StepTestSettings = Field(default=StepTestSettings(), description="The step test.")
    simulation: Simulation | None = Field(default=None, description="The simulated plant.")

    @property
    def sensors(self) -> dict[str, DV | Auxiliary]:
        """All whose readings are checked, be they read or calculated."""
        return {**self.cv, **self.dv, **self.aux}

    def samples(self, seconds: float | None, default: float) -> float:
        """A duration in samples, or the default if it is not given."""
        return default if seconds is None else round(seconds / self.sample_time, 9)

    def supervises(self, cv: str) -> bool:
        own = self.cv[cv].supervise
        return self.runtime.supervise if own is None else own

    def max_moves(self, name: str) -> tuple[float, float]:
        """The largest fall and the largest rise of an MV in one sample."""
        mv, period = self.mv[name], self.sample_time / self.model.seconds_per_unit

        either = first(mv.max_rate and mv.max_rate * period, mv.max_move, (mv.range[1] - mv.range[0]) / 10)
        return (
            first(mv.max_rate_down and mv.max_rate_down * period, mv.max_move_down, either),
            first(mv.max_rate_up and mv.max_rate_up * period, mv.max_move_up, either),
        )

    def next_move_range(self, name: str, held: float, wound_up: str | None = None) -> tuple[float, float]:
        """Where an MV's set-point may go from `held` in one sample."""
        (fall, rise), (low, high) = self.max_moves(name), self.mv[name].limits
        return (
            held if wound_up in ("low", "both") else max(held - fall, min(low, held)),
            held if wound_up in ("high", "both") else min(held + rise, max(high, held)),
        )
