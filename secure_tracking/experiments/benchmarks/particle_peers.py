"""The bootstrap filters of `particles` and Stone Soup. Each takes a step's four ranges as one vector, its quickest way.

Both resample systematically when fewer than half the particles are effective, as ours does. Both draw from NumPy's
global generator, so their accuracy differs a little from run to run.
"""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.experiments.benchmarks.particle_course import (
    MOTION,
    PERIOD,
    PROCESS_NOISE,
    SENSORS,
    SIGMA,
    START,
    START_COVARIANCE,
)


def _distances(x: Array, y: Array) -> Array:
    """One row for each sensor."""
    return np.sqrt((x - SENSORS[:, :1]) ** 2 + (y - SENSORS[:, 1:]) ** 2)


def run_particles(ranges: Array, count: int) -> Array:
    import particles
    from particles import distributions, state_space_models

    F, Q, R = MOTION.jacobian(START, PERIOD, 0), MOTION.noise(PERIOD, 0), SIGMA**2 * np.eye(len(SENSORS))

    class Ranging(state_space_models.StateSpaceModel):
        def PX0(self) -> Any:
            return distributions.MvNormal(loc=F @ START, cov=F @ START_COVARIANCE @ F.T + Q)

        def PX(self, t: int, xp: Array) -> Any:
            return distributions.MvNormal(loc=xp @ F.T, cov=Q)

        def PY(self, t: int, xp: Array, x: Array) -> Any:
            return distributions.MvNormal(loc=_distances(x[:, 0], x[:, 1]).T, cov=R)

    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=Ranging(), data=ranges), N=count, collect="off")
    return np.array([(smc.W @ smc.X)[:2] for _ in smc])


def run_stone_soup(ranges: Array, count: int) -> Array:
    from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.particle import ParticlePredictor
    from stonesoup.resampler.particle import ESSResampler
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import ParticleState
    from stonesoup.updater.particle import ParticleUpdater

    class Ranging(NonLinearGaussianMeasurement):
        ndim_meas = len(SENSORS)

        def function(self, state: Any, noise: bool = False, **kwargs: Any) -> Any:
            return _distances(*np.asarray(state.state_vector)[::2]).view(StateVectors)

    model = Ranging(ndim_state=4, mapping=(0, 2), noise_covar=SIGMA**2 * np.eye(len(SENSORS)))
    predictor = ParticlePredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(PROCESS_NOISE)] * 2))
    updater, now, positions = ParticleUpdater(model, resampler=ESSResampler()), datetime(2000, 1, 1), []
    # Its state is x, vx, y, vy.
    draws = np.random.default_rng(0).multivariate_normal(START, START_COVARIANCE, count).T[[0, 2, 1, 3]]
    state = ParticleState(StateVectors(draws), log_weight=np.full(count, -np.log(count)), timestamp=now)
    for row in ranges:
        now += timedelta(seconds=PERIOD)
        detection = Detection(row, timestamp=now, measurement_model=model)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=now), detection))
        positions.append(np.asarray(state.mean)[::2, 0])
    return np.array(positions, dtype=float)
