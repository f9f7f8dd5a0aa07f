import numpy as np
import pytest

from secure_tracking.crypto.keys import generate_keys
from secure_tracking.site.site import Site
from secure_tracking.tracking.tracker import Tracker
from secure_tracking.transport.receiver import Receiver
from secure_tracking.transport.sender import Sender

HALL = {"a": (0, 0), "b": (30, 0), "c": (30, 20), "d": (0, 20), "e": (15, -2), "f": (15, 22)}


class Rig:
    """Senders, a receiver and a tracker around a target that circles at 1 m/s, ranged at 10 Hz."""

    def __init__(self, sensors=HALL, settings=None, targets=None, seed=0):
        self.site = Site.parse({"sensors": sensors, "targets": targets}).with_settings(settings or {})
        self.keys = generate_keys(list(sensors), paillier_bits=2048 if self.site.link.cipher == "paillier" else None)
        self.rng = np.random.default_rng(seed)
        self.senders = {name: Sender(self.site, name, self.keys, np.random.default_rng(seed + 1)) for name in sensors}
        self.receiver, self.tracker = Receiver(self.site, self.keys), Tracker(self.site, seed)
        self.centre, self.sigma, self.scale, self.offset, self.lies = np.array([10.0, 10, 0]), 0.05, 0.0, 0.0, {}
        self.step = 0

    def truth(self, stamp):
        return self.centre + 4 * np.array([np.cos(stamp / 4e9), np.sin(stamp / 4e9), 0])

    def readings(self):
        """Those of the next tenth of a second."""
        self.step += 1
        stamp, readings = self.step * 10**8, []
        for name, sender in self.senders.items():
            distance = (1 + self.scale) * np.linalg.norm(self.truth(stamp) - self.site.sensors[name].xyz)
            distance += self.offset + self.lies.get(name, 0) + self.sigma * self.rng.standard_normal()
            if frame := sender.send(stamp, max(distance, 0)):
                readings.append(self.receiver.receive(frame))
        return readings

    def feed_back(self):
        for reference in self.tracker.references():
            self.senders[reference.sensor].take_reference(self.receiver.refer(reference))

    def run(self, seconds):
        """Return the error at each step, NaN before the first fix."""
        errors = []
        for _ in range(round(10 * seconds)):
            for reading in self.readings():
                self.tracker.update(reading)
            self.feed_back()
            estimate = self.tracker.estimate(stamp=self.step * 10**8)
            errors.append(estimate.position - self.truth(estimate.stamp) if estimate else np.full(3, np.nan))
        return np.array(errors)

    def rmse(self, seconds, axes=3):
        return np.sqrt((self.run(seconds)[:, :axes] ** 2).sum(1).mean())


@pytest.fixture
def rig():
    return Rig
