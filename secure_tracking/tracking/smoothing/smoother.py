"""Solves one target's whole recording as one problem: its path, the calibration, the odometry and all the noises."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import TrackHealth
from secure_tracking.tracking.odometry.feed import OdometryPose
from secure_tracking.tracking.odometry.motion import ODOMETRY_BLOCKS
from secure_tracking.tracking.ranging.model import RangeModel, noise_of, range_blocks
from secure_tracking.tracking.smoothing.learning import local_levels, refit_ranges
from secure_tracking.tracking.smoothing.problem import Solution
from secure_tracking.tracking.smoothing.setup import Path, Setup
from secure_tracking.tracking.smoothing.solver import solve
from secure_tracking.tracking.state import StateLayout
from secure_tracking.transport.reading import Reading

ROUNDS = 12
_MOST_SLOTS = 48
_DAMPING = 0.7
_REACH = 4.0
_PRIOR_WEIGHT = 1.0
_SLOW_GAINS = 1.0, 100.0
_SLOW_WEIGHT = 20.0


def smooth(
    site: Site,
    target: str,
    filtered: Path,
    health: TrackHealth,
    readings: Sequence[Reading],
    odometry: Sequence[OdometryPose] = (),
    on_round: Callable[[], object] = lambda: None,
) -> Path:
    """The path at the `filtered` one's stamps, which is where the search starts. The inputs are in time order."""
    height, driven = site.height_of(target), bool(odometry) and np.isfinite(filtered.yaws).mean() > 0.2
    layout = StateLayout(3 if height is None else 2, [*range_blocks(site, _MOST_SLOTS), *ODOMETRY_BLOCKS * int(driven)])
    model = RangeModel(site, height, layout)
    setup = Setup(model, filtered, health, readings, odometry if driven else ())
    motion, solution, sigma, slow_gain = setup.motion, setup.solution, health.sigma, 1.0
    levels, slow = (
        setup.first_levels.copy(),
        slice(setup.terms.first_slow - 2 * model.dimensions, setup.terms.end_slow - 2 * model.dimensions),
    )
    for number in range(ROUNDS):
        components = noise_of(site.noise, sigma).components
        step = refit_ranges(
            setup.seen, setup.link, solution, motion.nominal, components, model.dimensions, _DAMPING if number else 1.0
        )
        if number > 1:
            if site.noise.learn:
                sigma = max(sigma * math.exp(min(max(step, -0.3), 0.3)), min(site.noise.least_sigma, site.noise.sigma))
            for source, (least, most) in enumerate(setup.level_bounds):
                levels[source] = np.clip(_relearned(levels[source], solution, source), least, most)
            size, freedom = solution.sizes[:, 3].sum(), solution.freedoms[:, 3].sum()
            slow_gain = min(
                max((slow_gain * size + _SLOW_WEIGHT) / (freedom + _SLOW_WEIGHT), _SLOW_GAINS[0]), _SLOW_GAINS[1]
            )
            motion.drift_variances[slow] = slow_gain * site.calibration.slow_sigma**2
        motion.noises[:] = (levels * setup.exposures + setup.least_noises).T
        solve(setup.terms, motion, setup.seen, *setup.prior(), solution)
        if model.side:
            solution.states[:, 2] = model.side * np.abs(solution.states[:, 2])
        on_round()
    return setup.path()


def _relearned(levels: Array, solution: Solution, source: int) -> Array:
    sizes, freedoms = (np.ascontiguousarray(part[:, source]) for part in (solution.sizes, solution.freedoms))
    weights = np.maximum(freedoms, 0.0) + 1e-12
    usual = math.exp(np.average(np.log(levels), weights=weights))
    return local_levels(levels, np.maximum(sizes, 0.0), freedoms, _REACH, usual, _PRIOR_WEIGHT)
