"""The sensor node: raw ranges in, encrypted frames out."""

import time
from array import array
from functools import partial
from pathlib import Path

import numpy as np
from sensor_msgs.msg import Range
from std_msgs.msg import UInt8MultiArray

from secure_tracking.crypto.key_watcher import KeyWatcher
from secure_tracking.errors import InputError
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.activity import Activity
from secure_tracking.nodes.base import SiteNode
from secure_tracking.nodes.messages.diagnostics import Level, Report
from secure_tracking.nodes.messages.header import stamp_of
from secure_tracking.nodes.messages.ranges import from_range
from secure_tracking.nodes.plan import read_log
from secure_tracking.nodes.playback import Playback
from secure_tracking.nodes.process import run_node
from secure_tracking.tracking.reading import Bound
from secure_tracking.tracking.sender import Sender

_PREPARING_SECONDS = 0.002


class SensorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("sensor")
        names = self.parameters.names("sensors", "The sensors that this process hosts. Unset: all.", self.site.sensors)
        logs = self.parameters.names("log", "Range logs to play, in place of listening to topics.")
        self._on_arrival = self.parameters.get("stamp_on_arrival", bool, False, "Ignore every driver's stamps.")
        folder = self.key_folder()
        self._watchers = {name: KeyWatcher(folder, name) for name in names}
        self._senders = {
            name: Sender(self.site, name, keys) for name, watcher in self._watchers.items() if (keys := watcher.poll())
        }
        self._activity = {name: Activity() for name in names}
        self._sources: dict[str, str] = {}
        self._playback: Playback | None = None
        if logs:
            self._log = read_log(self.site, [Path(log).expanduser() for log in logs], self.parameters.log_format())
            self._elapsed = self._log.stamps - self._log.stamps[0]
            self._playback = Playback(self, self._play, int(self._elapsed[-1]) + 1, tick=0.002)
        else:
            self._subscribe()
        self._frames = self.create_publisher(UInt8MultiArray, topics.FRAMES, qos.LINK)
        self.create_timer(1.0, self._check_keys, clock=self.steady_clock)
        if self.site.link.cipher == "paillier":
            self.create_timer(0.02, self._prepare, clock=self.steady_clock)

    def on_clock_jump(self, now: int) -> None:
        if self._playback:
            self._playback.rewind()

    def reports(self) -> list[Report]:
        reports = []
        for name, sender in self._senders.items():
            report = self._activity[name].report(name, self.site, sender.counts)
            if report.level is not Level.OK and name in self._sources:
                report = report._replace(text=f"{report.text} on {self._sources[name]}")
                if self._activity[name].silence > 10 and not self.site.simulation.enabled:
                    self.warn("silence", f"Sensor {name}: {report.text}. Check its driver and its source.topic.")
            reports.append(report)
        if self._playback:
            origin = self._playback.origin
            values = {} if origin is None else {"offset_ns": origin - int(self._log.stamps[0])}
            reports.append(Report("playback", "", Level.OK, self._playback.state, values))
        return reports

    def _subscribe(self) -> None:
        for topic, routes in topics.range_routes(self.site).items():
            if hosted := [route for route in routes if route.sensor in self._senders]:
                on_range = partial(self._on_range, topic, {route.frame_id: route for route in routes})
                subscription = self.create_subscription(Range, topic, on_range, qos.FROM_DRIVER)
                self._sources.update({route.sensor: subscription.topic_name for route in hosted})

    def _on_range(self, topic: str, routes: dict[str | None, topics.Route], message: Range) -> None:
        route = routes.get(None) or routes.get(message.header.frame_id)
        if route is None:
            frame_id = message.header.frame_id[:64]
            self.reject("unknown_frame_id", f"No sensor on {topic} has the source.frame_id {frame_id!r}.")
        elif route.sensor in self._senders:
            try:
                distance, bound = from_range(message)
            except InputError as error:
                self.reject("bad_range", f"Sensor {route.sensor} {error}")
                return
            self._send(route.sensor, route.target, self._stamp(route.sensor, message), distance, bound)

    def _stamp(self, sensor: str, message: Range) -> int:
        now, stamp, link = self.now(), stamp_of(message.header), self.site.link
        # Some drivers leave the stamp empty.
        if stamp == 0 or self._on_arrival or self.site.sensors[sensor].source.stamp_on_arrival:
            return now
        if not -link.max_lead <= (now - stamp) / 1e9 <= link.max_age:
            self.warn(
                "stamp",
                f"The stamps of sensor {sensor} are {(stamp - now) / 1e9:+.3f} s off this node's clock, so the "
                "decryptor will refuse them. Synchronize the clocks, or set stamp_on_arrival.",
            )
        return stamp

    def _play(self, origin: int, start: int, end: int) -> None:
        log = self._log
        for row in range(*np.searchsorted(self._elapsed, [start, end])):
            sensor = log.sensors[log.sensor_index[row]]
            if sensor in self._senders:
                target = log.targets[log.target_index[row]] if log.targets else None
                self._send(sensor, target, origin + int(self._elapsed[row]), log.ranges[row], Bound.NONE)

    def _send(self, sensor: str, target: str | None, stamp: int, distance: float, bound: Bound) -> None:
        try:
            frame = self._senders[sensor].send(stamp, distance, target, bound)
        except InputError as error:
            self.reject("bad_range", str(error))
            return
        self._activity[sensor].note()
        if frame is not None:
            self._frames.publish(UInt8MultiArray(data=array("B", frame)))

    def _check_keys(self) -> None:
        for name, watcher in self._watchers.items():
            self.take_up_keys(watcher, self._senders[name].sealer.use_keys)

    def _prepare(self) -> None:
        """Do Paillier's slow part ahead, briefly enough that no range waits long behind it."""
        deadline = time.monotonic() + _PREPARING_SECONDS
        for sender in self._senders.values():
            sender.sealer.prepare()
            if time.monotonic() > deadline:
                break


def main() -> None:
    run_node(SensorNode)


if __name__ == "__main__":
    main()
