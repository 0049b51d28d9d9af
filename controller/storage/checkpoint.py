"""The law's state on disk, so that a restart need not learn the plant again."""

import hashlib
from pathlib import Path
from typing import Any

from controller.law import Law
from controller.runtime.events import Events
from controller.settings.schema import Config
from controller.state import capture, pack, restore, unpack
from controller.storage.files import set_aside, write_durably

_STALE_AFTER = 30  # samples; what the plant did meanwhile is unknown


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _identity(config: Config) -> str:
    """The part of the configuration that gives the state its meaning, less defaults, which may grow."""
    scaling = {name: {"range", "transform", "analyser"} for name in (*config.cv, *config.mv, *config.dv)}
    parts: dict[str, Any] = {"sample_time": True, "model": True, "cv": scaling, "mv": scaling, "dv": scaling}
    return _digest(config.model_dump_json(include=parts, exclude_defaults=True))


class Checkpoint:
    def __init__(self, data_dir: Path, events: Events) -> None:
        self._path, self._tuning_path, self._events = (
            data_dir / "checkpoint",
            data_dir / "tuning.toml",
            events,
        )
        self._identity = ""

    def belongs_to(self, config: Config) -> None:
        self._identity = _identity(config)

    def contents(self, law: Law, time: float) -> dict[str, Any]:
        return {"identity": self._identity, "time": time, "law": capture(law)}

    def store(self, contents: dict[str, Any]) -> None:
        write_durably(self._path, pack(contents))

    def restore(self, law: Law, time: float, period: float) -> None:
        """`period` is the sample time on the clock of `time`."""
        if not self._path.exists():
            return
        untouched = capture(law)
        try:
            stored = unpack(self._path.read_bytes())
            age = (time - stored["time"]) / period
            if stored["identity"] != self._identity:
                raise ValueError("it belongs to another model")
            if not -1 < age <= _STALE_AFTER:
                raise ValueError(f"it is {age:.0f} samples old")
            restore(law, stored["law"])
        except (ValueError, KeyError, TypeError) as error:
            restore(law, untouched)
            self._events.tell("warning", f"the checkpoint is set aside as {set_aside(self._path)}: {error}")
        else:
            law.skip(max(0, round(age) - 1))
            self._events.tell("info", "the estimate is restored from the checkpoint")

    def compare_tuning(self, config: Config, law: Law) -> None:
        """Say so if the same configuration now leads to other tuning, as it may after an upgrade."""
        source = _digest(config.model_dump_json(exclude_defaults=True))
        lines = [f"# Derived from the configuration {source}", *law.tuning_toml().splitlines()]
        before = (
            self._tuning_path.read_text("utf-8", "replace").splitlines() if self._tuning_path.exists() else []
        )
        if lines == before:
            return
        if before[:1] == lines[:1]:
            differences = "; ".join(
                f"{old} is now {new}" for old, new in zip(before, lines, strict=False) if old != new
            )
            kept = set_aside(self._tuning_path)
            self._events.tell("warning", f"derived tuning has changed: {differences}. To go back, pin {kept}")
        write_durably(self._tuning_path, "\n".join([*lines, ""]).encode())
