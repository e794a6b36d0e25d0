"""The jitter in a time-domain model's origin of time, which no polynomial in the parameters follows.

SEOBNRv5 samples its waveform from the start onward, and puts zero where a spline through those samples
peaks. That errs by about a hundredth of a sample, depending on where between two samples the peak falls. The
true time from the start to the peak is smooth, though. So a fit to it tells where the peak falls, and a
short Fourier series in that place gives the error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled
from ...core.monomials import Monomials
from ..parameters.binary import VARIABLES, features
from .conditioning import Conditioning, Start
from .shapes import whiten

_DEGREES = (5, 4, 3)  # The highest that the calls can determine is used.
_CALLS_PER_TERM = 3.0
_HARMONICS = 3  # Of the Fourier series. The first also changes linearly across the region.
_ITERATIONS = 3  # Each takes the last one's jitter out of the durations.
# In samples. A fit that typically misses by more cannot tell where a peak falls. That also rules out the
# models that round their start to a whole sample, whose merger does not jitter.
_LARGEST_MISS = 0.05
_LEAST_GAIN = 1.5  # The series must cut the typical miss at a left-out call by this factor.
_LEAST_JITTER = 1e-7  # s; even at an SNR of 300, less changes ln L by only a few hundredths
_OUTLYING = 4.0  # In typical misses. A call that is further off lies at a kink of the model, and counts less.
# The names in an expansion file, which never change.
_ARRAYS = ("centre", "whitening", "recipe", "coefficients", "series")


@dataclass(frozen=True)
class OriginJitter:
    """How much later than a smooth model each binary's waveform arrives. `fit` makes one.

    Attributes
    ----------
    start : Start
    centre, whitening : ndarray
        Take the variables of `_described` to x, which is within 1 of zero for the fitted binaries.
    recipe, coefficients : ndarray
        A polynomial in x, for the log of the duration in samples for each solar mass.
    series : ndarray
        The jitter in samples, as coefficients of `_waves`.
    """

    start: Start
    centre: Array
    whitening: Array
    recipe: Array
    coefficients: Array
    series: Array

    @classmethod
    def fit(cls, binaries: Array, durations: Array, start: Start) -> Self | None:
        """Learn it from calls of the model. None unless they show a jitter that can be predicted.

        Parameters
        ----------
        binaries : ndarray, shape (columns, calls)
            As `features` takes them.
        durations : ndarray, shape (calls,)
            From each call's first sample to its origin of time, in s. NaN where it failed.
        start : Start
        """
        is_known = durations > 0
        if is_known.sum() < _CALLS_PER_TERM * (2 * _HARMONICS + 1):
            return None
        samples = durations[is_known] / start.step
        binaries = np.ascontiguousarray(binaries[:, is_known])
        masses_and_starts = _masses_and_starts(binaries, start)
        masses = masses_and_starts[:, 0]
        centre, whitening, x = whiten(_described(binaries, masses_and_starts).T, lean=True)
        waves_count = 2 * (_HARMONICS + x.shape[1])
        choices = (Monomials.up_to(x.shape[1], degree) for degree in _DEGREES)
        terms = next((one for one in choices if _CALLS_PER_TERM * (len(one) + waves_count) <= len(x)), None)
        if terms is None:
            return None

        # Times the duration, a change in its log is a change in samples.
        polynomial = terms(x) * samples[:, None]
        values = np.log(samples / masses) * samples
        coefficients, smooth_miss = _robust_fit(polynomial, values)
        if not _LEAST_JITTER / start.step < smooth_miss < _LARGEST_MISS:
            return None
        for _ in range(_ITERATIONS):
            waves = _waves(masses * np.exp(terms(x) @ coefficients), x)
            found, miss = _robust_fit(np.hstack([polynomial, waves]), values)
            coefficients, series = np.split(found, [len(terms)])
        if _LEAST_GAIN * miss > smooth_miss:
            return None
        return cls(start, centre, whitening, terms.recipe, coefficients, series)

    def __call__(self, binaries: Array) -> Array:
        """The delay in s of each column of `binaries`, which are as `features` takes them."""
        arrays = self.centre, self.whitening, self.recipe, self.coefficients, self.series
        # An origin that is put too late makes the waveform come early.
        return _jitters(binaries, _masses_and_starts(binaries, self.start), *arrays, -self.start.step)

    def to_arrays(self) -> dict[str, Array]:
        """The arrays of its file."""
        return {name: getattr(self, name) for name in _ARRAYS} | {"start": np.array(self.start, dtype=float)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """The inverse of `to_arrays`."""
        minimum_frequency, reference_frequency, is_early, step = arrays["start"].tolist()
        start = Start(minimum_frequency, reference_frequency, bool(is_early), step)
        return cls(start, *(np.array(arrays[name], order="C") for name in _ARRAYS))


def _masses_and_starts(binaries: Array, start: Start) -> Array:
    """Each binary's total mass in solar masses and start frequency in Hz. Shape (n, 2), NaN if unphysical."""
    found = []
    for chirp_mass, ratio, chi_1, chi_2, *_ in zip(*binaries.tolist(), strict=True):
        if not (chirp_mass > 0 and ratio > 0):
            found.append((np.nan, np.nan))
            continue
        mass_1 = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
        mass_2 = mass_1 * ratio
        own = Conditioning.of((mass_1, mass_2), (chi_1, chi_2), start.minimum_frequency, start.is_early)
        # SEOBNRv5 starts at the reference frequency if that is the lower.
        found.append((mass_1 + mass_2, min(own.start_frequency, start.reference_frequency or np.inf)))
    return np.array(found).reshape(-1, 2)


@compiled
def _described(binaries: Array, masses_and_starts: Array) -> Array:
    """The features, with the inverse orbital velocity at the start in place of the chirp mass.

    LAL's start frequency has kinks in the spins, so the duration is smooth only when that is given.
    """
    described = features(binaries)
    for i in range(len(masses_and_starts)):
        described[VARIABLES, i] = (masses_and_starts[i, 0] * masses_and_starts[i, 1]) ** (-1 / 3)
    return described


def _robust_fit(regressors: Array, values: Array) -> tuple[Array, float]:
    """Least squares in which outliers count less, and its median miss at a row that is left out."""
    weights = np.ones(len(values))
    for _ in range(_ITERATIONS):
        weighted = regressors * weights[:, None]
        inverse = np.linalg.pinv(weighted, rcond=1e-11)
        coefficients = inverse @ (values * weights)
        leverages = np.einsum("ij,ji->i", weighted, inverse)
        misses = np.abs(values - regressors @ coefficients) / np.maximum(1 - leverages, 1e-3)
        typical = float(np.median(misses))
        weights = 1 / np.maximum(misses / (_OUTLYING * typical + 1e-300), 1)
    return coefficients, typical


@compiled
def _waves(durations: Array, x: Array) -> Array:
    """The terms of the Fourier series, shape (n, terms), at `durations` in samples."""
    waves = np.empty((len(x), 2 * (_HARMONICS + x.shape[1])))
    for i in range(len(x)):
        for k in range(_HARMONICS):
            waves[i, 2 * k] = np.cos(2 * np.pi * (k + 1) * durations[i])
            waves[i, 2 * k + 1] = np.sin(2 * np.pi * (k + 1) * durations[i])
        for a in range(x.shape[1]):
            waves[i, 2 * (_HARMONICS + a)] = x[i, a] * waves[i, 0]
            waves[i, 2 * (_HARMONICS + a) + 1] = x[i, a] * waves[i, 1]
    return waves


@compiled
def _jitters(
    binaries: Array,
    masses_and_starts: Array,
    centre: Array,
    whitening: Array,
    recipe: Array,
    coefficients: Array,
    series: Array,
    scale: float,
) -> Array:
    """The series times `scale` for each binary. It is zero beyond the fit, where the place is unknown."""
    described = _described(binaries, masses_and_starts)
    masses = masses_and_starts[:, 0]
    x = np.zeros((len(masses), len(whitening)))
    durations = np.empty(len(masses))
    monomials = np.ones(len(recipe))
    for i in range(len(masses)):
        for a in range(len(whitening)):
            for b in range(len(centre)):
                x[i, a] += whitening[a, b] * (described[VARIABLES + b, i] - centre[b])
        total = coefficients[0]
        for term in range(1, len(recipe)):
            monomials[term] = monomials[recipe[term, 0]] * x[i, recipe[term, 1]]
            total += coefficients[term] * monomials[term]
        durations[i] = masses[i] * np.exp(total)
    waves = _waves(durations, x)
    jitters = np.zeros(len(masses))
    for i in range(len(masses)):
        reach = 0.0
        for a in range(len(whitening)):
            reach += x[i, a] * x[i, a]
        if reach <= 1 and masses[i] > 0:
            for term in range(len(series)):
                jitters[i] += scale * series[term] * waves[i, term]
    return jitters
