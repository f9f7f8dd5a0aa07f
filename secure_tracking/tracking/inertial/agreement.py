"""Finds an IMU that is late or mirrored, by correlating its accelerations with those of a track without it.

The samples are integrated again under each variant of the gyro. Each variant, in a mirror or not and at each lag, is
one account of the track's accelerations. A fault is an account that is far likelier than the IMU as it is.
"""

import itertools
import math

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.tracking.inertial.path import POSITION, InertialPath, Sample, integrate_variants
from secure_tracking.tracking.mixture import Mixture

_TICK = 100_000_000
# In ticks: the spacing of a third difference, which leaves out a tilt and the track's noise, and the longest delay.
_SPACING, _LONGEST = 10, 25
_MEMORY, _LONGEST_GAP, _LOOK_EVERY = 600, 50, 10  # ticks
_LATE = 3  # ticks, from which the filter's own term for a delay no longer serves
# Gains on the rates: as they are, with each set of axes reversed, and in degrees. Reversing an axis of the
# accelerometer gives the mirror image of one of these.
_GAINS = np.array([*itertools.product((1.0, -1.0), repeat=3), [math.pi / 180] * 3])
_LAGS = np.arange(-_LONGEST, _LONGEST + 1)
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
# The logarithm of the odds at which a fault is named, the share of it at which that is taken back, and what an
# account pays for a second fault.
_NAMED, _KEPT, _SECOND = 8.0, 0.5, 3.0
# The share of the track's accelerations that no account is asked to explain, and by what factor a fault must leave
# less unexplained. Without that, chance alone would name one in a long run.
_UNEXPLAINED, _BETTER = 0.05, 1.3
_STIRRED = 0.1  # m: the size of a third difference beyond what vibration gives
_MIRRORED = (
    "fits the ranges only with an axis mirrored, so it is not used. "
    "Check that the accelerometer's and the gyro's axes agree, and that they and the site's are right-handed."
)
_DEGREES = "fits the ranges only if its rates are in degrees a second, so it is not used. Give them in rad/s."


class Agreement:
    """All that it holds is immutable. `fault` is in words that follow "The IMU".

    `is_stirred` says whether the IMU has lately felt accelerations that ranges could confirm.
    """

    __slots__ = ("_count", "_felt", "_jerks", "_last", "_points", "_run", "_sums", "_tick", "_variants", "fault")

    def __init__(self) -> None:
        self.fault: str | None = None
        self._tick, self._run, self._count, self._felt = 0, 0, 0, 0.0
        self._last: Sample | None = None
        self._variants = np.empty((0, 0))
        # At each tick: the track's point, or NaN, and then each variant's. The jerks have the newest first.
        self._points: tuple[Array, ...] = ()
        self._jerks = np.full((_LONGEST + 1, 1 + len(_GAINS)), np.nan, complex)
        # For each variant and lag: the products as they are and in a mirror, both energies, and the energy's square.
        self._sums = np.zeros((5, len(_GAINS), len(_LAGS)), complex)

    @property
    def is_stirred(self) -> bool:
        return self._felt > _STIRRED**2

    def add(self, stamp: int, free: Mixture, path: InertialPath) -> None:
        if (last := stamp // _TICK) == self._tick:
            return
        if not 0 < last - self._tick < _LONGEST_GAP:
            self._tick, self._last = last - 1, None
        shown, flat = free.shown, free.shown.flatness
        # The track itself may be the mirror image in an upright plane.
        is_ambiguous = len(free.hypotheses) > 1 and flat is not None and flat.is_exact and flat.axes[0][2] ** 2 < 0.5
        is_seen, mean, d = last - self._tick < _SPACING and not is_ambiguous, shown.filter.mean, shown.model.dimensions
        for tick in range(self._tick + 1, last + 1):
            before, self._last = self._last, (sample := path.at(tick * _TICK))
            if sample is None:
                continue
            if sample.run != self._run:
                self._run, self._sums, self.fault, before = sample.run, 0 * self._sums, None, None
            if before is None:
                self._variants, self._points = np.tile(sample.numbers, (len(_GAINS), 1)), ()
                self._jerks = np.nan * self._jerks
            else:
                self._variants = integrate_variants(self._variants, _GAINS, before.numbers, sample.numbers, _TICK / 1e9)
            seen = complex(*mean[:2]) - complex(*mean[d : d + 2]) * (stamp - tick * _TICK) / 1e9 if is_seen else np.nan
            points = np.append(seen, self._variants[:, POSITION] @ (1, 1j, 0))
            self._points = (*self._points[-3 * _SPACING :], points)
            if len(self._points) > 3 * _SPACING:
                self._correlate(_THIRD_DIFFERENCE @ self._points[::_SPACING])
        self._tick = last

    def _correlate(self, newest: Array) -> None:
        self._jerks = jerks = np.vstack([newest, self._jerks[:-1]])
        seen, felt = jerks[np.maximum(_LAGS, 0), 0], jerks[np.maximum(-_LAGS, 0), 1:].T
        is_whole = ~np.isnan(seen + felt[0])
        seen, felt = np.where(is_whole, seen, 0), np.where(is_whole, felt, 0)
        energy = abs(seen) ** 2
        self._sums = sums = (1 - 1 / _MEMORY) * self._sums
        for total, term in zip(sums, (seen * felt.conj(), seen * felt, abs(felt) ** 2, energy, energy**2), strict=True):
            total += term
        self._count += 1
        self._felt += (abs(newest[1]) ** 2 - self._felt) / min(self._count, _MEMORY // 4)
        if self._count % _LOOK_EVERY == 0 and self.is_stirred:
            self.fault = self._verdict()

    def _verdict(self) -> str | None:
        felt, seen, squares = self._sums[2:].real
        unexplained = 1 + _UNEXPLAINED - abs(self._sums[:2]) ** 2 / (felt * seen + 1e-60)
        # One burst of motion is few samples, however long the rest around it.
        samples = 2 * seen**2 / (squares + 1e-60) / _SPACING
        gain = np.log(unexplained[0, 0, abs(_LAGS) < _LATE].min() / unexplained) / (_KEPT if self.fault else 1.0)
        odds = samples * gain * (gain > math.log(_BETTER))
        odds[1, :, abs(_LAGS) >= _LATE] -= _SECOND
        odds[0, 1:, abs(_LAGS) >= _LATE] -= _SECOND
        mirrored, variant, at = np.unravel_index(np.argmax(odds), odds.shape)
        if odds.max() < _NAMED:
            return None
        if mirrored or variant:
            return _DEGREES if variant == len(_GAINS) - 1 else _MIRRORED
        lag = _LAGS[at] * _TICK / 1e9
        return (
            f"is about {abs(lag):.1f} s {'late' if lag > 0 else 'early'}, so it is not used. "
            "Stamp its samples when they are taken, on the ranges' clock."
        )
