"""Plays a log or a simulation on a node's clock."""

from collections.abc import Callable

from secure_tracking.nodes.base import SiteNode

# Discovery is not mutual at once, so the first messages wait a little longer than the graph says is needed.
_SETTLING = 500_000_000


class Playback:
    """Calls `play(origin, start, end)` for successive spans of ns after `origin`, up to `length` if there is one.

    A range is played up to `tick` seconds late.
    """

    def __init__(self, node: SiteNode, play: Callable[[int, int, int], None], length: int | None, tick: float) -> None:
        self._node, self._play, self._length = node, play, length
        get = node.parameters.get
        start = get("start_time", float, None, "ROS time at which to begin, in s. Unset: when ready.", 0, 2**31 - 1)
        duration = get("duration", float, None, "Stop after this long, in s. Unset: play all.", 0.001, 1e9)
        self._awaited = node.parameters.names("wait_for", "Begin only when each of these topics has a publisher.")
        self._fixed_origin = None if start is None else round(start * 1e9)
        if duration is not None:
            self._length = round(duration * 1e9) if length is None else min(length, round(duration * 1e9))
        self.rewind()
        node.every(tick, self._tick)

    @property
    def state(self) -> str:
        if self._length is not None and self._played >= self._length:
            return "finished"
        return "playing" if self._played else "waiting"

    def rewind(self) -> None:
        self.origin, self._played = self._fixed_origin, 0

    def _tick(self) -> None:
        node = self._node
        now = node.now()
        if self.origin is None:
            if now == 0 or not all(node.count_publishers(topic) for topic in self._awaited):
                return
            # A decryptor refuses what is stamped within max_lead of its own start.
            self.origin = now + round(node.site.link.max_lead * 1e9) + _SETTLING
        end = now - self.origin + 1 if self._length is None else min(now - self.origin + 1, self._length)
        if end <= self._played:
            return
        # After a leap of the clock, what would be refused as stale is not played at all.
        start = max(self._played, min(end, now - self.origin - round(node.site.link.max_age * 1e9)))
        if start > self._played:
            node.warn("skipped", f"Skipped {(start - self._played) / 1e9:.1f} s of ranges to keep up with the clock.")
        self._played = end
        self._play(self.origin, start, end)
