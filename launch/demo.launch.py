"""Starts the nodes of a site, and RViz. `secure-tracking run` starts the same nodes."""

import atexit
import shutil
from contextlib import ExitStack

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from secure_tracking.nodes.launch_arguments import ARGUMENTS, request_of, rviz_arguments, wants_rviz
from secure_tracking.nodes.plan import describe, planned


def start(context: LaunchContext) -> list[Action]:
    values = {name: context.launch_configurations[name] for name in ARGUMENTS}
    request, rviz = request_of(values), wants_rviz(values)
    # Throwaway keys must outlast this function, and go when the launch ends.
    keys = ExitStack()
    atexit.register(keys.close)
    plan = keys.enter_context(planned(request))
    actions: list[Action] = [
        Node(
            package="secure_tracking",
            executable=node.executable,
            arguments=node.arguments,
            output="screen",
            on_exit=Shutdown(reason=f"the {node.executable} node ended"),
        )
        for node in plan.nodes
    ]
    if rviz and shutil.which("rviz2"):
        actions.append(Node(package="rviz2", executable="rviz2", arguments=rviz_arguments(plan, request)))
    elif rviz:
        actions.append(LogInfo(msg="rviz2 is not installed, so the nodes run without it."))
    return [LogInfo(msg=describe(plan, request)), *actions]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])
