"""What every node shares: the site, the clock, counted problems, and diagnostics."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from secure_tracking.crypto.key_watcher import KeyWatcher
from secure_tracking.crypto.keys import Keys
from secure_tracking.errors import InputError
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.messages.diagnostics import Level, Report, to_diagnostics
from secure_tracking.nodes.parameters import Parameters
from secure_tracking.nodes.turns import Turns

# A smaller step back is a correction by NTP, which the tracker takes as late readings.
_SMALLEST_JUMP = 500_000_000
# How far this node's clock may lag another's, in s.
_CLOCK_SLACK = 1.0
_QUIET_SECONDS = 10.0
_WARNING_SECONDS = 5.0
_LONGEST_LINE = 600
# A stamp holds its seconds in 31 bits, and some outputs are dated ahead.
_LAST_SECOND = 2**31 - 100_000


class SiteNode(Node):
    def __init__(self, name: str, gathering: float = 0.0) -> None:
        """`gathering` is how long the node waits for more input when it is busy, in s."""
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.parameters = Parameters(self)
        self.site = self.parameters.site()
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.turns = Turns(self, gathering)
        self._latest = 0
        self._problems: Counter[str] = Counter()
        self._last_problem: tuple[float, str] | None = None
        self._logged: dict[str, float] = {}
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, qos.OUTPUT)
        # On the steady clock, so that diagnostics go on while simulated time stands still.
        self.create_timer(1.0, self.publish_diagnostics, clock=self.steady_clock)
        # With use_sim_time, rclpy has subscribed to /clock, and a negative time would end the node inside it.
        for subscription in self.subscriptions:
            if subscription.msg_type.__name__ == "Clock":
                subscription.callback = partial(self._on_clock, subscription.callback)

    def reports(self) -> list[Report]:
        """The diagnostics of the sensors or targets that the node hosts."""
        return []

    def on_clock_jump(self, now: int) -> None:
        """Forget everything, because the clock jumped back to `now`."""

    def now(self) -> int:
        """The node's time in ns. rclpy's jump callbacks miss steps of the system clock, so jumps are noticed here."""
        clock, before = self.get_clock(), self._latest
        # Unless it follows /clock, the ROS clock is the system's, which is far quicker to ask directly.
        self._latest = clock.now().nanoseconds if getattr(clock, "ros_time_is_active", True) else time.time_ns()
        if before - self._latest > _SMALLEST_JUMP:
            self.warn("clock", f"The clock jumped back by {(before - self._latest) / 1e9:.1f} s. Starting afresh.")
            self.on_clock_jump(self._latest)
        return self._latest

    def horizon(self) -> int:
        """The latest stamp that another node of the site can honestly have passed on."""
        return self.now() + round((self.site.link.max_lead + _CLOCK_SLACK) * 1e9)

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        # A timer on the system clock would stall for as long as that clock was set back.
        simulated = self.get_parameter("use_sim_time").value
        self.create_timer(seconds, callback, clock=self.get_clock() if simulated else self.steady_clock)

    def listen(
        self, kind: type, topic: str, callback: Callable[[Any], None], profile: QoSProfile, raw: bool = False
    ) -> Subscription:
        """Subscribe, and take all that waits at each turn, so that a backlog sees an overload and can count it."""

        def take_all(message: Any) -> None:
            callback(message)
            # The events executor does this itself. The default one takes one message, and lets DDS drop the rest.
            if isinstance(self.executor, SingleThreadedExecutor):
                take_waiting(subscription, callback)

        subscription = self.create_subscription(kind, topic, take_all, profile, raw=raw)
        return subscription

    def hosted_targets(self) -> list[str]:
        return self.parameters.names("targets", "The targets that this process serves. Unset: all.", self.site.targets)

    def reject(self, reason: str, detail: str) -> None:
        """Count unusable input. `reason` is one of a few fixed words."""
        self._problems[reason] += 1
        self._last_problem = time.monotonic(), detail
        self.warn(reason, f"Rejected ({reason}, {self._problems[reason]} so far): {detail}")

    def warn(self, subject: str, text: str) -> None:
        """Log at most one line on each subject in ten seconds."""
        now = time.monotonic()
        if subject not in self._logged or now - self._logged[subject] >= _QUIET_SECONDS:
            self._logged[subject] = now
            self.get_logger().warning(_one_line(text))

    def key_folder(self) -> Path:
        return self.parameters.path("keys", "The key folder is made by `secure-tracking keys new`.")

    def take_up_keys(self, watcher: KeyWatcher, use_keys: Callable[[Keys], None]) -> None:
        try:
            if (keys := watcher.poll()) is not None:
                use_keys(keys)
                self.get_logger().info("Took up changed keys.")
        except InputError as error:
            self.reject("key_file", f"{error} The earlier keys stay in use.")

    def publish_diagnostics(self) -> None:
        now = self.now()
        level, text = Level.OK, "running"
        if self._last_problem and time.monotonic() - self._last_problem[0] < _WARNING_SECONDS:
            level, text = Level.WARN, _one_line(self._last_problem[1])
        elif now == 0:
            level, text = Level.WARN, "use_sim_time is set, but nothing has come on /clock."
        own = Report("node", "", level, text, {f"rejected.{reason}": n for reason, n in self._problems.items()})
        self._diagnostics.publish(to_diagnostics(self.get_fully_qualified_name(), now, [own, *self.reports()]))

    def _on_clock(self, set_time: Callable[..., None], message: Any) -> None:
        if 0 <= message.clock.sec < _LAST_SECOND and message.clock.nanosec < 10**9:
            set_time(message)
        else:
            self.reject("bad_clock", "A time on /clock is negative or too large for a stamp. Check its publisher.")


def take_waiting(subscription: Subscription, callback: Callable[[Any], None]) -> None:
    """Hand over the messages that DDS holds for a subscription, without waiting for the executor to get to it."""
    for _ in range(subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            break
        callback(taken[0])


def _one_line(text: str) -> str:
    """Text from a message must not start a log line of its own, or steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:_LONGEST_LINE])
