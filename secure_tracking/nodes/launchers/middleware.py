"""What depends on the middleware that ROS uses. Needs no ROS."""

import os
import sys
from pathlib import Path

_DDS = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp")


def uses_zenoh() -> bool:
    """Zenoh's nodes find each other only through a router, and ignore ROS_AUTOMATIC_DISCOVERY_RANGE."""
    if chosen := os.environ.get("RMW_IMPLEMENTATION"):
        return "zenoh" in chosen
    return _is_installed("rmw_zenoh_cpp") and not _is_installed(_DDS[0])


def leave_zenoh() -> str | None:
    """Have this process and its children use an installed DDS, and return its name. Call it before ROS starts."""
    if found := next(filter(_is_installed, _DDS), None):
        os.environ["RMW_IMPLEMENTATION"] = found
    return found


def router_note() -> str:
    """A sentence with a space before it, or nothing."""
    return f" {discovery_advice()}" if uses_zenoh() else ""


def discovery_advice() -> str:
    if uses_zenoh():
        return "Zenoh needs a router: `ros2 run rmw_zenoh_cpp rmw_zenohd`."
    return "Check that UDP on loopback is allowed, and that at most 32 processes share the domain."


def _is_installed(package: str) -> bool:
    prefixes = [*filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)), sys.prefix]
    return any(Path(prefix, "share/ament_index/resource_index/packages", package).exists() for prefix in prefixes)
