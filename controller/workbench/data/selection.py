"""Keeps apart the series of a table that share a variable's name, such as two sensors' `temp`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data.headings import QUALITY, is_data
from controller.workbench.data.messages import quoted, quoted_list
from controller.workbench.data.names import folded, loosest
from controller.workbench.data.numbers import is_number, means_no_value
from controller.workbench.data.stamps import parse_stamp

_SOURCE = re.compile(
    "(sensor|device|host|station|site|plant|asset|machine|equipment|instrument|measurement|series|location"
    "|topic|instance)(id|name|no|nr|number)?"
)
_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Key:
    """A column that may say which series a row belongs to."""

    heading: str
    labels: list[str]
    codes: Array  # for each row, the place of its label


def key_columns(
    headings: Sequence[str], below: Sequence[Sequence[str]], used: Collection[int], long: bool
) -> tuple[int, ...]:
    """In a wide table, a column of numbers is another variable unless its heading or its pattern says not."""
    found = []
    for at, cells in enumerate(below):
        text, own = loosest(headings[at]), set(cells) - {""}
        if at in used or "#" in headings[at] or QUALITY.search(text):
            continue
        words = any(not (is_data(cell) or means_no_value(cell)) for cell in cells[len(cells) // 2 :] if cell)
        in_turn = all(map(str.isdigit, own)) and 2 * sum(map(str.__ne__, cells, cells[1:])) > len(cells)
        named = _SOURCE.fullmatch(text) or text.endswith("id")
        if (long or words or named or (in_turn and len(own) <= 10)) and not any(map(parse_stamp, own)):
            found.append(at)
    return tuple(sorted(found, key=lambda at: not _SOURCE.fullmatch(loosest(headings[at])))[:_MOST_COLUMNS])


class Selection:
    """Applies --series, a list of LABEL, COLUMN=LABEL or VARIABLE=LABEL."""

    def __init__(self, keys: list[Key], choice: str | None, names: Collection[str], notes: list[str]) -> None:
        self._keys, self._notes = keys, notes
        parts = [part.rpartition("=") for part in (choice or "").split(",") if part.strip()]
        self._choices = [(loosest(scope), folded(label)) for scope, _, label in parts]
        for (scope, label), part in zip(self._choices, parts, strict=True):
            anywhere = scope in ("", *map(loosest, names))
            among = [each for key in keys if anywhere or scope == loosest(key.heading) for each in key.labels]
            if label not in map(folded, among):
                known = quoted_list(each for key in _telling(keys) for each in key.labels if each)
                there = f"the labels are {known}" if known else "it has no column of labels"
                raise InputError(f"--series: there is no series {quoted(''.join(part).strip())}; {there}")

    def kept(self, name: str, own: Array, times: Array, values: Array) -> Array:
        """Which of a variable's rows are of its one series. `own` are their places among all the rows."""
        keep, joined = np.ones(len(own), bool), []
        for key in self._keys:
            scopes = ("", loosest(name), loosest(key.heading))
            asked = {label for scope, label in self._choices if scope in scopes}
            asked = {label for scope, label in self._choices if scope == scopes[1]} & asked or asked
            chosen = np.array([folded(label) in asked for label in key.labels])[key.codes[own]]
            if (keep & chosen).any():
                keep &= chosen
                joined.append(key.heading)
        order = np.flatnonzero(keep & ~np.isnan(times) & ~np.isnan(values))
        order = order[np.argsort(times[order], kind="stable")] if self._keys else order
        mixed = [
            key
            for key in self._keys
            if _mixes(key, key.codes[own[order]], times[order], values[order], key.heading in joined)
        ]
        if mixed:
            present = {key.heading: _labels(key, own[order]) for key in _telling(mixed)}
            told = " and ".join(f"{quoted_list(labels)} under {quoted(at)}" for at, labels in present.items())
            example = ",".join(labels[0] for labels in present.values())
            raise InputError(
                f"{quoted(name)} is in more than one series: {told}; choose one, as in --series {example}"
            )
        if self._choices:
            varied = _telling([key for key in self._keys if len(key.labels) > 1])
            found = [_labels(key, own[keep]) for key in varied]
            if labels := [label for each in found if len(each) < 4 for label in each]:
                self._notes.append(f"{name} is read from the series {quoted_list(labels)}")
        return keep


def _labels(key: Key, places: Array) -> list[str]:
    return [key.labels[code] for code in np.unique(key.codes[places])]


def _telling(keys: list[Key]) -> list[Key]:
    """InfluxDB numbers its tables, which says nothing that their tags do not say better."""
    return [key for key in keys if loosest(key.heading) != "table"] or keys


def _mixes(key: Key, codes: Array, times: Array, values: Array, joined: bool) -> bool:
    """Whether the labels name series, and not batches, modes or alarm states of one series."""
    counts = np.bincount(codes)
    large = np.flatnonzero(counts >= 3)
    if len(large) < 2 or counts[large].sum() < 0.8 * len(codes):
        return False
    labels = [key.labels[code] for code in large]
    source = _SOURCE.fullmatch(loosest(key.heading))
    if source and not joined and all(labels) and (source[2] or not all(map(is_number, labels))):
        return True
    if not all(labels) and counts.max() > 0.75 * len(codes):  # a remark on a row here and there
        return False
    switches, changes = np.diff(codes) != 0, np.abs(np.diff(values))
    minority = len(codes) - counts.max()
    if np.count_nonzero(switches & (np.diff(times) == 0) & (changes > 0)) >= max(3, 0.3 * minority):
        return not _is_one_signal(codes, times, values)
    # With stamps of their own, series show by a signal that leaps from one to the other and back.
    if switches.sum() < max(6, minority):
        return False
    return bool(source) or 0 < 4 * _within(codes, values) < changes[switches].mean()


def _within(codes: Array, values: Array) -> float:
    """The mean change from one reading to the next of the same label."""
    order = np.argsort(codes, kind="stable")
    return float(np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0].mean())


def _is_one_signal(codes: Array, times: Array, values: Array) -> bool:
    """Stamps that lost their seconds are shared too, but a label does not then come once in each."""
    pairs = np.unique(np.column_stack([times, codes]), axis=0)
    return 2 * len(pairs) < len(codes) and np.abs(np.diff(values)).mean() <= _within(codes, values)
