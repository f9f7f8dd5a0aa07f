"""Feeds a robot's events into tf2's own buffer, and prints what each lookup of base_link in map gives.

It runs in the system's Python, on Debian's build of tf2. That one is ROS 1's, and needs no master.
"""

import json
import sys

import genpy
import tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3

buffer = tf2_py.BufferCore(genpy.Duration(10))
for event in map(json.loads, sys.stdin):
    stamp = genpy.Time(*divmod(event["stamp"], 10**9))
    if event["event"] == "transform":
        message = TransformStamped(child_frame_id=event["child"])
        message.header.stamp, message.header.frame_id = stamp, event["parent"]
        message.transform.translation = Vector3(*event["place"])
        message.transform.rotation = Quaternion(*event["rotation"])
        buffer.set_transform(message, "robot")
    elif event["event"] == "lookup":
        try:
            found = buffer.lookup_transform_core("map", "base_link", stamp).transform
            at, q = found.translation, found.rotation
            print(json.dumps({**event, "place": [at.x, at.y, at.z], "rotation": [q.x, q.y, q.z, q.w]}))
        except tf2_py.TransformException as error:
            print(json.dumps({**event, "error": str(error)}))
