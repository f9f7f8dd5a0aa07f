"""One PMU scan: three values in one Paillier frame, and a step of the particle filter. Also the same through phe."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from secure_tracking.crypto.frame import Mode
from secure_tracking.crypto.keys import Keys
from secure_tracking.experiments.studies.grid_fault import SCAN_PERIOD
from secure_tracking.filters.base import Filter
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import UniformQuantizer
from secure_tracking.models.generator import Generator, GeneratorMotion, Inputs, PmuMeasurement
from secure_tracking.models.noise import GaussianNoise, Noise
from secure_tracking.transport.values import Channel, ValueLink, ValueReceiver, ValueSender

# Cells of 0.1 that are centred on its multiples, wide enough for a frequency in Hz.
_QUANTIZER = UniformQuantizer(-102.45, 102.35, 11)
_GENERATOR = Generator(3.6, 2.5, 2.4, 0.53, 0.53, 5.7, 1.5)
_STATE, _INPUTS = _GENERATOR.steady_state(1.02, 0.0, 0.86, 0.18)


def pmu_link(sensor: str, noise: Noise) -> ValueLink:
    return ValueLink(sensor, [Channel(_QUANTIZER, noise)] * 3, Mode.PAILLIER)


def filter_scan(estimator: Filter, before: Inputs, now: Inputs, likelihoods: Sequence[Likelihood]) -> None:
    motion = estimator.motion
    assert isinstance(motion, GeneratorMotion)
    motion.inputs = before
    estimator.predict(SCAN_PERIOD)
    for output, likelihood in enumerate(likelihoods):
        estimator.update(PmuMeasurement(motion.generator, now, output), likelihood)


def make_scan(keys: Keys, particles: int = 200) -> Callable[[], object]:
    """A function that does one whole scan of a machine at rest, with nothing computed ahead or batched."""
    rng, noise, stamps = np.random.default_rng(0), GaussianNoise(0.01), itertools.count()
    link = pmu_link(keys.sensors[0], noise)
    sender, receiver = ValueSender(link, keys), ValueReceiver(link, keys)
    motion, outputs = GeneratorMotion(_GENERATOR, _INPUTS, [5e-6]), _GENERATOR.outputs(_STATE, _INPUTS)
    estimator = BootstrapParticleFilter(motion, _STATE, 1e-4 * np.eye(4), particles, rng)

    def scan() -> object:
        frame = sender.send(next(stamps), outputs + noise.sample(rng, 3))
        filter_scan(estimator, _INPUTS, _INPUTS, receiver.receive(frame).likelihoods)
        return estimator.mean

    return scan


def make_phe_scan(keys: Keys) -> Callable[[], object]:
    """A function that encrypts and decrypts the three codes one by one with phe, under the same key, and no filter."""
    from phe import PaillierPrivateKey, PaillierPublicKey

    pair = keys.newest(keys.sensors[0]).need_paillier(keys.sensors[0])
    public = PaillierPublicKey(pair.modulus)
    private = PaillierPrivateKey(public, *(pair.primes or ()))
    codes = [_QUANTIZER.encode(value) for value in _GENERATOR.outputs(_STATE, _INPUTS)]
    return lambda: [private.decrypt(public.encrypt(code)) for code in codes]
