"""`zonempc.simulate`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.settings.messages import suggest
from controller.workbench.pages.text import Table
from controller.workbench.simulation.performance import comparison, summarise
from zonempc import _simulate
from zonempc._library.result import Result, frame
from zonempc._library.sources import ConfigSource, FilePath, Loaded, resolve
from zonempc._model import Model


class Simulation(Result):
    """A closed-loop run. `run["top"]` is an array of that variable's readings, and `run["time"]` of seconds.

    A row is one instant: the readings then, and the MVs in force just before it.

    Attributes
    ----------
    truth, uncontrolled
        The same without noise; and without noise in a run in which the MVs are left alone.
    modes
        The controller's mode in each sample.
    warnings
        A trip of the plant, a finding of supervision, or a loss of control.
    """

    def __init__(self, loaded: Loaded) -> None:
        self._config, self._run = loaded.config, _simulate.simulate(loaded.config, loaded.folder)
        self._baseline = _simulate.simulate(loaded.config, loaded.folder, control=False)
        self.modes, self.warnings = self._run.modes, _simulate.warnings(self._run, self._baseline)

    def _columns(self, run: _simulate.Run, rows: list[dict[str, float]]) -> dict[str, Array]:
        names = _simulate.variable_names(self._config)
        return {"time": np.array(run.time)} | {name: np.array([row[name] for row in rows]) for name in names}

    @cached_property
    def _readings(self) -> dict[str, Array]:
        return self._columns(self._run, self._run.readings)

    @property
    def truth(self) -> Mapping[str, Array]:
        return self._columns(self._run, self._run.truth)

    @property
    def uncontrolled(self) -> Mapping[str, Array]:
        return self._columns(self._baseline, self._baseline.truth)

    def __getitem__(self, name: str) -> Array:
        if name not in self._readings:
            raise KeyError(f"{name!r} is not a variable{suggest(str(name), self._readings)}")
        return self._readings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._readings)

    def keys(self) -> list[str]:
        """`time`, and the names of the CVs, MVs and DVs."""
        return list(self._readings)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json: violations, travel and cost, with control and without."""
        result: dict[str, Any] = {"samples": len(self._run.time), "final_mode": self.modes[-1]}
        result["supervision"] = self._run.findings
        for key, each in (("controlled", self._run), ("uncontrolled", self._baseline)):
            result[key] = asdict(summarise(self._config, each.truth, each.limits)) | {"trip": each.trip}
        return result

    def to_pandas(self) -> Any:
        """A frame with a row for each sample, and the columns of `keys`."""
        return frame(self._readings)

    def to_html(self) -> str:
        """The report: each variable's trend, with control and without."""
        from controller.workbench.simulation.report import render

        run = self._run
        return render(
            self._config,
            run.truth,
            self._baseline.truth,
            run.weights,
            run.limits,
            self.warnings,
            run.adaptation,
        )

    def __repr__(self) -> str:
        summaries = (summarise(self._config, each.truth, each.limits) for each in (self._run, self._baseline))
        table = Table("With control on, and off", "", comparison(self._config, *summaries), 2)
        return self._shown(f"A run of {len(self.modes)} samples, which ends in {self.modes[-1]} mode.", table)


def simulate(config: ConfigSource, *, model: Model | FilePath | None = None) -> Simulation:
    """Control the simulated plant of a configuration, with no sockets and at full speed.

    `config` is a path to a TOML file, or a mapping with the same keys. `model` takes the place of its
    [model]. Unless [simulation] names a plant, the model is also the plant. Raises ConfigError.
    """
    return Simulation(resolve(config, model))
