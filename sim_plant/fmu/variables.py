"""An FMU's numeric variables, and how each is read and written."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_NOT_NUMBERS = ("String", "Binary", "Clock")
_FLOATS = ("Real", "Float32", "Float64")
_TRUTH = {"false": 0.0, "true": 1.0}


@dataclass(frozen=True)
class Variable:
    """An array has a name for each element, counted from 1: `u[1]`, or `a[2,1]`."""

    names: Sequence[str]
    start: Sequence[float]
    reference: int
    kind: str  # as in the names of FMPy's getters and setters
    causality: str
    fixed: bool

    def read(self, instance: Any) -> dict[str, float]:
        size = [len(self.names)] if len(self.names) > 1 else []  # FMI 2 has no arrays, and takes no size
        values = getattr(instance, f"get{self.kind}")([self.reference], *size)
        return dict(zip(self.names, map(float, values), strict=True))

    def write(self, instance: Any, values: Sequence[float]) -> None:
        if self.kind == "Boolean":
            values = [value >= 0.5 for value in values]
        elif self.kind not in _FLOATS:
            values = [round(value) for value in values]
        getattr(instance, f"set{self.kind}")([self.reference], values)


def numeric_variables(description: Any) -> list[Variable]:
    enumeration = "Integer" if description.fmiVersion == "2.0" else "Int64"
    return [
        _variable(each, enumeration if each.type == "Enumeration" else each.type)
        for each in description.modelVariables
        if each.type not in _NOT_NUMBERS and all(each.shape)
    ]


def _variable(declared: Any, kind: str) -> Variable:
    places = itertools.product(*(range(1, size + 1) for size in declared.shape))
    names = [declared.name + (f"[{','.join(map(str, place))}]" if place else "") for place in places]
    start = [float(_TRUTH.get(word, word)) for word in (declared.start or "0").split()]
    if len(start) == 1:  # one value may stand for a whole array
        start *= len(names)
    fixed = declared.variability == "fixed"
    return Variable(names, start, declared.valueReference, kind, declared.causality, fixed)
