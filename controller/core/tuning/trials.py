"""What a tuning is tried against: the sets of CVs that may be held together, and plants that differ."""

from itertools import combinations, islice, product

import numpy as np

from controller.core.arrays import Array
from controller.core.tuning.closed_loop import Spectrum, later
from controller.core.tuning.units import Unit

GAIN_ERROR, DELAY_ERROR = 0.35, 0.4  # a little beyond what a model from a plant test is to survive
_OWN_SHARE = 0.005  # of a CV's gains, which those before it leave to the MVs; less cannot be held as well
_MOST_SETS = 8


def _independent(rows: Array, order: list[int]) -> Array:
    chosen: list[int] = []
    basis = rows[:0]
    for cv in order:
        own = rows[cv] - basis.T @ (basis @ rows[cv])
        if (size := np.linalg.norm(own)) > _OWN_SHARE * np.linalg.norm(rows[cv]):
            chosen, basis = [*chosen, cv], np.vstack([basis, own / size])
    return np.array(sorted(chosen), dtype=int)


def held_sets(unit: Unit, priority: list[int], fixed: Array) -> list[Array]:
    """The first has as many CVs as the MVs can hold, by `priority`. Then others that are as large, and
    pairs and single ones. The `fixed` CVs have set points, and are in each as far as they can be."""
    rows = np.where(unit.integrating[:, None], unit.gains.slope, unit.gains.offset)
    rows = rows / (np.linalg.norm(rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300), axis=0) + 1e-300)
    always, zoned = [cv for cv in priority if fixed[cv]], [cv for cv in priority if not fixed[cv]]
    sets = [_independent(rows, priority)]
    left = [cv for cv in priority if cv not in sets[0]]
    orders = [[*left[start:], *priority] for start in range(0, len(left), max(len(sets[0]), 1))]
    lengths = np.linalg.norm(rows, axis=1) + 1e-150
    likeness = np.abs(rows @ rows.T) / np.outer(lengths, lengths)
    pairs = sorted(combinations(zoned, 2), key=lambda pair: -likeness[pair])[:2]
    orders += [[*always, *some] for some in (*pairs, *([cv] for cv in zoned), [])]
    sets += [_independent(rows, order) for order in orders]
    return list({each.tobytes(): each for each in sets if len(each)}.values())[:_MOST_SETS]


def wrong_plants(spectrum: Spectrum, held: Array, doubt: Array, thorough: bool, weaker: bool = True) -> Array:
    """The model, and plants whose inputs have other gains and whose dead times are longer.

    `doubt` is each MV's relative error in gain. Errors of opposite sign upset an ill-conditioned plant most.
    `weaker` adds one whose gains are all too low, which upsets a loop that leans on an integrator.
    """
    unit, model, mvs = spectrum.unit, spectrum.model, len(doubt)
    slower = model * later(spectrum.z, DELAY_ERROR * unit.onsets + 0.25)
    up, down = 1 + doubt, 1 - np.minimum(doubt, 0.6)
    plants = [model, slower * up]
    patterns = [np.zeros(mvs, dtype=bool)] if weaker or mvs == 1 else []
    if mvs > 1:
        rows = np.where(unit.integrating[:, None], unit.gains.slope, unit.gains.offset)[held]
        relative = np.linalg.pinv(rows, 1e-10).T * rows
        worst = relative[np.abs(relative).sum(axis=1).argmax()]
        patterns += [opposed := worst >= np.sort(worst)[mvs // 2], ~opposed]
    if thorough and mvs > 2:
        every = np.array(list(islice(product([False, True], repeat=mvs), 1, 2**mvs - 1)))
        patterns += list(every[np.unique(np.linspace(0, len(every) - 1, 14).astype(int))])
    plants += [slower * np.where(pattern, up, down) for pattern in patterns]
    if thorough:  # a dead time may also be shorter
        plants += [model * up, model * later(spectrum.z, -DELAY_ERROR / 2 * unit.onsets) * up]
    return np.array(plants)
