"""The course of a retest: each pattern is held one way and then the other, about a centre that has room."""

from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import RetestState
from controller.core.model.scaling import scales
from controller.core.optimisation.limits import Limits
from controller.core.optimisation.target import Target
from controller.core.retest.patterns import furthest, most_telling, usual_hold
from controller.core.retest.room import Room
from controller.core.state import Stateful, stored
from controller.settings.schema import Config, first
from controller.settings.schema.steptest import USUAL_AMPLITUDE

_FIRST_DOUBT, _LEAST_DOUBT, _MOST_DOUBT = 1.0, 0.2, 3.0
_MOST_GROWTH = 2.0  # of an amplitude that was not stated, as the doubt falls
_ROOMY, _TIGHT = 0.2, 0.05  # of a CV's room: what was left of it at the closest
_BOLDER, _WARIER = 0.85, 1.3  # factors on the doubt
_SMALLEST = 0.02  # of a pattern
_PACE = 0.4  # of the way to a new level, in one sample
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly and never repeat


@dataclass(frozen=True)
class RetestStep:
    state: RetestState
    target: Target
    limits: Limits  # for the plan
    moves: Array  # that the plan is to make now if it can, besides its own


class Retest(Stateful):
    STORED = stored(
        centre="_centre",
        pattern="_pattern",
        reaches="_reaches",
        side="_side",
        left="_left",
        turns="_turns",
        owed="_owed",
        tried="_tried",
        doubts="_doubts",
        closest="_closest",
        yielding="_yielding",
        offset="_offset",
        share="_share",
    )

    def __init__(self, config: Config) -> None:
        settings, scale = config.steptest, scales(config)
        self._stated = np.array(
            [settings.amplitude.get(name, np.nan) / scale[name].units(np.nan) for name in config.mv]
        )
        self._hold, self._budget = round(config.samples(settings.hold, 0)), first(settings.max_cost, np.inf)
        self._reaches, self._share = np.zeros(len(config.cv)), 0.0
        self._start()

    def _start(self) -> None:
        mvs = len(self._stated)
        self._tried, self._doubts, self._turns = np.zeros((mvs, mvs)), np.full(mvs, _FIRST_DOUBT), 0
        self._pattern, self._centre = np.zeros(mvs), np.full(mvs, np.nan)
        self._leave_off()

    def forget(self) -> None:
        if self._turns:
            self._start()

    def _leave_off(self) -> None:
        self._centre, self._owed, self._offset = self._centre * np.nan, self._pattern * 0, self._pattern * 0
        self._side, self._left, self._closest, self._yielding = 0, 0, 1.0, False

    def step(self, room: Room, tested: Array, held: Array, margins: Array, upset: bool) -> RetestStep:
        """`margins` is how far each CV's estimate is inside its zone."""
        ordinary, tested = room.ordinary, tested & (room.limits.rates.sum(axis=0) > 0) & (self._stated != 0)
        if not tested.any():
            return self._without_room(room)
        if self._side:
            left = np.divide(margins, room.widths, out=np.ones_like(margins), where=np.isfinite(room.widths))
            self._closest = min(self._closest, float(np.nanmin(left)))
        if turning := self._left <= 0:
            self._turn(room, tested)
        if upset:  # the centre keeps the CVs further from their limits than the ordinary target does
            if self._side:  # it may be our doing
                self._revise_doubts(_WARIER**2)
            self._side, self._owed, turning = 0, 0 * self._owed, False
            self._left = (self._hold or usual_hold(room, tested)) // 2 + 1
        self._yielding = upset or (self._yielding and not self._side)
        self._left -= 1
        if not self._pattern.any():
            return self._without_room(room)
        near = np.nan_to_num(self._centre - held - ordinary.moves)
        centre, share = room.fit(
            self._pattern, room.swings(self._pattern, self._reaches, self._doubts), near, self._budget
        )
        self._share = share
        if share < _SMALLEST:
            return self._without_room(room)

        self._centre, swing = held + ordinary.moves + centre, self._side * share * self._pattern
        lasting = room.allowed(swing[None], lasting=True)[0]
        moves, outputs = ordinary.moves + centre + lasting, ordinary.outputs + room.gains @ (centre + lasting)
        if turning:  # an integrator gets a pulse, which the plan then takes back
            self._owed, self._offset = swing - self._offset, swing
        self._offset = self._offset * abs(self._side)
        rates = np.where(self._owed > 0, room.limits.rates[1], room.limits.rates[0])
        now = self._owed / max((np.abs(self._owed) / np.where(rates, rates, np.inf)).max(), 1 / _PACE)
        self._owed = self._owed - now
        target = replace(ordinary, moves=moves, outputs=outputs)
        return RetestStep(
            "yielding" if self._yielding else "moving", target, room.narrowed(share), now * (rates > 0)
        )

    def _without_room(self, room: Room) -> RetestStep:
        self._leave_off()
        return RetestStep("no room", room.ordinary, room.limits, self._owed)

    def _turn(self, room: Room, tested: Array) -> None:
        """From the ordinary target to the centre, and from there to each side in turn."""
        hold, self._turns = self._hold or usual_hold(room, tested), self._turns + 1
        self._left = round(
            hold * (0.5 + self._turns * _GOLDEN % 1)
        )  # uneven, so as to excite every time scale
        if self._side > 0:
            self._side = -1
        else:
            settled = np.isfinite(self._centre).all()
            if self._side:
                self._revise_doubts(
                    _BOLDER if self._closest > _ROOMY else _WARIER if self._closest < _TIGHT else 1
                )
            usual = USUAL_AMPLITUDE * np.clip(_FIRST_DOUBT / self._doubts, 1, _MOST_GROWTH)
            amplitudes = np.where(np.isnan(self._stated), usual, self._stated) * tested
            pattern = most_telling(room, amplitudes, self._tried, self._doubts)
            self._tried = self._tried + np.outer(pattern, pattern)
            reaches = furthest(room, pattern, hold)
            share = min(
                float(room.share(room.swings(pattern, reaches, self._doubts))),
                room.share_at_set_points(reaches),
            )
            pattern, reaches = share * pattern, share * reaches
            # Away from where the last pattern has left the MVs, so that this turn is a step too.
            self._pattern = pattern if pattern @ self._pattern * self._side <= 0 else -pattern
            self._reaches, self._side, self._closest = reaches, int(settled), 1.0

    def _revise_doubts(self, factor: float) -> None:
        """Each MV gets the credit or the blame for its part in the moves that were made."""
        parts = self._share * np.abs(self._pattern) / np.abs(self._pattern).max()
        self._doubts = np.clip(self._doubts * factor**parts, _LEAST_DOUBT, _MOST_DOUBT)
