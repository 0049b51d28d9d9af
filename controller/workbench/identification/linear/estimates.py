"""Fitted shapes as transfer functions, with an interval for each gain."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from controller.core.arrays import Array
from controller.workbench.identification.linear.least_squares import damped_gram
from controller.workbench.identification.linear.noise import inflation
from controller.workbench.identification.linear.shapes import Form
from controller.workbench.identification.linear.solver import ShapeFit, refine
from controller.workbench.identification.model import Transfer

_VAGUE = 0.5  # the half-width of an interval, over its gain
_SOON = 10  # samples
_MOST_ROOM = 10.0
_NOT_DENIED = 3.84  # chi-square at 5 %
_NEGLIGIBLE = 0.01  # of the output's standard deviation


def half_widths(final: ShapeFit, filtered: ShapeFit) -> dict[int, float]:
    """For each gain of `final`, at 95 %. The noise is as `filtered` found it, on the same samples.

    To first order a gain's error is a weighted sum of the noise. Its variance follows from the noise
    model, and from any colour that the filter left.
    """
    rows, sizes = final.jacobian
    weights: Array = np.linalg.inv(damped_gram(rows, sizes))[final.gain_rows] @ rows
    if final is not filtered:
        weights = filtered.criterion.whiten.inverse_transposed(final.criterion.whiten.transposed(weights))
    freedom = max(len(final.residual) - filtered.project.rank - len(rows), 1)
    colour = inflation(filtered.residual, weights, filtered.criterion.floor)
    variances = (weights**2).sum(axis=1) * colour * filtered.loss / freedom
    widths = stdtrit(np.maximum(freedom / colour, 2), 0.975) * np.sqrt(variances)
    return dict(zip(final.shapes, widths, strict=True))


def is_negligible(trial: ShapeFit, source: int, width: float) -> bool:
    """In very clean data, a stray channel can win by mending a little of another's misfit."""
    criterion, channel = trial.criterion, trial.channels[source]
    response = criterion.pick(criterion.data.responses(source, channel.shape, channel.coefficients))
    return bool(
        width > abs(channel.coefficients[0]) and response.std() < _NEGLIGIBLE * criterion.output.std()
    )


def is_phantom(trial: ShapeFit, source: int, width: float) -> bool:
    """Among many dead times, one will fit some of the noise. The gain then hardly differs from zero."""
    channel = trial.channels[source]
    others = [shape.delay for other, shape in trial.shapes.items() if other != source]
    late = channel.shape.delay > _SOON + 2 * max(others, default=0) + channel.shape.slowest
    return bool(late and width > _VAGUE * abs(channel.coefficients[0]))


def _with_borrowed_lags(trial: ShapeFit, widths: dict[int, float]) -> ShapeFit:
    """A weak channel shows little more than its first slope, and its gain follows from a guess at its lag.

    The lag of the output's best-known channel is a better guess than the noise's, unless the data deny it.
    """
    vagueness = {
        source: widths[source] / (abs(channel.coefficients[0]) + 1e-300)
        for source, channel in trial.channels.items()
        if channel.shape.form in (Form.LAG, Form.SECOND)
    }
    lender = min(vagueness, key=vagueness.__getitem__, default=None)
    if lender is None or vagueness[lender] > _VAGUE:
        return trial
    for source in (source for source in vagueness if vagueness[source] > _VAGUE):
        shape = replace(trial.shapes[source], lag=trial.shapes[lender].lag, held=True)
        starts = (replace(shape, delay=shape.delay + share * shape.lag) for share in (0.0, 0.2, 0.4))
        trials = (
            ShapeFit(trial.criterion, {**trial.shapes, source: trial.criterion.data.limits.clip(own)})
            for own in starts
        )
        tied = refine(min(trials, key=lambda own: own.loss))
        kept_sign = tied.channels[source].coefficients[0] * trial.channels[source].coefficients[0] > 0
        if kept_sign and len(trial.residual) * np.log(tied.loss / trial.loss) < _NOT_DENIED:
            trial = tied
    return trial


def _interval(gain: float, width: float, at_known_lag: float, shape_room: float) -> tuple[float, float]:
    """A short test shows gain over lag, and 1 / lag has the even error. So the gain may be much larger, but
    not much smaller, than a linearised fit says. `shape_room` is by how much the lag could grow."""
    of_lag = np.sqrt(max(width**2 - at_known_lag**2, 0)) / (abs(gain) + 1e-300)
    larger, smaller = 1 / max(1 - of_lag, 1 / max(shape_room, 1)) - 1, of_lag / (1 + of_lag)
    out, inward = (np.hypot(at_known_lag, abs(gain) * share) for share in (max(larger, of_lag), smaller))
    return (gain - inward, gain + out) if gain > 0 else (gain - out, gain + inward)


def transfers(trial: ShapeFit, widths: dict[int, float]) -> dict[int, Transfer]:
    """An interval is that of the free fit, whatever was borrowed."""
    rows, sizes = trial.jacobian
    free, known = (
        np.linalg.inv(damped_gram(own, own_sizes)).diagonal()[trial.gain_rows]
        for own, own_sizes in ((rows, sizes), (trial.responses, sizes[: len(trial.responses)]))
    )
    shares = dict(zip(trial.shapes, np.sqrt(np.clip(known / free, 0, 1)), strict=True))
    found, limits = {}, trial.criterion.data.limits
    for source, channel in _with_borrowed_lags(trial, widths).channels.items():
        own, width, gain = trial.channels[source], widths[source], float(channel.coefficients[0])
        # A numerator with a zero lets the gain change sign while the rest stays.
        share = 1.0 if own.shape.form.has_zero else shares[source]
        room = limits.lag / own.shape.slowest if own.shape.slowest else 1.0
        low, high = _interval(own.coefficients[0], width, share * width, min(room, _MOST_ROOM))
        interval = float(min(low, gain)), float(max(high, gain))
        shape = channel.shape
        found[source] = Transfer(shape.num(channel.coefficients), shape.den, float(shape.delay), interval)
    return found
