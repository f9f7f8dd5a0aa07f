"""Yang, Caballero-Águila, Hu and Oya-Lechuga: Tobit filtering under multi-rate sampling, random access and Paillier."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from secure_tracking.arrays import Array
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.experiments.studies.cramer_rao import cramer_rao, fisher_information
from secure_tracking.experiments.studies.findings import CHOSEN, OURS, PAPER, Claim, Findings, Value, beats
from secure_tracking.experiments.studies.monte_carlo import Plan, accepted, simulate
from secure_tracking.experiments.studies.plots import plot_panels, plot_paths
from secure_tracking.experiments.studies.range_link import RangeLink
from secure_tracking.experiments.studies.statistics import rms
from secure_tracking.filters.base import Filter
from secure_tracking.filters.ekf import ExtendedKalmanFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.filters.tobit_bound import CensoredSensor, TobitBoundFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.kinematics import ConstantVelocity
from secure_tracking.models.measurement import Distance
from secure_tracking.models.noise import GaussianNoise
from secure_tracking.models.switching import SwitchingMotion
from secure_tracking.site.site import Site
from secure_tracking.transport.coding import Coding
from secure_tracking.transport.reading import Bound, Reading

RUNS = 200
_STEPS, _DT, _EVERY, _ACCESS = 150, 0.2, 2, 3
_SIGMA = 0.2
# The first leaves enough plain ranges for a fix most of the time, and the second often does not.
_LIMITS = (13.0, 16.0)
_CENTRE, _PULL, _REACH = np.array([10.0, 10.0, 5.0]), 2.0, 8.0
_MEAN, _PRIOR = np.array([16.0, 10.0, 5.0, 0.0, 2.5, 1.0]), np.diag([0.25] * 3 + [0.04] * 3)
_PLACES = np.array([[0, 0, 0], [20, 0, 10], [20, 20, 0], [0, 20, 10], [10, 0, 0], [10, 20, 10]], dtype=float)
_NAMES = [f"sensor {index + 1}" for index in range(len(_PLACES))]
_SENSORS = {name: Distance.to(place, 6) for name, place in zip(_NAMES, _PLACES, strict=True)}
_NOISE = GaussianNoise(_SIGMA)
_SITE = Site.from_positions(dict(zip(_NAMES, _PLACES.tolist(), strict=True))).with_settings(
    {
        "link.cipher": "paillier",
        "link.sample_every": _EVERY,
        "link.access": _ACCESS,
        "link.access_slot": _DT,
    }
)
_POSTER, _REFILLED = "tobit-bound, poster's filling", "tobit-bound, expected filling"
_DROPS, _TRUSTS = "ekf, drops censored", "ekf, trusts censored"
_RMSE = "position RMSE, m"
# A bound that grew in step with time would rise by two thirds from the middle third of a run to the last.
_MOST_GROWTH = 1.25

_VALUES = [
    Value("State", "position and velocity in 3-D", PAPER),
    Value("Link", "censoring from below, multi-rate sampling, random access, Paillier", PAPER),
    Value("Motion", "an acceleration of −2 sin((p − centre) / 8 m) m/s² on each axis; noise of 0.01 m²/s³", CHOSEN),
    Value("Prior", "(16, 10, 5) ± 0.5 m and (0, 2.5, 1) ± 0.2 m/s", CHOSEN),
    Value("Sensors", "6 ranges in a room of 20 × 20 × 10 m, with noise of 0.2 m, censored below 13 or 16 m", CHOSEN),
    Value("Schedule", "150 steps of 0.2 s; at every second one, 3 of the 6 sensors send", CHOSEN),
    Value("Coding", "16 bits in steps of 5 mm, under a 2048-bit key", CHOSEN),
    Value("Young's scalars", "at each step, those that make the bound's trace least", CHOSEN),
    Value("Error of linearizing", "integrated over a Gaussian with the bound as its covariance", CHOSEN),
]


def _swing(states: Array) -> Array:
    velocity = states[:, 3:] - _DT * _PULL * np.sin((states[:, :3] - _CENTRE) / _REACH)
    return np.hstack([states[:, :3] + _DT * velocity, velocity])


_MOTION = SwitchingMotion([_swing], [ConstantVelocity(3, 0.01).noise(_DT, 0)])

Round = Mapping[str, tuple[Reading, Likelihood]]


class _Run(NamedTuple):
    truth: Array
    estimates: Mapping[str, Array]
    traces: Mapping[str, Array]  # of each filter's covariance
    censored: float


def _run(rng: np.random.Generator, keys: Keys, limit: float) -> _Run:
    site = _SITE.with_settings({"link.censor_below": limit})
    truth, link = simulate(_MOTION, _MEAN, _PRIOR, _DT, _STEPS, rng), RangeLink(site, keys, _NOISE, rng)
    # Random access is a hash of the time, so each run needs a time of its own.
    period = round(_DT * 1e9)
    start = int(rng.integers(10**9)) * period
    frames = [
        link.send(name, start + step * period, distance)
        for name, sensor in _SENSORS.items()
        for step, distance in enumerate(sensor.predict(truth[1:]) + _NOISE.sample(rng, _STEPS))
    ]
    readings = accepted(link.receiver.receive_many(frame for frame in frames if frame is not None))
    rounds: defaultdict[int, dict[str, tuple[Reading, Likelihood]]] = defaultdict(dict)
    for reading in readings:
        rounds[(reading.stamp - start) // period][reading.sensor] = reading, link.likelihood(reading)

    rounding = Coding(site, _NAMES[0]).uniform.step / 2
    sensors = [CensoredSensor(sensor, _SIGMA, below=limit, rounding=rounding) for sensor in _SENSORS.values()]
    filters: dict[str, Filter] = {
        "tobit": TobitFilter(_MOTION, _MEAN, _PRIOR),
        _POSTER: TobitBoundFilter(_MOTION, _MEAN, _PRIOR, "scaled"),
        _REFILLED: TobitBoundFilter(_MOTION, _MEAN, _PRIOR, "expected"),
        _DROPS: ExtendedKalmanFilter(_MOTION, _MEAN, _PRIOR),
        _TRUSTS: ExtendedKalmanFilter(_MOTION, _MEAN, _PRIOR),
    }
    estimates, traces = {name: np.empty((_STEPS, 6)) for name in filters}, {name: np.empty(_STEPS) for name in filters}
    for name, estimator in filters.items():
        for step in range(_STEPS):
            estimator.predict(_DT)
            _update(estimator, sensors, rounds[step], drop=name == _DROPS)
            estimates[name][step], traces[name][step] = estimator.mean, np.trace(estimator.covariance)
    return _Run(truth, estimates, traces, float(np.mean([reading.censored is Bound.BELOW for reading in readings])))


def _update(estimator: Filter, sensors: Sequence[CensoredSensor], arrived: Round, drop: bool) -> None:
    if isinstance(estimator, TobitBoundFilter):
        estimator.update_round(sensors, [arrived[name][0].range if name in arrived else None for name in _NAMES])
        return
    for name, (reading, likelihood) in arrived.items():
        if not (drop and reading.censored):
            estimator.update(_SENSORS[name], likelihood)


def _bound_claims(name: str, source: str, squared: Array, traces: Array) -> list[Claim]:
    """Both arrays have a row for each run and a column for each step."""
    excess, bound = squared - traces, traces.mean(0)
    # One interval for all steps together, or an exact bound would fail at some step by chance.
    above = excess.mean(0) <= special.ndtri(1 - 0.05 / len(bound)) * excess.std(0, ddof=1) / math.sqrt(len(excess))
    ratio = squared.mean(0) / bound
    _, middle, last = (float(part.max()) for part in np.array_split(bound, 3))
    return [
        Claim(
            f"{name}: the bound's trace is above the mean squared error at every step, within Monte Carlo error.",
            source,
            bool(above.all()),
            f"at {above.sum()} of {len(above)} steps; the error is {ratio.min():.2f} to {ratio.max():.2f} of the bound",
        ),
        Claim(
            f"{name}: the bound stays bounded, growing by at most a quarter from the middle third to the last.",
            source,
            last <= _MOST_GROWTH * middle,
            f"its mean trace peaks at {middle:.3g} and then at {last:.3g}",
        ),
    ]


def _least_rmse(paths: Array, limit: float) -> Array:
    margins = np.linspace(-8 * _SIGMA, 8 * _SIGMA, 161)
    table = [fisher_information(_NOISE, margin) for margin in margins]

    def information(step: int, predicted: Array) -> Array:
        return np.interp(predicted - limit, margins, table) * (step % _EVERY == 0) * _ACCESS / len(_NAMES)

    bounds = cramer_rao(_MOTION, _DT, _PRIOR, paths, list(_SENSORS.values()), information)
    return np.sqrt(np.trace(bounds[:, :3, :3], axis1=1, axis2=2))


def _assess(runs: Sequence[_Run], limit: float, findings: Findings) -> None:
    case = f"Censored below {limit:g} m"
    errors = {name: np.array([run.estimates[name] - run.truth[1:] for run in runs]) for name in runs[0].estimates}
    distances = {name: np.linalg.norm(error[..., :3], axis=-1) for name, error in errors.items()}
    scores = {name: {_RMSE: rms(distance, 1)} for name, distance in distances.items()}
    claims, bounds = [], {}
    for name, source in ((_POSTER, PAPER), (_REFILLED, OURS)):
        squared, traces = (errors[name] ** 2).sum(-1), np.array([run.traces[name] for run in runs])
        claims += _bound_claims(name, source, squared, traces)
        bounds[name] = {"mean squared error": squared.mean(0), "trace of the bound": traces.mean(0)}
    for text, source, winner, loser in (
        ("The poster's filter mitigates censoring: it beats an EKF that trusts it.", PAPER, _POSTER, _TRUSTS),
        ("The poster's filter beats an EKF that drops censored readings.", OURS, _POSTER, _DROPS),
        ("Filling a gap with the expected reading beats the poster's filling.", OURS, _REFILLED, _POSTER),
        ("tobit beats an EKF that drops censored readings.", OURS, "tobit", _DROPS),
        ("tobit beats an EKF that trusts censored readings.", OURS, "tobit", _TRUSTS),
    ):
        claims.append(beats(text, source, scores, winner, loser, [_RMSE]))
    times, least = _DT * np.arange(1, _STEPS + 1), _least_rmse(np.array([run.truth for run in runs]), limit)
    curves = {name: rms(distance, 0) for name, distance in distances.items()} | {"Cramér-Rao bound": least}
    paths = {"truth": runs[0].truth} | {name: runs[0].estimates[name] for name in ("tobit", _POSTER, _REFILLED)}
    findings.summary += (
        f" A limit of {limit:g} m censors {np.mean([run.censored for run in runs]):.0%} of them, and the posterior "
        f"Cramér-Rao bound on position is {rms(least, 0):.3g} m."
    )
    findings.tables[case] = scores
    findings.claims += [claim._replace(text=f"{case}. {claim.text}") for claim in claims]
    findings.figures += [
        (plot_paths(paths, _PLACES), f"{case}: the first run."),
        (plot_panels(times, "time, s", bounds, log=True), f"{case}: the bound and the error, over all six states."),
        (plot_panels(times, "time, s", {_RMSE: curves}, log=True), f"{case}: RMSE over all runs."),
    ]


def study(plan: Plan) -> Findings:
    findings = Findings(
        "Tobit filtering with multi-rate sampling and Paillier",
        "A target in 3-D, tracked from censored ranges.",
        _VALUES,
        notes=[
            "The poster gives no values and leaves most symbols undefined. The bound is derived anew in its form.",
            "It proves boundedness under constraints that it does not state, so this scenario may lie outside them.",
        ],
    )
    keys = generate_keys(_NAMES)
    for limit, runs in zip(_LIMITS, plan.map(_run, [(keys, limit) for limit in _LIMITS]), strict=True):
        _assess(runs, limit, findings)
    return findings
