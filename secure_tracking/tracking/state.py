"""A target's state as named blocks. Only this file knows where each lies."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError

_NEEDS = "needs a name of its own, a finite sigma and a positive time."


class Block(NamedTuple):
    """Terms of the state that start at 0 ± `sigma`, and keep that spread while they drift over `time` seconds."""

    name: str
    size: int = 1
    sigma: float = 0.0
    time: float = math.inf


class StateLayout:
    """Position and velocity lead the state, as the motion models and the filters expect. Then come the `blocks`."""

    def __init__(self, dimensions: int, blocks: Sequence[Block]) -> None:
        self.blocks = [Block("position", dimensions), Block("velocity", dimensions), *blocks]
        self.shape = tuple([block[:2] for block in self.blocks])
        self._slices, self.size, self._indices = _arranged(self.shape)
        for name, _, sigma, time in self.blocks:
            if not (0 <= sigma < math.inf and time > 0):
                raise InputError(f"The block {name!r} {_NEEDS}")

    def __contains__(self, name: str) -> bool:
        return name in self._slices

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def index(self, name: str, place: int = 0) -> int:
        return self._slices[name].start + place

    def indices(self, *names: str) -> Array:
        """The array is shared, so nobody may change it."""
        if names not in self._indices:
            terms = [term for name in names for term in range(self.size)[self._slices[name]]]
            self._indices[names] = np.array(terms, np.int64)
        return self._indices[names]

    def through(self, name: str) -> int:
        """How many terms there are up to the end of this block."""
        return self._slices[name].stop

    def drifts_after(self, name: str) -> list[tuple[float, float]]:
        """The sigma and the time of each later term."""
        return [(block.sigma, block.time) for block in self.blocks for _ in range(block.size)][self.through(name) :]

    def sigmas(self) -> Array:
        return np.array([sigma for _, size, sigma, _ in self.blocks for _ in range(size)], float)

    def prior(self) -> tuple[Array, Array]:
        """The mean and covariance before any measurement. Position and velocity are left at 0."""
        return np.zeros(self.size), np.diag(self.sigmas() ** 2)

    def taken_from(self, other: "StateLayout", mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The prior, with every block that the other layout has too copied from its moments."""
        if self.shape == other.shape:
            return mean.copy(), covariance.copy()
        shared = [block[0] for block in self.shape if block in other.shape]
        ours, theirs = self.indices(*shared), other.indices(*shared)
        own_mean, own_covariance = self.prior()
        own_mean[ours], own_covariance[np.ix_(ours, ours)] = mean[theirs], covariance[np.ix_(theirs, theirs)]
        return own_mean, own_covariance


@functools.lru_cache(maxsize=256)
def _arranged(shape: tuple[tuple[str, int], ...]) -> tuple[dict[str, slice], int, dict[tuple[str, ...], Array]]:
    """The slices and the size, and room for `indices`. A search makes many layouts that differ only in their sigmas."""
    slices, end = dict[str, slice](), 0
    for name, size in shape:
        if name in slices or not size >= 0:
            raise InputError(f"The block {name!r} {_NEEDS}")
        slices[name], end = slice(end, end + size), end + size
    return slices, end, {}
