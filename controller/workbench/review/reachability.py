"""What the MVs can reach: a sub-model's states, and the zones from its identification point."""

from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.estimation.estimator import Forecast
from controller.core.model.responses import Responses
from controller.core.model.scaling import scales
from controller.core.model.submodels import Trend
from controller.core.optimisation.limits import LimitTracker
from controller.core.optimisation.target import find_target
from controller.workbench.review.design import MpcDesign, Skipped
from controller.workbench.review.gains import NEGLIGIBLE, Gains

_OUTSIDE = 1e-6  # of a range


def reachable_states(design: MpcDesign, index: int) -> tuple[int, int] | None:
    """The rank of [B, AB, ...] over the MVs, and the number of states. None for transfer functions."""
    if design.config.model.submodels[index].state_space is None:
        return None
    blocks = design.submodels[index].blocks()
    # A - I spans the same space as A, but keeps its contrast when the sampling is fast.
    change, newest = blocks.a[0] - np.eye(blocks.a.shape[1]), blocks.b[0][:, : len(design.config.mv)]
    change /= np.abs(change).max() or 1.0
    newest = newest / (np.abs(newest).max() or 1.0)
    basis = np.empty((len(change), 0))
    while newest.size and basis.shape[1] < len(change):
        for _ in range(2):  # the second pass removes the rounding of the first
            newest = newest - basis @ (basis.T @ newest)
        directions, sizes, _ = np.linalg.svd(newest, full_matrices=False)
        directions = directions[:, sizes > NEGLIGIBLE]
        basis, newest = np.hstack([basis, directions]), change @ directions
    return basis.shape[1], len(change)


def authority(design: MpcDesign, gains: Gains) -> Array:
    """The share of its range through which the MVs can move each CV, between their operator limits."""
    return np.asarray(np.abs(gains.scaled[:, : len(design.config.mv)]) @ design.mv_room)


@dataclass(frozen=True)
class Missed:
    """A CV that would come to rest outside its zone, or a coupled constraint that cannot be met."""

    name: str
    limit: float
    rests_at: float


@dataclass(frozen=True)
class ZoneReach:
    missed: list[Missed]
    unplaced: list[str]  # CVs with limits that the identification point gives no value for


def try_zones(design: MpcDesign, index: int) -> ZoneReach:
    """Run the controller's own target from rest at the identification point."""
    config, scale, at = design.config, scales(design.config), design.config.model.submodels[index].at
    limited = [name for name, cv in config.cv.items() if cv.in_service and np.isfinite(cv.limits).any()]
    unplaced = [name for name in limited if name not in at]
    if any(name not in at for name in config.mv) or (limited and unplaced == limited):
        raise Skipped("`at` does not say where the MVs and CVs rest")

    outputs, inputs = (
        np.array([scale[name].of(at[name]) if name in at else np.nan for name in names])
        for names in (config.cv, design.inputs)
    )
    starts = {name: at[name] for name, mv in config.mv.items() if mv.in_service}
    limits = LimitTracker(config, scale, design.tuning.horizon).limits(
        outputs, np.nan_to_num(inputs), np.isfinite(inputs), starts, {}, ()
    )
    no_path = np.empty((0, 0, 0))  # the target looks only at where things end
    at_rest = Forecast(
        no_path, Responses.of(no_path), Trend(outputs, 0 * outputs), design.submodels[index].gains
    )
    target = find_target(at_rest, limits, design.tuning, None, np.zeros(len(config.mv), dtype=bool))
    if target is None:
        raise Skipped("the solver found no target")

    missed = []
    edges = np.clip(target.outputs, *limits.cv.limits)
    for name, rest, edge in zip(config.cv, target.outputs.tolist(), edges.tolist(), strict=True):
        if abs(rest - edge) > _OUTSIDE:
            missed.append(Missed(name, scale[name].value(edge), scale[name].value(rest)))
    coupling = limits.coupling
    sums = coupling.rows @ target.moves
    for name, beyond, unit in zip(
        coupling.names, sums - np.clip(sums, *coupling.room), coupling.units, strict=True
    ):
        if abs(beyond) > _OUTSIDE:
            limit = config.constraints[name].limits[int(beyond > 0)]
            missed.append(Missed(name, limit, float(limit + beyond * unit)))
    return ZoneReach(missed, unplaced)
