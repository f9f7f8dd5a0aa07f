"""Starts an estimator in each robot's namespace. A node that dies is started again, and the others go on."""

from launch import LaunchDescription
from secure_tracking.nodes.launchers.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(respawn=True, site="fleet.yaml", estimators="each", rviz="false")
