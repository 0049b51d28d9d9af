"""Runs the search on each part of a plant, and keeps the result in the configuration.

From there it reaches the data directory and the history, so neither a restart nor a replay searches again.
"""

import hashlib
import json
from dataclasses import fields, replace
from functools import partial

import numpy as np

from controller.core.arrays import Array
from controller.core.model.build import build_submodel
from controller.core.tuning.closed_loop import Knobs
from controller.core.tuning.defaults import pinned, strengths, with_dv_noise
from controller.core.tuning.dynamics import Dynamics, study_dynamics
from controller.core.tuning.rules import by_rules
from controller.core.tuning.search import search
from controller.core.tuning.trials import GAIN_ERROR, held_sets
from controller.core.tuning.units import Place, Unit, find_units, is_aimed
from controller.core.tuning.values import reading_noise, zone_weights
from controller.settings.schema import Config
from controller.settings.schema.config import Derived

VERSION = 2  # raise it with any change to what the search finds
_GROUPS = {field.name: "mv" if place < 3 else "cv" for place, field in enumerate(fields(Knobs))}
_MOST_SUBMODELS, _MOST_DOUBT, _REMEMBERED = 4, 1.0, 256
_LIGHTEST = 0.05, 0.25  # of the move weight by the rules: with costs, and with set points that resist them
_RESULTS = 4  # of an analyser, on the way to an economic target
_found: dict[str, Derived] = {}


def search_source(config: Config) -> str:
    """Stands for all that the search reads. Limits count only by being there.

    Data directories keep it, so the same settings must give the same in every version.
    """
    keys = {"range", "transform", "noise", "analyser", *_GROUPS}
    variables = [
        [name, variable.model_dump(include=keys, exclude_defaults=True)]
        for name, variable in (config.cv | config.mv | config.dv).items()
    ]
    kinds = [[each.tolist() for each in _kinds(config)], zone_weights(config).tolist(), _costed(config)]
    tuning = config.tuning.model_dump(
        exclude={"derived", "solver", "method", "quickness"}, exclude_defaults=True
    )
    model = config.model.model_dump(exclude={"file", "source"}, exclude_defaults=True)
    return hashlib.sha256(
        json.dumps([config.sample_time, variables, kinds, tuning, model]).encode()
    ).hexdigest()


def with_derived(config: Config, dynamics: Dynamics | None = None) -> Config:
    """With `tuning.derived` filled in, if it is needed and absent. This may take seconds."""
    if config.loops or config.tuning.method == "rules" or config.tuning.derived is not None:
        return config
    if (derived := _found.get(source := search_source(config))) is None:
        submodels = (build_submodel(config, each) for each in config.model.submodels)
        derived = _found[source] = _derive(
            config, dynamics or study_dynamics(config, list(submodels)), source
        )
        for old in list(_found)[:-_REMEMBERED]:
            _found.pop(old, None)
    return config.model_copy(update={"tuning": config.tuning.model_copy(update={"derived": derived})})


def _costed(config: Config) -> list[bool]:
    """For each CV, and then each MV."""
    return [bool(variable.cost) for variable in (config.cv | config.mv).values()]


def _kinds(config: Config) -> tuple[Array, Array, Array]:
    """For each CV: whether it has a limit or an ideal value, whether that is a point, and its best rank."""
    cvs = config.cv.values()
    aimed = np.array([is_aimed(cv) for cv in cvs])
    return aimed, np.array([cv.setpoint is not None for cv in cvs]), np.array([min(cv.ranks) for cv in cvs])


def _derive(config: Config, dynamics: Dynamics, source: str) -> Derived:
    weights, noise, horizon = zone_weights(config).max(axis=0), reading_noise(config), dynamics.horizon
    mvs, pace = np.ones(len(config.mv)), 2.0 + 0 * noise
    # For a variable that no MV channel reaches.
    values = vars(Knobs(1e-3 * mvs, horizon / 10 * mvs, 0.01 * mvs, noise / 5, noise / 60, pace))
    strength, seen = strengths(config, dynamics), np.zeros(len(noise), dtype=bool)
    for place in find_units(dynamics.reach * (weights > 0)[:, None], len(mvs)):
        found, fresh = (
            _tune(config, dynamics, place, strength[:, place.mvs], weights, noise),
            ~seen[place.cvs],
        )
        for key, group in _GROUPS.items():
            own = getattr(found, key)
            if group == "mv":
                values[key][place.mvs] = own
            else:
                values[key][place.cvs[fresh]] = own[fresh]
        seen[place.cvs] = True

    def named(group: str, numbers: Array) -> dict[str, float]:
        return {name: float(f"{x:.4g}") for name, x in zip(getattr(config, group), numbers, strict=True)}

    tables = {key: named(group, values[key]) for key, group in _GROUPS.items()}
    weight = dict(zip(config.cv, weights.tolist(), strict=True))
    return Derived(
        version=VERSION, source=source, horizon=horizon, moves=list(dynamics.moves), weight=weight, **tables
    )


def _tune(
    config: Config, dynamics: Dynamics, place: Place, strength: Array, weights: Array, noise: Array
) -> Knobs:
    """For where each MV is strongest, and for the horizon of the whole plant."""
    # The strongest sub-model is tuned, and others that are spread down to the weakest must pass.
    ranked = np.argsort(-np.log(strength).sum(axis=1), kind="stable")
    chosen = ranked[np.unique(np.linspace(0, len(ranked) - 1, _MOST_SUBMODELS).round().astype(int))]
    chosen = chosen[: None if place.whole else 1]
    units = [Unit.of(config, dynamics, index, place, weights, noise) for index in chosen]
    acting = [bool(unit.steps.any()) for unit in units]
    chosen, units = chosen[acting], [unit for unit, acts in zip(units, acting, strict=True) if acts]
    aimed, fixed, ranks = (each[place.cvs] for each in _kinds(config))
    order = np.lexsort((-weights[place.cvs], ~fixed, ranks)).tolist()
    priority = [cv for cv in order if aimed[cv] or not aimed.any()]
    given = {
        key: pinned(config, group, key)[place.mvs if group == "mv" else place.cvs]
        for key, group in _GROUPS.items()
    }
    own, longer = strength[chosen[0]], [dynamics.horizon / unit.horizon for unit in units]

    # The pull to the target is in proportion to the move weight, and the search does not see the way there.
    lightest, soonest = np.zeros((2, len(place.mvs)))
    if np.take(_costed(config), [*place.cvs, *len(config.cv) + place.mvs]).any():
        lightest = _LIGHTEST[int(fixed.any())] * by_rules(config, dynamics).move_weight[place.mvs]
        # Nor may a cost take an MV onto a limit before an analyser's results can show where that is.
        waits = _RESULTS * units[0].reading_period * (units[0].reading_period > 1)
        soonest = (waits[:, None] * units[0].steps.any(axis=0)).max(axis=0)

    def everywhere(knobs: Knobs) -> Knobs:
        move_weight = np.maximum(knobs.move_weight / own**2 / longer[0], lightest)
        approach = np.maximum(knobs.approach, soonest)
        return replace(knobs, move_weight=move_weight, approach=approach, input_noise=knobs.input_noise * own)

    def adjust(knobs: Knobs, index: int) -> Knobs:
        values = {
            key: np.where(np.isnan(given[key]), each, given[key])
            for key, each in vars(everywhere(knobs)).items()
        }
        here, of_mvs = strength[chosen[index]], np.zeros(len(config.mv))
        of_mvs[place.mvs] = values["input_noise"]
        every = dv_noise(of_mvs)
        every[place.mvs] /= here
        return Knobs(
            **values | {"move_weight": values["move_weight"] * here**2 * longer[index], "input_noise": every}
        )

    dv_noise = partial(with_dv_noise, config, dynamics)
    sets = [held_sets(unit, priority, fixed) for unit in units]
    return everywhere(search(units, sets, _doubt(config, place, units[0], strength), adjust, place.whole))


def _doubt(config: Config, place: Place, unit: Unit, strength: Array) -> Array:
    """Each MV's error in gain: the usual one, or more where its main channel was poorly identified, or where
    a blend has to bridge a wide gap between sub-models."""
    doubt = np.full(len(place.mvs), GAIN_ERROR)
    for index, (cv, mv) in enumerate(zip(place.cvs[unit.main], place.mvs, strict=True)):
        for sub in config.model.submodels:
            graded = sub.grades.get(list(config.cv)[cv], {}).get(list(config.mv)[mv])
            channel = sub.response.get(list(config.cv)[cv], {}).get(list(config.mv)[mv])
            if graded and graded.interval and channel:
                num, den = channel.polynomials()
                gain = num[-1] / (den[-1] or den[-2])
                doubt[index] = max(doubt[index], np.abs(graded.interval).max() / (abs(gain) + 1e-300) - 1)
    gaps = np.diff(np.sort(np.log(strength), axis=0), axis=0).max(axis=0, initial=0)
    return np.asarray(np.clip(np.expm1(gaps / 4), doubt, _MOST_DOUBT))
