"""The channels that a design leans on, although their grades say that they cannot be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import spans
from controller.settings.schema import Config
from controller.settings.schema.model import ChannelGrade, SubModel
from controller.settings.schema.variables import CV, MV
from controller.workbench.review.design import MpcDesign
from controller.workbench.review.gains import Gains

_MAIN = 0.3  # of the strongest effect on the CV, or of the MV
_NOTICEABLE = 0.01  # of the CV's range


@dataclass(frozen=True)
class PoorChannel:
    cv: str
    input: str
    grade: ChannelGrade
    use: str  # how the design leans on it, as a clause


def _doubtful(sub: SubModel) -> Iterator[tuple[str, str, ChannelGrade]]:
    """An empty channel with no next test is known to be negligible."""
    for cv, row in sub.grades.items():
        for source, own in row.items():
            modelled = source in sub.response.get(cv, {})
            if own.grade == "poor" or (own.grade == "not identified" and (own.next_test or modelled)):
                yield cv, source, own


def _may_serve(variable: CV | MV) -> bool:
    return variable.in_service or variable.operator.in_service is not None


def _driven(variable: CV | MV) -> bool:
    return bool(variable.cost) or variable.ideal is not None


def _controlled(cv: CV) -> bool:
    from_operator = cv.operator.given().keys() - {"in_service"}
    return _may_serve(cv) and bool(np.isfinite(cv.limits).any() or _driven(cv) or from_operator)


def in_zone_mpc(design: MpcDesign, index: int, gains: Gains) -> Iterator[PoorChannel]:
    """Effects are in ranges of the CV, for an MV's travel between its limits or a DV's over its range."""
    config, span = design.config, spans(design.config)
    rows, columns = ({name: i for i, name in enumerate(names)} for names in (config.cv, design.inputs))
    mvs = len(config.mv)
    travel = np.append(design.mv_room * [*map(_may_serve, config.mv.values())], np.ones(len(config.dv)))
    controlled = np.array([*map(_controlled, config.cv.values())])
    effects = np.abs(gains.scaled) * travel * controlled[:, None]
    priced = np.array([_driven(each) for each in config.cv.values()])
    for cv, source, grade in _doubtful(config.model.submodels[index]):
        row, column = rows[cv], columns[source]
        if not (controlled[row] and travel[column]):
            continue
        ramp = design.tuning.horizon * design.period if gains.integrates[row, column] else 1.0
        edge = max(map(abs, grade.interval or [0.0])) * ramp * span[source] / span[cv] * travel[column]
        most, handles = max(effects[row, column], edge), effects[row, :mvs]
        if source in config.dv:
            if effects[row, column] and most >= max(_MAIN * handles.max(), _NOTICEABLE):
                yield PoorChannel(cv, source, grade, f"{source} is fed forward to hold {cv}")
        elif use := _use_of_mv(config, cv, source, most, handles, effects[:, column], priced):
            yield PoorChannel(cv, source, grade, use)


def _use_of_mv(
    config: Config, cv: str, mv: str, most: float, of_cv: Array, of_mv: Array, priced: Array
) -> str | None:
    """`most` is the largest effect that the channel may have, or 0 if nothing says how large that is.

    `priced` marks the CVs whose cost or ideal value drives the MVs that move them.
    """
    driver = "a cost" if config.mv[mv].cost else "its ideal value" if _driven(config.mv[mv]) else None
    others = [
        name
        for name, own in zip(config.cv, priced & (of_mv >= _NOTICEABLE), strict=True)
        if own and name != cv
    ]
    driver = driver or next((f"the optimisation of {name}" for name in others), None)
    if not most:
        if of_cv.max() < _NOTICEABLE:
            return f"no MV is known to move {cv}"
        return f"{driver} drives {mv} with no regard for {cv}" if driver else None
    if most >= _MAIN * of_cv.max():
        main = of_cv[list(config.mv).index(mv)] >= _MAIN * of_cv.max()
        return f"{mv} {'is' if main else 'may be'} a main handle of {cv}"
    if driver and most >= max(_MAIN * of_mv.max(), _NOTICEABLE):
        return f"{driver} drives {mv}, and {cv} is among the CVs that it moves most"
    return None


def in_loops(config: Config) -> Iterator[PoorChannel]:
    """An adaptive loop has its own channel of the first sub-model, unless it starts from nothing."""
    doubtful = {(cv, source): grade for cv, source, grade in _doubtful(config.model.submodels[0])}
    for name, loop in config.loops.items():
        if (grade := doubtful.get((loop.cv, loop.mv))) and getattr(loop, "start", None) != "blank":
            yield PoorChannel(loop.cv, loop.mv, grade, f"loop {name} is tuned from it")
