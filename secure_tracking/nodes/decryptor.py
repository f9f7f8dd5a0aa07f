"""The decryptor node: encrypted frames in, readings out."""

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import UInt8MultiArray

from secure_tracking.crypto.key_watcher import KeyWatcher
from secure_tracking.errors import FrameRejected
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.activity import Activity
from secure_tracking.nodes.backlog import Backlog
from secure_tracking.nodes.base import SiteNode
from secure_tracking.nodes.messages.clouds import ReadingClouds
from secure_tracking.nodes.messages.diagnostics import Report
from secure_tracking.nodes.process import run_node
from secure_tracking.tracking.reading import Reading
from secure_tracking.tracking.receiver import Receiver

# Far above any frame, and low enough that a full backlog stays small.
_LARGEST_MESSAGE = 1 << 14


class DecryptorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("decryptor")
        self._watcher = KeyWatcher(self.key_folder())
        keys = self._watcher.poll()
        assert keys is not None
        self._receiver = Receiver(self.site, keys, started=self.now())
        if self.site.link.integrity == "tolerant":
            self.get_logger().warning("link.integrity is tolerant: anyone on the link can alter ranges unnoticed.")
        self._clouds = ReadingClouds(self.site)
        self._activity = {name: Activity() for name in self.site.sensors}
        self._backlog = Backlog(self, self._decrypt)
        self.create_subscription(UInt8MultiArray, topics.FRAMES, self._on_frame, qos.LINK)
        self._readings = self.create_publisher(PointCloud2, topics.READINGS, qos.LINK)
        self.create_timer(0.5, self._check_keys, clock=self.steady_clock)

    def on_clock_jump(self, now: int) -> None:
        self._backlog.clear()
        self._receiver.reset(now)

    def reports(self) -> list[Report]:
        return [activity.report(name, self.site, {}) for name, activity in self._activity.items()]

    def _on_frame(self, message: UInt8MultiArray) -> None:
        if len(message.data) > _LARGEST_MESSAGE:
            self.reject("malformed", f"A message of {len(message.data)} bytes is too long for a frame.")
        else:
            self._backlog.put(bytes(message.data))

    def _decrypt(self, frames: list[bytes]) -> None:
        now, readings = self.now(), []
        for frame in frames:
            try:
                reading = self._receive(frame, now)
            except FrameRejected as rejection:
                self.reject(rejection.reason, rejection.detail)
                continue
            self._activity[reading.sensor].note()
            readings.append(reading)
        if readings:
            self._readings.publish(self._clouds.to_cloud(readings))

    def _receive(self, frame: bytes, now: int) -> Reading:
        try:
            return self._receiver.receive(frame, now)
        except FrameRejected as rejection:
            if rejection.reason != "unknown_key":
                raise
        # The sensor may have taken up a rotation before this node has looked.
        self._check_keys()
        return self._receiver.receive(frame, now)

    def _check_keys(self) -> None:
        self.take_up_keys(self._watcher, self._receiver.opener.use_keys)


def main() -> None:
    run_node(DecryptorNode)


if __name__ == "__main__":
    main()
