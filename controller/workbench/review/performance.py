"""How fast the closed loop of a case settles, and how much the readings' noise moves its MVs."""

from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.workbench.review.design import MpcDesign
from controller.workbench.review.frequency_response import LoopResponse

BAND = 0.1  # of a step, or of the largest deviation
_MAIN = 0.3  # of a CV's strongest channel
_INTEGRATOR = 8  # dead times that count as an integrator's own response


@dataclass(frozen=True)
class Settling:
    """Of one CV, in the model's time unit. None is longer than the response is followed for."""

    setpoint: float | None  # after a step of its set point
    load: float | None  # after an unmeasured step at any one MV
    open_loop: float  # of the slowest of its main channels, with the dead time


@dataclass(frozen=True)
class Performance:
    """When the plant is the model."""

    settling: dict[str, Settling]  # by CV
    travel: dict[str, float]  # by MV: the mean size of a move from noise, as a share of its range


def followed_for(design: MpcDesign) -> int:
    """In samples."""
    return 16 * max(design.tuning.horizon, 20)


def in_time(z: Array, values: Array, samples: int) -> Array:
    """The step response of a stable transfer function, given along the contour on the first axis."""
    size, angles = 2 ** (2 * samples).bit_length(), np.abs(np.angle(z))
    even, flat = np.linspace(0, np.pi, size // 2 + 1), values.reshape(len(z), -1)
    pulses = np.fft.irfft([np.interp(even, angles, each) for each in flat.T])[:, :samples]
    return np.asarray((pulses * abs(z[0]) ** np.arange(samples)).cumsum(axis=1).T).reshape(
        samples, *values.shape[1:]
    )


def _last_beyond(errors: Array, band: Array | float) -> int:
    """The first sample from which all errors stay within the band."""
    beyond = (np.abs(errors) > band).reshape(len(errors), -1).any(axis=1)
    return int(np.flatnonzero(beyond).max(initial=-1)) + 1


def _open_loop(steps: Array, integrates: bool) -> int:
    """`steps` is (sample, MV). An integrator settles in its rate."""
    steps = np.diff(steps, axis=0, prepend=0) if integrates else steps
    sizes = np.abs(steps).max(axis=0)
    main = sizes >= _MAIN * sizes.max()
    return (1 + _last_beyond((steps - steps[-1])[:, main], BAND * sizes[main])) * (
        _INTEGRATOR if integrates else 1
    )


def find_performance(design: MpcDesign, loop: LoopResponse) -> Performance:
    samples, cvs = followed_for(design), list(design.config.cv)
    outputs = loop.model[:, loop.held]
    tracking = np.einsum("fcm,fmc->fc", outputs, loop.from_setpoints)
    loads = (outputs + outputs @ loop.feedback @ loop.model) * (1 - 1 / loop.z)[:, None, None]

    def time(errors: Array, band: float) -> float | None:
        return None if (last := _last_beyond(errors, band)) == samples else last * design.period

    settling = {}
    for row, place in enumerate(loop.held):
        name, after_load = loop.cvs[place], in_time(loop.z, loads[:, row], samples)
        settling[name] = Settling(
            time(1 - in_time(loop.z, tracking[:, row], samples), BAND),
            time(after_load, BAND * np.abs(after_load).max()),
            _open_loop(loop.steps[:, row], bool(design.tuning.integrating[cvs.index(name)])) * design.period,
        )
    noise = design.tuning.reading_noise[[cvs.index(name) for name in loop.cvs]]
    power = np.abs(loop.feedback) ** 2 @ noise**2
    variance = np.diff(np.abs(np.angle(loop.z))) @ (power[1:] + power[:-1]) / (2 * np.pi)
    return Performance(settling, dict(zip(loop.mvs, np.sqrt(2 / np.pi * variance).tolist(), strict=True)))
