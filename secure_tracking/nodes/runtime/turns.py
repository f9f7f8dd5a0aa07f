"""When a node works off its backlogs."""

import math
import time
from collections.abc import Iterator
from typing import Protocol

from rclpy.node import Node

from secure_tracking.nodes.runtime.scheduling import BatchScheduling

# In inputs a second. A node is busy from the first rate on, until it falls below the second.
_BUSY_RATE, _CALM_RATE = 500.0, 250.0
_RATE_MEMORY = 0.2  # s
_SLICE = 0.001  # s
_LONGEST_NEGLECT = 0.05  # s


class Queue(Protocol):
    def __len__(self) -> int: ...

    def take_batch(self) -> None: ...


class Turns:
    """In a turn, each of the `queues` works off one batch, in their order.

    A turn starts as soon as there is work. But waking a node costs more than a range does. So a busy node first lets
    more input gather, for `gathering` seconds, and its threads stop interrupting others when they wake.

    `chores` get a batch only in a turn that finds no other work, or when they have been neglected for long.
    """

    def __init__(self, node: Node, gathering: float) -> None:
        self._node, self._gathering = node, gathering
        self.queues: list[Queue] = []
        self.chores: list[Queue] = []
        self._scheduling = BatchScheduling()
        self._scheduled = self._busy = False
        self._inputs, self._rate = 0, 0.0
        self._measured = self._tended = time.monotonic()

    def request(self, inputs: int = 1) -> None:
        """Call this for all input that goes into a queue."""
        self._inputs += inputs
        if not self._scheduled:
            self._measure()
            if self._busy and self._gathering:
                time.sleep(self._gathering)
            self._schedule()

    def spread(self, steps: Iterator[object]) -> None:
        """Run a long job. A busy node does so in slices, and takes the input that came meanwhile between them."""
        deadline = time.monotonic() + _SLICE
        for _ in steps:
            if self._busy and time.monotonic() > deadline and (executor := self._node.executor) is not None:
                executor.create_task(self.spread, steps)
                return

    def work_off(self) -> None:
        """Empty the queues now. No input comes in meanwhile, so this ends."""
        while any(self.queues):
            for queue in self.queues:
                queue.take_batch()

    def _schedule(self) -> None:
        if (executor := self._node.executor) is not None:
            self._scheduled = True
            executor.create_task(self._take)

    def _take(self) -> None:
        inputs, is_idle = self._inputs, not any(self.queues)
        for queue in self.queues:
            queue.take_batch()
        if is_idle or not any(self.chores) or time.monotonic() > self._tended + _LONGEST_NEGLECT:
            for chore in filter(None, self.chores):
                chore.take_batch()
            self._tended = time.monotonic()
        # What one queue has passed on to another is no new input.
        self._scheduled, self._inputs = False, inputs
        self._measure()
        if any(self.queues) or any(self.chores):
            self._schedule()

    def _measure(self) -> None:
        before, self._measured = self._measured, time.monotonic()
        self._rate = self._rate * math.exp((before - self._measured) / _RATE_MEMORY) + self._inputs / _RATE_MEMORY
        self._inputs = 0
        if self._busy != (self._rate > (_CALM_RATE if self._busy else _BUSY_RATE)):
            self._busy = not self._busy
            (self._scheduling.enter if self._busy else self._scheduling.leave)()
