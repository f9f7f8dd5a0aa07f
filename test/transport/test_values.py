from collections import Counter

import numpy as np
import pytest

from secure_tracking.crypto.frame import Mode
from secure_tracking.crypto.keys import generate_keys
from secure_tracking.errors import FrameRejected, InputError
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.transport.values import Channel, ValueLink, ValueReceiver, ValueSender

NOISE = GaussianNoise(1.5)
FINE, COARSE = Channel(UniformQuantizer(-8, 8, 12), NOISE), UniformQuantizer(-2, 2, 2)


@pytest.fixture(scope="module")
def keys():
    return generate_keys(["pmu"])


@pytest.mark.parametrize("mode", list(Mode))
def test_signed_values_arrive_within_half_a_step(keys, mode):
    link, sent = ValueLink("pmu", [FINE] * 3, mode), np.random.default_rng(0).uniform(-8, 8, (5, 3))
    sender = ValueSender(link, keys.for_sensor("pmu"))
    received = ValueReceiver(link, keys).receive_many([sender.send(stamp, row) for stamp, row in enumerate(sent)])
    assert [values.stamp for values in received] == list(range(5))
    np.testing.assert_allclose([[one.value for one in values.likelihoods] for values in received], sent, atol=2**-9)


@pytest.mark.parametrize(
    "link",
    [
        ValueLink("pmu", [Channel(COARSE, NOISE, resolution=0.3)]),
        ValueLink("pmu", [Channel(COARSE, NOISE)], Mode.XOR_TOLERANT, 0.1),
        ValueLink("pmu", [Channel(ProbabilisticQuantizer(-2, 2, 2), NOISE)], Mode.XOR_TOLERANT, 0.1),
        ValueLink("pmu", [Channel(UniformQuantizer(-0.3, 0.5, 2), NOISE, resolution=0.07, zoom=True)]),
    ],
)
def test_likelihood_sums_to_one_and_matches_simulated_link_frequencies(keys, link):
    rng, count = np.random.default_rng(0), 3000
    sender, receiver = ValueSender(link, keys, rng), ValueReceiver(link, keys)
    seen = [receiver.receive(sender.send(0, [0.4 + noise])).likelihoods[0] for noise in NOISE.sample(rng, count)]
    chances = {one.value: float(one(np.array(0.4))) for one in {one.value: one for one in seen}.values()}
    assert sum(chances.values()) == pytest.approx(1.0, abs=1e-6)
    for value, times in Counter(one.value for one in seen).items():
        assert times / count == pytest.approx(chances[value], abs=4 * np.sqrt(chances[value] / count))


def test_zoom_follows_a_value_far_beyond_the_span(keys):
    link = ValueLink(
        "pmu", [Channel(UniformQuantizer(-1, 1, 8), NOISE, zoom=True), Channel(UniformQuantizer(-1, 1, 8), NOISE)]
    )
    zoomed, saturated = ValueReceiver(link, keys).receive(ValueSender(link, keys).send(0, [-900, -900])).likelihoods
    assert (zoomed.value, saturated.value) == pytest.approx((-900, -1), rel=0.01)


def test_replayed_flipped_and_otherwise_coded_frames_are_refused(keys):
    link = ValueLink("pmu", [FINE])
    receiver, frame = ValueReceiver(link, keys), ValueSender(link, keys).send(0, [1.0])
    receiver.receive(frame)
    flipping = ValueSender(ValueLink("pmu", [FINE], flip_probability=0.5), keys, np.random.default_rng(0))
    other = ValueSender(ValueLink("pmu", [Channel(UniformQuantizer(-9, 9, 12), NOISE)]), keys)
    for bad, reason in ((frame, "replay"), (flipping.send(1, [1.0]), "authentication"), (other.send(2, [1.0]), "link")):
        with pytest.raises(FrameRejected, match=reason):
            receiver.receive(bad)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda keys: ValueLink("pmu", []),
        lambda keys: ValueLink("pmu", [FINE, Channel(COARSE, NOISE)]),
        lambda keys: ValueLink("pmu", [Channel(COARSE, NOISE, zoom=True)], Mode.XOR_TOLERANT),
        lambda keys: Channel(UniformQuantizer(1, 2, 4), NOISE, zoom=True),
        lambda keys: ValueSender(ValueLink("pmu", [FINE]), keys).send(0, [np.nan]),
        lambda keys: ValueSender(ValueLink("pmu", [FINE]), keys).send(0, [1.0, 2.0]),
    ],
)
def test_bad_input_is_refused(keys, attempt):
    with pytest.raises(InputError):
        attempt(keys)
