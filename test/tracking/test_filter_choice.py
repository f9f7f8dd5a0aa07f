import numpy as np
import pytest

from secure_tracking.crypto.keys import generate_keys
from secure_tracking.errors import InputError
from secure_tracking.site.site import Site
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender

PLACES = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10)}


def errors_on_a_circle(site):
    rng, keys = np.random.default_rng(0), generate_keys(list(PLACES), paillier_bits=None)
    senders = {name: Sender(site, name, keys) for name in PLACES}
    receiver, tracker, errors = Receiver(site, keys), Tracker(site, 0), []
    for step in range(60):
        stamp, truth = step * 200_000_000, 5 + 3 * np.array([np.cos(step / 15), np.sin(step / 15)])
        for name, place in PLACES.items():
            outlier = 20 * (step == 40 and name == "a")
            frame = senders[name].send(stamp, np.linalg.norm(truth - place) + rng.normal(0, 0.05) + outlier)
            tracker.update(receiver.receive(frame))
        errors.append(np.linalg.norm(tracker.estimate("target", stamp).position[:2] - truth))
    return np.array(errors)


@pytest.mark.parametrize("name", ["ekf", "ukf", "tobit-bound"])
@pytest.mark.parametrize("model", ["constant-velocity", "constant-turn"])
def test_each_kalman_filter_follows_a_target_past_an_outlier(name, model):
    site = Site.from_positions(PLACES).with_settings({"filter.name": name, "motion.model": model})
    assert errors_on_a_circle(site)[10:].max() < 0.3


def test_tobit_bound_knows_where_the_site_censors():
    site = Site.from_positions(PLACES).with_settings({"filter.name": "tobit-bound", "link.censor_below": 5.0})
    assert errors_on_a_circle(site)[10:].max() < 0.3


def test_tobit_bound_refuses_sensors_with_different_limits():
    sensors = {**PLACES, "a": {"position": [0, 0], "censor_below": 1.0}}
    with pytest.raises(InputError, match="different limits"):
        errors_on_a_circle(Site.parse({"sensors": sensors, "filter": {"name": "tobit-bound"}}))
