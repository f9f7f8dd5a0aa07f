"""The quality of service of each kind of topic. Every queue is bounded."""

from rclpy.qos import QoSProfile, ReliabilityPolicy

# A best-effort subscription matches both kinds of publisher. A reliable one would not hear most drivers.
FROM_DRIVER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
# One topic carries every sensor, so the queue holds a burst from a whole fleet.
LINK = QoSProfile(depth=1000, reliability=ReliabilityPolicy.RELIABLE)
# A reliable publisher matches both kinds of subscription.
OUTPUT = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE)
VISUAL = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
