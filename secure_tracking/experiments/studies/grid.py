"""Qu, Wang, Shen, Dong and Zhang: a particle filter for each generator of a power grid, behind Paillier."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from secure_tracking.arrays import Array
from secure_tracking.crypto.keys import Keys, generate_keys
from secure_tracking.experiments.benchmarks.figures import is_installed, take_turns
from secure_tracking.experiments.studies.findings import (
    CHOSEN,
    OURS,
    PAPER,
    Claim,
    Findings,
    Scores,
    Value,
    beats,
    within,
)
from secure_tracking.experiments.studies.grid_fault import SCAN_PERIOD, Machine, simulate_fault
from secure_tracking.experiments.studies.monte_carlo import Plan, accepted, child_of, draw, step_truth
from secure_tracking.experiments.studies.plots import plot_panels
from secure_tracking.experiments.studies.pmu_scan import filter_scan, make_phe_scan, make_scan, pmu_link
from secure_tracking.experiments.studies.sampled_likelihood import SampledLikelihood
from secure_tracking.experiments.studies.statistics import rms
from secure_tracking.filters.base import Filter
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.ekf import ExtendedKalmanFilter
from secure_tracking.filters.ukf import UnscentedKalmanFilter
from secure_tracking.link.likelihood import Likelihood
from secure_tracking.models.generator import GeneratorMotion
from secure_tracking.models.noise import GaussianNoise, MixtureNoise, Noise
from secure_tracking.transport.values import ValueReceiver, ValueSender

RUNS = 20
_SCANS, _PARTICLES, _PRIOR = 150, 200, 0.01**2 * np.eye(4)
_SAMPLES, _MISS = 2000, 1e-6
_SHOWN = 2  # the paper shows its third machine
_STATES = ("δ, rad", "ω, rad/s", "E′q", "E′d")
_MEASURES = [f"RMSE of {state}" for state in _STATES]
_PROPOSED, _EXACT, _BLIND = "Enc-Dec-PF-A", "Enc-Dec-PF-A, closed form", "model alone"
_FEW, _MANY = "Enc-Dec-PF-A, 100 particles", "Enc-Dec-PF-A, 300 particles"
_TRACKED = 0.05  # rad

_VALUES = [
    Value("Grid", "IEEE 39-bus, one four-state filter for each of 10 machines, a scan every 20 ms", PAPER),
    Value("Gaussian noise", "process 5e-6 I, measurement 1e-4 I", PAPER),
    Value("Mixture noise", "process 0.8 of 5e-6 I and 0.2 of 1e-4 I, measurement 0.9 of 1e-4 and 0.1 of 1e-2", PAPER),
    Value("Quantizer, particles and prior", "steps of 0.1, 200 particles, a deviation of 0.01", PAPER),
    Value("Likelihood", "closed form under Gaussian noise, Monte Carlo under mixture noise", PAPER),
    Value("Monte Carlo likelihood", "2,000 draws, shared by the particles, and β = 1e-6", CHOSEN),
    Value("Key", "2048 bits; the paper's has 15", CHOSEN),
    Value("Machines and fault", "andes' ieee39_full, with a fault at bus 16 from 0.51 to 0.61 s; 3 s in all", CHOSEN),
    Value("Truth", "the four-state model with process noise, driven by the simulated V, θ, Tm and Efd", CHOSEN),
    Value("Units", "speed in rad/s, frequency in Hz, all else per unit of the machine's rating", CHOSEN),
    Value("Integration", "Euler, but the angle takes the new speed; the paper's order lets swings grow", CHOSEN),
    Value("Resampling", "when fewer than half the particles are effective; the paper does at every scan", CHOSEN),
    Value("EKF-A and UKF-A", "know the variance of noise and rounding, and mix the process noise's modes", CHOSEN),
]


class Scenario(NamedTuple):
    name: str
    variances: Sequence[float]  # of the process noise
    weights: Sequence[float]
    noise: Noise


_GAUSSIAN = Scenario("Gaussian noise", [5e-6], [1.0], GaussianNoise(0.01))
_MIXTURE = Scenario("Mixture noise", [5e-6, 1e-4], [0.8, 0.2], MixtureNoise([0.9, 0.1], [0.01, 0.1]))


class _Run(NamedTuple):
    truth: Array
    estimates: dict[str, Array]
    readings: Array
    decrypted: Array


def _run(rng: np.random.Generator, keys: Keys, number: int, machine: Machine, scenario: Scenario) -> _Run:
    generator, start, inputs, _ = machine
    motion, noise = GeneratorMotion(generator, inputs[0], scenario.variances, scenario.weights), scenario.noise
    state, truth, readings = draw(start, _PRIOR, rng), [], []
    for before, now in pairwise(inputs):
        motion.inputs = before
        state = step_truth(motion, state, SCAN_PERIOD, rng)
        truth.append(state)
        readings.append(generator.outputs(state, now) + noise.sample(rng, 3))
    link = pmu_link(keys.sensors[number], noise)
    sender = ValueSender(link, keys.for_sensor(link.sensor))
    frames = [sender.send(round(scan * SCAN_PERIOD * 1e9), values) for scan, values in enumerate(readings)]
    received = [values.likelihoods for values in accepted(ValueReceiver(link, keys).receive_many(frames))]
    decrypted = [[likelihood.value for likelihood in scan] for scan in received]

    def particles(count: int = _PARTICLES) -> Filter:
        return BootstrapParticleFilter(motion, start, _PRIOR, count, child_of(rng))

    def at_face_value(scans: Sequence[Sequence[float]]) -> list[list[Likelihood]]:
        return [[Likelihood.of_value(value, noise) for value in scan] for scan in scans]

    mixture = len(scenario.weights) > 1
    proposed: Sequence[Sequence[Likelihood]] = received
    if mixture:
        proposed = [[SampledLikelihood.of(one, rng, _SAMPLES, _MISS) for one in scan] for scan in received]
    filters: dict[str, tuple[Filter, Sequence[Sequence[Likelihood]]]] = {
        _PROPOSED: (particles(), proposed),
        "SIR-PF-O": (particles(), at_face_value(np.array(readings).tolist())),
        "SIR-PF-A": (particles(), at_face_value(decrypted)),
        "EKF-A": (ExtendedKalmanFilter(motion, start, _PRIOR), received),
        "UKF-A": (UnscentedKalmanFilter(motion, start, _PRIOR), received),
    }
    if mixture:
        filters[_EXACT] = particles(), received
    if mixture and number == _SHOWN:
        filters |= {_FEW: (particles(100), proposed), _MANY: (particles(300), proposed)}
    estimates = {name: _track(estimator, machine, scans) for name, (estimator, scans) in filters.items()}
    return _Run(np.array(truth), estimates | {_BLIND: _unaided(machine)}, np.array(readings), np.array(decrypted))


def _track(estimator: Filter, machine: Machine, scans: Sequence[Sequence[Likelihood]]) -> Array:
    means = []
    for before, now, likelihoods in zip(machine.inputs, machine.inputs[1:], scans, strict=False):
        filter_scan(estimator, before, now, likelihoods)
        means.append(estimator.mean)
    return np.array(means)


def _unaided(machine: Machine) -> Array:
    """What the inputs alone say. They hold the terminal's angle, so this is the yardstick for using the PMU at all."""
    states = [machine.start]
    for inputs in machine.inputs[:-1]:
        states.append(machine.generator.step(states[-1], inputs, SCAN_PERIOD))
    return np.array(states[1:])


def _errors(runs: Sequence[_Run], name: str) -> Array:
    return np.array([run.estimates[name] - run.truth for run in runs])


def _scores(machines: Sequence[Sequence[_Run]], names: Sequence[str]) -> Scores:
    """Each run's RMSE over all of these machines and all scans."""
    pooled = {name: rms(np.array([_errors(runs, name) for runs in machines]), (0, 2)) for name in names}
    return {name: dict(zip(_MEASURES, errors.T, strict=True)) for name, errors in pooled.items()}


def _claims(scenario: Scenario, scores: Scores, each: Sequence[Scores]) -> list[Claim]:
    where = f"{scenario.name}: {_PROPOSED}"
    angle, speed = _MEASURES[:2]
    worst = max(float(one[_PROPOSED][angle].mean()) for one in each)
    worst_run = max(float(one[_PROPOSED][angle].max()) for one in each)
    gain = max(float(one[_PROPOSED][speed].mean() / one[_BLIND][speed].mean()) for one in each)
    claims = [
        Claim(
            f"{where} tracks every machine through the fault: its angle within {_TRACKED} rad, and its speed "
            "better than the model alone.",
            PAPER,
            worst <= _TRACKED and gain < 1,
            f"the worst of {len(each)} has {worst:.3g} rad ({worst_run:.3g} in one run), and × {gain:.2f} in speed",
        ),
        beats(f"{where} beats SIR-PF-A.", PAPER, scores, _PROPOSED, "SIR-PF-A", _MEASURES),
        within(
            f"{where} is close to SIR-PF-O, within 1.5 times.", PAPER, scores, _PROPOSED, "SIR-PF-O", _MEASURES, 1.5
        ),
    ]
    source = PAPER if scenario is _MIXTURE else OURS
    claims += [
        beats(f"{where} beats {name}.", source, scores, _PROPOSED, name, _MEASURES) for name in ("EKF-A", "UKF-A")
    ]
    return [*claims, beats(f"{where} beats the model alone.", OURS, scores, _PROPOSED, _BLIND, _MEASURES)]


def _speed_claim(keys: Keys) -> Claim:
    peer = {"phe": make_phe_scan(keys)} if is_installed("phe") else {}
    times = take_turns({"scan": make_scan(keys), **peer}, 30)
    ours, evidence = times["scan"], f"{1e3 * times['scan']:.1f} ms here"
    if peer:
        evidence += f"; phe takes {1e3 * times['phe']:.1f} ms on the values alone, × {times['phe'] / ours:.1f}"
    return Claim("Encrypting, decrypting and filtering a scan take under 20 ms.", PAPER, ours < SCAN_PERIOD, evidence)


def _figures(scenario: Scenario, runs: Sequence[_Run]) -> list[tuple[Figure, str]]:
    first, where = runs[0], f"{scenario.name}, machine {_SHOWN + 1}"
    times, names = (
        SCAN_PERIOD * np.arange(1, len(first.truth) + 1),
        [_PROPOSED, "SIR-PF-O", "SIR-PF-A", "EKF-A", "UKF-A"],
    )
    readings = {
        output: {"original": first.readings[:, i], "decrypted": first.decrypted[:, i]}
        for i, output in enumerate(("f, Hz", "P", "Q"))
    }
    states = {
        state: {name: first.estimates[name][:, i] for name in names} | {"truth": first.truth[:, i]}
        for i, state in enumerate(_STATES)
    }

    def squared(shown: Sequence[str]) -> Figure:
        errors = {name: (_errors(runs, name) ** 2).mean(0) for name in shown}
        panels = {f"MSE of {state}": {name: errors[name][:, i] for name in shown} for i, state in enumerate(_STATES)}
        return plot_panels(times, "time, s", panels, log=True)

    number = "3" if scenario is _MIXTURE else "2"
    figures = [
        (plot_panels(times, "time, s", readings), f"{where}: the first run's readings (the paper's figure {number})."),
        (plot_panels(times, "time, s", states), f"{where}: its states."),
        (squared(names), f"{where}: mean squared error over all runs."),
    ]
    if _FEW in first.estimates:
        figures.append((squared([_FEW, _PROPOSED, _MANY]), f"{where}: 100, 200 and 300 particles (figure 5)."))
    return figures


def study(plan: Plan, machines: Sequence[Machine] | None = None) -> Findings:
    """Without `machines`, of which there must be at least three, andes simulates the 39-bus system."""
    machines = machines or simulate_fault(_SCANS)
    names = [f"machine {number + 1}" for number in range(len(machines))]
    keys, scenarios = generate_keys(names, paillier_bits=2048), (_GAUSSIAN, _MIXTURE)
    cases = [(keys, number, machine, scenario) for scenario in scenarios for number, machine in enumerate(machines)]
    results = plan.map(_run, cases)
    tables, by_machine, claims, figures = {}, {}, [], []
    for index, scenario in enumerate(scenarios):
        own = results[index * len(machines) : (index + 1) * len(machines)]
        scores = tables[f"{scenario.name}, all machines"] = _scores(own, list(own[0][0].estimates))
        each = [_scores([runs], [_PROPOSED, _BLIND]) for runs in own]
        by_machine[f"{scenario.name}, each machine"] = {
            _PROPOSED: {
                f"{name}: {measure}": one[_PROPOSED][measure]
                for name, one in zip(names, each, strict=True)
                for measure in _MEASURES[:2]
            }
        }
        claims += _claims(scenario, scores, each)
        figures += _figures(scenario, own[_SHOWN])
    text = "Mixture noise: the closed form beats the Monte Carlo likelihood."
    claims.append(beats(text, OURS, scores, _EXACT, _PROPOSED, _MEASURES))
    counts = tables[f"Mixture noise, {names[_SHOWN]}"] = _scores([own[_SHOWN]], [_FEW, _PROPOSED, _MANY])
    claims += [
        beats("Mixture noise: 300 particles beat 100.", PAPER, counts, _MANY, _FEW, _MEASURES),
        _speed_claim(keys),
    ]
    apart = max(float(rms(_unaided(machine)[:, 0] - machine.angles[1:], 0)) for machine in machines)
    return Findings(
        "Generators of a power grid over Paillier",
        f"{len(machines)} generators through a fault. Each PMU sends frequency and power in one frame. -O filters "
        "get the original readings, and -A filters the decrypted ones. Without noise, the four-state model follows "
        f"the simulated rotor angles within {apart:.2g} rad RMS.",
        _VALUES,
        tables | by_machine,
        claims,
        figures,
        ["Three misprints are corrected: equation 11 is f(x, u) + w, 16 has its terms swapped, and 19 tests equality."],
    )
