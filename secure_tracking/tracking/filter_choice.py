"""From the name of a filter to the filter."""

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.filters.base import Filter
from secure_tracking.filters.bootstrap_pf import BootstrapParticleFilter
from secure_tracking.filters.compiled import CompiledGaussianParticleFilter, CompiledTobitFilter
from secure_tracking.filters.gaussian_pf import GaussianParticleFilter
from secure_tracking.filters.tobit import TobitFilter
from secure_tracking.jit import COMPILING
from secure_tracking.models.motion import MotionModel
from secure_tracking.site.site import Site

_ROUGHENING = 0.3


def make_filter(site: Site, motion: MotionModel, mean: Array, covariance: Array, rng: np.random.Generator) -> Filter:
    name, particles = site.filter.name, site.filter.particles
    if name == "bootstrap-pf":
        return BootstrapParticleFilter(motion, mean, covariance, particles or 2000, rng, _ROUGHENING)
    if name == "tobit":
        return (CompiledTobitFilter if COMPILING else TobitFilter)(motion, mean, covariance)
    kind = CompiledGaussianParticleFilter if COMPILING else GaussianParticleFilter
    return kind(motion, mean, covariance, particles or 200, rng)
