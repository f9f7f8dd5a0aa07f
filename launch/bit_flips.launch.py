"""Tracks on 4 bits a range, over a link that flips one bit in fifty."""

from launch import LaunchDescription
from secure_tracking.nodes.launchers.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(site="bit_flips.yaml")
