"""The Gaussian-proposal particle filter, on quantized innovations with flipped bits and heavy-tailed noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.experiments.studies.cramer_rao import cramer_rao, fisher_information
from secure_tracking.experiments.studies.findings import CHOSEN, OURS, PAPER, Claim, Findings, Value, beats, within
from secure_tracking.experiments.studies.monte_carlo import Plan, child_of, simulate
from secure_tracking.experiments.studies.plots import plot_panels, plot_paths
from secure_tracking.experiments.studies.range_link import RangeLink
from secure_tracking.experiments.studies.statistics import mean_of, rms
from secure_tracking.filters.base import Filter
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.compiled import CompiledGaussianParticleFilter
from secure_tracking.filters.ekf import ExtendedKalmanFilter
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.ukf import UnscentedKalmanFilter
from secure_tracking.jit import COMPILING
from secure_tracking.models.kinematics import ConstantTurn, ConstantVelocity
from secure_tracking.models.measurement import Distance
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise
from secure_tracking.models.switching import SwitchingMotion
from secure_tracking.offline.metrics import CHI2_95_2D
from secure_tracking.site.site import Site

RUNS = 200
_STEPS, _TURN_RATE, _PROCESS_NOISE = 60, 0.1, 1e-6
_MEAN, _PRIOR = np.array([0.9, 0.6, 0.0, 0.03]), np.diag([0.02, 0.02, 0.005, 0.005]) ** 2
_PLACES = np.array([[0, 0], [0, 1.2], [1.2, 0], [1.2, 1.2]])
_NAMES = [f"sensor {index + 1}" for index in range(len(_PLACES))]
_SENSORS = [Distance.to(place, 4) for place in _PLACES]
_NOISE = MixtureNoise([0.9, 0.1], [0.01, 0.1])
_SITE = Site.from_positions(dict(zip(_NAMES, _PLACES.tolist(), strict=True)))
# The rate is known, so the turn is linear, and the term for its drift can be left out.
_TURN = ConstantTurn(2, 0.0, turn_rate=_TURN_RATE).jacobian(np.zeros(5), 1.0, 0)[:4, :4]
_MOTION = SwitchingMotion([lambda states: states @ _TURN.T], [ConstantVelocity(2, _PROCESS_NOISE).noise(1.0, 0)])
_RMSE, _COVERAGE = "position RMSE, cm", "share inside the 95% ellipse"

_VALUES = [
    Value("Sensors", "4 ranges from the corners of a 1.2 m square", PAPER),
    Value("Motion", "a constant turn", PAPER),
    Value("Link", "probabilistically quantized, normalized innovations through a binary symmetric channel", PAPER),
    Value("Turn", "0.1 rad/s for 60 steps of 1 s, with noise of 1e-6 m²/s³", CHOSEN),
    Value("Prior", "(0.9, 0.6) ± 0.02 m and (0, 0.03) ± 0.005 m/s", CHOSEN),
    Value("Range noise", "0.9 N(0, (1 cm)²) + 0.1 N(0, (10 cm)²)", CHOSEN),
    Value("Bits, flips and particles", "3, 1% and 100, unless a row says otherwise", CHOSEN),
    Value("Reference", "each filter's own predicted range, fed back encrypted before each reading", CHOSEN),
    Value("Normalization", "the deviation of the prediction plus the noise's narrow component", CHOSEN),
    Value("Full ranges and 3-bit ranges", "16 bits with no flips, and 3 bits with 1%, both over 0 to 1.7 m", CHOSEN),
]


class _Setup(NamedTuple):
    filter: str = "gaussian-pf"
    particles: int = 100
    coding: str = "innovation"
    bits: int = 3
    flips: float = 0.01
    knows_flips: bool = True
    noise: Noise = _NOISE  # as the filter takes it to be


_PROPOSED, _FULL = "gaussian-pf", "gaussian-pf, full ranges"
_FEW, _MANY = "bootstrap-pf, 100 particles", "bootstrap-pf, 2,000 particles"
_NOISY, _UNAWARE, _COARSE = "gaussian-pf, 5% flips", "gaussian-pf, 5% flips ignored", "gaussian-pf, 3-bit ranges"
_NARROW = "ekf, narrow noise"
_SETUPS = {
    _PROPOSED: _Setup(),
    _FULL: _Setup(coding="uniform", bits=16, flips=0.0),
    _FEW: _Setup("bootstrap-pf"),
    _MANY: _Setup("bootstrap-pf", 2000),
    "ekf": _Setup("ekf"),
    "ukf": _Setup("ukf"),
    _NOISY: _Setup(flips=0.05),
    _UNAWARE: _Setup(flips=0.05, knows_flips=False),
    _COARSE: _Setup(coding="uniform"),
    # The quantizer clips outliers, so the whole variance of the noise makes an EKF more cautious than it need be.
    _NARROW: _Setup("ekf", noise=GaussianNoise(0.01)),
}


class _Track(NamedTuple):
    means: Array
    covariances: Array  # of position
    innovations: Array  # the first sensor's, normalized: as measured and as received


def _filter(setup: _Setup, rng: np.random.Generator) -> Filter:
    if setup.filter == "bootstrap-pf":
        return BootstrapParticleFilter(_MOTION, _MEAN, _PRIOR, setup.particles, rng)
    if setup.filter == "gaussian-pf":
        kind = CompiledGaussianParticleFilter if COMPILING else GaussianParticleFilter
        return kind(_MOTION, _MEAN, _PRIOR, setup.particles, rng)
    return (ExtendedKalmanFilter if setup.filter == "ekf" else UnscentedKalmanFilter)(_MOTION, _MEAN, _PRIOR)


def _link(setup: _Setup, keys: Keys, rng: np.random.Generator) -> RangeLink:
    settings: dict[str, Any] = {"coding": setup.coding, "bits": setup.bits, "flip_probability": setup.flips}
    settings |= {"integrity": "tolerant", "max_range": 1.7}
    site = _SITE.with_settings({f"link.{name}": value for name, value in settings.items()})
    assumed = site if setup.knows_flips else site.with_settings({"link.flip_probability": 0.0})
    return RangeLink(site, keys, setup.noise, rng, assumed)


def _track(setup: _Setup, ranges: Array, keys: Keys, rng: np.random.Generator) -> _Track:
    """A reference depends on the filter, so each filter has a link of its own. The ranges are the same for all."""
    link, estimator = _link(setup, keys, child_of(rng)), _filter(setup, child_of(rng))
    track = _Track(np.empty((_STEPS, 4)), np.empty((_STEPS, 2, 2)), np.empty((_STEPS, 2)))
    for step, distances in enumerate(ranges):
        estimator.predict(1.0)
        for name, sensor, distance in zip(_NAMES, _SENSORS, distances, strict=True):
            mean, P = estimator.leading_moments(4)
            predicted, H = float(sensor.predict(mean)), sensor.jacobian(mean)
            spread = math.sqrt(H @ P @ H + _NOISE.components[0, 2] ** 2)
            if setup.coding == "innovation":
                link.refer(name, step * 10**9, predicted, spread)
            frame = link.send(name, step * 10**9, distance)
            assert frame is not None
            reading = link.receiver.receive(frame)
            estimator.update(sensor, link.likelihood(reading))
            if name == _NAMES[0]:
                track.innovations[step] = (distance - predicted) / spread, (reading.range - predicted) / spread
        track.means[step], P = estimator.leading_moments(4)
        track.covariances[step] = P[:2, :2]
    return track


def _run(rng: np.random.Generator, keys: Keys) -> tuple[Array, dict[str, _Track]]:
    truth = simulate(_MOTION, _MEAN, _PRIOR, 1.0, _STEPS, rng)
    ranges = np.column_stack([sensor.predict(truth[1:]) + _NOISE.sample(rng, _STEPS) for sensor in _SENSORS])
    return truth, {name: _track(setup, ranges, keys, child_of(rng)) for name, setup in _SETUPS.items()}


def study(plan: Plan) -> Findings:
    (runs,) = plan.map(_run, [(generate_keys(_NAMES, paillier_bits=None),)])
    truths, scores, curves = np.array([truth for truth, _ in runs]), {}, {}
    for name in _SETUPS:
        errors = np.array([tracks[name].means for _, tracks in runs])[..., :2] - truths[:, 1:, :2]
        # A cloud that has collapsed to a point has no inverse, and holds nothing.
        covariances = np.array([tracks[name].covariances for _, tracks in runs]) + 1e-18 * np.eye(2)
        inside = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(-1) < CHI2_95_2D
        distances = 100 * np.linalg.norm(errors, axis=-1)
        scores[name], curves[name] = {_RMSE: rms(distances, 1), _COVERAGE: inside.mean(1)}, rms(distances, 0)
    information = fisher_information(_NOISE)
    bounds = cramer_rao(_MOTION, 1.0, _PRIOR, truths, _SENSORS, lambda step, predicted: information)
    curves["Cramér-Rao bound"] = least = 100 * np.sqrt(bounds[:, 0, 0] + bounds[:, 1, 1])

    coverage = mean_of(scores[_PROPOSED][_COVERAGE])
    _, middle, last = (float(rms(part, 0)) for part in np.array_split(curves[_PROPOSED], 3))
    claims = [
        within("It tracks closely: within 1.25 times full ranges.", PAPER, scores, _PROPOSED, _FULL, [_RMSE], 1.25),
        Claim(
            "Its error is stable, growing by at most a tenth from the middle third to the last.",
            PAPER,
            last <= 1.1 * middle,
            f"{middle:.3g} cm and then {last:.3g} cm",
        ),
        beats("The proposal eases degeneracy: it beats the bootstrap's 100.", PAPER, scores, _PROPOSED, _FEW, [_RMSE]),
        beats("Innovations beat ranges of as many bits.", PAPER, scores, _PROPOSED, _COARSE, [_RMSE]),
        beats("Modelling 5% flips beats ignoring them.", PAPER, scores, _NOISY, _UNAWARE, [_RMSE]),
        beats("It beats the EKF.", PAPER, scores, _PROPOSED, "ekf", [_RMSE]),
        beats("It beats the UKF.", PAPER, scores, _PROPOSED, "ukf", [_RMSE]),
        beats("It beats an EKF that leaves out the noise's tail.", OURS, scores, _PROPOSED, _NARROW, [_RMSE]),
        within("It is no worse than the bootstrap's 2,000 particles.", OURS, scores, _PROPOSED, _MANY, [_RMSE], 1.0),
        Claim(
            "Its 95% ellipse holds the truth 92 to 98% of the time.",
            OURS,
            0.92 <= coverage.value <= 0.98,
            f"{coverage}",
        ),
    ]
    times, truth, first = np.arange(1.0, _STEPS + 1), truths[0, 1:], runs[0][1][_PROPOSED]
    innovations = {"normalized innovation": {"original": first.innovations[:, 0], "received": first.innovations[:, 1]}}
    axes = {f"{axis}, m": {"truth": truth[:, i], _PROPOSED: first.means[:, i]} for i, axis in enumerate("xy")}
    return Findings(
        "Tracking on quantized innovations with bit flips",
        "gaussian-pf follows a turning target among four range sensors that send 3 bits each. With full "
        f"ranges, the posterior Cramér-Rao bound on position is {rms(least, 0):.3g} cm.",
        _VALUES,
        {"Errors": scores},
        claims,
        [
            (plot_panels(times, "time, s", innovations), "Sensor 1 in the first run (the paper's figure 3)."),
            (plot_panels(times, "time, s", axes), "The first run's position (figure 4)."),
            (plot_paths({"truth": truth, _PROPOSED: first.means}, _PLACES), "Its path (figure 5)."),
            (plot_panels(times, "time, s", {_RMSE: curves}, log=True), "RMSE over all runs (figure 6)."),
        ],
        [
            "The available text of the paper has lost its equations and most values, so the filter is reconstructed "
            "from its prose. It makes its claims in words; the baselines and thresholds that test them are chosen here."
        ],
    )
