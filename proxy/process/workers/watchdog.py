"""Telling a worker that is frozen from one that is busy, and ending a worker with its supervisor.

A worker's event loop counts a heartbeat in shared memory. When that stops, the kernel is asked
whether the process is at least running, or waiting for a processor. Looks are counted rather than
seconds, so a pause of the whole machine, or of the supervisor, is held against nobody.
"""

import contextlib
import ctypes
import os
import signal
import sys
from pathlib import Path

LOOK = 0.1  # seconds
# Looks after which a worker gets no new connections, and after which it is replaced: if it does
# nothing at all, and if it works but its loop does not turn.
_STILL, _FROZEN = 2, 30
_LATE, _STUCK = 20, 600
_PR_SET_PDEATHSIG = 1

Activity = tuple[bool, tuple[str, ...]]  # whether it is runnable, and counters of its work


class Watchdog:
    def __init__(self, pid: int) -> None:
        self._pid, self._heartbeat = pid, -1
        self._work: tuple[str, ...] = ()
        self._late = self._still = 0  # looks since its loop turned, and since it did anything

    @property
    def responsive(self) -> bool:
        return self._still < _STILL and self._late < _LATE

    @property
    def problem(self) -> str | None:
        """Why it must be replaced."""
        if self._still >= _FROZEN:
            return f"it has been frozen for {_FROZEN * LOOK:g}s"
        return f"it has not answered for {_STUCK * LOOK:g}s" if self._late >= _STUCK else None

    def look(self, heartbeat: int) -> None:
        if heartbeat != self._heartbeat:
            self._heartbeat, self._late, self._still = heartbeat, 0, 0
            return
        runnable, work = activity(self._pid)
        self._late += 1
        self._still = 0 if runnable or work != self._work else self._still + 1
        self._work = work


def activity(pid: int) -> Activity:
    """Where there is no /proc, every process counts as busy."""
    with contextlib.suppress(OSError, IndexError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return fields[0] == "R", tuple(fields[7:13])  # page faults and processor time
    return True, ()


def die_with(supervisor: int) -> None:
    """Have the kernel kill this process at the moment that its parent ends, where it can."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None, use_errno=True)
        if libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)):
            raise OSError(ctypes.get_errno(), "cannot tie the worker to its supervisor")
    if os.getppid() != supervisor:
        sys.exit(1)
