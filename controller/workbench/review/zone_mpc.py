"""Runs every part of the review."""

from dataclasses import dataclass

from controller.core.arrays import Array
from controller.workbench.review.demands import Demands
from controller.workbench.review.design import Effort, MpcDesign, Skipped, TooLarge
from controller.workbench.review.gains import (
    CollinearPair,
    Gains,
    SignChange,
    collinear_pairs,
    sign_changes,
    study_gains,
)
from controller.workbench.review.horizon import CutShort, cut_short
from controller.workbench.review.margins import Margins, find_margins
from controller.workbench.review.quickness import Choice, try_quickness
from controller.workbench.review.reachability import ZoneReach, authority, reachable_states, try_zones


@dataclass(frozen=True)
class SubModelReview:
    name: str
    gains: Gains
    authority: Array
    states: tuple[int, int] | None  # reachable, of all
    zones: ZoneReach | Skipped
    margins: Margins | Skipped


@dataclass(frozen=True)
class Review:
    design: MpcDesign
    effort: Effort
    submodels: list[SubModelReview]
    collinear: list[CollinearPair]
    sign_changes: list[SignChange]
    cut_short: list[CutShort]
    quickness: list[Choice] | Skipped
    demands: Demands


def _zones(design: MpcDesign, index: int, effort: Effort) -> ZoneReach | Skipped:
    if (index + 1) * len(design.config.cv) * len(design.config.mv) > effort.targets:
        return TooLarge("the model is too large to try every sub-model")
    try:
        return try_zones(design, index)
    except Skipped as reason:
        return reason


def _margins(design: MpcDesign, index: int, gains: Gains, effort: Effort) -> Margins | Skipped:
    if index >= effort.submodels:
        return TooLarge(f"only the first {effort.submodels} sub-models are studied")
    try:
        return find_margins(design, index, gains, effort)
    except Skipped as reason:
        return reason.with_traceback(None)  # the frames hold large arrays


def _quickness(design: MpcDesign, submodels: list[SubModelReview], effort: Effort) -> list[Choice] | Skipped:
    """For the first sub-model that has margins."""
    for index, sub in enumerate(submodels):
        if isinstance(sub.margins, Margins):
            try:
                return try_quickness(design, index, sub.gains, sub.margins, effort)
            except Skipped as reason:
                return reason.with_traceback(None)
    return []


def review_design(design: MpcDesign, effort: Effort) -> Review:
    gains = [study_gains(design, index) for index in range(len(design.names))]
    submodels = [
        SubModelReview(
            name,
            own,
            authority(design, own),
            reachable_states(design, index),
            _zones(design, index, effort),
            _margins(design, index, own, effort),
        )
        for index, (name, own) in enumerate(zip(design.names, gains, strict=True))
    ]
    across = collinear_pairs(design, gains), sign_changes(design, gains), cut_short(design, gains)
    return Review(
        design, effort, submodels, *across, _quickness(design, submodels, effort), Demands.of(design)
    )
