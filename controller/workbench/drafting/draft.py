"""Puts a configuration together, as a mapping with the keys of the file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.settings.schema import FORMAT
from controller.workbench.drafting import variables
from controller.workbench.drafting.evidence import Evidence
from controller.workbench.drafting.rounding import duration, round_sample_time, tidy
from controller.workbench.drafting.scenario import propose_simulation
from controller.workbench.drafting.variables import Keys

_SAMPLES_IN_A_RESPONSE = 10
_BLIND_SAMPLE_TIME = 10.0
_LIMITS = ("range", "low", "high", "max_move")
_ORDER = ("needs_review", "description", "unit", "range", "low", "high", "setpoint", "backoff", "max_move")


@dataclass(frozen=True)
class Stated:
    """What the user has said, in the keys of the file."""

    groups: Mapping[str, Mapping[str, Keys]] = field(default_factory=dict)  # under "cv", "mv" and "dv"
    devices: Mapping[str, Keys] = field(default_factory=dict)

    def of(self, group: str, name: str) -> Keys:
        return self.groups.get(group, {}).get(name, {})


def from_evidence(name: str, evidence: Evidence, stated: Stated, sample_time: float | None = None) -> Keys:
    """All but the model."""
    period = sample_time or _sample_time(evidence)
    mvs = {mv: variables.propose_mv(evidence, mv, stated.of("mv", mv)) for mv in evidence.mvs}
    places = {mv: variables.resting_place(evidence, mv, keys) for mv, keys in mvs.items()}
    start, rooms = ({mv: place[part] for mv, place in places.items()} for part in (0, 1))
    rest = {cv: variables.steady_value(evidence, cv, start) for cv in evidence.cvs}
    cvs = {cv: variables.propose_cv(evidence, cv, stated.of("cv", cv), rest[cv], rooms) for cv in rest}
    dvs = {
        dv: {"range": variables.propose_range(evidence, dv, stated.of("dv", dv))} | stated.of("dv", dv)
        for dv in evidence.dvs
    }
    for each, keys in (cvs | dvs).items():
        start[each] = tidy(rest.get(each, evidence.at[each]), (keys["range"][1] - keys["range"][0]) / 100)
    config = _config(name, period, {"cv": cvs, "mv": mvs, "dv": dvs}, stated, timed=bool(sample_time))
    return config | {"simulation": propose_simulation(evidence, cvs, start, rooms, period)}


def from_tags(name: str, stated: Stated, sample_time: float | None = None) -> Keys:
    """Enough for `probe` and a step test."""
    mvs = {mv: variables.blind_mv(keys) for mv, keys in stated.groups["mv"].items()}
    period = sample_time or _BLIND_SAMPLE_TIME
    return _config(name, period, {**stated.groups, "mv": mvs}, stated, timed=bool(sample_time))


def _sample_time(evidence: Evidence) -> float:
    """Short against the quickest response to an MV, but no shorter than the data can speak for."""
    quickest = min(each.time_scale for (_, name), each in evidence.responses.items() if name in evidence.mvs)
    return round_sample_time(quickest / _SAMPLES_IN_A_RESPONSE, evidence.sample_time)


def _config(
    name: str, period: float, groups: Mapping[str, Mapping[str, Keys]], stated: Stated, *, timed: bool
) -> Keys:
    config: Keys = {"format": FORMAT, "name": name, "sample_time": duration(period)}
    if stated.devices:
        config["devices"] = dict(stated.devices)
    for group, members in groups.items():
        for each, keys in members.items():
            if _is_guessed(group, stated.of(group, each), timed):
                keys = keys | {"needs_review": True}
            config.setdefault(group, {})[each] = {key: keys[key] for key in _ORDER if key in keys} | keys
    return config


def _is_guessed(group: str, stated: Keys, timed: bool) -> bool:
    if group == "mv":  # a move in each sample means nothing until the sample time is chosen
        return not (timed and all(key in stated for key in _LIMITS))
    return group == "cv" and not stated.keys() & {"low", "high", "setpoint"}
