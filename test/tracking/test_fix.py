import numpy as np
import pytest
from scipy.optimize import least_squares

from secure_tracking.tracking.ranging.fix import Spheres


def spheres(centres, ranges, dimensions, sigma=0.1, longest=None, side=0, calibration=(0.0, 0.0)):
    centres, ranges = np.array(centres, float), np.array(ranges, float)
    ends = ranges, ranges if longest is None else longest
    return Spheres(centres, *ends, np.full(len(ranges), sigma), np.zeros(2), np.array(calibration), dimensions, side)


def scene(seed, dimensions, count):
    rng = np.random.default_rng(seed)
    centres, target = rng.uniform(-10, 10, (count, 3)), rng.uniform(-5, 5, 3) * (1, 1, dimensions == 3)
    return centres, target, np.linalg.norm(centres - target, axis=1) + rng.normal(0, 0.03, count)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_fix_is_the_least_squares_solution_without_the_outlier(dimensions):
    centres, target, ranges = scene(1, dimensions, 8)

    def residuals(position):
        return (np.linalg.norm(centres[1:] - np.append(position, 0)[:3], axis=1) - ranges[1:]) / 0.1

    solved = least_squares(residuals, target[:dimensions])
    ranges[0] += 6
    fix = spheres(centres, ranges, dimensions).fix()
    assert fix.state[:dimensions] == pytest.approx(solved.x, abs=0.005)
    expected = np.linalg.inv(solved.jac.T @ solved.jac)
    np.testing.assert_allclose(fix.covariance[:dimensions, :dimensions], expected, atol=0.05 * expected.max())
    assert not fix.ambiguous


def test_a_mirror_solution_makes_the_fix_ambiguous_and_wide():
    fix = spheres([[-4, 0, 0], [4, 0, 0]], [5, 5], 2).fix()
    assert np.abs(fix.state[:2]) == pytest.approx([0, 3], abs=0.01)
    assert fix.ambiguous
    assert fix.covariance[1, 1] > 9


def test_one_sharp_range_from_far_away_gives_a_fix_on_its_sphere():
    fix = spheres([[0, 0, 0]], [9e5], 2, sigma=0.001).fix()
    assert np.linalg.norm(fix.state[:2]) == pytest.approx(9e5, rel=1e-3)
    assert np.isfinite(fix.covariance).all()


@pytest.mark.parametrize("side", [-1, 1])
def test_a_known_side_settles_the_mirror_and_an_open_range_is_only_a_limit(side):
    centres, target = np.array([[0, 0, 0], [8, 0, 0], [8, 6, 0], [0, 6, 0], [4, 9, 0.0]]), [3, 2, 2.5 * side]
    ranges = np.linalg.norm(centres - target, axis=1)
    longest = np.append(ranges[:-1], np.inf)
    ranges[-1] /= 2
    given = spheres(centres, ranges, 3, 0.01, longest, side)
    assert given.fix().state[:3] == pytest.approx(target, abs=0.01)
    assert given.explained(given.fix().state) == 5
