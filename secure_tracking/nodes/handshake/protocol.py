"""The questions and answers of a handshake, as JSON. Needs no ROS."""

import json
from typing import Any, NamedTuple

from secure_tracking.errors import InputError

_VERSION = 1
_LONGEST = 1 << 22


class Question(NamedTuple):
    """Asks the nodes in `to` whom DDS has joined them to, or with `flush`, to work off their input first."""

    id: str
    to: list[str]
    flush: bool = False
    report: bool = False  # publish diagnostics after the flush


class Endpoints(NamedTuple):
    """A node's `own` publishers, or subscriptions, of one topic. The type is empty while the node waits to learn it."""

    topic: str
    type: str
    own: int
    joined: list[str]  # the node of each endpoint at the other end


class Answer(NamedTuple):
    id: str
    node: str
    clock: int | None  # ns, if the node follows /clock
    knows: list[str]
    sends: list[Endpoints]
    hears: list[Endpoints]


def to_text(message: Question | Answer) -> str:
    return json.dumps([_VERSION, *message], separators=(",", ":"))


def read_question(text: str) -> Question:
    return Question(*_checked(_parsed(text), [str, [str], bool, bool]))


def read_answer(text: str) -> Answer:
    number, node, clock, knows, *sides = _checked(_parsed(text), [str, str, int | None, [str], [list], [list]])
    sends, hears = ([Endpoints(*_checked(entry, [str, str, int, [str]])) for entry in side] for side in sides)
    return Answer(number, node, clock, knows, sends, hears)


def _parsed(text: str) -> Any:
    try:
        values = json.loads(text) if len(text) <= _LONGEST else None
    except (ValueError, RecursionError):
        values = None
    return values[1:] if isinstance(values, list) and values[:1] == [_VERSION] else None


def _checked(values: Any, kinds: list[Any]) -> list[Any]:
    def fits(value: Any, kind: Any) -> bool:
        if isinstance(kind, list):
            return isinstance(value, list) and all(isinstance(entry, kind[0]) for entry in value)
        return isinstance(value, kind)

    if not (isinstance(values, list) and len(values) == len(kinds) and all(map(fits, values, kinds))):
        raise InputError("A message of the handshake is unreadable. Check what else publishes on its topics.")
    return values
