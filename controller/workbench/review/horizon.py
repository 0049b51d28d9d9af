"""Step responses that the horizon cuts short."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.workbench.review.design import MpcDesign
from controller.workbench.review.gains import Gains

UNSETTLED = 0.1  # of a response's size, still to come when the horizon ends
_MATTERS = 0.01  # beside the strongest MV of the same CV


@dataclass(frozen=True)
class CutShort:
    cv: str
    mv: str
    submodel: str  # in which the most is still to come
    reached: float  # share of the final value, or of an integrator's final rate; negative if the wrong way
    remaining: float  # share of the response's size


def cut_short(design: MpcDesign, gains: Sequence[Gains]) -> list[CutShort]:
    """The worst comes first."""
    cvs, mvs, horizon = list(design.config.cv), list(design.config.mv), design.tuning.horizon
    found: dict[tuple[int, int], CutShort] = {}
    for name, model, own in zip(design.names, design.submodels, gains, strict=True):
        responses = model.responses(horizon)
        steps = responses.spread(responses.steps[-2:])[:, :, : len(mvs)]
        final, ramps = own.scaled[:, : len(mvs)], own.integrates[:, : len(mvs)]
        rate = steps[-1] - (steps[-2] if horizon > 1 else 0)
        last = np.where(ramps, rate * horizon, steps[-1])
        peak = responses.sizes[:, : len(mvs)]
        size = np.where(ramps, np.abs(final), np.maximum(np.abs(final), peak))
        matters = size > _MATTERS * size.max(axis=1, keepdims=True)
        for row, column in np.argwhere(matters & (np.abs(last - final) > UNSETTLED * size)).tolist():
            place = row, column
            remaining = float(abs(last[place] - final[place]) / size[place])
            reached = float(last[place] / final[place]) if final[place] else 1 - remaining
            if place not in found or remaining > found[place].remaining:
                found[place] = CutShort(cvs[row], mvs[column], name, reached, remaining)
    return sorted(found.values(), key=lambda channel: -channel.remaining)
