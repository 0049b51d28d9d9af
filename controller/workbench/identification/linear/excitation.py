"""Whether the inputs moved enough, and apart enough, to tell their effects."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.signal import fftconvolve, lfilter

from controller.core.arrays import Array
from controller.workbench.identification.linear.data import Data, Segment, varies

_TOGETHER = 0.9  # correlation
_REPEATS = 0.6  # likewise, at some shift
_TINY = 1e-4  # of an input's size
_BRIEF = 0.02  # of the samples


def input_warnings(segments: Sequence[Segment], names: Sequence[str]) -> list[str]:
    """Only moves within a segment count, since each has an offset of its own."""
    blocks = [own.inputs[own.scored].astype(float) for own in segments if own.scored.any()]
    if not blocks:
        return []
    warnings, moving = [], {}
    for index, name in enumerate(names):
        parts = [block[:, index] for block in blocks]
        if not any(map(varies, parts)):
            warnings.append(f"{name} never moved, so its effect cannot be found")
            continue
        deviations = np.concatenate([part - part.mean() for part in parts])
        moving[name] = deviations / np.linalg.norm(deviations)
        away = np.abs(np.concatenate([part - np.median(part) for part in parts]))
        if away.max() < _TINY * max(np.abs(part).max() for part in parts):
            warnings.append(f"{name} hardly moved (by {away.max():.2g} at most), so its effect may be missed")
        elif (count := np.count_nonzero(away > away.max() / 10)) < _BRIEF * len(away) and _returns(parts):
            warnings.append(
                f"{name} hardly moved (in {count} of {len(away)} samples), so its effect is poorly known"
            )
    return warnings + _together(moving)


def _returns(parts: Sequence[Array]) -> bool:
    """Or else it made a lasting step, however early."""
    return all(abs(part[-1] - part[0]) <= np.ptp(part) / 2 for part in parts)


def _together(moving: dict[str, Array]) -> list[str]:
    if len(moving) < 2:
        return []
    names, rows = list(moving), np.array(list(moving.values()))
    correlation = rows @ rows.T
    groups: dict[tuple[int, ...], float] = {}
    for index in range(len(names)):
        # Add the other inputs that best explain this one, until they do or none is left.
        group, left = [index], correlation.copy()
        while len(group) < len(names) and left[index, index] > 1 - _TOGETHER**2:
            merit = left[index] ** 2 / (np.diag(left) + 1e-12)
            merit[group] = -1
            group.append(other := int(merit.argmax()))
            left -= np.outer(left[other], left[other]) / (left[other, other] + 1e-12)
        if left[index, index] <= 1 - _TOGETHER**2:
            groups.setdefault(tuple(sorted(group)), float(np.sqrt(1 - left[index, index])))
    return [
        f"{', '.join(names[index] for index in group[:-1])} and {names[group[-1]]} moved together "
        f"(correlation {strength:.2f}), so their effects are hard to tell apart"
        for group, strength in groups.items()
    ]


def echoes(data: Data, sources: Sequence[int]) -> dict[tuple[int, int], int]:
    """Pairs of inputs of which the second repeats the pattern of the first, and how many samples later."""
    parts = [part for part in data.parts if part.stop > part.start]
    patterns = {
        source: [lfilter([1, -1], [1, -0.9], data.inputs[source, part]) for part in parts]
        for source in sources
    }
    sizes = {source: np.linalg.norm(np.concatenate(own)) for source, own in patterns.items()}
    found = {}
    for first, second in combinations(sources, 2):
        match = np.zeros(2 * data.longest - 1)
        for early, late in zip(patterns[first], patterns[second], strict=True):
            match[data.longest - len(late) :][: 2 * len(late) - 1] += fftconvolve(late, early[::-1])
        shift = int(np.abs(match).argmax()) + 1 - data.longest
        if shift and np.abs(match).max() > _REPEATS * sizes[first] * sizes[second]:
            found[(first, second) if shift > 0 else (second, first)] = abs(shift)
    return found
