"""Whether each CV still answers the moves as its model says.

Prediction errors alone cannot tell: an unmeasured disturbance makes them too, and feedback then makes
the moves follow them. So for each candidate ratio r of the plant's gain to the model's, this takes what
the moves leave unexplained, w = reading - r * modelled, and asks how well w can be foretold from its own
past. That is the prediction-error method with a free model of the disturbance. Feedback alone makes no
ratio better than the true one, and the ratios that fit nearly as well as the best form a confidence
interval.

A load often comes together with a measured DV, and no record can tell it from a wrong gain of that DV.
So the DVs' part of the modelled value, with its past, also helps to foretell w, and r is the MVs' alone.
"""

import math

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import scales
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.records import CycleRecord
from controller.settings.signals import signal

TOLERANCE = 1.3  # a gain that is off by no more than this factor is right
_RATIOS = np.concatenate([[-4, -2, -1, -0.5, -0.25, 0], TOLERANCE ** np.arange(-6, 6.1, 0.5)])
_WORST = 10.0  # the score of a CV that does not answer at all, or answers the wrong way
_SCORES = np.array([abs(math.log(r, TOLERANCE)) if r > 0 else _WORST for r in _RATIOS]).round(9)
_EVIDENCE = 25.0  # twice the log of the likelihood ratio that rules a candidate out: five sigma
_FINEST, _COARSEST = 5e-5, 1e-2  # what a sensor may resolve, as parts of its range
_KURTOSIS = (3 - 8 / math.pi) / (1 - 2 / math.pi) ** 2  # of the smaller of two normal errors
_FILTERS = 7  # moving averages that sum up the past, from one sample to the law's memory
_CYCLES_PER_ROUND = 10  # each CV is judged once in so many cycles, which spreads the work


class GainEvidence:
    """Fading sums of products of the changes in readings and modelled values, and of their past."""

    def __init__(self, cvs: int, memory: int) -> None:
        self._decay = 1 - 1 / np.geomspace(1, max(memory, 20), _FILTERS)
        self._keep = 1 - 1 / max(300, 4 * memory)
        self._last = np.full((cvs, 3), np.nan)
        self._past = np.zeros((cvs, 3, _FILTERS))
        self._products = np.zeros((cvs, 3 * (1 + _FILTERS), 3 * (1 + _FILTERS)))
        self._readings, self._squares, self._fourths = np.zeros((3, cvs))
        self._earlier = np.zeros((cvs, 2))  # the sizes of the last two errors
        self._resolution = np.full(cvs, _COARSEST)

    def add(self, pairs: Array) -> None:
        """A scaled (reading, modelled value, the DVs' part of it) for each CV; NaN where none is new."""
        changes, fresh = pairs - self._last, np.isfinite(pairs).all(axis=1)
        np.copyto(self._last, pairs, where=fresh.reshape(-1, 1))
        known = np.isfinite(changes).all(axis=1)
        new = slice(None) if known.all() else known  # a mask makes copies
        changes, past, keep = changes[new, :, None], self._past[new], self._keep
        rows = np.concatenate([changes, past], axis=2).reshape(-1, self._products.shape[1])
        self._products[new] = keep * self._products[new] + rows[:, :, None] * rows[:, None, :]
        self._past[new] = self._decay * past + (1 - self._decay) * changes

        read, modelled, _ = changes[:, :, 0].T
        # A lone jump or spike is no burst: it cannot be mistaken for the answer to a move.
        error, (last, before_last) = np.abs(read - modelled), self._earlier[new].T
        lasting, self._earlier[new] = np.minimum(error, before_last), np.array([error, last]).T
        self._readings[new] = keep * self._readings[new] + 1
        self._squares[new] = keep * self._squares[new] + lasting**2
        self._fourths[new] = keep**2 * self._fourths[new] + lasting**4
        # A coarse sensor stands still under small moves, which must not pass for a gain of zero.
        steps = np.maximum(np.where(read, np.abs(read), np.inf), _FINEST)
        self._resolution[new] = np.minimum(steps, self._resolution[new])

    def _independent_readings(self, cvs: slice) -> Array:
        """All that the fit has not used up, if the errors are like noise; few, if they come in one burst."""
        spread = _KURTOSIS * self._squares[cvs] ** 2 / (self._fourths[cvs] + 1e-300)
        # Errors too small to resolve are no burst.
        quiet = self._squares[cvs] < self._readings[cvs] * self._resolution[cvs] ** 2
        unused = np.maximum(self._readings[cvs] - 2 * _FILTERS, 0)
        return np.where(quiet, unused, np.minimum(unused, spread))

    def against(self, cvs: slice) -> Array:
        """The evidence against each ratio, (CV, ratio): 0 for the best."""
        size = 1 + _FILTERS
        products, kept, r = self._products[cvs], 2 * size, _RATIOS[:, None, None]
        dvs, links = products[:, kept:, kept:], products[:, kept:, :kept]
        ridge = 1e-10 * np.einsum("...ii", dvs)[..., None, None] + 1e-20
        explained = links.swapaxes(1, 2) @ np.linalg.solve(dvs + ridge * np.eye(size), links)
        both = (products[:, :kept, :kept] - explained)[:, None]
        mixed = both[..., :size, size:] + both[..., size:, :size]
        own = both[..., :size, :size] - r * mixed + r**2 * both[..., size:, size:]
        past, link = own[..., 1:, 1:], own[..., 1:, :1]
        ridge = 1e-10 * np.einsum("...ii", past)[..., None, None] + 1e-20
        foretold = (link * np.linalg.solve(past + ridge * np.eye(_FILTERS), link)).sum(axis=(2, 3))
        unresolved = (self._readings[cvs] + 1) * self._resolution[cvs] ** 2
        misfit = np.log(np.maximum(own[..., 0, 0] - foretold, 0) + unresolved[:, None])
        excess = misfit - misfit.min(axis=1, keepdims=True)
        return np.asarray(self._independent_readings(cvs)[:, None] * excess)


class ModelHealth:
    """`scores` are above 1 for a CV whose gain is surely wrong, and NaN while the moves are too few to tell.

    `gain_ratios` are the best estimates of the plant's gain over the model's. Both start afresh at a reload.
    """

    def __init__(self, cycle: ControlCycle) -> None:
        self._cycle, self._names = cycle, list(cycle.config.cv)
        self._start()

    def _start(self) -> None:
        self._law, self._scale = self._cycle.law, scales(self._cycle.config)
        self._evidence = GainEvidence(len(self._names), self._law.memory)
        self.scores = dict.fromkeys(self._names, math.nan)
        self.gain_ratios = dict(self.scores)

    def known(self) -> dict[str, tuple[float, float]]:
        """The score and the gain ratio of each CV that has them."""
        scores = self.scores.items()
        return {name: (score, self.gain_ratios[name]) for name, score in scores if not math.isnan(score)}

    def follow(self, record: CycleRecord) -> None:
        if self._cycle.law is not self._law:
            self._start()
        self._evidence.add(np.array([self._pair(name, record) for name in self._names]))
        turn = slice(record.index % _CYCLES_PER_ROUND, None, _CYCLES_PER_ROUND)
        if names := self._names[turn]:
            for name, against in zip(names, self._evidence.against(turn), strict=True):
                self._score(name, against)
        self._cycle.events.set_alarms("model", self._alarms())

    def _pair(self, name: str, record: CycleRecord) -> tuple[float, float, float]:
        reading, decision, scale = record.values[name], record.decision, self._scale[name]
        if reading is None or decision is None or name not in decision.modelled:
            return math.nan, math.nan, math.nan
        return scale.of(reading), scale.of(decision.modelled[name]), decision.by_dvs.get(name, 0.0)

    def _score(self, name: str, against: Array) -> None:
        possible, best = against < _EVIDENCE, against.argmin()
        score = float(_SCORES[possible].min())
        known = score > 1 or not possible[_RATIOS <= 0].any()
        # Evidence that has merely faded acquits nobody.
        if self.scores[name] > 1 >= score and not (known and _SCORES[best] <= 1):
            return
        self.scores[name] = score if known else math.nan
        self.gain_ratios[name] = float(_RATIOS[best]) if known else math.nan

    def _alarms(self) -> dict[str, str]:
        alarms = {}
        for name, cv in self._cycle.config.cv.items():
            if self.scores[name] > 1 and cv.in_service:
                text = f"the model of {name} is wrong: the plant's gain is about"
                alarms[signal(name, "model")] = f"{text} {self.gain_ratios[name]:.2g} times the model's"
        return alarms
