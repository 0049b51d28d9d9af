"""How far each channel can be trusted, why, and what test would make it better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from controller.workbench.identification.linear.fir import Band
from controller.workbench.identification.model import Transfer
from controller.workbench.pages.text import number, time_span

_GOOD, _USABLE = 0.15, 0.4  # the uncertainty of a step response, against its size
_AIM = 0.1  # of the next test
_NEGLIGIBLE = 0.15  # what an empty channel may hide, against the output's largest effect in the test


class Level(IntEnum):
    NOT_IDENTIFIED = 0
    POOR = 1
    USABLE = 2
    GOOD = 3

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Doubt:
    """What a check has found, which no interval shows."""

    best: Level
    reason: str
    advice: str = ""  # comes before the next test


@dataclass(frozen=True)
class Excitation:
    """What the data did with one input."""

    name: str
    size: float  # from its lowest value to its highest, in its scaled units
    step: float  # a usual step, in engineering units
    sample_time: float
    samples: int


@dataclass(frozen=True)
class Grade:
    level: Level
    reason: str
    next_test: str | None  # None if there is no need of one
    hold: int  # samples that a step should last
    uncertainty: float | None = None


def limits_of(channel: Transfer | None, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the band's samples: the channel's step response, and limits that hold both it and the band."""
    steps = channel.respond(np.ones(band.samples[-1] + 1))[band.samples] if channel else 0 * band.steps
    return steps, np.minimum(band.steps - band.spread, steps), np.maximum(band.steps + band.spread, steps)


def uncertainty(channel: Transfer, band: Band | None) -> tuple[float, float]:
    """Of its gain, and of its step response until it settles; each as a share of the same."""
    low, high = channel.interval
    of_gain = max(high - channel.gain, channel.gain - low) / (abs(channel.gain) + 1e-300)
    if band is None:
        return of_gain, 0.0
    steps, lower, upper = limits_of(channel, band)
    early = np.arange(len(steps)) <= np.searchsorted(band.samples, channel.settling)
    widths = np.diff(band.samples, prepend=band.samples[0] - 1)[early]
    errors = np.maximum(upper - steps, steps - lower)[early]
    return of_gain, float(
        np.sqrt(np.average(errors**2, weights=widths)) / (np.abs(steps[early]).max() + 1e-300)
    )


def grade_row(
    row: Sequence[Transfer | None],
    bands: Sequence[Band | None],
    doubts: Sequence[Sequence[Doubt]],
    inputs: Sequence[Excitation],
) -> list[Grade]:
    """For one output. An input with no band was not fitted, and its doubts say why."""
    found = [(channel, own) for channel, own in zip(row, inputs, strict=True) if channel]
    settling = max((channel.settling for channel, _ in found), default=inputs[0].samples / 10)
    pulse = np.ones(int(min(settling, inputs[0].samples)) + 1)
    largest = max((np.abs(channel.respond(pulse)).max() * own.size for channel, own in found), default=0.0)
    return [
        _graded(channel, band, own_doubts, own)
        if channel
        else _empty(band, own_doubts, own, settling, largest)
        for channel, band, own_doubts, own in zip(row, bands, doubts, inputs, strict=True)
    ]


def _graded(channel: Transfer, band: Band | None, doubts: Sequence[Doubt], source: Excitation) -> Grade:
    of_gain, of_response = uncertainty(channel, band)
    worst, (low, high), gain = (
        max(of_gain, of_response),
        channel.interval,
        "slope" if channel.integrates else "gain",
    )
    level = Level.GOOD if worst <= _GOOD else Level.USABLE if worst <= _USABLE else Level.POOR
    if low <= 0 <= high:
        reason = f"even the sign of its {gain} is uncertain"
    elif of_response > max(of_gain, _GOOD):
        reason = f"its step response is uncertain by {of_response:.0%}"
    elif of_gain > 1:
        reason = f"its {gain} may be {1 + of_gain:.2g} times as large"
    else:
        reason = f"its {gain} is known to within {max(of_gain, 0.01):.0%}"
    hold = math.ceil(0.75 * channel.settling)
    test = _next_test(source, hold, worst / _AIM)
    if (doubt := min(doubts, key=lambda each: each.best, default=None)) and doubt.best <= level:
        return Grade(doubt.best, doubt.reason, doubt.advice + test, hold, worst)
    advice = doubt.advice if doubt else ""
    return Grade(level, reason, None if level is Level.GOOD else advice + test, hold, worst)


def _empty(
    band: Band | None, doubts: Sequence[Doubt], source: Excitation, settling: float, largest: float
) -> Grade:
    hold, doubt = math.ceil(0.75 * settling), min(doubts, key=lambda each: each.best, default=None)
    if band is None:
        assert doubt is not None
        test = None if doubt.best is Level.GOOD else doubt.advice + _next_test(source, hold, 1.0)
        return Grade(Level.NOT_IDENTIFIED, doubt.reason, test, hold)
    seen = np.arange(len(band.samples)) <= np.searchsorted(band.samples, settling)
    hidden = (np.abs(band.steps) + band.spread)[seen].max() * source.size / (largest + 1e-300)
    if hidden <= _NEGLIGIBLE and not (doubt and doubt.best <= Level.POOR):
        reason = f"no effect was seen; any is under {max(hidden, 0.01):.0%} of the largest on this output"
        return Grade(Level.NOT_IDENTIFIED, reason, None, hold)
    reason = "no effect stands out of the noise, which may hide one"
    test = (doubt.advice if doubt else "") + _next_test(source, hold, min(hidden / _AIM, 4))
    return Grade(
        Level.NOT_IDENTIFIED, doubt.reason if doubt and doubt.best <= Level.POOR else reason, test, hold
    )


def _next_test(source: Excitation, hold: int, shortfall: float) -> str:
    """Uncertainty falls with the size of the steps, and with the root of their number."""
    larger = min(max(shortfall, 1.0), 2.0)
    steps = int(np.clip(math.ceil((shortfall / larger) ** 2 * source.samples / hold), 4, 20))
    whole, each = (time_span(samples * source.sample_time) for samples in (steps * hold, hold))
    return f"step {source.name} by {number(larger * source.step, 2)} for {whole}, with {each} between steps"
