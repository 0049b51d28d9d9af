"""A historian's quality flag for each reading."""

import re
from collections.abc import Sequence

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.messages import quoted, quoted_list
from controller.workbench.data.names import folded
from controller.workbench.data.numbers import means_no_value

_GOOD = re.compile(r"good.*|ok|g|gut|valid|normal")
_DOUBTFUL = re.compile(r"uncertain.*|questionable|suspect|stale")
_FACTORYTALK_FAULTS = {"d", "e", "s", "u"}  # disabled, error, stale, uninitialised; good is left blank
_OPC_CLASSIC_GOOD = range(192, 220)


class Labels:
    """A column of few distinct texts, kept as their numbers."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}
        self._parts: list[Array] = []

    def add(self, cells: Sequence[str]) -> Array:
        codes = [self.texts.setdefault(cell.strip(), len(self.texts)) for cell in cells]
        self._parts.append(np.array(codes, np.int32))
        return self._parts[-1]

    @property
    def codes(self) -> Array:
        return np.concatenate(self._parts)


def good_rows(quality: Labels, rows: Array, good_quality: str | None) -> Array:
    texts = [folded(text) for text in quality.texts]
    used = set(texts) - {""}
    good = set(map(folded, good_quality.split(","))) if good_quality else _good_ones(used)
    if not good_quality and "" in texts and used <= _FACTORYTALK_FAULTS:
        good = set()
    if good is None:
        first = next(text for text in quality.texts if text)
        row = rows[np.argmax(quality.codes == quality.texts[first])]
        raise InputError(
            f"row {row}: the quality {quoted(first)} may be good or bad; "
            f"say which of {quoted_list(sorted(used))} are good with --good-quality"
        )
    return np.array([not text or text in good for text in texts])[quality.codes]


def _good_ones(used: set[str]) -> set[str] | None:
    numbers = {text: code for text in used if (code := _code(text)) is not None}
    good = {text for text in used if _GOOD.fullmatch(text) or numbers.get(text) in _OPC_CLASSIC_GOOD}
    if good:
        return good
    # OPC UA and PI use 0 for good, with faults in the top bits or below zero; classic OPC uses 0 for bad.
    unclear = {
        text
        for text in used
        if not (means_no_value(text) or _DOUBTFUL.fullmatch(text) or not 0 <= numbers.get(text, 0) < 1 << 30)
    }
    if not unclear or (len(unclear) == 1 and (unclear == used or unclear <= {"0", "0x00000000"})):
        return unclear
    return None


def _code(text: str) -> int | None:
    try:
        return int(text, 0)
    except ValueError:
        return None
