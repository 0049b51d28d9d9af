"""The same configuration with each predictor in turn."""

import numpy as np

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.model.pwa import elect
from controller.core.model.smlp import Smlp
from controller.core.model.weights import Shares
from controller.core.state import capture, restore

DEFAULT = "SMLP"


class _Election:
    method = "inputs"

    def __init__(self, points):
        self._points, self._active = points, None

    def shares(self, before, after, outputs):
        self._active = elect(self._points, after, self._active)
        chosen = np.eye(len(self._points))[self._active]
        return Shares(np.ones((len(chosen), len(after))), chosen, chosen)


class _SharedState(Smlp):
    def advance(self, move, shares):
        increment = super().advance(move, shares)
        state = capture(self.submodels[int(shares.overall.argmax())])
        for model in self.submodels:
            restore(model, state)
        return increment


def with_pwa(config):
    """The product has no PWA controller, so this puts the baseline in the place of its predictor."""
    mpc = ZoneMpc(config)
    estimator = mpc._observer._estimator
    smlp = estimator._model
    estimator._model = _SharedState(smlp.submodels, _Election(smlp.blend.points), smlp.horizon)
    return mpc


def variants(config, every):
    """By label: the configuration, and what makes its law. `every` adds PWA and the other SMLP methods."""

    def with_model(**settings):
        return config.model_copy(update={"model": config.model.model_copy(update=settings)})

    submodels = config.model.submodels
    found = {f"Sub-model {i + 1}": (with_model(submodels=[sub]), ZoneMpc) for i, sub in enumerate(submodels)}
    found[DEFAULT] = with_model(blend="per-input"), ZoneMpc
    if not every:
        return found
    if all(sub.state_space for sub in submodels):  # linearisations, so they share a state basis
        found["PWA"] = config, with_pwa
    # Method 1 needs points that differ in their outputs.
    if len({tuple(sub.at.get(name) for name in config.cv) for sub in submodels}) == len(submodels):
        found["SMLP 1"] = with_model(blend="outputs"), ZoneMpc
    found["SMLP 2"] = with_model(blend="inputs"), ZoneMpc
    return found
