"""A new model in which only the wrong channels are refitted, and how the two do on held-out data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from controller.core.arrays import Array
from controller.core.model.scaling import scales, spans
from controller.settings.errors import InputError
from controller.settings.schema import FORMAT, Config
from controller.workbench.audit.effects import model_responses
from controller.workbench.audit.regression import LATER, RATIO, STRETCH, fit_channels
from controller.workbench.audit.verdicts import INTERVAL, Audit, ChannelAudit

HELD_OUT = 0.25  # the end of each stretch
_GOOD, _USABLE = 0.15, 0.4  # as `identify` grades an interval
_DIGITS = 6


@dataclass(frozen=True)
class Refit:
    output: str
    input: str
    gain_ratio: float | None  # None for a channel that is added
    uncertainty: float  # of the gain, each way at 95 %, as a share of it
    dead_time_change: float  # seconds
    lag_ratio: float


def refitted(audit: Audit, holdout: float) -> tuple[dict[str, Any], list[Refit]]:
    """The content of a model file, and what is new in it. The held-out data have no say in its values."""
    config = audit.config
    outputs, inputs, span, refits = list(config.cv), [*config.mv, *config.dv], spans(config), []
    faults = {(outputs.index(each.output), inputs.index(each.input)): each.faults for each in audit.wrong}
    candidates = {
        pair: replace(each, free=(RATIO, *faults.get(pair, ()))) for pair, each in audit.candidates.items()
    }
    fits = fit_channels(candidates, [each.first(1 - holdout) for each in audit.stretches])
    content: dict[str, Any] = {"format": FORMAT}
    content |= config.model.model_dump(mode="json", exclude={"file"}, exclude_unset=True)
    originals = config.model.model_dump(mode="json", exclude_unset=True)["submodels"]
    for channel in audit.wrong:
        pair = outputs.index(channel.output), inputs.index(channel.input)
        fit, candidate = fits[pair], audit.candidates[pair]
        if not np.isfinite(fit.errors).all():
            raise InputError(f"too few readings of {channel.output} are left for fitting; lower --holdout")
        ratio, later, stretch = (
            fit.values * [1, LATER in channel.faults, STRETCH in channel.faults]
        ).tolist()
        width = float(INTERVAL * fit.errors[RATIO] / abs(ratio))
        change = Refit(
            channel.output, channel.input, ratio, width, later * config.sample_time, math.exp(stretch)
        )
        like = channel.input if candidate.like is None else inputs[candidate.like]
        factor = ratio * span[like] / span[channel.input]
        for new, old in zip(content["submodels"], originals, strict=True):
            if "state_space" in new:
                _add_to_system(new["state_space"], channel, like, factor)
            elif entry := old.get("response", {}).get(channel.output, {}).get(like):
                altered = _altered(entry, factor, change, config.model.seconds_per_unit)
                new["response"][channel.output][channel.input] = altered
                new.setdefault("grades", {}).setdefault(channel.output, {})[channel.input] = _grade(
                    altered, width
                )
        refits.append(replace(change, gain_ratio=None) if channel.missing else change)
    return content, refits


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _altered(entry: dict[str, Any], factor: float, change: Refit, unit: float) -> dict[str, Any]:
    """In the form that it had."""
    new, stretch = dict(entry), change.lag_ratio
    if entry.get("den", [1.0])[-1] == 0:
        factor *= stretch  # an integrator keeps its slope
    for key in {"lags", "leads"} & entry.keys():
        new[key] = [_rounded(each * stretch) for each in entry[key]]
    for key, size in (("num", factor), ("den", 1.0)):
        if terms := entry.get(key):
            new[key] = [
                _rounded(size * term * stretch ** (len(terms) - 1 - at)) for at, term in enumerate(terms)
            ]
    if not entry.get("num"):
        new["gain"] = _rounded(entry.get("gain", 0.0) * factor)
    if change.dead_time_change:
        new["delay"] = _rounded(max(entry.get("delay", 0.0) + change.dead_time_change / unit, 0))
    return new


def _grade(entry: dict[str, Any], width: float) -> dict[str, Any]:
    below = next(term for term in reversed(entry.get("den") or [1.0]) if term)
    gain = (entry.get("num") or [entry["gain"]])[-1] / below
    return {
        "grade": "good" if width <= _GOOD else "usable" if width <= _USABLE else "poor",
        "reason": f"it is refitted, and its gain is known to within {max(width, 0.01):.0%}",
        "interval": sorted(_rounded(gain * (1 + side * width)) for side in (-1, 1)),
    }


def _add_to_system(system: dict[str, Any], channel: ChannelAudit, like: str, factor: float) -> None:
    """Its states are shared, so a copy of them makes up the difference in this one channel."""
    if channel.faults != (RATIO,):
        raise InputError(
            f"the response of {channel.output} to {channel.input} has changed in time, which cannot be "
            "mended in one channel of a state-space model; identify a new model"
        )
    if channel.output not in system["outputs"] or like not in system["inputs"]:
        return
    a, b, c = (np.array(system[key], dtype=float) for key in "abc")
    if channel.input not in system["inputs"]:
        system["inputs"], b = [*system["inputs"], channel.input], np.pad(b, ((0, 0), (0, 1)))
    more_b, more_c, row = np.zeros_like(b), np.zeros_like(c), system["outputs"].index(channel.output)
    more_b[:, system["inputs"].index(channel.input)] = b[:, system["inputs"].index(like)]
    more_c[row] = (factor - (not channel.missing)) * c[row]
    joined = block_diag(a, a), np.vstack([b, more_b]), np.hstack([c, more_c])
    system |= {key: matrix.tolist() for key, matrix in zip("abc", joined, strict=True)}


def held_out_errors(audit: Audit, config: Config, holdout: float) -> dict[str, float]:
    """By CV, in its units: the RMS error of the change that `config`'s model predicts over a response time.

    Changes are compared, since a free run would show mostly the drift, which no model of the moves explains.
    """
    responses, scale, errors = model_responses(config), scales(config), {}
    for cv, name in enumerate(config.cv):
        times = [each.response.time for (own, _), each in audit.candidates.items() if own == cv]
        ahead, parts = int(2 * max(times, default=0)) + 1, list[Array]()
        for stretch in audit.stretches:
            effects = (stretch.effect(j, each.steps) for (own, j), each in responses.items() if own == cv)
            left = stretch.outputs[:, cv] - sum(effects)
            read = np.flatnonzero(np.isfinite(left))
            read = read[read >= round((1 - holdout) * len(left))]
            later = np.searchsorted(read, read + ahead)
            parts.append(left[read[later[later < len(read)]]] - left[read[later < len(read)]])
        if len(changes := np.concatenate(parts)):
            errors[name] = float(np.sqrt(np.mean(changes**2)) * scale[name].units(np.nan))
    return errors
