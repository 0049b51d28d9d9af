"""The tuning of version 0.1, by rules of thumb, with a filter for each CV.

Plants that were commissioned with it keep it, and their histories replay by it, so it must not change.
"""

import numpy as np

from controller.core.tuning.dynamics import Dynamics
from controller.core.tuning.values import Tuning, reading_noise, zone_weights
from controller.settings.schema import Config, first


def by_rules(config: Config, dynamics: Dynamics) -> Tuning:
    given, horizon = config.tuning, dynamics.horizon
    ranks = np.array([cv.ranks for cv in config.cv.values()]).T
    weights = zone_weights(config)

    # With R = (T^2 / p) sum W g^2, a plant without dynamics answers with a time constant of T samples.
    response_time = dynamics.response_time
    gains = np.maximum(dynamics.early_reach, dynamics.reach / 20)  # no MV moves for nothing
    each = weights.max(axis=0) @ gains[:, :, : len(config.mv)] ** 2
    leverage = np.maximum(each.max(axis=0), 1e-6 * each.max() or 1.0)
    strength = np.clip(np.sqrt(each / leverage), 0.1, 1) if given.follow_gains else np.ones_like(each)
    suppression = response_time**2 / horizon * leverage * (0.25 if len(each) > 1 else 1)
    move_weight = [first(mv.move_weight, r) for mv, r in zip(config.mv.values(), suppression, strict=True)]

    # The filter extrapolates an error as an input disturbance. Across a long dead time that
    # magnifies model error, so it is slowed in proportion.
    largest_gain = max(1.0, float(np.linalg.norm(dynamics.reach, axis=1).max()))
    input_noise = 0.01 / largest_gain / max(1.0, dynamics.dead_time / 2)
    output_noise = first(given.output_noise, 0.002)
    return Tuning(
        horizon,
        dynamics.moves,
        given.solver,
        dynamics.integrating,
        ranks,
        weights,
        np.maximum(move_weight, 1e-9 * suppression),  # keeps the QP strictly convex
        strength,
        first(given.approach, max(3 * response_time, horizon / 10)),
        first(given.target_filter, max(response_time, horizon / 30)),
        first(given.input_noise, input_noise),
        output_noise,
        first(given.rate_noise, output_noise / (6 * response_time)),
        reading_noise(config),
        horizon / 10,
    )
