"""A clock that stands still while the campaign waits for a processor."""

import os
import selectors
import threading
import time
from contextlib import suppress
from pathlib import Path
from time import monotonic as _real_time

_SLICE, _TICK = 0.02, 0.001  # seconds


class TimingSelector(selectors.DefaultSelector):
    """Its `time` is this process's CPU time, plus the waits in which neither it nor `peer` had work to do.

    `peer` is the id of the other process, if there is one. `select` may return nothing before its time-out.
    """

    def __init__(self, peer=None):
        super().__init__()
        self.peer, self._idle = peer, 0.0
        self._cpu, self._cpu_due = 0.0, 0.0

    def time(self):
        if (now := _real_time()) >= self._cpu_due:  # asyncio asks too often for a system call each time
            self._cpu, self._cpu_due = max(time.process_time(), self._cpu), now + _TICK
        return self._idle + self._cpu

    def select(self, timeout=None):
        timeout = _SLICE if timeout is None else min(timeout, _SLICE)
        ready = super().select(timeout)
        if not ready and timeout > 0 and not any(map(_has_work, filter(None, (os.getpid(), self.peer)))):
            self._idle += timeout
        return ready


def cpu_seconds(pid):
    """Of a process that has not yet been waited for."""
    user, system = _status(Path(f"/proc/{pid}"))[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _has_work(pid):
    """Whether a thread of it, other than the caller, is running or waits for a processor or the disk."""
    caller = str(threading.get_native_id())
    with suppress(FileNotFoundError, ProcessLookupError):  # it, or one of its threads, has just ended
        threads = Path(f"/proc/{pid}/task").iterdir()
        return any(_status(thread)[0] in (b"R", b"D") for thread in threads if thread.name != caller)
    return False


def _status(folder):
    return (folder / "stat").read_bytes().rpartition(b")")[2].split()
