"""A process model as a Python object."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.files import read_json
from controller.settings.limits import MODEL_MEGABYTES
from controller.settings.schema import FORMAT, SubModel
from controller.settings.schema.fields import seconds
from controller.workbench.importing.content import checked, plain, signal_names
from controller.workbench.importing.realisation import Matrices
from controller.workbench.pages.text import listed, number
from zonempc import _model_dynamics as dynamics
from zonempc import _model_systems as systems
from zonempc import _model_views as views


@dataclass(frozen=True, eq=False, repr=False)
class StepResponse:
    """The change of each output after a unit step in each input at time 0.

    `response["y", "u"]` is the response of y to u at each `time`. `values` is by output, input and time.
    """

    time: Array
    values: Array
    inputs: list[str]
    outputs: list[str]
    time_unit: str

    def __getitem__(self, channel: tuple[str, str]) -> Array:
        if len(channel) != 2 or channel[0] not in self.outputs or channel[1] not in self.inputs:
            raise KeyError(f"give an output and an input, as in [{self.outputs[0]!r}, {self.inputs[0]!r}]")
        return np.asarray(self.values[self.outputs.index(channel[0]), self.inputs.index(channel[1])])

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each time, and columns by output and input."""
        pandas = systems.optional("pandas", "pandas")
        columns = pandas.MultiIndex.from_product([self.outputs, self.inputs], names=["output", "input"])
        return pandas.DataFrame(
            self.values.reshape(len(columns), -1).T, pandas.Index(self.time, name="time"), columns
        )

    def __repr__(self) -> str:
        span = f"{len(self.time)} times up to {number(self.time.max())} {self.time_unit}"
        return f"<StepResponse of {listed(self.outputs)} to {listed(self.inputs)}, at {span}>"


class Model:
    """A process model: one linear sub-model, or a blend of several. It does not change once made.

    `content` is what a model file holds. Raises ConfigError, which lists every mistake in it.

    >>> channel = {"gain": 2.0, "lags": [10.0], "delay": 3.0}
    >>> model = Model({"time_unit": "min", "submodels": [{"response": {"y": {"u": channel}}}]})
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        if not isinstance(content, Mapping):
            raise TypeError("Model takes a model file's content; see Model.load and Model.from_system")
        self._take(plain(content), "the model")

    def _take(self, content: dict[str, Any], source: str) -> None:
        self._settings = checked(content, source)
        self._content: dict[str, Any] = {"format": FORMAT} | content
        self._inputs, self._outputs = signal_names(self._settings)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a JSON model file. Raises ConfigError."""
        model = cls.__new__(cls)
        model._take(read_json(Path(path), MODEL_MEGABYTES), str(path))
        return model

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON model file, which a configuration names with `file` under `[model]`."""
        from controller.live.storage.files import write_durably
        from controller.workbench.identification.model_file import as_text

        write_durably(Path(path), as_text(self._content).encode())

    def to_dict(self) -> dict[str, Any]:
        """A copy of the model file's content. Edit it and give it to `Model` for a changed model."""
        content: dict[str, Any] = plain(self._content)
        return content

    @property
    def inputs(self) -> list[str]:
        """The names of the MVs and DVs."""
        return list(self._inputs)

    @property
    def outputs(self) -> list[str]:
        """The names of the CVs."""
        return list(self._outputs)

    @property
    def time_unit(self) -> str:
        """The unit of every time that the model holds, takes or gives: "s", "min" or "h"."""
        return self._settings.time_unit

    @classmethod
    def from_system(
        cls,
        system: Any,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        at: Mapping[str, float] | None = None,
        *,
        delays: ArrayLike | Mapping[str, Any] | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """Make a model from a tf, ss or zpk system of python-control or scipy.signal.

        A discrete system becomes the continuous model that has the same step responses at its samples, dead
        times included, so it suits any sample time. If none has, the nearest is taken, with a warning.

        Parameters
        ----------
        inputs, outputs
            The names, in the system's order. By default those of a python-control system.
        at
            The operating point, by name. The system describes changes from it.
        delays
            Dead times to add, in the system's unit of time even if it is discrete: one number, a matrix of
            outputs by inputs, `{"y": {"u": 3.0}}`, or `{"u": 3.0}` for every channel of one signal.
        time_unit
            "s", "min" or "h". A system from `to_control` or `to_scipy` carries its own. Otherwise the
            default is the `time_unit` of the configuration that uses the model, or else seconds.
        """
        result = systems.imported(system, inputs, outputs, delays, time_unit)
        model = cls(result.content("Model.from_system", {} if at is None else dict(at)))
        if result.errors:
            (output, source), error = max(result.errors.items(), key=lambda each: each[1])
            warnings.warn(
                f"{len(result.errors)} of the channels had no exact form and were reduced; "
                f"the worst, {source} to {output}, is off by up to {number(100 * error, 2)} % "
                "of its step response's largest value",
                stacklevel=2,
            )
        return model

    def step_response(
        self,
        times: ArrayLike | None = None,
        *,
        submodel: int | str | None = None,
        sample_time: float | str | None = None,
    ) -> StepResponse:
        """The exact responses to a unit step in each input: `model.step_response()["y", "u"]`.

        `times` are in the model's time unit; by default they run until all has settled. A blend needs
        `submodel`, a name or an index. Only a sub-model with `discrete = true` needs `sample_time`.
        """
        sub, period = self._submodel(submodel), self._period(sample_time)
        parts = dynamics.parts_of(sub, self._inputs, self._outputs, period)
        period = period if dynamics.is_discrete(sub) else None
        if times is None:
            times = np.linspace(0, dynamics.settling_time(parts, period), 201)
        time = np.atleast_1d(np.array(times, float))
        if time.ndim != 1 or not len(time) or not np.isfinite(time).all():
            raise InputError("times must be a list of finite numbers")
        values = dynamics.step_responses(parts, (len(self._outputs), len(self._inputs)), time, period)
        return StepResponse(time, values, self.inputs, self.outputs, self.time_unit)

    def to_control(self, *, submodel: int | str | None = None, sample_time: float | str | None = None) -> Any:
        """One python-control `StateSpace` with the signals' names. Time is in the model's `time_unit`.

        It is continuous unless the model has a dead time or `sample_time` is given. Then it is sampled with
        a zero-order hold, and is exact at its samples: past inputs are states. Its `dt` is `sample_time`
        (a number in the model's time unit, or a text such as "30s"), or else one that suits the model.

        A blend needs `submodel`, a name or an index. Needs the `control` package.
        """
        system, period = self._system(submodel, sample_time)
        return systems.as_control(system, period, self.inputs, self.outputs, self._content.get("time_unit"))

    def to_scipy(self, *, submodel: int | str | None = None, sample_time: float | str | None = None) -> Any:
        """One `scipy.signal.StateSpace`, in the order of `inputs` and `outputs`. Time is in `time_unit`.

        It is continuous unless the model has a dead time or `sample_time` is given. Then it is discrete and
        exact at its samples. The arguments are those of `to_control`.
        """
        return systems.as_scipy(*self._system(submodel, sample_time), self._content.get("time_unit"))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each channel that responds, in each sub-model. Needs `pandas`.

        The columns are submodel, output, input, gain (the final slope if it integrates), integrating, delay,
        order, lags and leads (None unless the channel is given by them), and grade.
        """
        pandas = systems.optional("pandas", "pandas")
        return pandas.DataFrame(views.channel_rows(self._settings), columns=list(views.COLUMNS))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._settings == other._settings

    def __hash__(self) -> int:
        return hash((frozenset(self._inputs), frozenset(self._outputs)))

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str | None:
        if len(self._inputs) * len(self._outputs) > views.MOST_DRAWN or not self._inputs:
            return None  # the notebook then shows the repr
        return views.as_html(self._settings, self._title())

    def _title(self) -> str:
        count = len(self._settings.submodels)
        blend = f", a blend of {count} sub-models" * (count > 1)
        return (
            f"Model from {listed(self._inputs)} to {listed(self._outputs)}{blend}; time in {self.time_unit}"
        )

    def _submodel(self, which: int | str | None) -> SubModel:
        subs = self._settings.submodels
        for index, (label, sub) in enumerate(zip(views.labels(self._settings), subs, strict=True)):
            if which in (index, label) or (which is None and len(subs) == 1):
                return sub
        choices = " or ".join(f"submodel={sub.name or index!r}" for index, sub in enumerate(subs))
        problem = "a blend is not one linear system" if which is None else f"there is no sub-model {which!r}"
        raise InputError(f"{problem}; give {choices}")

    def _period(self, sample_time: float | str | None) -> float | None:
        if isinstance(sample_time, str):
            sample_time = float(str(seconds(sample_time))) / self._settings.seconds_per_unit
        if sample_time is not None and not 0 < sample_time < math.inf:
            raise InputError('sample_time must be a number above 0, or a duration such as "30s"')
        return sample_time

    def _system(
        self, which: int | str | None, sample_time: float | str | None
    ) -> tuple[Matrices, float | None]:
        sub, period = self._submodel(which), self._period(sample_time)
        parts = dynamics.parts_of(sub, self._inputs, self._outputs, period)
        if period is None and any(part.delay for part in parts):
            period = dynamics.suitable_period(parts)
        shape = len(self._outputs), len(self._inputs)
        return dynamics.joined(parts, shape, None if dynamics.is_discrete(sub) else period), period
