"""The marks that a historian's rules leave on the points that it stores."""

import numpy as np

from controller.core.arrays import Array

FEWEST = 12  # points in which a mark can be told from chance


def rounding_of(values: Array) -> float:
    """The last digit that was written, be it by decimals or by significant digits; float32 at the finest."""
    sample = values[:: len(values) // 2000 + 1]
    if not len(sample := sample[np.abs(sample) > 1e-30]):
        return 1.0
    powers = 10.0 ** np.floor(np.log10(np.abs(sample)))
    top = float(np.quantile(powers, 0.9, method="higher"))
    finest = 2.5e-7 * float(np.abs(sample).max())

    def last_digit(numbers: Array, start: float) -> float:
        digits = (start / 10.0**places for places in range(9))
        return next((at for at in digits if np.abs(numbers / at - np.round(numbers / at)).max() < 1e-4), 0.0)

    return max(last_digit(sample, min(top, 1.0)), top * last_digit(sample / powers, 1.0), finest)


def corner_depths(times: Array, values: Array) -> Array:
    """How far each inner point lies from the line between its neighbours."""
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    return np.asarray(np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])))


def spread(times: Array) -> float:
    """The ratio of long intervals to short ones."""
    short, long = np.quantile(np.diff(times), [0.1, 0.9])
    return float(long / short)


def is_quantised(values: Array) -> bool:
    """Whether the changes are those of a sensor's last bit, which loses nothing that was measured."""
    sizes = np.abs(np.diff(values))
    if not len(sizes := sizes[sizes > 0]):
        return True
    bit = float(np.median(sizes[sizes < 1.5 * sizes.min()]))
    if np.mean(sizes < 1.5 * bit) < 0.3:
        return False
    levels = np.unique(values)
    if len(levels) < 0.7 * len(sizes) and np.diff(levels).min() > 0.6 * bit:
        return True
    misses = np.abs(sizes - bit * np.round(sizes / bit))
    return bool(np.mean(misses <= 1.01 * rounding_of(values) + 0.01 * bit) >= 0.9)


def has_deadband(times: Array, values: Array) -> bool:
    """Whether the changes pile up just above a floor: a point is stored once it is that far from the last."""
    sizes, intervals = np.abs(np.diff(values))[:-1], np.diff(times)[:-1]  # the export's end is no change
    longest = intervals > 0.98 * intervals.max()
    sizes = sizes[~longest] if longest.sum() > 1 else sizes  # most historians also store after a set time
    if len(sizes) < FEWEST:
        return False
    lowest, low = np.quantile(sizes, [0.02, 0.1], method="lower")
    piled = np.count_nonzero(sizes <= 1.4 * low)
    has_floor = lowest >= 0.8 * low and low > 1.5 * rounding_of(values)
    return bool(has_floor and piled >= max(7, 0.3 * len(sizes)))


def has_corners(times: Array, values: Array, share: float = 0.2) -> bool:
    """Whether hardly a point lies on the line between its neighbours, as a swinging door leaves them.

    Of readings taken at times that ignore the signal, over a quarter lie that near.
    """
    depths = corner_depths(times, values)
    near, count = np.count_nonzero(depths <= 0.5 * np.median(depths)), len(depths)
    return bool(count >= FEWEST and near <= min(share * count, 0.27 * count - 0.8 * np.sqrt(count)))


def haste(times: Array, values: Array) -> float:
    """How surely large changes come after short intervals, in standard deviations of chance.

    A door stores more while the signal moves. With times that ignore the signal, it is zero or negative.
    """
    ranks = []
    for each in (np.diff(times), np.abs(np.diff(values))):
        ordered = np.sort(each)
        rank = np.searchsorted(ordered, each) + np.searchsorted(ordered, each, side="right")
        ranks.append((rank - rank.mean()) / (rank.std() or 1))
    return float(-(ranks[0] @ ranks[1]) / np.sqrt(len(times)))


def has_door(times: Array, values: Array) -> bool:
    return haste(times, values) > 2.4 or has_corners(times, values)


def has_pairs(times: Array, scan: float, fewest: int) -> bool:
    """Whether each silence ends with two points a scan apart: the last old value and the first new one."""
    short = np.diff(times) < 1.5 * scan
    after_silence = short[1:][~short[:-1]]
    return len(after_silence) >= fewest and bool(after_silence.mean() >= 0.9 and short.mean() < 0.7)
