"""Tell where a controller's cycles begin, from its requests alone."""

from collections.abc import Hashable, Set


class CycleDetector:
    """A cycle reads each tag once, in any number of requests to any devices, and then may write.

    So a read begins a new cycle if it repeats a tag or follows a write.
    """

    def __init__(self) -> None:
        self._read: set[Hashable] = set()
        self._written = False

    def note_write(self) -> None:
        self._written = bool(self._read)

    def read_begins_cycle(self, tags: Set[Hashable]) -> bool:
        """Note a read. False for the first cycle, which sees the plant as it starts."""
        begins = self._written or not self._read.isdisjoint(tags)
        if begins:
            self._read, self._written = set(), False
        self._read |= tags
        return begins
