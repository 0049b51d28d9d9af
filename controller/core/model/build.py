"""From a configuration in engineering units to scaled, sampled sub-models."""

from itertools import dropwhile

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import scales, spans
from controller.core.model.submodels import (
    SampledChannel,
    StateSpaceModel,
    SubModel,
    TransferFunctionModel,
    zero_order_hold,
)
from controller.core.model.weights import Blend
from controller.settings import schema


def _per_sample(coefficients: list[float], period: float) -> Array:
    """Rewrite a polynomial in s so that time counts in samples, whatever the plant's time scale."""
    trimmed = np.array(list(dropwhile(lambda value: value == 0, coefficients)), dtype=float)
    return np.asarray(trimmed / period ** np.arange(len(trimmed))[::-1])


def build_submodel(config: schema.Config, settings: schema.SubModel) -> SubModel:
    outputs, inputs, span = list(config.cv), [*config.mv, *config.dv], spans(config)
    period = config.sample_time / config.model.seconds_per_unit
    if (system := settings.state_space) is not None:
        a, b, c = np.array(system.a, float), np.array(system.b, float), np.array(system.c, float)
        if not system.discrete:
            a, b = zero_order_hold(a, b, period)
        take = np.array([[span[name] * (name == own) for name in inputs] for own in system.inputs])
        give = np.array([[(name == own) / span[name] for own in system.outputs] for name in outputs])
        return StateSpaceModel(a, b @ take, give @ c)
    channels = []
    for cv, row in (settings.response or {}).items():
        for name, channel in row.items():
            num, den = (_per_sample(list(part), period) for part in channel.polynomials())
            if len(num):
                num = num * span[name] / span[cv]
                place = outputs.index(cv), inputs.index(name)
                channels += SampledChannel.parts(*place, num, den, channel.delay / period)
    return TransferFunctionModel(channels, len(outputs), len(inputs))


def build_blend(config: schema.Config) -> Blend:
    model, scale = config.model, scales(config)
    names = list(config.cv) if model.blend == "outputs" else [*config.mv, *config.dv]
    points = np.array(
        [[scale[name].of(sub.at.get(name, scale[name].middle)) for name in names] for sub in model.submodels]
    )
    polynomials = np.zeros((len(points), len(names), 5))
    for row, sub in zip(polynomials, model.submodels, strict=True):
        for target, name in zip(row, names, strict=True):
            own = sub.polynomial
            coefficients = own.get(name, [0.0, 0.0, 1.0]) if isinstance(own, dict) else own
            target[: len(coefficients)] = coefficients
    per_input = model.blend == "per-input"
    return Blend(
        model.blend, model.weights == "path", points, polynomials if per_input else polynomials[:, 0]
    )
