"""What a file may leave open, and the user can settle."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.settings.errors import InputError
from controller.workbench.data.names import squeezed

_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes segundos",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunde stunden heure heures horas",
}


@dataclass(frozen=True)
class ImportOptions:
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    time_unit: str | None = None
    sample_time: float | None = None  # seconds
    integrating: Sequence[str] = ()  # outputs
    settling: Sequence[str] = ()
    variable: str | None = None  # of a MATLAB file
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def unit(self, stated: str | None) -> str:
        """The unit of a time, given what the file says about it."""
        if stated and self.time_unit not in (None, stated):
            raise InputError(f"its times are in {stated}, but --time-unit is {self.time_unit}; leave it out")
        if unit := stated or self.time_unit:
            return unit
        raise InputError("it does not say which unit its times are in; give --time-unit s, min or h")


def unit_named(text: str, where: str) -> str | None:
    """None if the text is empty."""
    if not (word := squeezed(text).rstrip(".")):
        return None
    for unit, spellings in _SPELLINGS.items():
        if word in spellings.split():
            return unit
    raise InputError(f"{where}: {text!r} is not a time unit that a model can have; use s, min or h")
