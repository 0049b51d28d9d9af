"""A linear system, continuous or discrete, as a continuous sub-model.

A model file has no sample time, so a discrete system stored as it is would run at the controller's.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.limits import HIGHEST_ORDER, MOST_STATES
from controller.workbench.importing.approximate import near_samples
from controller.workbench.importing.exact import INTEGRATOR, through_samples, unsampled
from controller.workbench.importing.realisation import (
    ROUNDING,
    Matrices,
    Transfer,
    minimal,
    realise,
    transfer_of,
)
from controller.workbench.importing.result import Imported

Fractions = list[list[tuple[Array, Array]]]  # numerator and denominator, by output and input

EXACT = 1e-6  # an error below this is rounding
_MOST_SAMPLES = 100_000
_REDUCED_SAMPLES = 600
_UNSTABLE = "is unstable; a model may integrate, but its other poles must be stable"


@dataclass(frozen=True)
class System:
    dynamics: Matrices | Fractions
    period: float = 0.0  # 0 if continuous

    @property
    def shape(self) -> tuple[int, int]:
        """Outputs and inputs."""
        if isinstance(self.dynamics, Matrices):
            return len(self.dynamics.c), self.dynamics.b.shape[1]
        return len(self.dynamics), len(self.dynamics[0])


def convert(system: System, delays: Array, result: Imported) -> None:
    """Fill `result`, which has the names. `delays` is by output and input, in the system's unit of time."""
    sides = ("outputs", result.outputs), ("inputs", result.inputs)
    for (side, names), count in zip(sides, system.shape, strict=True):
        if len(names) != count or len(set(names)) != count:
            raise InputError(
                f"the system has {count} {side}, so it needs {count} different names, not {names}"
            )
    if not (np.isfinite(delays).all() and (delays >= 0).all()):
        raise InputError("a dead time must be a number that is 0 or more")
    dynamics = system.dynamics
    if isinstance(dynamics, Matrices):
        _check_numbers(dynamics.a, dynamics.b, dynamics.c, dynamics.d)
        if not delays.any() and (whole := _as_state_space(dynamics, system.period)):
            result.state_space = {"a": whole.a.tolist(), "b": whole.b.tolist(), "c": whole.c.tolist()}
            return
    for row, column in np.ndindex(system.shape):
        output, source = result.outputs[row], result.inputs[column]
        try:
            found, compared = _channel(system, row, column)
        except InputError as error:
            raise InputError(f"{source} to {output}: {error}") from None
        if found.num.any():
            result.add(output, source, Transfer(found.num, found.den, found.delay + delays.item(row, column)))
            if compared:
                result.record_error(output, source, *compared)


def _check_numbers(*arrays: Array) -> None:
    if not all(np.isrealobj(each) and np.isfinite(each).all() for each in arrays):
        raise InputError("the coefficients must be real and finite")


def _as_state_space(system: Matrices, period: float) -> Matrices | None:
    """A state-space sub-model has neither a direct term nor dead time."""
    if system.d.any() or not 0 < len(system.a) <= MOST_STATES:
        return None
    if not period:
        return system
    # Rounding would move an integrator off zero, and it scatters the poles of a dead time around zero.
    if np.abs(np.linalg.eigvals(system.a) - 1).min() < 1e-9 or np.linalg.cond(system.a) > 1e10:
        return None
    found = unsampled(system)
    return Matrices(found.a / period, found.b / period, found.c, found.d) if found else None


def _channel(system: System, row: int, column: int) -> tuple[Transfer, tuple[Array, Array] | None]:
    """With its own step response and the system's, unless they are the same."""
    if isinstance(system.dynamics, Matrices):
        channel = system.dynamics.channel(row, column)
    else:
        _check_numbers(*system.dynamics[row][column])
        num, den = (np.trim_zeros(np.asarray(part, float), "f") for part in system.dynamics[row][column])
        if not len(den):
            raise InputError("the denominator is zero")
        if len(num) > len(den):
            raise InputError("is improper: it has more zeros than poles")
        while len(num) and num[-1] == den[-1] == 0:
            num, den = num[:-1], den[:-1]
        if not len(num) or (not system.period and len(den) <= HIGHEST_ORDER + 1 and _is_plain(den)):
            return Transfer(num, den), None
        if system.period:  # by recursion, since powers of a companion matrix lose many digits
            num = np.pad(num, (len(den) - len(num), 0))
            return _from_discrete(np.roots(den), lambda n: lfilter(num, den, np.ones(n)), system.period)
        channel = realise(num, den)
    if system.period:
        return _from_discrete(np.linalg.eigvals(channel.a), channel.sampled_steps, system.period)
    slowest = ROUNDING * np.abs(channel.a).max(initial=0)
    channel = minimal(channel)
    poles = np.linalg.eigvals(channel.a)
    rates = -poles.real[np.abs(poles) > slowest]
    if (rates <= 0).any():
        raise InputError(_UNSTABLE)
    times = np.linspace(0, 8 / rates.min() if len(rates) else 1.0, _REDUCED_SAMPLES + 1)
    given = channel.steps(times)[0, 0]
    exact = [transfer_of(channel, slowest)] if len(poles) <= HIGHEST_ORDER else []
    return _best(exact, given, times, integrates=len(rates) < len(poles))


def _is_plain(den: Array) -> bool:
    """False if an integrator may have been rounded, or is there twice as in a common denominator."""
    sizes = np.abs(np.roots(den))
    tiny = sizes[sizes <= ROUNDING * sizes.max(initial=0)]
    return len(tiny) <= 1 and not tiny.any()


def _from_discrete(
    poles: Array, steps: Callable[[int], Array], period: float
) -> tuple[Transfer, tuple[Array, Array] | None]:
    sizes = np.abs(poles[np.abs(poles - 1) > INTEGRATOR])
    if (sizes >= 1).any():
        raise InputError(_UNSTABLE)
    count = min(int(8 / (1 - sizes.max(initial=0))), _MOST_SAMPLES) + 2 * len(poles) + 100
    given, stride = steps(count), -(-count // _REDUCED_SAMPLES)
    # The coarser first, so that a pole which the numerator all but cancels does not stay.
    found = (through_samples(given, faintest) for faintest in (1e-7, ROUNDING))
    exact = (each.stretched(period) for each in found if each)
    return _best(exact, given[::stride], period * np.arange(0, count, stride), len(sizes) < len(poles))


def _best(
    candidates: Iterable[Transfer], given: Array, times: Array, integrates: bool
) -> tuple[Transfer, tuple[Array, Array] | None]:
    if not given.any():
        return Transfer(np.zeros(1), np.ones(1)), None
    for exact in candidates:
        if np.abs(exact.steps(times) - given).max() <= EXACT * np.abs(given).max():
            return exact, None
    # A common denominator gives every channel the integrator, which its numerator may cancel.
    integrates = integrates and abs(given[-1] - given[-2]) * len(given) > 0.05 * np.abs(given).max()
    found = near_samples(given[1:], integrates).stretched(times[1])
    own = found.steps(times[1:])
    return found, None if np.abs(own - given[1:]).max() <= EXACT * np.abs(given).max() else (own, given[1:])
