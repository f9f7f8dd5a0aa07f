"""Turns a plan into a launch description. Only the launch files import this, since it needs `launch_ros`."""

import atexit
import shutil
from contextlib import ExitStack
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from secure_tracking.nodes.launchers.launch_arguments import ARGUMENTS, request_of, rviz_arguments, wants_rviz
from secure_tracking.nodes.launchers.plan import describe, planned

_RESPAWN_SECONDS = 1.0


def launch_description(respawn: bool = False, **defaults: str) -> LaunchDescription:
    """With `respawn`, a node that dies is started again. Without it, all the others stop too."""
    arguments = [
        DeclareLaunchArgument(name, default_value=defaults.get(name, default), description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start, args=[respawn])])


def _start(context: Any, respawn: bool) -> list[Any]:
    request, rviz = request_of(context.launch_configurations), wants_rviz(context.launch_configurations)
    # Throwaway keys must outlast this function, and go when the launch ends.
    keys = ExitStack()
    atexit.register(keys.close)
    plan = keys.enter_context(planned(request))
    actions = [LogInfo(msg=describe(plan, request))]
    for node in plan.nodes:
        ending = None if respawn else Shutdown(reason=f"the {node.full_name} node ended")
        life = {"on_exit": ending, "respawn": respawn, "respawn_delay": _RESPAWN_SECONDS}
        actions.append(
            Node(
                package="secure_tracking", executable=node.executable, arguments=node.arguments, output="screen", **life
            )
        )
    if rviz and request.side != "sensors":
        if shutil.which("rviz2"):
            actions.append(Node(package="rviz2", executable="rviz2", arguments=rviz_arguments(plan, request)))
        else:
            actions.append(LogInfo(msg="rviz2 is not installed, so the nodes run without it."))
    return actions
