"""What is under review, and how much work the review may spend on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.core.arrays import Array
from controller.core.model.build import build_submodel
from controller.core.model.scaling import scales
from controller.core.model.submodels import SubModel
from controller.core.tuning.defaults import derive_tuning
from controller.core.tuning.derivation import with_derived
from controller.core.tuning.dynamics import Dynamics, study_dynamics
from controller.core.tuning.values import Tuning
from controller.settings.schema import Config


@dataclass(frozen=True)
class MpcDesign:
    """A configuration with its scaled sub-models and the tuning in force."""

    config: Config
    names: list[str]  # of the sub-models
    submodels: list[SubModel]
    dynamics: Dynamics
    tuning: Tuning

    @classmethod
    def of(cls, config: Config) -> "MpcDesign":
        given = config.model.submodels
        submodels = [build_submodel(config, settings) for settings in given]
        dynamics = study_dynamics(config, submodels)
        config = with_derived(config, dynamics)
        names = [settings.name or str(index + 1) for index, settings in enumerate(given)]
        return cls(config, names, submodels, dynamics, derive_tuning(config, dynamics))

    def with_quickness(self, quickness: float) -> "MpcDesign":
        tuning = self.config.tuning.model_copy(update={"quickness": quickness})
        config = self.config.model_copy(update={"tuning": tuning})
        return replace(self, config=config, tuning=derive_tuning(config, self.dynamics))

    @property
    def inputs(self) -> list[str]:
        return [*self.config.mv, *self.config.dv]

    @property
    def period(self) -> float:
        """The sample time, in the model's time unit."""
        return self.config.sample_time / self.config.model.seconds_per_unit

    @property
    def mv_room(self) -> Array:
        """The share of each MV's range that lies between its operator limits."""
        scale = scales(self.config)
        edges = [[scale[name].of(edge) for edge in mv.limits] for name, mv in self.config.mv.items()]
        return np.diff(edges)[:, 0]

    def part(self, index: int, cvs: Sequence[str], inputs: Sequence[str]) -> SubModel:
        """Some rows and columns of a sub-model, whose long responses then take little memory."""
        config, settings, kept = self.config, self.config.model.submodels[index], set(inputs)
        rows = {cv: settings.response.get(cv, {}) for cv in cvs}
        response = {cv: {name: row[name] for name in row if name in kept} for cv, row in rows.items()}
        variables = {
            "cv": {name: config.cv[name] for name in cvs},
            "mv": {name: config.mv[name] for name in inputs if name in config.mv},
            "dv": {name: config.dv[name] for name in inputs if name in config.dv},
        }
        return build_submodel(
            config.model_copy(update=variables), settings.model_copy(update={"response": response})
        )


@dataclass(frozen=True)
class Effort:
    """Bounds on the costly parts. They count work, not time, so that a review repeats exactly."""

    submodels: int  # whose margins are found
    held: int  # CVs in the case for the margins
    operations: float  # multiplications in any one stage of the analysis of a sub-model
    numbers: float  # in any one array
    targets: int  # CVs times MVs, summed over the sub-models whose zones are tried
    sets: int  # CVs times MVs, summed over the further sets of held CVs in one sub-model


QUICK = Effort(submodels=4, held=12, operations=1e10, numbers=3e7, targets=400_000, sets=600)
FULL = Effort(submodels=32, held=40, operations=1e12, numbers=2e8, targets=3_200_000, sets=30_000)


class Skipped(Exception):
    """A part of the review was not done. The message gives the reason."""


class TooLarge(Skipped):
    """More effort might do it."""
