"""The kinds of value that settings take."""

import math
import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from controller.settings.limits import SMALLEST

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}


def seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|h)\s*", value)
    if not match:
        raise ValueError(f'{value!r} is not a duration; write "250ms", "30s", "1min" or "0.5h"')
    return float(match[1]) * SECONDS[match[2]]


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if not 0 < span[1] - span[0] < math.inf:
        raise ValueError("write [low, high], with low below high")
    if span[1] - span[0] < SMALLEST:
        raise ValueError(f"is narrower than the limit of {SMALLEST:g}")
    return span


def _one_line(text: str) -> str:
    """A spreadsheet's cell may hold line breaks, and a terminal would obey a control character."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text).strip()


Line = Annotated[str, AfterValidator(_one_line)]
Duration = Annotated[float, Field(ge=0), BeforeValidator(seconds)]
Wait = Annotated[float, Field(gt=0), BeforeValidator(seconds)]
Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
Positive = Annotated[float, Field(gt=0)]
Size = Annotated[float, Field(ge=0)]

# For what is only compared with, where any huge number stands for "no limit".
ANY_SIZE = object()
Edge = Annotated[float, ANY_SIZE]
Ceiling = Annotated[Positive, ANY_SIZE]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def first(*values: float | None) -> float:
    """The first setting that is given."""
    for value in values:
        if value is not None:
            return value
    raise TypeError("the last value must be given")
