"""Tracks with sensors that measure only from 4.5 m to 10 m, each at its own rate."""

from launch import LaunchDescription
from secure_tracking.nodes.launchers.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(site="censoring.yaml")
