"""What this installation has: the example files, and perhaps ROS."""

import importlib
from pathlib import Path

from secure_tracking.errors import InputError

_ROS_MODULES = ("rclpy.node", "diagnostic_msgs.msg", "nav_msgs.msg", "std_srvs.srv", "visualization_msgs.msg")


def missing_ros() -> str | None:
    """Why the nodes cannot run here, or None if they can."""
    try:
        for module in _ROS_MODULES:
            importlib.import_module(module)
    except ImportError as error:
        return str(error).partition("\n")[0]
    return None


def config_file(name: str) -> Path:
    """A file of config/, in a checkout or under the prefix to which pip or colcon installed it."""
    root = Path(__file__).resolve().parents[3]
    for folder in (root, *(prefix / "share" / "secure_tracking" for prefix in (root, *root.parents))):
        if (path := folder / "config" / name).is_file():
            return path
    raise InputError(f"The file config/{name} was not installed with the package. Install the package again.")
