"""What the answers of a handshake leave to wait for. Needs no ROS.

DDS joins the two ends of a topic separately, and a message that is sent before both have done so can be lost.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from secure_tracking.errors import InputError
from secure_tracking.nodes.handshake.protocol import Answer, Endpoints
from secure_tracking.nodes.topics import is_topic


class Listener(NamedTuple):
    """A node that need not answer. It must be heard to subscribe to `topic`, or with none, to any of ours."""

    node: str
    topic: str | None = None

    @classmethod
    def parse(cls, text: str, namespace: str) -> "Listener":
        """Read NODE or NODE:TOPIC. Relative names lie in the namespace."""
        names = text.split(":")
        if len(names) > 2 or not all(map(is_topic, names)):
            raise InputError(f"{text[:200]!r} names no listener. Write NODE or NODE:TOPIC, as in /rviz:target/pose.")
        return cls(*(name if name[0] == "/" else f"{namespace.rstrip('/')}/{name}" for name in names))


def missing_among(peers: Collection[str], answers: Mapping[str, Answer]) -> Iterator[str]:
    """What keeps these nodes from hearing each other, on every topic that one publishes and another reads."""
    yield from (f"{peer} has not answered" for peer in sorted(peers) if peer not in answers)
    senders: defaultdict[str, list[tuple[str, Endpoints]]] = defaultdict(list)
    for node, answer in answers.items():
        for sent in answer.sends:
            senders[sent.topic].append((node, sent))
    for node, answer in answers.items():
        for heard in answer.hears:
            for sender, sent in senders[heard.topic]:
                joined = sent.joined.count(node) >= heard.own and heard.joined.count(sender) >= sent.own
                if sender != node and heard.type in (sent.type, "") and not joined:
                    yield f"{node} does not hear {sender} on {heard.topic}"


def missing_for(
    listener: Listener, subscribed: Collection[tuple[str, str]], answers: Mapping[str, Answer]
) -> Iterator[str]:
    """`subscribed` holds each topic and type that the asking node has seen the listener subscribe to."""
    name, wanted = listener
    if not answers or any(name not in answer.knows for answer in answers.values()):
        yield f"{name} has not been found"
        return
    sends = [(node, sent) for node, answer in answers.items() if node != name for sent in answer.sends]
    for node, sent in sends:
        needed = sent.topic == wanted if wanted else (sent.topic, sent.type) in subscribed
        if needed and name not in sent.joined:
            yield f"{name} does not hear {node} on {sent.topic}"
    if wanted and not any(sent.topic == wanted for _, sent in sends):
        yield f"none of the nodes publishes {wanted}, which {name} is to hear"
    # A node on simulated time subscribes to the clock before it has read its own settings.
    elif not wanted and not any(name in sent.joined and sent.topic != "/clock" for _, sent in sends):
        yield f"{name} subscribes to none of the nodes' topics"
