"""A process model as a Python object."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from controller.settings.files import read_json
from controller.settings.limits import MODEL_MEGABYTES
from controller.settings.schema import FORMAT
from controller.workbench.importing.content import checked, plain, signal_names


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
        self._content = {"format": FORMAT} | content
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
