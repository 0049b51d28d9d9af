"""What a control law tells the supervisor in each sample, and what the supervisor asks of it. All scaled."""

from dataclasses import dataclass
from enum import Enum

from controller.core.arrays import Array
from controller.core.model.responses import Responses


@dataclass(frozen=True)
class View:
    readings: Array  # of the CVs; NaN where there is no new one
    ages: Array  # how many samples ago each was taken
    moved: Array  # the change of each MV and DV that acted over the last sample
    held: Array  # the MVs' set-points
    steps: Responses
    zones: Array  # (side, CV): the limits in force
    rates: Array  # (side, MV): the largest fall and rise in a sample


@dataclass(frozen=True)
class Test:
    """A change of pace, to see what the plant does."""

    shifts: Array  # of each CV's zone and ideal value
    holds: Array  # the MVs that are not to move
    notices: tuple[str, ...] = ()


class Harm(Enum):
    NO_RESPONSE = "no_response"
    WRONG_DIRECTION = "wrong_direction"
    OSCILLATION = "oscillation"


@dataclass(frozen=True)
class Observed:
    """What a finding rests on."""

    harm: Harm
    cv: int
    mv: int
    mv_at_fault: bool  # or else the CV is, whichever MV moves it
    move: float  # of the MV; for an oscillation, from one extreme to the other
    expected: float  # of the CV, by the model; for an oscillation, the period in samples
    seen: float
