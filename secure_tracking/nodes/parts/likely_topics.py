"""Looks through the graph for topics that may carry ranges, for a node that hears none."""

import re
from contextlib import suppress

from rclpy.node import Node

from secure_tracking.errors import InputError
from secure_tracking.io.messages.field_search import NO_RADIOS, range_paths
from secure_tracking.nodes import topics
from secure_tracking.nodes.parts.drivers import message_type

_WORDS = re.compile(r"rang|dist|uwb|tof|twr|rtt|anchor|beacon|dwm|linktrack|pozyx|marvelmind", re.IGNORECASE)
_MOST_LISTED = 6


def likely_topics(node: Node) -> str:
    """One or two sentences."""
    found = [
        f"{name} ({', '.join(types)})"
        for name, types in sorted(node.get_topic_names_and_types())
        if name.rpartition("/")[2] not in topics.SITE_TOPICS
        and any(_may_hold_ranges(name, kind) for kind in types)
        and node.count_publishers(name)
    ]
    if not found:
        return "No topic looks like ranges. Start the driver in this ROS_DOMAIN_ID, or give --serial PORT."
    more = f" and {len(found) - _MOST_LISTED} more" * (len(found) > _MOST_LISTED)
    return f"These topics look like ranges: {', '.join(found[:_MOST_LISTED])}{more}. Name one in source.topic."


def _may_hold_ranges(name: str, kind: str) -> bool:
    if kind in NO_RADIOS:
        return False
    with suppress(InputError):
        if range_paths(message_type(kind)()):
            return True
    return bool(_WORDS.search(name + kind)) and not kind.startswith(("geometry_msgs", "nav_msgs", "visualization"))
