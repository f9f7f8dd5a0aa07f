"""A robot on Cyclone DDS, with no rclpy and none of the package: it sends ranges and odometry, and reads poses and TF.

It drives a circle on its own /clock, and prints one JSON object for each event.
"""

import json
import math
import sys
import time

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import make_idl_struct
from cyclonedds.idl.types import array, float32, float64, int32, sequence, uint8, uint32
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

STEP, LOOKUPS, PATIENCE = 50_000_000, 100, 120
ODOM_ORIGIN, ODOM_YAW = complex(5, -1), 2.0


def message(name, **fields):
    package, kind = name.split("/")
    return make_idl_struct(kind, f"{package}::msg::dds_::{kind}_", fields)


Time = message("builtin_interfaces/Time", sec=int32, nanosec=uint32)
Header = message("std_msgs/Header", stamp=Time, frame_id=str)
Point = message("geometry_msgs/Point", x=float64, y=float64, z=float64)
Vector3 = message("geometry_msgs/Vector3", x=float64, y=float64, z=float64)
Quaternion = message("geometry_msgs/Quaternion", x=float64, y=float64, z=float64, w=float64)
Pose = message("geometry_msgs/Pose", position=Point, orientation=Quaternion)
Twist = message("geometry_msgs/Twist", linear=Vector3, angular=Vector3)
UncertainPose = message("geometry_msgs/PoseWithCovariance", pose=Pose, covariance=array[float64, 36])
UncertainTwist = message("geometry_msgs/TwistWithCovariance", twist=Twist, covariance=array[float64, 36])
StampedPose = message("geometry_msgs/PoseWithCovarianceStamped", header=Header, pose=UncertainPose)
Odometry = message("nav_msgs/Odometry", header=Header, child_frame_id=str, pose=UncertainPose, twist=UncertainTwist)
Transform = message("geometry_msgs/Transform", translation=Vector3, rotation=Quaternion)
StampedTransform = message("geometry_msgs/TransformStamped", header=Header, child_frame_id=str, transform=Transform)
TFMessage = message("tf2_msgs/TFMessage", transforms=sequence[StampedTransform])
Clock = message("rosgraph_msgs/Clock", clock=Time)
_RANGE_FIELDS = dict.fromkeys(("field_of_view", "min_range", "max_range", "range", "variance"), float32)
Range = message("sensor_msgs/Range", header=Header, radiation_type=uint8, **_RANGE_FIELDS)


def turn(yaw):
    return complex(math.cos(yaw), math.sin(yaw))


def say(event, stamp, **values):
    print(json.dumps({"event": event, "stamp": stamp, **values}))


def nanoseconds(header):
    return header.stamp.sec * 10**9 + header.stamp.nanosec


def state_at(stamp, offset):
    """The base and the radio as points of the complex plane, and the yaw."""
    angle = stamp / 2e9
    base, yaw = complex(4, 3) + 2 * turn(angle), angle + math.pi / 2
    return base, base + complex(*offset[:2]) * turn(yaw), yaw


class Robot:
    def __init__(self, domain, namespace, sensors, offset, has_odometry):
        self.sensors, self.offset, self.has_odometry = sensors, offset, has_odometry
        self.participant = DomainParticipant(domain)
        reliable = Qos(Policy.Reliability.Reliable(10**9), Policy.History.KeepLast(100))

        def end(kind, topic, data):
            return kind(self.participant, Topic(self.participant, f"rt{topic}", data), reliable)

        self.clock = end(DataWriter, "/clock", Clock)
        self.odometry = end(DataWriter, f"{namespace}/target/odom", Odometry) if has_odometry else None
        self.radios = {name: end(DataWriter, f"{namespace}/target/range/{name}", Range) for name in sensors}
        self.poses = end(DataReader, f"{namespace}/target/pose", StampedPose)
        self.tf = end(DataReader, "/tf", TFMessage)
        self.now, self.placed_until = 100 * 10**9, None

    def step(self):
        self.now += STEP
        stamp, (base, radio, yaw) = Time(*divmod(self.now, 10**9)), state_at(self.now, self.offset)
        self.clock.write(Clock(stamp))
        for name, place in self.sensors.items():
            distance = math.dist(place, (radio.real, radio.imag, self.offset[2]))
            self.radios[name].write(Range(Header(stamp, name), 0, 0.0, 0.1, 50.0, distance, 0.0))
        if self.odometry:
            at, half = (base - ODOM_ORIGIN) / turn(ODOM_YAW), turn((yaw - ODOM_YAW) / 2)
            place, rotation = [at.real, at.imag, 0.0], [0.0, 0.0, half.imag, half.real]
            pose = UncertainPose(Pose(Point(*place), Quaternion(*rotation)), [0.0] * 36)
            twist = UncertainTwist(Twist(Vector3(0.0, 0.0, 0.0), Vector3(0.0, 0.0, 0.0)), [0.0] * 36)
            self.odometry.write(Odometry(Header(stamp, "odom"), "base_link", pose, twist))
            say("transform", self.now, parent="odom", child="base_link", place=place, rotation=rotation)

    def read(self):
        for sample in self.poses.take(100):
            if isinstance(sample, StampedPose):
                stamp, at = nanoseconds(sample.header), sample.pose.pose.position
                radio = state_at(stamp, self.offset)[1]
                say("pose", stamp, place=[at.x, at.y, at.z], truth=[radio.real, radio.imag, self.offset[2]])
        for sample in self.tf.take(100):
            for each in sample.transforms if isinstance(sample, TFMessage) else ():
                at, q = each.transform.translation, each.transform.rotation
                self.placed_until, frames = nanoseconds(each.header), (each.header.frame_id, each.child_frame_id)
                values = {"place": [at.x, at.y, at.z], "rotation": [q.x, q.y, q.z, q.w]}
                say("transform", self.placed_until, parent=frames[0], child=frames[1], **values)

    def drive(self):
        """With odometry, the clock waits until TF reaches the present, so the machine's speed does not matter."""
        deadline, lookups = time.monotonic() + PATIENCE, 0
        while lookups < LOOKUPS:
            if time.monotonic() > deadline:
                sys.exit(f"At {self.now} ns, TF reached {self.placed_until}, after {lookups} lookups.")
            self.read()
            if self.placed_until is None:
                self.step()
            elif self.placed_until >= self.now or (not self.has_odometry and self.placed_until > self.now - 10**9):
                stamp = min(self.now, self.placed_until)
                base, _, yaw = state_at(stamp, self.offset)
                say("lookup", stamp, truth=[base.real, base.imag, 0.0], yaw=yaw)
                lookups += 1
                self.step()
            else:
                # A tick is sent best-effort to the nodes.
                self.clock.write(Clock(Time(*divmod(self.now, 10**9))))
            time.sleep(STEP / 2e9)


if __name__ == "__main__":
    Robot(**json.loads(sys.argv[1])).drive()
