"""The gateway node: frames or packets from a serial port or UDP in, the topic of frames out. It holds no key."""

import time
from collections import Counter

from std_msgs.msg import UInt8MultiArray

from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.io.devices.hop import open_hop
from secure_tracking.io.messages.frame_message import check_shape, to_message
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.messages.diagnostics import Level, Report
from secure_tracking.nodes.runtime.process import run_node
from secure_tracking.nodes.runtime.site_node import SiteNode

_POLL, _PATIENCE = 0.004, 10.0  # s


class GatewayNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("gateway")
        if (address := self.site.link.listen) is None:
            raise InputError("The gateway listens only where the site says. Set link.listen.")
        self._address, self._hop = address, open_hop(address, self.site.link.baud, listens=True)
        self._counts, self._heard = Counter(frames=0, wire_bytes=0, noise=0), time.monotonic()
        self._frames = self.create_publisher(UInt8MultiArray, topics.FRAMES, qos.LINK)
        self.create_timer(_POLL, self._poll, clock=self.steady_clock)

    def reports(self) -> list[Report]:
        level, text = Level.OK, "listening"
        if self._hop.fault:
            level, text = Level.ERROR, self._hop.fault
        elif (silence := time.monotonic() - self._heard) > _PATIENCE + self.site.link.max_delay:
            level, text = Level.WARN, f"No packet has come for {silence:.0f} s."
        if level is not Level.OK:
            self.warn("hop", f"On {self._address}: {text} Check `secure-tracking send`, the radios and link.baud.")
        return [Report("hop", self._address, level, text, dict(self._counts))]

    def _poll(self) -> None:
        for data in self._hop.receive():
            try:
                check_shape(data)
            except FrameRejected:
                self._counts["noise"] += 1
                continue
            self._heard = time.monotonic()
            self._counts.update(frames=1, wire_bytes=len(data))
            self._frames.publish(to_message(data))


def main() -> None:
    run_node(GatewayNode)


if __name__ == "__main__":
    main()
