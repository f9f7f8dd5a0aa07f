"""Plays a bag into the nodes of a site, and starts RViz. `secure-tracking play --site` starts the same nodes."""

import atexit
import shutil
from contextlib import ExitStack

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from secure_tracking.cli._replay_plan import ARGUMENTS, planned_replay, replay_of
from secure_tracking.nodes.launchers.launch_arguments import rviz_arguments, wants_rviz


def start(context: LaunchContext) -> list[Action]:
    replay, cleanup = replay_of(context.launch_configurations), ExitStack()
    atexit.register(cleanup.close)
    plan = cleanup.enter_context(planned_replay(replay))
    ending = Shutdown(reason="the bag or a node ended")
    actions: list[Action] = [
        Node(
            package="secure_tracking",
            executable=node.executable,
            arguments=node.arguments,
            output="screen",
            on_exit=ending,
        )
        for node in plan.nodes
    ]
    if wants_rviz(context.launch_configurations) and shutil.which("rviz2"):
        actions.append(Node(package="rviz2", executable="rviz2", arguments=rviz_arguments(plan, replay.request)))
    return actions


def generate_launch_description() -> LaunchDescription:
    declared = (
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in ARGUMENTS.items()
    )
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
