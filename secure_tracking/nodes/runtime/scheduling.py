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
        self._chosen_by_user: set[int] = set()

    def enter(self) -> None:
        if sys.platform == "linux":
            self._chosen_by_user = _threads(os.SCHED_BATCH)
            _change(_threads(os.SCHED_OTHER), os.SCHED_BATCH)

    def leave(self) -> None:
        # This includes threads that began meanwhile, and inherited the policy.
        if sys.platform == "linux":
            _change(_threads(os.SCHED_BATCH) - self._chosen_by_user, os.SCHED_OTHER)


def _threads(policy: int) -> set[int]:
    found = set()
    # There may be no /proc, a thread may have ended, or a sandbox may refuse. All that costs only speed.
    with suppress(OSError):
        for thread in map(int, os.listdir("/proc/self/task")):
            with suppress(OSError):
                if os.sched_getscheduler(thread) == policy:
                    found.add(thread)
    return found


def _change(threads: Iterable[int], policy: int) -> None:
    for thread in threads:
        with suppress(OSError):
            os.sched_setscheduler(thread, policy, os.sched_param(0))
