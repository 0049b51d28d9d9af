"""The law's state on disk, so that a restart need not learn the plant again."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from controller.core.laws.interface import ControlLaw
from controller.core.state import capture, pack, restore, unpack
from controller.live.cycle.kept_tuning import KeptTuning
from controller.live.storage.files import fingerprint, set_aside, write_durably
from controller.live.storage.meaning import meaning
from controller.settings.calculated import calculations
from controller.settings.schema import Config


def model_identity(config: Config) -> str:
    """Stands for the part of a configuration that gives a law's state its meaning."""
    variables = [
        [name, variable.model_dump(include={"range", "transform", "analyser"}, exclude_defaults=True)]
        for name, variable in (config.cv | config.mv | config.dv).items()
    ]
    model = config.model.model_dump(exclude={"file"}, exclude_defaults=True)
    # The filters of the two methods have other states, even where these have the same shape.
    shared_filter = [] if config.loops or config.tuning.method == "rules" else ["search"]
    return fingerprint([config.sample_time, variables, model, *shared_filter])


def model_name(config: Config) -> str:
    """For people. The digits tell a file from an edited one of the same name."""
    digits = fingerprint(config.model.model_dump(exclude={"file"}, exclude_defaults=True))[:8]
    return f"{config.model.file or 'written in the configuration'} ({digits})"


def _method(stored: Any) -> str:
    return str(stored.get("method", "rules"))  # version 0.1 had no other, and does not say


def checkpoint_method(data_dir: Path) -> str | None:
    """The tuning method of the law that left the checkpoint, if there is one that can be read."""
    with suppress(OSError, ValueError, AttributeError):
        return _method(unpack((data_dir / "checkpoint").read_bytes()))
    return None


class UnusableError(Exception):
    """A checkpoint has been set aside; the message says where and why."""


class Checkpoint:
    """Of one model. Its methods block, and raise OSError if the disk fails."""

    def __init__(self, data_dir: Path, config: Config) -> None:
        self._path, self._config = data_dir / "checkpoint", config
        self._method = KeptTuning.of(config).method

    @cached_property
    def _identity(self) -> str:
        return model_identity(self._config)

    @cached_property
    def _meanings(self) -> dict[str, str]:
        config, found = self._config, {}
        for name, variable in (config.cv | config.mv | config.dv).items():
            # The state also holds an analyser's last marker, and an MV's last measured value.
            parts = [getattr(variable, "measured", None)]
            if analyser := getattr(variable, "analyser", None):
                parts = [analyser.marker]
            tags = [
                part.model_dump(exclude={"fault_values"}, exclude_defaults=True) for part in parts if part
            ]
            found[name] = fingerprint([meaning(config, name), tags, analyser and analyser.new])
        return found

    def store(self, state: Any, time: float) -> None:
        stored = {"identity": self._identity, "meanings": self._meanings, "time": time, "law": state}
        write_durably(self._path, pack(stored | {"method": self._method}))

    def _unchanged(self, stored: Any) -> list[str]:
        """The variables that mean what they did. An older checkpoint does not say, and is trusted."""
        meanings = stored.get("meanings", self._meanings)
        return [name for name, now in self._meanings.items() if meanings.get(name) == now]

    def restore(self, law: ControlLaw, time: float, period: float) -> bool:
        """False if there is none. `period` is the sample time on the clock of `time`."""
        if not self._path.exists():
            return False
        untouched, stored, age = capture(law), {}, 0.0
        try:
            stored = unpack(self._path.read_bytes())
            age = (time - stored["time"]) / period
            if not self._config.loops and _method(stored) != self._method:
                raise ValueError(f'it belongs to the tuning method "{_method(stored)}"')
            if stored["identity"] != self._identity:
                raise ValueError("it belongs to another model")
            if other := self._meanings.keys() - self._unchanged(stored):
                calculated = "expression, " if other & calculations(self._config).keys() else ""
                raise ValueError(
                    f"the {calculated}tag, scale or unit of {', '.join(sorted(other))} has changed"
                )
            if age <= -1:
                raise ValueError("the clock has been set back, so its age is unknown")
            if not age <= law.CHECKPOINT_LIFE:
                raise ValueError(f"it is {age:.0f} samples old")
            restore(law, stored["law"])
        except (ValueError, KeyError, TypeError) as error:
            restore(law, untouched)
            with suppress(ValueError, KeyError, TypeError):  # else a dead analyser would come back to life
                law.recall(stored["law"], self._unchanged(stored), max(0.0, age - 1))
            cause = error if isinstance(error, ValueError) else "it holds the state of another law"
            raise UnusableError(f"the checkpoint is set aside as {set_aside(self._path)}: {cause}") from error
        law.skip(max(0, round(age) - 1))
        return True
