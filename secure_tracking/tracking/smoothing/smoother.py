"""Solves one target's whole recording as one problem: its path, the calibration, the odometry and all the noises."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.site.area import Area
from secure_tracking.site.site import Site
from secure_tracking.tracking.estimate import Learned
from secure_tracking.tracking.odometry.feed import OdometryPose
from secure_tracking.tracking.odometry.motion import ODOMETRY_BLOCKS
from secure_tracking.tracking.ranging.model import RangeModel, noise_of, range_blocks
from secure_tracking.tracking.smoothing.learning import local_levels, refit_ranges
from secure_tracking.tracking.smoothing.problem import Solution
from secure_tracking.tracking.smoothing.setup import Path, Setup
from secure_tracking.tracking.smoothing.solver import solve
from secure_tracking.tracking.state import Block, StateLayout
from secure_tracking.transport.reading import Reading

ROUNDS = 12
_SETTLING_ROUNDS = 3  # the last ones, in which no noise changes
_MOST_SLOTS = 48
_DAMPING = 0.7
# A noise level is learned from this many degrees of freedom around a knot. The usual level counts for these.
_REACH, _USUAL_WEIGHT = 4.0, 0.25
_SLOW_BLOCKS = "slow_errors", "lasting_errors", "common_error"
_MOST_SLOW_GAIN, _SLOW_WEIGHT = 100.0, 20.0


def smooth(
    site: Site,
    target: str,
    filtered: Path,
    learned: Learned,
    readings: Sequence[Reading],
    odometry: Sequence[OdometryPose] = (),
    on_round: Callable[[], object] = lambda: None,
) -> Path:
    """The path at the `filtered` one's stamps, which is where the search starts. The inputs are in time order."""
    height, driven = site.height_of(target), bool(odometry) and bool(np.isfinite(filtered.yaws).mean() > 0.2)
    model = _model(learned.site, height, driven, site.area_of(target))
    layout, setup = model.layout, Setup(site, model, filtered, learned, readings, odometry if driven else ())
    motion, solution, sigma, levels = setup.motion, setup.solution, learned.sigma, setup.first_levels
    stated, least = motion.drift_variances.copy(), max(learned.slow_gain, 1.0)
    gains = dict.fromkeys(_SLOW_BLOCKS, least)
    for number in range(ROUNDS):
        components, share = noise_of(site.noise, sigma).components, _DAMPING if number else 1.0
        step = refit_ranges(setup.seen, setup.link, solution, motion.nominal, components, model.dimensions, share)
        if 1 < number <= ROUNDS - _SETTLING_ROUNDS:
            if site.noise.learn:
                sigma *= math.exp(min(max(step, -0.3), 0.3))
                sigma = max(sigma, min(site.noise.least_sigma, site.noise.sigma))
            for source, (low, high) in enumerate(setup.level_bounds):
                levels[source] = np.clip(_relearned(levels[source], solution, source), low, high)
            # Without odometry, larger slow errors and a calmer path explain the ranges as well as the truth does.
            for name in _SLOW_BLOCKS * driven:
                size, freedom = solution.drifts[:, layout[name]].sum(1) + _SLOW_WEIGHT / 2
                gains[name] = min(max(gains[name] * size / freedom, least), _MOST_SLOW_GAIN * least)
        for name, gain in gains.items():
            terms = layout.indices(name) - layout.through("velocity")
            motion.drift_variances[terms] = gain * stated[terms]
        motion.noises[:] = (levels * setup.exposures + setup.least_noises).T
        solve(setup.terms, motion, setup.seen, *setup.prior(), solution)
        if model.side:
            solution.states[:, 2] = model.side * np.abs(solution.states[:, 2])
        on_round()
    return setup.path()


def _model(site: Site, height: float | None, driven: bool, area: Area | None) -> RangeModel:
    """The filter's blocks, and for each sensor an error between its bias and its slow error in pace."""
    blocks = range_blocks(site, _MOST_SLOTS, driven)
    slots = next(block.size for block in blocks if block.name == "slow_errors")
    blocks += [Block("lasting_errors", slots, site.calibration.slow_sigma), *ODOMETRY_BLOCKS * driven]
    return RangeModel(site, height, StateLayout(3 if height is None else 2, blocks), area)


def _relearned(levels: Array, solution: Solution, source: int) -> Array:
    sizes, freedoms = (np.ascontiguousarray(part[:, source]) for part in (solution.sizes, solution.freedoms))
    weights = np.maximum(freedoms, 0.0) + 1e-12
    usual = math.exp(np.average(np.log(levels), weights=weights))
    return local_levels(levels, np.maximum(sizes, 0.0), freedoms, _REACH, usual, _USUAL_WEIGHT)
