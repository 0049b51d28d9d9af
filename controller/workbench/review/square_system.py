"""The cases for which margins are found: sets of CVs that the MVs can hold together.

Inside its zone a CV has no feedback at all, so margins only have a meaning for CVs that ride a limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth, qr

from controller.core.arrays import Array
from controller.core.model.scaling import spans
from controller.core.tuning.trials import held_sets
from controller.core.tuning.units import Place, Unit
from controller.workbench.review.design import Effort, MpcDesign, Skipped, TooLarge
from controller.workbench.review.gains import NEGLIGIBLE, Gains

# A CV joins the case if the MVs, between their limits, can move it while those before it stay where they are,
_OWN_SHARE = 0.1  # by this share of what they could do otherwise
_OWN_GAIN = 0.01  # and by this share of its range.
_LEAST_SHARE = 0.005  # in place of the first, for a CV that has a set point or is asked for


@dataclass(frozen=True)
class Subsystem:
    """The target moves as many MVs as there are CVs and equalities, so that it has one answer."""

    cvs: list[int]
    mvs: list[int]  # that the plan moves; the others stay
    spare: list[int]  # those of `mvs` that the target leaves where they are
    weights: Array  # of `cvs`
    equalities: Array  # (constraint, one of `mvs`), scaled
    complete: bool  # or cut down to bound the work


def _weights(design: MpcDesign) -> tuple[Array, Array]:
    """Each CV's rank and weight, on the more important of the sides that have a limit."""
    cvs, tuning = design.config.cv.values(), design.tuning
    limited = np.array([np.isfinite(cv.limits) | (cv.ideal is not None) for cv in cvs]).T
    limited &= np.array([cv.in_service for cv in cvs])
    return np.where(limited, tuning.ranks, np.inf).min(axis=0), (tuning.weights * limited).max(axis=0)


def _priority(design: MpcDesign) -> tuple[list[int], Array]:
    """The CVs that may be held, the most important first; and for each CV whether it has a set point."""
    ranks, weights = _weights(design)
    fixed = np.array([cv.limits[0] == cv.limits[1] for cv in design.config.cv.values()])
    return [cv for cv in np.lexsort((-weights, ~fixed, ranks)).tolist() if weights[cv] > 0], fixed


def other_sets(design: MpcDesign, index: int) -> list[list[int]]:
    """Sets of CVs that may be at their limits together, chosen as they are for the tuning."""
    (priority, fixed), tuning = _priority(design), design.tuning
    mvs = np.flatnonzero(design.mv_room * [mv.in_service for mv in design.config.mv.values()])
    place = Place(np.arange(len(fixed)), mvs)
    unit = Unit.of(design.config, design.dynamics, index, place, tuning.weights[0], tuning.reading_noise)
    return [sorted(each.tolist(), key=priority.index) for each in held_sets(unit, priority, fixed)]


def choose_case(design: MpcDesign, gains: Gains, effort: Effort, asked: Sequence[int] = ()) -> Subsystem:
    """Of the CVs that are `asked` for; else the main case, of the highest-ranked ones."""
    config, span = design.config, spans(design.config)
    room = design.mv_room * [mv.in_service for mv in config.mv.values()]
    fixed = [c for c in config.constraints.values() if c.in_service and c.limits[0] == c.limits[1]]
    equalities = np.array([[c.terms.get(name, 0.0) * span[name] for name in config.mv] for c in fixed])
    equalities = equalities.reshape(-1, len(room)) * room
    ties = orth(equalities.T).T if equalities.any() else equalities[:0]

    (priority, points), weights = _priority(design), _weights(design)[1]
    ramped = (gains.integrates[:, : len(room)] & (room > 0)).any(axis=1)
    balanced = np.asarray(ramped | ~gains.integrates.any(axis=1))
    rows = gains.leading * room  # with two CVs of one inventory held, the target would not be linear
    rows -= rows @ ties.T @ ties
    chosen: list[int] = []
    basis, complete = ties, True
    for cv in asked or priority:
        own = rows[cv] - basis.T @ (basis @ rows[cv])
        size = float(np.linalg.norm(own))
        share = _LEAST_SHARE if asked or points[cv] else _OWN_SHARE
        least = NEGLIGIBLE if points[cv] else _OWN_GAIN
        if not balanced[cv] or size < max(least, share * float(np.linalg.norm(rows[cv]))):
            continue
        if not (complete := _affordable(design, len(chosen) + 1, len(basis) + 1, effort)):
            break
        chosen.append(cv)
        basis = np.vstack([basis, own / size])
    if not chosen and not complete:
        raise TooLarge("the plan has too many moves")
    if not chosen:
        raise Skipped("the MVs can hold no CV that has a limit or an ideal value")

    # The target takes the shortest way, in ranges of the MVs.
    needed = qr(basis / np.where(room > 0, room, np.inf), mode="r", pivoting=True)[1][: len(basis)].tolist()
    chosen.sort()
    spare = [mv for mv in _undriven(design, chosen) if room[mv] > 0 and mv not in needed]
    if not _affordable(design, len(chosen), len(needed) + len(spare), effort):
        spare = []
    mvs = sorted(needed + spare)
    return Subsystem(chosen, mvs, spare, weights[chosen], ties[:, mvs] / room[mvs], complete)


def _undriven(design: MpcDesign, cvs: list[int]) -> list[int]:
    """The MVs that act on these CVs, and that no cost or ideal value takes to a place of its own."""
    config = design.config
    acts = design.dynamics.reach[:, : len(config.mv)] > NEGLIGIBLE
    priced = acts[[cv.cost != 0 for cv in config.cv.values()]].any(axis=0)
    driven = priced | np.array([mv.cost != 0 or mv.ideal is not None for mv in config.mv.values()])
    return list(np.flatnonzero(acts[cvs].any(axis=0) & ~driven).tolist())


def _affordable(design: MpcDesign, cvs: int, mvs: int, effort: Effort) -> bool:
    """The plan is solved about once for each of its unknowns."""
    unknowns = len(design.tuning.moves) * mvs
    return cvs <= effort.held and unknowns**3 * (design.tuning.horizon * cvs + unknowns) <= effort.operations
