"""Acknowledgements and shelved alarms, kept on disk so that they outlive a restart."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.live.alarms.alarm_list import Mark
from controller.live.storage.files import set_aside, write_durably

FORMAT = 1
FILE_NAME = "alarms.json"


class _Header(BaseModel):
    format: int


class _Stored(_Header):
    model_config = ConfigDict(allow_inf_nan=False)
    alarms: dict[str, Mark]


def read_marks(path: Path) -> dict[str, Mark]:
    """Raises ValueError, and sets the file aside, if it is unusable."""
    try:
        content = path.read_bytes()
        if (found := _Header.model_validate_json(content).format) == FORMAT:
            return _Stored.model_validate_json(content).alarms
        problem = f"has format {found}, while this version reads format {FORMAT}"
    except FileNotFoundError:
        return {}
    except ValidationError:
        problem = "is damaged"
    raise ValueError(f"{path.name} {problem}; it is set aside as {set_aside(path)}")


def write_marks(path: Path, marks: Mapping[str, Mark]) -> None:
    write_durably(path, _Stored(format=FORMAT, alarms=dict(marks)).model_dump_json(indent=1).encode())
