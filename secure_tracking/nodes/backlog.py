"""A bounded queue between a subscription and slow work."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from secure_tracking.nodes.base import SiteNode

T = TypeVar("T")
_CAPACITY = 2000
_BATCH = 64


class Backlog(Generic[T]):
    """Hands over a lone item at once, and queued items in batches. Under overload it drops the oldest.

    The events executor queues an event for each message, without limit, and timers wait behind them. So a
    subscription must only put its message here.
    """

    def __init__(self, node: SiteNode, work: Callable[[list[T]], None]) -> None:
        self._node, self._work = node, work
        self._items: deque[T] = deque(maxlen=_CAPACITY)
        self._scheduled = False

    def put(self, item: T) -> None:
        if len(self._items) == _CAPACITY:
            self._node.reject("overload", "Input comes faster than the node works. Lower rates, or split the targets.")
        self._items.append(item)
        self._schedule()

    def clear(self) -> None:
        self._items.clear()

    def _schedule(self) -> None:
        if self._items and not self._scheduled and (executor := self._node.executor) is not None:
            self._scheduled = True
            executor.create_task(self._take_batch)

    def _take_batch(self) -> None:
        self._scheduled = False
        self._work([self._items.popleft() for _ in range(min(len(self._items), _BATCH))])
        self._schedule()
