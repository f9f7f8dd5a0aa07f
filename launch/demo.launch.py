"""Starts the nodes of a site, and RViz. `secure-tracking run` starts the same nodes."""

from launch import LaunchDescription
from secure_tracking.nodes.launchers.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description()
