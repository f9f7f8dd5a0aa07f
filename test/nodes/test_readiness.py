"""The handshake's messages and its verdict, without ROS."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secure_tracking.errors import InputError
from secure_tracking.nodes.handshake.protocol import Answer, Endpoints, Question, read_answer, read_question, to_text
from secure_tracking.nodes.handshake.readiness import Listener, missing_among, missing_for


def pair(seen_by_sender, seen_by_reader, kind="T", subscriptions=1, knows=("/rviz",)):
    return {
        "/a": Answer("1", "/a", None, list(knows), [Endpoints("/x", "T", 1, seen_by_sender)], []),
        "/b": Answer("1", "/b", 5, ["/rviz"], [], [Endpoints("/x", kind, subscriptions, seen_by_reader)]),
    }


@pytest.mark.parametrize(
    ("answers", "is_ready"),
    [
        (pair(["/b"], ["/a"]), True),
        (pair([], ["/a"]), False),
        (pair(["/b"], []), False),
        (pair(["/b"], ["/a"], subscriptions=2), False),
        (pair(["/b", "/b"], ["/a"], subscriptions=2), True),
        (pair([], [], kind=""), False),
        (pair([], [], kind="another type"), True),
        ({"/a": pair(["/b"], [])["/a"]}, False),
    ],
)
def test_both_ends_of_every_pair_must_have_joined(answers, is_ready):
    assert (not list(missing_among(["/a", "/b"], answers))) == is_ready


@pytest.mark.parametrize(
    ("text", "answers", "missing"),
    [
        ("/rviz", pair(["/rviz"], []), None),
        ("/rviz:/x", pair(["/rviz"], []), None),
        ("rviz", pair(["/rviz"], []), "/hall/rviz has not been found"),
        ("/rviz", pair(["/rviz"], [], knows=[]), "/rviz has not been found"),
        ("/rviz", pair([], []), "/rviz does not hear /a on /x"),
        ("/rviz:y", pair(["/rviz"], []), "none of the nodes publishes /hall/y, which /rviz is to hear"),
    ],
)
def test_a_listener_must_be_known_to_all_and_joined_to_each_publisher(text, answers, missing):
    assert next(missing_for(Listener.parse(text, "/hall"), {("/x", "T")}, answers), None) == missing


def test_messages_come_back_as_they_were_sent():
    answer, question = pair(["/b"], [])["/a"], Question("1", ["/a"], True, False)
    assert (read_answer(to_text(answer)), read_question(to_text(question))) == (answer, question)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.data())
def test_a_garbled_answer_is_refused_or_harmless(data):
    text = to_text(pair(["/b"], [])["/a"])
    start, end = sorted(data.draw(st.integers(0, len(text))) for _ in range(2))
    garbled = (
        text[:start] + data.draw(st.sampled_from(["", "[", "]", "null", "1e999", '""', "{}", "[" * 5000])) + text[end:]
    )
    try:
        answer = read_answer(garbled)
    except InputError:
        return
    assert all(isinstance(text, str) for text in missing_among(["/a"], {**pair([], []), answer.node: answer}))
