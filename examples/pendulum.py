"""Track a pendulum from 4 encrypted bits a reading, with models of your own."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.crypto.keys import generate_keys
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.link.quantizers import UniformQuantizer
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.motion import MotionModel
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.transport.values import Channel, ValueLink, ValueReceiver, ValueSender


class Pendulum(MotionModel):
    """The state is the angle and its rate."""

    def move(self, states: Array, dt: float, mode: int) -> Array:
        rate = states[:, 1] - 9.81 * np.sin(states[:, 0]) * dt
        return np.column_stack([states[:, 0] + rate * dt, rate])

    def noise(self, dt: float, mode: int) -> Array:
        return np.diag([0.0, 0.01 * dt])


class Sideways(MeasurementModel):
    """How far the bob is to one side."""

    def predict(self, states: Array) -> Array:
        return np.sin(states[:, 0])


def main() -> None:
    rng, dt = np.random.default_rng(0), 0.02
    motion, sensor, noise = Pendulum(), Sideways(), GaussianNoise(0.05)

    # The quantizer ends at ±0.6, so the ends of each swing are censored.
    link = ValueLink("camera", [Channel(UniformQuantizer(-0.6, 0.6, bits=4), noise)])
    keys = generate_keys(["camera"], paillier_bits=None)
    sender, receiver = ValueSender(link, keys.for_sensor("camera")), ValueReceiver(link, keys)
    estimator = GaussianParticleFilter(motion, np.array([0.7, 0.0]), np.diag([0.3, 0.3]) ** 2, rng=rng)

    truth, errors = np.array([[1.0, 0.0]]), []
    for step in range(500):
        truth = motion.move(truth, dt, 0) + rng.multivariate_normal([0, 0], motion.noise(dt, 0))
        frame = sender.send(round(step * dt * 1e9), sensor.predict(truth) + noise.sample(rng, 1))

        (likelihood,) = receiver.receive(frame).likelihoods
        estimator.predict(dt)
        estimator.update(sensor, likelihood)
        errors.append(estimator.mean[0] - truth[0, 0])
    print(f"RMSE of the angle: {np.sqrt(np.mean(np.square(errors))):.3f} rad")


if __name__ == "__main__":
    main()
