import random

import pytest

from secure_tracking.crypto import sealing
from secure_tracking.crypto.frame import Payload, read_header, wire_id
from secure_tracking.crypto.losses import LossCounter

NORTH = wire_id("north")


def headers(sealer, count):
    return [read_header(sealer.seal("cart", step, Payload((1,), 8))) for step in range(count)]


def totals(counter):
    return tuple(counts[NORTH] for counts in counter.counts())


def accept(counter, *arrived):
    for header in arrived:
        counter.note_arrival(header)
        counter.note_accepted(header)


@pytest.mark.parametrize("seed", range(5))
def test_the_count_is_that_of_a_simulated_link_which_drops_and_reorders(make_sealer, monkeypatch, seed):
    monkeypatch.setattr(sealing, "SESSION_FRAMES", 100)
    rng, counter = random.Random(seed), LossCounter()
    sent = headers(make_sealer(), 500) + headers(make_sealer(), 300)
    arrived = [header for header in sent if header.sequence == 99 or rng.random() < 0.8]
    accept(counter, *rng.sample(arrived, len(arrived)))
    assert sum(totals(counter)) == len(sent) - len(arrived) > 100


def test_frames_before_the_first_are_counted_apart_and_refused_ones_not_at_all(make_sealer):
    sent, counter = headers(make_sealer(), 20), LossCounter()
    counter.note_arrival(sent[4])
    accept(counter, sent[5], sent[6], sent[10])
    counter.note_arrival(sent[8])
    assert totals(counter) == (2, 4)
    counter.restart()
    accept(counter, sent[0], sent[2])
    assert totals(counter) == (3, 4)


def test_a_forger_makes_up_no_loss_and_fills_no_memory(make_sealer):
    (first, second), counter, rng = headers(make_sealer(), 2), LossCounter(), random.Random(0)
    accept(counter, first)
    counter.note_arrival(first._replace(sequence=60_000))
    for _ in range(3000):
        counter.note_arrival(first._replace(session=rng.randbytes(12), sequence=65_535))
    accept(counter, second)
    assert totals(counter) == (0, 0)
    assert len(counter._unproven) <= 256
