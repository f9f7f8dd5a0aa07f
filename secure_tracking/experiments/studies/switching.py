"""Song, Wang and Li: a particle filter for randomly switching dynamics, behind coarse sensors and XOR."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.experiments.studies.findings import CHOSEN, OURS, PAPER, Findings, Value, beats
from secure_tracking.experiments.studies.monte_carlo import Plan, child_of, simulate
from secure_tracking.experiments.studies.plots import plot_panels
from secure_tracking.experiments.studies.statistics import rms
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.link.evidence import Evidence, resolve
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.link.quantizers import UniformQuantizer
from secure_tracking.models.measurement import MeasurementModel
from secure_tracking.models.noise import TruncatedNoise
from secure_tracking.models.switching import SwitchingMotion
from secure_tracking.transport.values import Channel, ValueLink, ValueReceiver, ValueSender

RUNS = 200
_STEPS, _PARTICLES = 120, 200
_F = np.array([[0.85, -0.2], [-0.2, 0.76]])
_MEAN, _PRIOR = np.array([2.0, -2.0]), 1.2**2 * np.eye(2)
_CHANNEL = Channel(UniformQuantizer(-4, 4, 3), TruncatedNoise(1.0, 2.0), resolution=0.2)
_LINKS = [ValueLink(name, [_CHANNEL]) for name in ("sensor 1", "sensor 2")]
_MEASURES = ("RMSE of x1", "RMSE of x2")

_VALUES = [
    Value("Dynamics", "F x, plus one of two tanh terms with probability 0.5 each", PAPER),
    Value("Process noise", "0.8 N(0, 0.02² I) + 0.2 N(0, 0.1² I)", PAPER),
    Value("Sensors", "2 sin(x1 − x2) and −2 cos(x1 + x2), with N(0, 1) noise cut off at ±2", PAPER),
    Value("Link", "resolution 0.2, 8 levels over ±4, scaling parameter 1, XOR", PAPER),
    Value("Prior, steps and particles", "N((2, −2), 1.2² I), 120 and 200", PAPER),
    Value("PF-RSN", "moves by F x alone; the paper says only that it neglects the switching terms", CHOSEN),
    Value("PF-SR-DE", "takes the decrypted value as the reading, under the true noise", CHOSEN),
    Value("Resampling", "systematic, when fewer than half the particles are effective", CHOSEN),
]


def _with_f(x: Array) -> Array:
    return x @ _F.T + np.tanh(x[:, ::-1]) * (-0.25, 0.35)


def _with_g(x: Array) -> Array:
    return x @ _F.T + np.tanh(x) * (0.32, -0.28)


def _motion(*functions: Callable[[Array], Array]) -> SwitchingMotion:
    return SwitchingMotion(functions, [0.02**2 * np.eye(2), 0.1**2 * np.eye(2)], weights=[0.8, 0.2])


class _Sine(MeasurementModel):
    def predict(self, states: Array) -> Array:
        return 2 * np.sin(states[:, 0] - states[:, 1])


class _Cosine(MeasurementModel):
    def predict(self, states: Array) -> Array:
        return -2 * np.cos(states[:, 0] + states[:, 1])


def _widened(received: Likelihood) -> Likelihood:
    """The paper's equation 13: the quantizer's cell, widened by the resolution on both sides."""
    reach = _CHANNEL.quantizer.step / 2 + _CHANNEL.resolution
    return Likelihood(Evidence.between(received.value - reach, received.value + reach), received.noise)


def _face_value(received: Likelihood) -> Likelihood:
    return Likelihood.of_value(received.value, received.noise)


_SENSORS, _TRUE_MOTION = (_Sine(), _Cosine()), _motion(_with_f, _with_g)
_FILTERS: dict[str, tuple[SwitchingMotion, Callable[[Likelihood], Likelihood]]] = {
    "PPF": (_TRUE_MOTION, _widened),
    "PF-RSN": (_motion(lambda x: x @ _F.T), _widened),
    "PF-SR-DE": (_TRUE_MOTION, _face_value),
    "PPF, exact cell": (_TRUE_MOTION, lambda received: received),
    "PF, averaged dynamics": (_motion(lambda x: (_with_f(x) + _with_g(x)) / 2), _widened),
}


class _Run(NamedTuple):
    truth: Array
    estimates: dict[str, Array]
    readings: Array  # sensor, step
    decrypted: Array


def _run(rng: np.random.Generator, keys: Keys) -> _Run:
    truth = simulate(_TRUE_MOTION, _MEAN, _PRIOR, 1.0, _STEPS, rng)[1:]
    readings = np.array([sensor.predict(truth) + _CHANNEL.noise.sample(rng, _STEPS) for sensor in _SENSORS])
    received = []
    for link, values in zip(_LINKS, readings, strict=True):
        sender, receiver = ValueSender(link, keys), ValueReceiver(link, keys)
        frames = (sender.send(step, [value]) for step, value in enumerate(values))
        received.append([receiver.receive(frame).likelihoods[0] for frame in frames])
    estimates = {name: _track(*_FILTERS[name], received, child_of(rng)) for name in _FILTERS}
    return _Run(truth, estimates, readings, np.array([[one.value for one in stream] for stream in received]))


def _track(
    motion: SwitchingMotion,
    read: Callable[[Likelihood], Likelihood],
    received: Sequence[Sequence[Likelihood]],
    rng: np.random.Generator,
) -> Array:
    estimator, means = BootstrapParticleFilter(motion, _MEAN, _PRIOR, _PARTICLES, rng), []
    for likelihoods in zip(*received, strict=True):
        estimator.predict(1.0)
        for sensor, likelihood in zip(_SENSORS, likelihoods, strict=True):
            estimator.update(sensor, read(likelihood))
        means.append(estimator.mean)
    return np.array(means)


def study(plan: Plan) -> Findings:
    (runs,) = plan.map(_run, [(generate_keys([link.sensor for link in _LINKS], paillier_bits=None),)])
    errors = {name: np.array([run.estimates[name] - run.truth for run in runs]) for name in _FILTERS}
    scores = {name: dict(zip(_MEASURES, rms(error, 1).T, strict=True)) for name, error in errors.items()}
    claims = [
        beats("PPF beats PF-RSN, which ignores the switching.", PAPER, scores, "PPF", "PF-RSN", _MEASURES),
        beats("PPF beats PF-SR-DE, which ignores the link.", PAPER, scores, "PPF", "PF-SR-DE", _MEASURES),
        beats("PPF beats a filter that averages both terms.", OURS, scores, "PPF", "PF, averaged dynamics", _MEASURES),
        beats("The exact cell beats the paper's widened one.", OURS, scores, "PPF, exact cell", "PPF", _MEASURES),
    ]
    first, steps = runs[0], np.arange(1.0, _STEPS + 1)
    states = {f"x{i + 1}": {"truth": first.truth[:, i], "PPF": first.estimates["PPF"][:, i]} for i in range(2)}
    readings = {
        link.sensor: {
            "original": values,
            "resolved": np.array([resolve(value, _CHANNEL.resolution) for value in values]),
            "decrypted": decrypted,
        }
        for link, values, decrypted in zip(_LINKS, first.readings, first.decrypted, strict=True)
    }
    curves = {measure: {name: rms(errors[name][..., i], 0) for name in errors} for i, measure in enumerate(_MEASURES)}
    return Findings(
        "Switching dynamics over XOR",
        "A two-state system that switches between two nonlinear terms, read by two coarse sensors at 3 bits each.",
        _VALUES,
        {"Errors": scores},
        claims,
        [
            (plot_panels(steps, "step", states), "The first run's states (the paper's figures 1 and 2)."),
            (plot_panels(steps, "step", readings), "Its readings on their way (figures 3 and 4)."),
            (plot_panels(steps, "step", curves), "RMSE over all runs (figures 5 and 6)."),
        ],
        ["The sensors are periodic, so a few runs lock on to a wrong branch and dominate the means. See the medians."],
    )
