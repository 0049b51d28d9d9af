"""A simulation that shows a draft at work: upsets and a change of limits that the MVs have room to meet."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.workbench.drafting.evidence import Evidence
from controller.workbench.drafting.rounding import duration, tidy
from controller.workbench.drafting.variables import Keys, seen_span

_SHARE = 0.6  # of an MV's room, that an event takes up
_TIME_SCALES = 6  # between events
_FEWEST_SAMPLES, _MOST_SAMPLES = 40, 400  # likewise


def propose_simulation(
    evidence: Evidence,
    cvs: Mapping[str, Keys],
    start: Mapping[str, float],
    rooms: Mapping[str, float],
    sample_time: float,
) -> Keys:
    # Each input's full effect on each CV, against that CV's span in the data.
    spans = np.array([np.ptp(seen_span(evidence, name)) or 1.0 for name in cvs])[:, None]
    swings = {name: float(np.ptp(seen_span(evidence, name))) / 2 for name in evidence.dvs}
    by_mvs, by_dvs = (_effects(evidence, sizes) / spans for sizes in (rooms, swings))
    strongest = int(np.abs(by_mvs).sum(axis=0).argmax())
    mv = evidence.mvs[strongest]

    # Each upset is taken away again, so that the next event finds the MVs with all their room.
    events: list[Keys] = [{"set": {f"load_{mv}": size}} for size in (tidy(_SHARE * rooms[mv]), 0.0)]
    if by_dvs.any():
        column = int(np.abs(by_dvs).sum(axis=0).argmax())
        dv, needed = evidence.dvs[column], np.linalg.lstsq(by_mvs, by_dvs[:, column], rcond=None)[0]
        step = swings[dv] * _SHARE / max(_SHARE, np.abs(needed).max())
        events += [{"set": {dv: value}} for value in (tidy(start[dv] + step, step), start[dv])]
    if change := _new_limits(evidence, cvs, start, -_SHARE * by_mvs[:, strongest] * spans[:, 0], mv):
        events.append({"change": change})

    slowest = max(each.time_scale for each in evidence.responses.values())
    samples = min(max(_TIME_SCALES * slowest / sample_time, _FEWEST_SAMPLES), _MOST_SAMPLES)
    gap = 24 * math.ceil(samples / 24) * sample_time  # so that its quarters are round times too
    return {
        "duration": duration(gap * (len(events) + 0.25)),
        "initial": dict(start),
        "noise": {name: keys["noise"] for name, keys in cvs.items()},
        "events": [{"at": duration(gap * (index + 0.25)), **event} for index, event in enumerate(events)],
    }


def _effects(evidence: Evidence, sizes: Mapping[str, float]) -> Array:
    """(CV, input). That on an integrator is what builds up before a controller can answer."""
    effects = np.zeros((len(evidence.cvs), len(sizes)))
    for row, cv in enumerate(evidence.cvs):
        for column, (name, size) in enumerate(sizes.items()):
            if each := evidence.responses.get((cv, name)):
                effects[row, column] = each.gain * size * (each.time_scale if each.integrates else 1)
    return effects


def _new_limits(
    evidence: Evidence, cvs: Mapping[str, Keys], start: Mapping[str, float], shifts: Array, mv: str
) -> dict[str, Any]:
    """Limits that one step of `mv`, which moves the CVs by `shifts`, would meet."""
    ramps = [cv for cv in cvs if (each := evidence.responses.get((cv, mv))) and each.integrates]
    change = {}
    for (name, keys), shift in zip(cvs.items(), shifts.tolist(), strict=True):
        # An MV that ramps a CV must come back, so it can shift that CV and no other.
        if not shift or (ramps and name not in ramps):
            continue
        shift = math.copysign(2 * keys.get("backoff", abs(shift)), shift) if ramps else shift
        if "setpoint" in keys:
            new = {"setpoint": tidy(keys["setpoint"] + shift, shift)}
        else:
            margin = min(2 * keys.get("backoff", 0.0), keys["range"][1] - keys["range"][0])
            centre, size = start[name] + shift, margin or shift
            new = {"low": tidy(centre - margin, size), "high": tidy(centre + margin, size)}
        if all(keys["range"][0] <= value <= keys["range"][1] for value in new.values()):
            change[name] = new
    return change
