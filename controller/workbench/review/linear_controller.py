"""The controller as a linear law, read off the real target, plan and filter.

While the same CVs ride their limits and no MV meets one, the first move is linear in the forecast.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.estimation.filters import ResidualFilter
from controller.core.model.disturbances import settled_covariance
from controller.core.model.responses import Responses
from controller.core.model.submodels import Blocks, Trend, summed_powers_trend
from controller.core.optimisation.limits import Coupling, Limits, Objectives
from controller.core.optimisation.plan import LastPlan, find_plan
from controller.core.optimisation.qp.solver import QpSolver
from controller.core.optimisation.target import Target, find_target
from controller.core.tuning.closed_loop import transfer
from controller.core.tuning.values import Tuning
from controller.workbench.review.design import MpcDesign, Skipped
from controller.workbench.review.square_system import Subsystem


@dataclass(frozen=True)
class Feedback:
    """move = sum_j path[j] free[j] + offset end.offset + slope end.slope. Each matrix is (MV, CV)."""

    path: Array
    offset: Array
    slope: Array


def _objectives(count: int, room: Array | float) -> Objectives:
    limits = np.outer([-1, 1], room * np.ones(count))
    return Objectives(limits, limits, np.zeros(count), np.full(count, np.nan), np.ones(count))


class _HeldPlan:
    """The target and plan for a case, with its CVs at set points of zero and its MVs unlimited."""

    def __init__(self, tuning: Tuning, case: Subsystem, steps: Array, gains: Trend, targeted: bool) -> None:
        self._steps, self._gains, self._targeted = Responses.of(steps), gains, targeted
        self._solver = QpSolver("daqp")  # exact, where the iterations of the other would only come near
        self._targets: dict[bytes, Target | None] = {}
        cvs, mvs, ties = len(case.cvs), len(case.mvs), len(case.equalities)
        self._tuning = replace(
            tuning,
            integrating=tuning.integrating[case.cvs],
            ranks=tuning.ranks[:, case.cvs],
            weights=np.tile(case.weights, (2, 1)),
            move_weight=tuning.move_weight[case.mvs],
            approach=np.broadcast_to(tuning.approach, tuning.move_weight.shape)[case.mvs],
        )
        coupling = Coupling([""] * ties, case.equalities, np.zeros((2, ties)), np.ones(ties))
        self._limits = Limits(
            _objectives(cvs, 0.0), _objectives(mvs, np.inf), np.full((2, mvs), np.inf), coupling
        )
        room = np.where(np.isin(case.mvs, case.spare), 0, np.inf)
        self._target_limits = replace(self._limits, mv=_objectives(mvs, room))

    def first_move(self, free: Array, offset: Array, slope: Array) -> Array:
        forecast, mvs = Forecast(free, self._steps, Trend(offset, slope), self._gains), self._steps.shape[1]
        end = offset.tobytes() + slope.tobytes()  # all of the forecast that the target reads
        if self._targeted and end not in self._targets:
            blind = np.zeros(mvs, dtype=bool)
            self._targets[end] = find_target(forecast, self._target_limits, self._tuning, None, blind)
        target = self._targets.get(end)
        plan = find_plan(
            self._solver,
            forecast,
            self._limits,
            self._tuning,
            target,
            LastPlan.none(self._tuning),
        )
        if plan.solution.status == "held" or (self._targeted and target is None):
            raise Skipped("the solvers found no answer for the case")
        return np.asarray(plan.moves[0])


def plan_law(tuning: Tuning, case: Subsystem, steps: Array, gains: Trend, targeted: bool) -> Feedback:
    """`steps` and `gains` are those of the case's CVs and MVs."""
    plan, (horizon, cvs, _) = _HeldPlan(tuning, case, steps, gains, targeted), steps.shape
    # The plan sees only the part of a path that lies along the weighted effects of its moves.
    effects = [np.concatenate([0 * steps[:start], steps[: horizon - start]]) for start in tuning.moves]
    weighted = np.concatenate(effects, axis=2) * case.weights[:, None]
    paths = np.linalg.qr(weighted.reshape(horizon * cvs, -1))[0].T.reshape(-1, horizon, cvs)
    flat, none, ramps = np.zeros((horizon, cvs)), np.zeros(cvs), gains.slope.any(axis=1)
    law = Feedback(
        np.einsum("pm,ptc->tmc", [plan.first_move(path, none, none) for path in paths], paths),
        np.array([plan.first_move(flat, unit, none) for unit in np.eye(cvs)]).T,
        np.array([plan.first_move(flat, none, unit / horizon) * horizon for unit in np.diag(ramps * 1.0)]).T,
    )

    # Margins from a law that is not the controller's would be worse than none.
    free, offset, slope = np.split(np.random.default_rng(0).normal(size=(horizon + 2, cvs)), [-2, -1])
    offset, slope = offset[0], slope[0] * ramps / horizon
    terms = np.array([np.einsum("tmc,tc->m", law.path, free), law.offset @ offset, law.slope @ slope])
    if np.abs(terms.sum(axis=0) - plan.first_move(free, offset, slope)).max() > 1e-3 * np.abs(terms).max():
        raise Skipped("the controller is not linear in the case")
    return law


def filter_blocks(design: MpcDesign, index: int, held: list[int]) -> list[tuple[Blocks, Array]]:
    """The blocks of the filter that have a held CV, each with all the CVs that it learns from."""
    given = design.tuning.disturbances
    blocks = given[index] if given else design.submodels[index].blocks()
    found = []
    for block in np.flatnonzero(np.isin(blocks.places, held).any(axis=1)).tolist():
        cvs = blocks.places[block][blocks.places[block] >= 0]
        found.append((Blocks(blocks.a[[block]], blocks.b[[block]], blocks.c[[block], : len(cvs)]), cvs))
    return found


def _settled_filter(tuning: Tuning, block: Blocks, cvs: Array) -> tuple[Array, Array, Array]:
    """F, H and the gain of one block of the filter, once it has run for long."""
    noise, every = tuning.reading_noise[cvs], np.ones(len(tuning.reading_noise))
    real = ResidualFilter(
        block,
        1,
        input_noise=1.0 if tuning.disturbances else float(tuning.input_noise),
        output_noise=(tuning.output_noise * every)[cvs],
        reading_noise=noise,
        rate_noise=(tuning.rate_noise * every)[cvs],
    )
    identity = np.eye(block.a.shape[1] + len(cvs))[None]
    real.belief = identity, 0 * identity
    real.advance()  # turns the identity into F, and no covariance into Q
    (f,), (q,) = real.belief
    h = identity[0, -len(cvs) :]
    p = settled_covariance(f, q, h.T / noise**2 @ h)
    return f, h, np.linalg.solve(h @ p @ h.T + np.diag(noise**2), h @ p).T


def from_residuals(
    tuning: Tuning, law: Feedback, held: list[int], block: Blocks, cvs: Array, z: Array
) -> Array:
    """(point, MV, one of `cvs`): the moves that one block of the filter asks for. `law` is for `held`."""
    f, h, gain = _settled_filter(tuning, block, cvs)
    own = np.isin(held, cvs)
    places = cvs.searchsorted(np.array(held)[own])
    on_state = np.zeros((len(law.offset), len(f)))
    for matrix in law.path[::-1, :, own]:  # sum_j path[j] H F^j
        on_state = (on_state + matrix @ h[places]) @ f

    # The target sees a smoothed end of the correction, whose offset and slope are further states.
    end, count = summed_powers_trend(block.c[0, places], block.a[0]), len(places)
    share = np.tile(
        1 / (1 + np.broadcast_to(tuning.target_filter, len(tuning.reading_noise))[cvs[places]]), 2
    )
    ends = share[:, None] * (np.pad(np.vstack([end.offset, end.slope]), ((0, 0), (0, len(cvs)))))
    ends[:count] += share[:count, None] * h[places]
    kept = (1 - share[:, None]) * (np.eye(2 * count) + np.eye(2 * count, k=count))
    closed = f - gain @ h @ f
    a = np.block([[closed, np.zeros((len(f), 2 * count))], [ends @ closed, kept]])
    rows = np.hstack([on_state, law.offset[:, own], law.slope[:, own]])
    return transfer(rows, a, np.vstack([gain, ends @ gain]), z)
