"""What plant data have shown, in engineering units and seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.core.arrays import Array


@dataclass(frozen=True)
class Response:
    gain: float  # per second, for an integrator
    integrates: bool
    time_scale: float  # the dead time and the slowest lag


@dataclass(frozen=True)
class Evidence:
    cvs: Sequence[str]
    mvs: Sequence[str]
    dvs: Sequence[str]
    sample_time: float
    values: Mapping[str, Array]  # the readings that the model was fitted to, without gaps
    at: Mapping[str, float]  # a steady state of the model
    responses: Mapping[tuple[str, str], Response]  # by CV and input; empty channels are absent
    noise: Mapping[str, float]  # by CV
