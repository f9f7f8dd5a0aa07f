"""Linux's batch scheduling for this process. Needs no ROS, and no privilege."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress


class BatchScheduling:
    """A batch thread keeps its share of the processor, but does not preempt another when it wakes.

    Each message wakes several threads of DDS and of the next node. Otherwise those interrupt the sender in the middle
    of its batch. A thread that was given another policy, as by `chrt`, keeps it.
    """

    def __init__(self) -> None:
        self._changed: list[int] = []

    def enter(self) -> None:
        if sys.platform == "linux":
            with suppress(OSError):
                self._changed += _change(map(int, os.listdir("/proc/self/task")), os.SCHED_OTHER, os.SCHED_BATCH)

    def leave(self) -> None:
        if self._changed:
            # The id of a thread that has ended may by now be another process's.
            own = [thread for thread in self._changed if os.path.exists(f"/proc/self/task/{thread}")]
            _change(own, os.SCHED_BATCH, os.SCHED_OTHER)
            self._changed = []


def _change(threads: Iterable[int], old: int, new: int) -> list[int]:
    changed = []
    for thread in threads:
        # A thread may have ended, or a sandbox may refuse. Either costs only speed.
        with suppress(OSError):
            if os.sched_getscheduler(thread) == old:
                os.sched_setscheduler(thread, new, os.sched_param(0))
                changed.append(thread)
    return changed
