"""Checks on the files that a command is to write, made before the work and not after it."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from controller.settings.errors import InputError

if TYPE_CHECKING:
    from controller.settings.schema import Config


def plant_file(plant: str, folder: Path) -> list[Path]:
    """The file of a user's plant, if it is one."""
    return [folder / name] if (name := plant.rpartition(":")[0]) else []


def files_of(config: "Config", path: Path) -> list[Path]:
    """A configuration, its model file and its plant's."""
    model = [path.parent / config.model.file] if config.model.file else []
    return [path, *model, *plant_file(config.simulation.plant if config.simulation else "", path.parent)]


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | None]) -> None:
    def same(one: Path, other: Path) -> bool:
        return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()

    wanted, read = list(filter(None, targets)), list(filter(None, sources))
    for index, target in enumerate(wanted):
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: there is no directory {target.parent}")
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a directory")
        if any(same(target, source) for source in read):
            raise InputError(f"cannot write {target}: it is one of the files to be read")
        if any(same(target, other) for other in wanted[:index]):
            raise InputError(f"cannot write {target} twice; give each option a file of its own")
