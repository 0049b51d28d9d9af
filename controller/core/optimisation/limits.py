"""What the operator has asked for, in scaled units, as it stands in one sample."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import Scale, Scales
from controller.core.state import Stateful, stored
from controller.settings.schema import CV, MV, Config, first

_INWARD = np.array([[1.0], [-1.0]])
_SLACK = 1e-6
_OPEN = -np.inf * _INWARD


@dataclass(frozen=True)
class Objectives:
    """For all CVs or all MVs. Pairs have the low side first: (2, variable)."""

    limits: Array
    margins: Array  # the limits less their back-off
    cost: Array
    ideal: Array  # NaN for none
    ideal_weight: Array


@dataclass(frozen=True)
class Coupling:
    """Constraints on the total move of the MVs from where they are now."""

    names: list[str]
    rows: Array  # (constraint, MV)
    room: Array  # (2, constraint)
    units: Array  # of each sum, for one scaled unit


@dataclass(frozen=True)
class Limits:
    """CV entries are values. MV entries are distances from the set-point in force."""

    cv: Objectives
    mv: Objectives
    rates: Array  # (2, MV): the largest fall and rise in a sample, both zero for an MV that stays
    coupling: Coupling
    # The CVs that would be controlled if their readings were not lost.
    lost: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))

    def under_test(self, shifts: Array, holds: Array) -> "Limits":
        """With each CV's zone and ideal value shifted, and some MVs held unless a hard limit needs them."""
        if not (np.count_nonzero(shifts) or np.count_nonzero(holds)):
            return self
        cv = self.cv
        cv = replace(cv, limits=cv.limits + shifts, margins=cv.margins + shifts, ideal=cv.ideal + shifts)
        beyond = (self.mv.limits * _INWARD > _SLACK).any(axis=0)
        beyond |= self.coupling.rows[(self.coupling.room * _INWARD > _SLACK).any(axis=0)].any(axis=0)
        return replace(self, cv=cv, rates=self.rates * (beyond | ~holds))


class _Ramps(Stateful):
    """Brings tightened limits in gradually, from wherever the variable is. Loosening acts at once."""

    STORED = stored(wanted="_wanted", now="_now", speed="_speed")

    def __init__(self, limits: Array) -> None:
        self._wanted = self._now = limits * _INWARD
        self._speed = np.zeros_like(limits)

    @property
    def moving(self) -> bool:
        return bool((self._wanted != self._now).any())

    def follow(self, limits: Array, values: Array, samples: Array) -> Array:
        wanted = limits * _INWARD  # so that tighter is larger on both sides
        if np.count_nonzero(wanted != self._now):
            passed = np.where(np.isnan(values), wanted, np.minimum(values * _INWARD, wanted))
            changed = wanted != self._wanted
            self._now = np.minimum(np.where(changed, np.maximum(self._now, passed), self._now), wanted)
            gap = np.subtract(wanted, self._now, out=np.zeros_like(wanted), where=wanted > self._now)
            self._speed = np.where(changed, gap / np.maximum(samples, 1), self._speed)
            self._now = np.minimum(self._now + self._speed, wanted)
            # A set point travels as a point, not as a zone that opens behind it.
            point, lagging = limits[0] == limits[1], self._now < wanted
            self._now = np.where(point & lagging[::-1] & ~lagging, -self._now[::-1], self._now)
        self._wanted = wanted
        return np.asarray(self._now * _INWARD)


class _Group:
    """The settings of all CVs or all MVs as arrays."""

    def __init__(self, variables: Mapping[str, CV] | Mapping[str, MV], scale: Mapping[str, Scale]) -> None:
        self.scales = [scale[name] for name in variables]
        self._variables = list(variables.values())
        pairs = list(zip(self._variables, self.scales, strict=True))
        self.limits = np.array([[s.of(edge) for edge in v.limits] for v, s in pairs]).T
        self.in_service = np.array([v.in_service for v in self._variables])
        self._ideal = np.array([np.nan if v.ideal is None else s.of(v.ideal) for v, s in pairs])
        self._cost = np.array([v.cost for v in self._variables])
        self.has_aim = np.isfinite(self.limits).any(axis=0) | np.isfinite(self._ideal) | (self._cost != 0)
        self._ideal_weight = np.array([first(v.ideal_weight, np.nan) for v in self._variables])
        self._backoff = np.zeros_like(self.limits)
        for index, (variable, own) in enumerate(pairs):
            for side, (edge, margin) in enumerate(zip(variable.limits, variable.backoffs, strict=True)):
                if np.isfinite(self.limits[side, index]):
                    inner = np.clip(edge + margin * _INWARD[side, 0], *variable.limits)
                    self._backoff[side, index] = min(abs(own.of(inner) - own.of(edge)), 1e3)
        self._units = Scales(scale, variables).units
        self._backs_off = bool(self._backoff.any())
        self._needed = np.maximum(self._backoff.sum(axis=0), 1e-300)
        self.largest_cost = float(np.abs(self._cost * self._units(self._ideal * np.nan)).max())

    def objectives(
        self, limits: Array, values: Array, active: Array, origin: Array, ideal_weight: float
    ) -> Objectives:
        units = self._units(values)
        margins = moved = limits - origin
        if self._backs_off:
            share = np.minimum(limits[1] - limits[0], self._needed) / self._needed  # in a narrow zone
            margins = limits + self._backoff * share * _INWARD - origin
        return Objectives(
            moved,
            margins,
            self._cost * units * active,
            np.where(active, self._ideal - origin, np.nan),
            np.where(np.isnan(self._ideal_weight), ideal_weight, self._ideal_weight * units),
        )


class LimitTracker(Stateful):
    """Turns the configuration into each sample's `Limits`, and ramps what has changed."""

    STORED = stored(cv_ramps="_cv_ramps", mv_ramps="_mv_ramps")

    def __init__(self, config: Config, scale: Mapping[str, Scale], ramp: float) -> None:
        self._scale, self._default_ramp = scale, ramp
        self.configure(config)
        self.finish_ramps()

    @property
    def ramping(self) -> bool:
        return self._cv_ramps.moving or self._mv_ramps.moving

    def finish_ramps(self) -> None:
        self._cv_ramps, self._mv_ramps = _Ramps(self._zones(self._cv.in_service)), _Ramps(self._mv.limits)

    def configure(self, config: Config) -> None:
        self._config = config
        self._cv, self._mv = _Group(config.cv, self._scale), _Group(config.mv, self._scale)
        self._ramp_samples = [
            np.array([config.samples(variable.ramp, self._default_ramp) for variable in group.values()])
            for group in (config.cv, config.mv)
        ]
        self._max_moves = [config.max_moves(name) for name in config.mv]
        constraints = {name: c for name, c in config.constraints.items() if c.in_service}
        inputs = [*config.mv, *config.dv]
        rows = np.array(
            [[c.terms.get(n, 0.0) * self._scale[n].span for n in inputs] for c in constraints.values()]
        )
        rows = rows.reshape(len(constraints), len(inputs))
        units = np.abs(rows[:, : len(config.mv)]).max(axis=1)
        room = np.array([c.limits for c in constraints.values()]).reshape(-1, 2).T
        self._coupling = Coupling(list(constraints), rows / units[:, None], room / units, units)

    def _zones(self, active: Array) -> Array:
        return np.asarray(np.where(active, self._cv.limits, _OPEN))

    def limits(
        self,
        estimates: Array,
        inputs: Array,
        seen: Array,
        starts: Mapping[str, float],
        wound_up: Mapping[str, str],
        dropped: Collection[str],
    ) -> Limits:
        """`inputs` are scaled MV set-points and DVs; `starts` has the MVs that may move, unscaled."""
        names = list(self._config.mv)
        held = inputs[: len(names)]
        ideal_weight = 10 * max(self._cv.largest_cost, self._mv.largest_cost) or 1.0

        active = self._cv.in_service & np.isfinite(estimates)
        lost = active & self._cv.has_aim & np.array([name in dropped for name in self._config.cv])
        if dropped:
            active &= np.array([name not in dropped for name in self._config.cv])
        # A CV that was never read keeps its limits here, so that they are not ramped in at the start.
        zones = self._zones(active | np.isnan(estimates))
        zones = self._cv_ramps.follow(zones, estimates, self._ramp_samples[0])
        zones = np.where(active, zones, _OPEN)
        cv = self._cv.objectives(zones, estimates, active, np.zeros(1), ideal_weight)

        falls, rises = [0.0] * len(names), [0.0] * len(names)
        for index, (name, scale, here) in enumerate(zip(names, self._mv.scales, held.tolist(), strict=True)):
            if name in starts:
                (fall, rise), start, side = self._max_moves[index], starts[name], wound_up.get(name)
                falls[index] = 0 if side in ("low", "both") else min(here - scale.of(start - fall), 1e3)
                rises[index] = 0 if side in ("high", "both") else scale.of(start + rise) - here
        rates = np.array([falls, rises], dtype=float)
        bounds = self._mv_ramps.follow(self._mv.limits, held, self._ramp_samples[1])
        # An MV beyond its limit never moves further out, whatever room a ramp would leave it.
        bounds = np.maximum(bounds * _INWARD, np.minimum(self._mv.limits * _INWARD, held * _INWARD)) * _INWARD
        mv = self._mv.objectives(bounds, held, rates[0] + rates[1] > 0, held, ideal_weight)
        return Limits(cv, mv, rates, self._coupled(inputs, seen, len(names)), lost)

    def _coupled(self, inputs: Array, seen: Array, mvs: int) -> Coupling:
        whole = self._coupling
        room = whole.room - whole.rows @ inputs
        # With a DV that was never read the sum is unknown, so the MVs keep their part of it.
        if whole.names and not seen.all():
            room[:, whole.rows[:, ~seen].any(axis=1)] = 0
        return Coupling(whole.names, whole.rows[:, :mvs], room, whole.units)
