"""Compares what our moves should have done with what the CVs did."""

from dataclasses import astuple, replace
from itertools import compress
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.core.decision import Finding
from controller.core.model.responses import Responses
from controller.core.model.scaling import scales
from controller.core.state import Stateful, stored
from controller.core.supervision.messages import finding, hold_notice
from controller.core.supervision.oscillation import OscillationWatch
from controller.core.supervision.response import ResponseWatch
from controller.core.supervision.trace import Trace
from controller.core.supervision.view import Test, View
from controller.settings.schema import Config

_SHORTEST_TIME, _LONGEST_TIME = 8, 250  # samples in which a CV shows a move
_SHORTEST_TRACE = 240
_ROUNDING, _IGNORED, _FOREIGN = 0.002, 0.03, 0.11  # of an MV's range


class Supervisor(Stateful):
    """In each sample call `observe`, plan with the `Test` that it returns, and then call `planned`.

    It reports, and takes nothing out of control: that is for whoever drives the control law.
    """

    STORED = stored(
        trace="_trace",
        response="_response",
        oscillation="_oscillation",
        aims="_aims",
        zones="_zones",
        held="_held",
        owed="_owed",
        skipped="_skipped",
        holding="_holding",
        findings="_findings",
    )

    def __init__(self, config: Config, steps: Responses, fewest_swings: int = 3) -> None:
        self._config, self._scale = config, scales(config)
        horizon, (cvs, inputs), mvs = len(steps.steps), steps.shape, len(config.mv)
        times = np.array([_time_to_show(steps.row(cv)[:, :mvs]) for cv in range(cvs)])
        noise = [(cv.noise or 0) / self._scale[name].units(np.nan) for name, cv in config.cv.items()]
        self._supervised = np.array([config.supervises(name) for name in config.cv])
        longest = int(times.max())
        self._trace = Trace(
            np.array(noise), inputs, max(_SHORTEST_TRACE, 4 * longest), horizon, 2 * longest + 2
        )
        self._response, self._oscillation = (
            ResponseWatch(times, mvs),
            OscillationWatch(times, mvs, fewest_swings),
        )
        self._aims, self._zones = np.full(cvs, np.nan), np.full((2, cvs), np.nan)
        self._held, self._owed = np.full(mvs, np.nan), np.zeros(mvs)  # the moves asked for and not yet seen
        self._skipped, self._holding, self._new = 0, False, set[str]()
        self._findings: list[list[Any]] = []  # the fields of each

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The latest for each CV."""
        found = (Finding(*fields) for fields in self._findings)
        return tuple(replace(each, new=each.cv in self._new) for each in found)

    def withdraw(self, name: str) -> None:
        """Forget the findings about a CV or an MV."""
        self._findings = [list(astuple(each)) for each in self.findings if name not in (each.cv, each.mv)]

    def skip(self, samples: int) -> None:
        self._skipped += samples

    def observe(self, view: View) -> Test:
        self._new = set()
        if not self._supervised.any():
            return Test(np.zeros(len(self._aims)), np.zeros(len(self._held), dtype=bool))
        trace, zones = self._trace, np.where(np.isfinite(view.zones), view.zones, np.nan)
        trace.add(
            view, float(np.fmax.reduce(np.abs(zones - self._zones), axis=None, initial=0)), self._skipped
        )
        ours = self._own_moves(view.held)
        self._zones, self._skipped = zones, 0
        errors = np.minimum(np.maximum(self._aims, view.zones[0]), view.zones[1]) - trace.latest
        errors = np.where(self._supervised & np.isfinite(errors), errors, 0)
        for each in (
            *self._response.follow(view, trace, errors, ours),
            *self._oscillation.follow(view, trace, self._supervised, ours),
        ):
            now = trace.latest[each.cv], view.held[each.mv]
            found = finding(self._config, self._scale, each, *now, self._oscillation.has_swung(each.mv))
            others = [old for old in self.findings if old.cv != found.cv]
            self._findings = [list(astuple(one)) for one in (*others, found)]
            self._new.add(found.cv)
            self._oscillation.restart()  # what happens next is not the loop that made those swings
        # A limit that is far out of reach has the MVs going as far as they can already.
        beyond = np.abs(errors + trace.latest - self._aims) > np.abs(errors) / 2
        holds = self._holds(view)
        begun, self._holding = holds.any() and not self._holding, bool(holds.any())
        notices = (hold_notice(compress(self._config.mv, holds)),) if begun else ()
        return Test(np.where(beyond & (errors != 0), 0.0, self._response.shifts), holds, notices)

    def planned(self, aims: Array, moves: Array, to_test: Array | float = 0.0) -> None:
        """`aims` is where the moves are to take each CV, less any shift; NaN for one that drives no move.

        `to_test` is the part of the moves that a retest has asked for, which is neither a push nor a swing.
        """
        self._aims, self._owed, self._held = aims, self._owed + moves - to_test, self._held + to_test

    def _own_moves(self, held: Array) -> Array:
        """MVs are also moved by hand, and in advisory mode ours are not made. We answer for neither."""
        made, owed, self._held = held - self._held, self._owed, held.copy()
        ours = np.where((made * owed >= 0) & (np.abs(made) <= 2 * np.abs(owed) + _ROUNDING), made, 0.0)
        self._owed = np.where(made == 0, owed, 0.0)  # a coarse register takes several samples' moves at once
        ignored = np.abs(self._owed) > _IGNORED
        # After another's large move, what the plant took of it is too uncertain to judge by.
        if foreign := np.count_nonzero(np.abs(made - ours) > _FOREIGN):
            self._trace.forget_readings()
        if (
            foreign
            or (np.count_nonzero(ignored) and not np.count_nonzero(ours))
            or self._skipped > _SHORTEST_TIME
        ):
            self._response.restart()
            self._oscillation.restart()
        self._owed[ignored] = 0
        return ours

    def _holds(self, view: View) -> Array:
        """Every MV that acts on a CV under test, or another would take up the push."""
        held = self._response.holding
        if (cv := self._oscillation.held_cv) is not None:
            held[cv] = True
        if not np.count_nonzero(held):
            return np.zeros(len(view.held), dtype=bool)
        sizes = view.steps.sizes[held, : len(view.held)]
        return np.asarray((sizes > 0.05 * sizes.max(axis=1, keepdims=True)).any(axis=0))


def _time_to_show(steps: Array) -> float:
    """Samples until one CV's main channels have done half of what they will."""
    sizes = np.abs(steps).max(axis=0)
    main = sizes > 0.25 * sizes.max()
    if not main.any():
        return _SHORTEST_TIME
    shares = np.abs(steps[:, main]) / sizes[main]
    start = (np.abs(steps[:, main]) > 0.02 * sizes[main]).argmax(axis=0)
    half = np.minimum((shares > 0.5).argmax(axis=0), 2 * start + 15)
    return float(np.clip(np.average(half, weights=sizes[main]) + 3, _SHORTEST_TIME, _LONGEST_TIME))
