import random
import time

from secure_tracking.io.devices.hop import SerialHop, Unframer, framed


def test_framing_finds_its_place_again_after_noise_however_the_bytes_are_cut():
    rng, unframer = random.Random(0), Unframer()
    packets = [bytes(rng.choices(b"\xc0\xdb\xdc\xdd\x00a", k=26)) for _ in range(200)]
    line = b"".join(rng.randbytes(rng.choice([0, 0, 1, 40, 5000])) + framed(packet) for packet in packets)
    found, at = [], 0
    while at < len(line):
        found += unframer.feed(line[at : (at := at + rng.randint(1, 90))])
    assert [each for each in found if each in set(packets)] == packets


def test_a_slow_line_drops_its_oldest_packets_and_counts_them(terminal, monkeypatch):
    radio, now, heard = terminal(), [time.monotonic()], []
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    hop = SerialHop(str(radio.path), 1200, patience=1.0)
    for step in range(1000):
        now[0] += 0.01
        hop.send([b"%018d" % step] * (step % 10 == 0))
    hop._port.write(framed(b"end"))
    unframer = Unframer()
    while b"end" not in heard:
        heard += unframer.feed(radio.read())
    # 120 bytes a second carry 6 of the 10 packets.
    assert 59 <= len(heard) - 1 <= 62
    assert 28 <= hop.counts["overflow"] <= 32
    assert int(heard[-2]) >= 880
