"""The tuning in force: what the configuration pins, and for the rest what the search has found."""

import numpy as np

from controller.core.arrays import Array
from controller.core.tuning.dynamics import Dynamics
from controller.core.tuning.rules import by_rules
from controller.core.tuning.values import Tuning, reading_noise, zone_weights
from controller.settings.schema import Config, first

RAMP = 2.0  # samples


def pinned(config: Config, group: str, key: str) -> Array:
    """For each variable its own setting, else that under [tuning], else NaN."""
    common = getattr(config.tuning, key, None)
    return np.array([first(getattr(each, key), common, np.nan) for each in getattr(config, group).values()])


def strengths(config: Config, dynamics: Dynamics) -> Array:
    """(sub-model, MV): an MV's gain, as a share of its largest in any sub-model."""
    shares = dynamics.pace / (dynamics.pace.max(axis=(0, 2), keepdims=True) + 1e-300)
    each = np.linalg.norm(shares, axis=1)
    return np.asarray(
        np.clip(each / (each.max(axis=0) + 1e-300), 0.1 if config.tuning.follow_gains else 1, 1)
    )


def with_dv_noise(config: Config, dynamics: Dynamics, of_mvs: Array) -> Array:
    """For all inputs. No CV is expected to suffer more from a DV than from its MVs."""
    mvs = len(config.mv)
    if config.tuning.input_noise is not None and any(mv.input_noise is None for mv in config.mv.values()):
        return np.append(of_mvs, np.full(len(config.dv), config.tuning.input_noise))
    effects, reach = np.linalg.norm(dynamics.reach[:, :mvs] * of_mvs, axis=1), dynamics.reach[:, mvs:]
    room = np.where(effects > 0, effects, 0.01)[:, None] / np.maximum(reach, 1e-300)
    return np.append(of_mvs, 0.5 * room.min(axis=0) * reach.any(axis=0))


def derive_tuning(config: Config, dynamics: Dynamics, before: Tuning | None = None) -> Tuning:
    """For a configuration from `with_derived`. After a change at run time, the filters stay as `before`."""
    if (derived := config.tuning.derived) is None or config.tuning.method == "rules":
        return by_rules(config, dynamics)
    weights, mvs = zone_weights(config), len(config.mv)

    def value(group: str, key: str, factor: Array | float) -> Array:
        found, given = (
            np.array([getattr(derived, key)[name] for name in getattr(config, group)]),
            pinned(config, group, key),
        )
        return np.where(np.isnan(given), found * factor, given)

    # An MV is as quick as its CVs are asked to be. Its move weight follows their weights as they change.
    squares, quickness = dynamics.reach[:, :mvs] ** 2, pinned(config, "cv", "quickness")
    now, then = (
        each @ squares
        for each in (weights.max(axis=0), np.array([derived.weight[name] for name in config.cv]))
    )
    heavier = np.divide(now, then, out=np.ones(mvs), where=now * then > 0)
    says = (dynamics.pace.max(axis=0) / (dynamics.pace.max(axis=(0, 2))[:, None] + 1e-300)) ** 2 + 1e-12
    of_mvs = np.exp(np.log(quickness) @ says / says.sum(axis=0))
    lightest = 1e-9 * np.array(
        [derived.move_weight[name] for name in config.mv]
    )  # keeps the QP strictly convex
    strength, noise = strengths(config, dynamics), value("mv", "input_noise", of_mvs**1.5)
    return Tuning(
        dynamics.horizon,
        dynamics.moves,
        config.tuning.solver,
        dynamics.integrating,
        np.array([cv.ranks for cv in config.cv.values()]).T,
        weights,
        np.maximum(value("mv", "move_weight", heavier / of_mvs**3), lightest),
        strength,
        value("mv", "approach", 1 / of_mvs),
        value("cv", "target_filter", 1 / quickness),
        noise,
        value("cv", "output_noise", quickness),
        value("cv", "rate_noise", quickness**2),
        reading_noise(config),
        RAMP,
        before.disturbances
        if before
        else [
            each.blocks(np.append(noise / own, with_dv_noise(config, dynamics, noise)[mvs:]))
            for each, own in zip(dynamics.disturbances, strength, strict=True)
        ],
    )
