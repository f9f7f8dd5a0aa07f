"""What a bag holds, whatever its storage."""

from collections.abc import Sequence
from typing import NamedTuple

import yaml

FOREVER = 2**63 - 1


class Topic(NamedTuple):
    name: str
    type: str  # as in std_msgs/msg/String
    definition: str = ""  # the type and those that it uses, as .msg or .idl text. Humble's sqlite3 has none.
    qos: str = ""  # YAML, one entry for each publisher
    encoding: str = "cdr"  # or ros1


class Message(NamedTuple):
    topic: Topic
    time: int  # ns, when the recorder got it
    data: bytes


class Offer(NamedTuple):
    """A publisher's quality of service, in rmw's numbers and in ns. The defaults are reliable and volatile."""

    depth: int = 10
    reliability: int = 1
    durability: int = 2
    deadline: int = FOREVER
    lifespan: int = FOREVER
    liveliness: int = 1
    liveliness_lease_duration: int = FOREVER


def qos_text(offers: Sequence[Offer]) -> str:
    """Policies go as numbers, since Humble cannot read the words that Jazzy writes."""
    entries = []
    for offer in dict.fromkeys(offers):
        entry: dict[str, object] = {"history": 1, **offer._asdict(), "avoid_ros_namespace_conventions": False}
        for name in ("deadline", "lifespan", "liveliness_lease_duration"):
            entry[name] = dict(zip(("sec", "nsec"), divmod(getattr(offer, name), 10**9), strict=True))
        entries.append(entry)
    return yaml.safe_dump(entries, sort_keys=False).strip()


def is_latched(topic: Topic) -> bool:
    """Whether every recorded publisher kept its messages for late subscribers."""
    try:
        offers = yaml.safe_load(topic.qos)
        return bool(offers) and all(offer["durability"] in (1, "transient_local") for offer in offers)
    except (yaml.YAMLError, RecursionError, TypeError, KeyError, ValueError):
        return False
