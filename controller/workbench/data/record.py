"""Plant data on an even time grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.core.arrays import Array


@dataclass(frozen=True)
class Record:
    """One file. A sample is one instant: the readings taken then, and the MVs in force just before."""

    name: str
    sample_time: float  # seconds
    columns: dict[str, Array]  # under the names that were asked for; NaN is a gap
    samples_of_rows: Array  # for each data row of the file, in its order, the nearest sample; -1 for none
    row_times: Array  # likewise: seconds from the first sample, along the record; NaN for none
    notes: tuple[str, ...] = ()  # what the reader assumed or repaired
    # For each variable that a historian compressed, the samples nearest to the points that it stored.
    # The others in its column are reconstructed.
    stored: Mapping[str, Array] = field(default_factory=dict)
