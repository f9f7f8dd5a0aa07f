import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from secure_tracking.tracking.batch.fit import fit_rounds
from secure_tracking.tracking.batch.rounds import Rounds
from secure_tracking.tracking.batch.window import Table
from secure_tracking.tracking.faults import Fault
from secure_tracking.tracking.integrity.fault_tests import likely_faults, likely_swaps

PLACES = np.array([(0, 0), (11, -0.5), (12, 8), (0.5, 9), (5, 9.5)])
TIMES = np.arange(24.0)
PATH = np.column_stack([6 + 4 * np.sin(TIMES / 4), 4.5 + 2.5 * np.sin(TIMES / 2.5 + 1)])
DISTANCES = np.linalg.norm(PATH[:, None] - PLACES, axis=2)
STATED = {"scale_sigma": 0, "offset_sigma": 0.15, "bias_sigma": 0.04, "slow_sigma": 0.05, "slow_time": 2}
STATED = {f"calibration.{name}": value for name, value in STATED.items()}


def fitted(model, ranges):
    positions, names = PATH - model.installation.origin[:2], [f"s{index}" for index in range(ranges.shape[1])]
    rounds = Rounds(Table(names, (TIMES * 1e9).astype(int), ranges, 0 * ranges, positions), model, model.errors)
    return rounds, *fit_rounds(rounds, model, positions, np.zeros(model.layout.size))


def noisy(seed, sigma=0.05):
    return DISTANCES + np.random.default_rng(seed).normal(0, sigma, DISTANCES.shape)


def test_the_evidence_is_the_density_of_the_residuals_that_no_position_explains(model_of):
    sights = (PATH[:, None] - PLACES) / DISTANCES[..., None]
    parity = null_space(np.einsum("kl,kmd->ldkm", np.eye(len(TIMES)), sights).reshape(2 * len(TIMES), -1))
    lasting = 0.04**2 + 0.05**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 2)
    covariance = 0.15**2 + np.kron(lasting, np.eye(5)) + 0.05**2 * np.eye(DISTANCES.size)
    density, logs = multivariate_normal(cov=parity.T @ covariance @ parity), [noisy(0, 0.02), noisy(1, 0.06)]
    expected = np.diff([density.logpdf(parity.T @ (ranges - DISTANCES).ravel()) for ranges in logs])
    assert np.diff([fitted(model_of(PLACES, STATED), log)[1].evidence for log in logs]) == pytest.approx(
        expected, rel=0.03
    )


def test_a_displacement_and_its_starting_time_are_found_and_the_linear_gain_is_that_of_a_new_fit(model_of):
    model, ranges = model_of(PLACES, STATED), noisy(0)
    ranges[8:, 2] += np.linalg.norm(PATH[8:] - PLACES[2] - (0.3, 0.3), axis=1) - DISTANCES[8:, 2]
    rounds, sound, residuals = fitted(model, ranges)
    gain, fault = max(entry for entry in likely_faults(rounds, sound, residuals) if entry[1].kind == "misplaced")
    assert fault == Fault("misplaced", ("s2",), 8 * 10**9)
    fit = fitted(model.changed(faults=(fault,)), ranges)[1]
    assert fit.evidence - sound.evidence == pytest.approx(gain, rel=0.1)
    assert fit.state[fit.model.layout[fault.name]] == pytest.approx((0.3, 0.3), abs=0.2)


def test_each_faults_gain_is_the_density_ratio_of_its_covariance_though_sensors_miss_rounds(model_of):
    model, ranges = model_of(PLACES, STATED), noisy(2)
    ranges[5:17, 1] += 0.4
    ranges[::3, 0] = ranges[20:, 1] = ranges[:-3, 4] = np.nan
    rounds, sound, residuals = fitted(model, ranges)
    C = np.linalg.inv(residuals.precision)
    y, found = C @ residuals.weighted, list(likely_faults(rounds, sound, residuals))
    assert len(found) == 15
    assert max(found)[1] == Fault("biased", ("s1",), 5 * 10**9, 17 * 10**9)
    for gain, fault in found:
        own = rounds.columns == int(fault.sources[0][1])
        own, block = own & (fault.since <= rounds.stamps) & (rounds.stamps < fault.until), model.block_of(fault)
        shared = np.exp(-np.abs(rounds.stamps[:, None] - rounds.stamps) / 1e9 / block.time)
        K = np.outer(own, own) * (residuals.slopes @ residuals.slopes.T if fault.kind == "misplaced" else shared)
        densities = [np.linalg.slogdet(S)[1] + y @ np.linalg.solve(S, y) for S in (C, C + block.sigma**2 * K)]
        assert gain == pytest.approx(-np.diff(densities)[0] / 2, abs=1e-4)


@pytest.mark.parametrize("size", [0.1, 0.3])
def test_the_size_of_slow_errors_is_learned(model_of, size):
    kept, sizes = np.exp(-1 / 2), []
    for seed in range(6):
        white = np.random.default_rng([seed, 1]).normal(0, size, DISTANCES.shape)
        sizes.append(fitted(model_of(PLACES), noisy(seed) + lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, 0))[1])
    assert np.median([fit.model.errors.slow for fit in sizes]) == pytest.approx(size, rel=0.25)


def test_no_swap_is_proposed_that_only_mirrors_a_square(model_of):
    square = np.array([(0, 0), (12, 0), (12, 12), (0, 12)])
    model, distances = model_of(square, STATED), np.linalg.norm(PATH[:, None] - square, axis=2)

    def proposed(order, seed):
        ranges = (distances + np.random.default_rng(seed).normal(0, 0.05, distances.shape))[:, order]
        return {fault.sources for fault in likely_swaps(*fitted(model, ranges)[:2])}

    assert not any(proposed([0, 1, 2, 3], seed) for seed in range(8))
    assert proposed([1, 0, 2, 3], 0) == {("s0", "s1"), ("s2", "s3")}
