"""Keeps DDS traffic on this machine, and apart from other ROS systems on it. Needs no ROS."""

import os
import random
import socket

# The ports of higher domains reach into Linux's ephemeral range, and robots tend to use the lowest.
_DOMAINS = range(40, 101)
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


def stay_on_loopback() -> None:
    """Change the environment of this process and its children. Call it before ROS starts."""
    taken = os.environ.get("ROS_DOMAIN_ID")
    domains = [domain for domain in random.sample(_DOMAINS, len(_DOMAINS)) if str(domain) != taken]
    os.environ["ROS_DOMAIN_ID"] = str(next(filter(_is_unused, domains), domains[0]))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    # Humble knows only the older switch, and later distros warn about it.
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in _WAYS_OUT:
        os.environ.pop(name, None)


def _is_unused(domain: int) -> bool:
    """RTPS gives the first participant of a domain this port."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError:
            return False
    return True
