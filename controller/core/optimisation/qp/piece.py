"""The plan's cost is quadratic wherever the same zone rows are exceeded. This is one such piece of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.core.arrays import Array
from controller.core.optimisation.qp.problem import Qp


class Point(NamedTuple):
    x: Array
    excess: Array  # of every zone row there


@dataclass(frozen=True)
class Piece:
    """x'Hx/2 + g'x."""

    exceeded: Array  # (side, CV, sample)
    prices: tuple[Array, Array]
    hessian: Array
    gradient: Array

    @classmethod
    def of(cls, qp: Qp, exceeded: Array, near: "Piece | None" = None) -> "Piece":
        """From a piece that is `near`, only the rows that differ are worked out."""
        weights, pulls = prices = qp.zones.prices(exceeded)
        places = weights.nonzero()[0]
        if near is not None:
            gained, pulled = weights - near.prices[0], pulls - near.prices[1]
            # To take most of a large sum away again would leave mainly rounding.
            if 2 * len(changed := ((gained != 0) | (pulled != 0)).nonzero()[0]) < len(places):
                hessian, pull = qp.zones.effects.squares(changed, gained[changed], pulled[changed])
                hessian += near.hessian
                return cls(exceeded, prices, hessian, near.gradient - pull)
        hessian, pull = qp.zones.effects.squares(places, weights[places], pulls[places])
        hessian += qp.squares.T @ qp.squares
        hessian.flat[:: len(hessian) + 1] += qp.diagonal
        return cls(exceeded, prices, hessian, qp.gradient - pull)

    def best_between(self, qp: Qp, start: Point, end: Point) -> Point:
        """Where the true cost is least on a line that starts in this piece."""
        step, before, after = end.x - start.x, start.excess, end.excess
        bend = self.hessian @ step
        slope, curve = float(start.x @ bend + self.gradient @ step), float(step @ bend)
        crossing = np.unravel_index((self.exceeded != (after > 0)).ravel().nonzero()[0], after.shape)
        if slope >= 0 or not len(crossing[0]):
            return end
        first, rise = before[crossing], after[crossing] - before[crossing]
        # The slope along the step is a line, with a kink where each of these rows enters or leaves.
        when = np.divide(-first, rise, out=np.zeros_like(rise), where=rise != 0).clip(0, 1)
        order = when.argsort(kind="stable")
        kinks = (np.broadcast_to(qp.zones.weights, after.shape)[crossing] * rise * np.abs(rise))[order]
        shares = np.concatenate([[0.0], when[order], [1.0]])
        curves = curve + np.append(0, kinks.cumsum())
        slopes = slope + np.append(0, (curves * np.diff(shares)).cumsum())
        share = np.interp(0, np.maximum.accumulate(slopes), shares)
        return Point(start.x + share * step, before + share * (after - before))
