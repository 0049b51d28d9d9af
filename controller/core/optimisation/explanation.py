"""The limits that bind or are given up, and what each MV serves at rest: from the target's prices."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import GivenUp
from controller.core.limit import LOW_HIGH, Limit, Side
from controller.core.model.scaling import Scale
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.plan import Plan
from controller.core.optimisation.ranked_lp import Prices
from controller.core.optimisation.target import Aim, Goal, Rank, Target
from controller.core.tuning.values import Tuning
from controller.settings.schema import Config

NEAR = 1e-5  # of range
_OUTWARD = np.array([[-1.0], [1.0]])
_PHRASES = {
    Side.LOW: "the low limit of {}",
    Side.HIGH: "the high limit of {}",
    Side.SETPOINT: "the set point of {}",
    Side.BALANCE: "the balance of {}",
    Side.EQUALS: "the constraint {}",
    Side.FIXED: "{}, which cannot be moved that way",
}


def phrase(limit: Limit) -> str:
    return _PHRASES[limit.side].format(limit.name)


def _where(mask: Array) -> Iterator[tuple[int, int]]:
    rows, columns = mask.nonzero()
    return zip(rows.tolist(), columns.tolist(), strict=True)


def _goals(target: Target, kind: Goal) -> Iterator[tuple[int, int]]:
    """The row and the variable of each goal of one kind."""
    rows, variables = target.goals[kind]
    return zip(rows.tolist(), variables.tolist(), strict=True)


def _listed(limits: tuple[Limit, ...]) -> str:
    phrases = [phrase(limit) for limit in limits[:4]] + [f"{len(limits) - 4} more"] * (len(limits) > 4)
    return " and ".join([", ".join(phrases[:-1]), phrases[-1]] if len(phrases) > 1 else phrases)


class Explanation:
    """`held` has the scaled set-points in force."""

    def __init__(
        self,
        config: Config,
        scale: Mapping[str, Scale],
        tuning: Tuning,
        limits: Limits,
        target: Target | None,
        plan: Plan,
        held: Array,
    ) -> None:
        self.config, self.scale, self._tuning, self.held = config, scale, tuning, held
        self._limits, self.target, self.plan = limits, target, plan
        self._cvs, self._mvs = list(config.cv), list(config.mv)
        self._unmet = [index for index, missed in enumerate(plan.shortfall.tolist()) if abs(missed) > NEAR]
        # Lists, since single entries of arrays are slow to reach.
        self._moves: list[float] = plan.moves[0].tolist()
        self._cv_limits = limits.cv.limits.T.tolist()
        pairs = zip(self._moves, limits.rates.T.tolist(), strict=True)
        self.at_rate_limit = [0 < rates[move > 0] <= abs(move) * 1.0001 for move, rates in pairs]
        self.given_up: dict[Limit, GivenUp] = {}
        self.reasons: dict[Limit, str] = {}
        self.shadow_prices: dict[Limit, float] = {}
        self._rows: dict[int, Limit] = {}  # the limit on which each of the target's goals rests
        self.bounds: dict[int, Limit] = {}  # likewise for each MV
        if target is not None:
            self._find_resting_limits(target)
            self._find_given_up(target)
        self._find_unmet_constraints()
        self.active_limits = tuple(dict.fromkeys([*self.shadow_prices, *self.given_up, *self._touched()]))

    def _cv_limit(self, cv: int, side: int) -> Limit:
        low, high = self._cv_limits[cv]
        return Limit(self._cvs[cv], Side.SETPOINT if low == high else LOW_HIGH[side])

    def _constraint_limit(self, index: int, side: int) -> Limit:
        coupling = self._limits.coupling
        low, high = coupling.room[:, index]
        return Limit(coupling.names[index], Side.EQUALS if low == high else LOW_HIGH[side])

    def _touched(self) -> Iterator[Limit]:
        """The limits that the plan meets on its way."""
        limits, path, first = self._limits, self.plan.prediction, self.plan.moves[0]
        beyond = (np.array([path.min(axis=0), path.max(axis=0)]) - limits.cv.limits) * _OUTWARD
        for side, cv in _where(beyond > -NEAR):
            yield self._cv_limit(cv, side)
        for side, mv in _where((first - limits.mv.limits) * _OUTWARD > -NEAR):
            yield Limit(self._mvs[mv], LOW_HIGH[side])
        yield from (Limit(name, Side.RATE) for mv, name in enumerate(self._mvs) if self.at_rate_limit[mv])

    def _find_resting_limits(self, target: Target) -> None:
        limits, coupling = self._limits, self._limits.coupling
        prices = target.prices.get(Aim.ECONOMICS) or Prices(
            np.zeros(len(target.gains)), np.zeros(len(self._mvs))
        )

        def rest(kind: Goal, beyond: Array) -> Iterator[tuple[int, int, int]]:
            below, above = beyond.tolist()
            for row, index in _goals(target, kind):
                if max(below[index], above[index]) > -NEAR:
                    yield row, index, int(above[index] > below[index])

        if coupling.names:
            beyond = (coupling.rows @ target.moves - coupling.room) * _OUTWARD
            for row, index, side in rest(Goal.COUPLING, beyond):
                limit = self._rows[row] = self._constraint_limit(index, side)
                self.shadow_prices[limit] = float(prices.goals[row] / coupling.units[index])
        for row, cv, side in rest(Goal.ZONE, (target.outputs - limits.cv.margins) * _OUTWARD):
            limit = self._rows[row] = self._cv_limit(cv, side)
            units = self.scale[self._cvs[cv]].units(target.outputs[cv])
            self.shadow_prices[limit] = float(prices.goals[row] / units)
        for row, cv in _goals(target, Goal.BALANCE):
            self._rows[row] = Limit(self._cvs[cv], Side.BALANCE)

        backoffs = {mv: row for row, mv in _goals(target, Goal.BACKOFF)}
        for side, mv in _where((target.moves - limits.mv.margins) * _OUTWARD > -NEAR):
            limit = self.bounds[mv] = Limit(self._mvs[mv], LOW_HIGH[side])
            price = prices.bounds[mv] + (prices.goals[backoffs[mv]] if mv in backoffs else 0)
            units = self.scale[self._mvs[mv]].units(self.held[mv] + target.moves[mv])
            self.shadow_prices[limit] = float(price / units)
        for _, mv in _where((limits.rates == 0) & (np.abs(target.moves) < NEAR)):
            self.bounds.setdefault(mv, Limit(self._mvs[mv], Side.FIXED))

    def _obstacles(self, target: Target, stage: Aim | Rank, own: int) -> tuple[Limit, ...]:
        """The limits that have a price in the stage where a goal was missed."""
        if (prices := target.prices.get(stage)) is None or not target.gains[own].any():
            return ()
        rows = [name for row, name in self._rows.items() if row != own and prices.goals[row]]
        return (*rows, *(name for mv, name in self.bounds.items() if prices.bounds[mv]))

    def _give_up(self, limit: Limit, by: float, to: tuple[Limit, ...], how: str) -> None:
        self.given_up[limit] = GivenUp(by, tuple(map(str, to)))
        cause = f"in favour of {_listed(to)}" if to else "as no MV can help it"
        text = phrase(limit)
        self.reasons[limit] = f"{text[0].upper()}{text[1:]} is given up {how}, {cause}."

    def _find_given_up(self, target: Target) -> None:
        limits, ranks = self._limits, self._tuning.ranks
        beyond = ((target.outputs - limits.cv.limits) * _OUTWARD).T.tolist()
        for row, cv in _goals(target, Goal.ZONE):
            if max(beyond[cv]) > NEAR:
                side, name = int(beyond[cv][1] > beyond[cv][0]), self._cvs[cv]
                scale = self.scale[name]
                by = abs(scale.value(target.outputs[cv]) - scale.value(limits.cv.limits[side, cv]))
                to = self._obstacles(target, Rank(ranks[side, cv]), row)
                self._give_up(self._cv_limit(cv, side), by, to, f"by {self.amount(name, by)}")
        for row, cv in _goals(target, Goal.BALANCE):
            slope, name = target.slopes[cv], self._cvs[cv]
            if abs(slope) * self._tuning.horizon > NEAR:
                by = float(slope * self.scale[name].units(target.outputs[cv]))
                to = self._obstacles(target, Rank(ranks[int(slope > 0), cv]), row)
                self._give_up(
                    Limit(name, Side.BALANCE), by, to, f"with a drift of {self.amount(name, by)} a sample"
                )

    def _find_unmet_constraints(self) -> None:
        coupling, target = self._limits.coupling, self.target
        for index in self._unmet:
            shortfall = self.plan.shortfall[index]
            limit = self._constraint_limit(index, int(shortfall > 0))
            by = float(abs(shortfall) * coupling.units[index])
            if target is not None:
                (low, high), end = coupling.room[:, index], coupling.rows[index] @ target.moves
                if not low - NEAR <= end <= high + NEAR:
                    self._give_up(limit, by, self._obstacles(target, Aim.COUPLING, index), f"by {by:.4g}")
                    continue
            moving = np.flatnonzero(coupling.rows[index] * self._limits.rates.any(axis=0)).tolist()
            self.given_up[limit] = GivenUp(by, tuple(str(Limit(self._mvs[mv], Side.RATE)) for mv in moving))
            self.reasons[limit] = (
                f"The constraint {coupling.names[index]} is missed by {by:.4g}, "
                "and is being approached as fast as the rate limits allow."
            )

    def amount(self, name: str, value: float) -> str:
        variable = self.config.cv.get(name) or self.config.mv[name]
        return f"{value:.5g} {variable.unit}".rstrip()

    @cached_property
    def purposes(self) -> dict[int, str]:
        """What each MV serves at the target, by the first stage that has a use for it."""
        if (target := self.target) is None:
            return {}
        aims = {row: self._keeping(limit) for row, limit in self._rows.items()}
        ideals = {}
        for kind, names in ((Goal.CV_IDEAL, self._cvs), (Goal.MV_IDEAL, self._mvs)):
            for row, index in _goals(target, kind):
                ideals[row] = names[index]
        rows = [*aims, *ideals]
        blind = [mv for mv in target.blind.nonzero()[0].tolist() if abs(target.moves[mv]) < NEAR]
        found = dict.fromkeys(blind, "because a CV that it affects has no good reading")
        for stage, prices in target.prices.items():
            effects = np.abs(prices.goals.take(rows) * target.gains.take(rows, axis=0).T).tolist()
            for mv, (name, effect, held) in enumerate(
                zip(self._mvs, effects, prices.bounds[: len(self._mvs)].tolist(), strict=True)
            ):
                if mv in found or (mv in self.bounds and not held):
                    continue
                ideal_effect = max(effect[len(aims) :], default=0)
                if (
                    stage == Aim.ECONOMICS
                    and mv in self.bounds
                    and ideal_effect <= abs(self._limits.mv.cost[mv])
                ):
                    found[mv] = "because that lowers the cost"
                elif (largest := max(effect, default=0)) > 1e-9:
                    row = rows[effect.index(largest)]
                    ideal = (
                        "its ideal value"
                        if ideals.get(row) == name
                        else f"the ideal value of {ideals.get(row)}"
                    )
                    found[mv] = aims.get(row, f"for the sake of {ideal}")
                    if stage == Aim.ECONOMICS and self._limits.mv.cost[mv] and row in aims:
                        found[mv] = f"to keep the cost as low as {phrase(self._rows[row])} allows"
        return found

    def _keeping(self, limit: Limit) -> str:
        return f"to {'come as near as it can to' if limit in self.given_up else 'keep'} {phrase(limit)}"
