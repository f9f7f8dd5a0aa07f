"""The benchmark's bare relay: one rclpy node that answers each range with an empty pose of the same stamp."""

import os
import sys
from functools import partial

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Range

from secure_tracking.io.sites.site_file import load_site
from secure_tracking.nodes import qos, topics
from secure_tracking.nodes.launchers.supervisor import stop_requests
from secure_tracking.nodes.messages.cdr import AFTER_STAMP
from secure_tracking.nodes.runtime.spinner import Spinner

_EMPTY_POSE = serialize_message(PoseWithCovarianceStamped())[AFTER_STAMP:]


def _answer(publisher: Publisher, raw: bytes) -> None:
    """Like the nodes, it builds no message objects."""
    publisher.publish(raw[:AFTER_STAMP] + _EMPTY_POSE)


def main(site_file: str, namespace: str, launcher: int) -> None:
    site = load_site(site_file)
    with stop_requests() as signals:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        node = Node("relay", namespace=namespace)
        poses = {
            target: node.create_publisher(PoseWithCovarianceStamped, f"{prefix}/pose", qos.OUTPUT)
            for target, prefix in topics.safe_names(site.targets).items()
        }
        for topic, fields in topics.range_sources(site).items():
            answer = partial(_answer, poses[fields.routes[0].target])
            node.create_subscription(Range, topic, answer, qos.FROM_DRIVER, raw=True)
        spinner = Spinner(node)
        spinner.until(lambda: signals or os.getppid() != launcher)
        spinner.close()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
