"""The survey's solver, against SciPy's on the same cost."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.optimize import minimize as scipy_minimize

from secure_tracking.survey.knowns import SurveyPrior
from secure_tracking.survey.solver import Problem, State, minimize
from secure_tracking.survey.walk import lay_out

PLACES = np.array([[0, 0, 1], [6, 0, 2], [6, 5, 0.5], [0, 5, 2], [3, -1, 0.2]])


def terms_of(places):
    return np.append(np.column_stack([places, np.zeros(len(places))]), [0.05, 0.02, 0.1])


def prior_of(is_flat):
    marks = [
        (0, 0, 0.0, 0.1),
        (0, 1, 0.0, 0.1),
        (1, 1, 0.0, 0.1),
        *((at, 2, z, 0.1) for at, z in enumerate(PLACES[:, 2])),
    ]
    return SurveyPrior(is_flat, True, distances=[(0, 2, 7.8)], marks=marks, weight=2.0)


@pytest.mark.parametrize("is_flat", [True, False])
def test_the_priors_slopes_are_those_of_its_residuals(is_flat):
    prior, terms = prior_of(is_flat), terms_of(PLACES)
    assert prior(terms)[1] == pytest.approx(approx_fprime(terms, lambda x: prior(x)[0], 1e-7), abs=1e-3)


@pytest.mark.parametrize("d", [2, 3])
def test_it_ends_where_a_general_minimizer_finds_nothing_lower(d):
    rng, times = np.random.default_rng(0), np.arange(100) * 0.06
    path = np.column_stack([3 + 2 * np.cos(times), 2.5 + 2 * np.sin(times), (d - 2) * (1 + np.sin(2 * times))])
    ranges = np.linalg.norm(path - np.tile(PLACES, (20, 1)), axis=1) + rng.normal(0, 0.03, 100)
    samples = lay_out(times, ranges, np.arange(100) % 5, np.zeros(100, int), 5).samples
    problem = Problem(samples, prior_of(d == 2), 0.05, 20.0)
    start = State(np.full((samples.knots, d), 1.5), terms_of(PLACES + 0.2))
    found, cost = minimize(problem, start, 200, 1e-7)

    def unpacked(x):
        return problem.cost(State(x[: found.path.size].reshape(-1, d), x[found.path.size :]))

    polished = scipy_minimize(unpacked, np.append(found.path, found.terms), options={"maxiter": 20})
    assert cost - 0.01 < polished.fun <= cost < problem.cost(start) / 10
