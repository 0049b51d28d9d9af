"""From records to a verdict on each channel, and to the MVs that should be tested."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import spans
from controller.live.cycle.model_health import TOLERANCE
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.workbench.audit.effects import Response, Stretch, model_responses, stretches_of
from controller.workbench.audit.regression import LATER, RATIO, STRETCH, Candidate, ChannelFit, fit_channels
from controller.workbench.data.record import Record

Verdict = Literal["right", "wrong", "unknown"]
INTERVAL, _SURE = 2.0, 3.5  # standard errors: of the 95 % interval, and for calling a channel wrong
_BIAS = 10.0
_NEAR, _FAR = 1.1, 1.5  # a wrong ratio is surely beyond the first factor, and a right one within the second
_TIME_TOLERANCE, _LAG_TOLERANCE = 0.25, math.log(1.7)  # the first is a share of the response time
_MATTERS, _NEGLIGIBLE = 0.25, 0.05  # of the CV's strongest channel
_GOOD = 0.14  # of a wrong ratio: the interval, each way, that ends a test
_MOST_INPUTS_SEARCHED = 12  # for channels that the model lacks
_TIED = 0.05  # the travel of a constraint's sum, over that of its terms
_NO_IDEA = 2.0  # a standard error of a ratio


@dataclass(frozen=True)
class ChannelAudit:
    output: str
    input: str
    verdict: Verdict
    faults: tuple[int, ...]  # RATIO, LATER or STRETCH
    fit: ChannelFit
    missing: bool
    effect: float  # the share by which the error makes a correction miss
    settled: bool  # more data would add nothing that matters

    @property
    def known(self) -> bool:
        return bool(self.fit.errors[RATIO] < _NO_IDEA)

    def text(self, config: Config) -> str:
        (ratio, later, stretch), found = self.fit.values.tolist(), []
        if self.missing:
            return f"{self.input} acts on {self.output}, and the model has no such channel"
        if RATIO in self.faults:
            found.append(f"gain is {ratio:.2g} times the model's")
        if LATER in self.faults:
            found.append(
                f"dead time is {abs(later) * config.sample_time:.3g} s {'longer' if later > 0 else 'shorter'}"
            )
        if STRETCH in self.faults:
            found.append(f"lags are {math.exp(stretch):.2g} times as long")
        said = {"right": "the model holds", "unknown": "the data cannot tell"}.get(self.verdict)
        return f"from {self.input} to {self.output}, {said or 'the ' + ' and the '.join(found)}"

    def as_data(self, config: Config) -> dict[str, Any]:
        shown = self.known and not self.missing
        values, errors = (
            self.fit.values * [1, config.sample_time, 1],
            self.fit.errors * [1, config.sample_time, 1],
        )
        low, high = values - INTERVAL * errors, values + INTERVAL * errors

        def told(*numbers: float) -> Any:
            rounded = [float(f"{each:.4g}") for each in numbers]
            return None if not shown else rounded if len(rounded) > 1 else rounded[0]

        return {
            "output": self.output,
            "input": self.input,
            "verdict": self.verdict,
            "gain_ratio": told(values[RATIO]),
            "interval": told(low[RATIO], high[RATIO]),
            "dead_time_error": told(values[LATER]),
            "dead_time_interval": told(low[LATER], high[LATER]),
            "lag_ratio": told(math.exp(values[STRETCH])),
            "effect": round(self.effect, 3) if self.verdict == "wrong" else None,
            "settled": self.settled,
            "text": self.text(config),
        }


@dataclass(frozen=True)
class Audit:
    config: Config
    channels: list[ChannelAudit]  # the wrong ones first, by their effect
    candidates: Mapping[tuple[int, int], Candidate]
    stretches: Sequence[Stretch]
    notes: list[str]

    @property
    def wrong(self) -> list[ChannelAudit]:
        return [each for each in self.channels if each.verdict == "wrong"]

    @property
    def to_test(self) -> list[str]:
        """The MVs of the wrong channels, and of unsettled ones beside them, which may share the blame."""
        cvs = {each.output for each in self.wrong}
        suspects = (each for each in self.channels if each.output in cvs and not each.settled)
        return [
            name
            for name in dict.fromkeys(each.input for each in (*self.wrong, *suspects))
            if name in self.config.mv
        ]

    @property
    def unsettled(self) -> list[str]:
        """The MVs about which a test could still teach something."""
        names = {
            each.input
            for each in self.channels
            if not each.settled and self.config.cv[each.output].in_service
        }
        return [name for name, mv in self.config.mv.items() if name in names and mv.in_service]

    def as_data(self) -> dict[str, Any]:
        return {
            "name": self.config.name,
            "samples": sum(len(each.inputs) for each in self.stretches),
            "channels": [each.as_data(self.config) for each in self.channels],
            "mvs_to_test": self.to_test,
            "mvs_unsettled": self.unsettled,
            "notes": self.notes,
        }


def audit(config: Config, records: Sequence[Record]) -> Audit:
    """The records are at the configuration's sample time, with a column for every CV, MV and DV."""
    if not (responses := model_responses(config)):
        raise InputError("there is nothing to audit: the model has no channels")
    if not (stretches := stretches_of(config, records)):
        raise InputError("too few samples in a row for an audit: it takes some hundreds")
    within = int(2 * max(each.time for each in responses.values())) + 10
    sizes = np.zeros((len(config.cv), len(config.mv) + len(config.dv)))
    for pair, response in responses.items():
        sizes[pair] = response.size(within)
    candidates = {pair: Candidate(each) for pair, each in responses.items()} | _lacking(responses, sizes)
    fits, leverage = fit_channels(candidates, stretches), _leverage(responses, sizes, len(config.mv), within)
    outputs, inputs, channels = list(config.cv), [*config.mv, *config.dv], []
    tied = _tied(config, stretches)
    for (cv, source), candidate in candidates.items():
        fit, response = fits[cv, source], candidate.response
        share = response.size(within) / sizes[cv].max()
        if inputs[source] in tied:
            fit = ChannelFit(fit.values, np.full(3, np.inf))
        faults = _faults(candidate, fit)
        if candidate.missing and not faults:
            continue
        verdict: Verdict = "wrong" if faults else "right" if _holds(response, fit) else "unknown"
        plant = fit.values[RATIO] * response.altered(*fit.values[LATER:])
        error = np.abs(plant - response.steps * candidate.start[RATIO])[
            :, : within + 1 if response.integrates else None
        ]
        width, wanted = (
            INTERVAL * fit.errors[RATIO],
            _GOOD * abs(fit.values[RATIO]) if faults else np.inf,
        )
        hidden = (abs(fit.values[RATIO] - 1) + width) * share
        settled = bool((verdict != "unknown" and width <= wanted) or hidden <= _NEGLIGIBLE)
        settled |= inputs[source] in tied  # no test can untie it
        effect = float(error.max() * leverage[source])
        channels.append(
            ChannelAudit(
                outputs[cv], inputs[source], verdict, faults, fit, candidate.missing, effect, settled
            )
        )
    channels.sort(key=lambda each: -each.effect if each.faults else 0)
    notes = [f"{record.name}: {note}" for record in records for note in record.notes]
    if tied:
        notes.append(f"a constraint ties {', '.join(tied)} together, so their effects cannot be told apart")
    return Audit(config, channels, candidates, stretches, notes)


def _tied(config: Config, stretches: Sequence[Stretch]) -> list[str]:
    """The inputs of each constraint whose sum has stood still while they moved.

    Only differences between their gains show then. A fit would take the rest from slight errors of shape.
    """
    names, span, tied = [*config.mv, *config.dv], spans(config), dict[str, None]()
    moves = np.vstack([each.moves for each in stretches])
    for constraint in config.constraints.values():
        terms = moves * [constraint.terms.get(name, 0.0) * span[name] for name in names]
        if np.abs(terms.sum(axis=1)).sum() < _TIED * np.abs(terms).sum():
            tied |= dict.fromkeys(name for name, own in zip(names, terms.T, strict=True) if own.any())
    return list(tied)


def _lacking(responses: Mapping[tuple[int, int], Response], sizes: Array) -> dict[tuple[int, int], Candidate]:
    """Each empty channel, with the response of its CV's strongest."""
    if sizes.shape[1] > _MOST_INPUTS_SEARCHED:
        return {}
    return {
        (cv, source): Candidate(responses[cv, like], like)
        for cv, source in np.argwhere((sizes == 0) & sizes.any(axis=1, keepdims=True)).tolist()
        for like in [int(sizes[cv].argmax())]
    }


def _leverage(responses: Mapping[tuple[int, int], Response], sizes: Array, mvs: int, within: int) -> Array:
    """How far each input goes while the controller corrects CVs by one range. A DV goes as far by itself.

    Within its bandwidth a controller inverts the model, so an error in a channel is magnified by this.
    """
    gains = np.zeros((len(sizes), mvs))
    for (cv, source), each in responses.items():
        if source < mvs:
            gains[cv, source] = each.steps[
                :, min(within, each.steps.shape[1] - 1) if each.integrates else -1
            ].mean()
    of_mvs = np.linalg.norm(np.linalg.pinv(gains, 0.01), axis=1)
    return np.append(of_mvs, 1 / np.maximum(np.linalg.norm(sizes[:, mvs:], axis=0), sizes.max()))


def _time_tolerance(response: Response) -> float:
    return max(_TIME_TOLERANCE * response.time, 1.5)


def _faults(candidate: Candidate, fit: ChannelFit) -> tuple[int, ...]:
    (ratio, later, stretch), (of_ratio, of_later, of_stretch) = fit.values, _SURE * fit.errors
    # Under feedback a flaw in the model of the disturbance biases a ratio, in proportion to its variance.
    of_ratio += _BIAS * fit.errors[RATIO] ** 2
    if candidate.missing:
        return (RATIO,) * bool(abs(ratio) > _MATTERS and abs(ratio) - of_ratio > _MATTERS / 2)
    tolerance, shows = _time_tolerance(candidate.response), abs(ratio) > of_ratio
    tests = (
        (ratio > TOLERANCE and ratio - of_ratio > _NEAR)
        or (ratio < 1 / TOLERANCE and ratio + of_ratio < 1 / _NEAR),
        shows and abs(later) > tolerance and abs(later) - of_later > tolerance / 2,
        shows and abs(stretch) > _LAG_TOLERANCE and abs(stretch) - of_stretch > _LAG_TOLERANCE / 2,
    )
    return tuple(which for which, found in enumerate(tests) if found)


def _holds(response: Response, fit: ChannelFit) -> bool:
    (ratio, later, stretch), width = fit.values, INTERVAL * fit.errors[RATIO]
    in_time = abs(later) <= _time_tolerance(response) and abs(stretch) <= _LAG_TOLERANCE
    return bool(
        in_time and 1 / TOLERANCE <= ratio <= TOLERANCE and 1 / _FAR <= ratio - width <= ratio + width <= _FAR
    )
