"""An aligned-spin waveform as a sum of harmonics, solved from the generator at a few viewing angles.

With spins along the orbit, each harmonic (l, m) enters the polarisations as

    plus  =    g(f) * exp(i m phase) * (Y(l, m) + (-1)^l Y(l, -m))
    cross = -i g(f) * exp(i m phase) * (Y(l, m) - (-1)^l Y(l, -m))

where Y are the spin-weighted spherical harmonics at the inclination, normalised as in `twist.rotations`. So
no approximant needs its own code.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from ...core.arrays import Array, Parameters
from ..parameters.parameter_map import ParameterMap
from .generators import is_time_domain, reference_frequency
from .nodes import Nodes
from .protocol import SLOW
from .source import Source
from .twist.intrinsic import Intrinsic
from .twist.rotations import MAX_DEGREE, HarmonicSet, angular_polynomials

_CANDIDATES = [(2, 2)] + [
    (degree, m) for degree in range(2, MAX_DEGREE + 1) for m in range(degree, 0, -1) if (degree, m) != (2, 2)
]
_PRESENT = 3e-4  # The share of the amplitude from which a harmonic counts: 0.1 in SNR at an SNR of 300.
# Models that are sums of harmonics leave 1e-3 or less unexplained, and others a tenth or more.
_UNEXPLAINED = 0.03
_SAME = 1e-7  # Two routes to the same modes differ by rounding alone.


def has_higher_modes(at_phase: Callable[[float], Array]) -> bool:
    """Whether the orbital phase does more than rotate a waveform, which `at_phase` gives for any phase."""
    first = at_phase(0.0).copy()
    second = at_phase(1.0)
    return bool(np.linalg.norm(second - first * np.exp(2j)) > _PRESENT * np.linalg.norm(first))


def _mixing(modes: Array, angles: Array) -> Array:
    """The matrix from harmonics to plus and cross at each row of `angles`: inclination and phase, in rad."""
    inclination, phase = angles.T
    orders = modes[:, 1, None, None]
    table = np.array([angular_polynomials(degree, m, m) for degree, m in modes.tolist()])
    angular = polynomial.polyval(np.cos(inclination), np.moveaxis(table, 2, 0))
    factors = angular * np.sin(inclination) ** (orders % 2) * np.exp(1j * orders * phase)
    return (factors * np.array([1, -1j])[:, None]).transpose(2, 1, 0).reshape(-1, len(modes))


def _best_views(modes: Array, count: int) -> Array:
    choices = np.random.default_rng(0).uniform([0.3, 0], [np.pi - 0.3, 2 * np.pi], (30, count, 2))
    return min(choices, key=lambda angles: np.linalg.cond(_mixing(modes, angles)))


@cache
def _survey_angles() -> Array:
    return _best_views(np.array(_CANDIDATES), 10)


def _refusal(approximant: str) -> str:
    cause = (
        f"{approximant or 'This source model'} does not depend on theta_jn and phase as an aligned-spin "
        "binary on a circular orbit does, so it has no natural form. "
    )
    alternative = "Use TaylorF2Ecc for a small eccentricity, or p" if approximant == "EccentricFD" else "P"
    return f"{cause}{alternative}ass coordinates=[...] for the all-parameter form."


class AlignedModel:
    """A `WaveformModel` for any source model with aligned spins. It finds which harmonics there are.

    Parameters
    ----------
    source : Source
    parameter_map : ParameterMap
    trials : sequence of dict
        Typical source parameters.
    frequencies : ndarray
        In Hz.
    weights : ndarray
        The noise weight of each frequency.
    """

    def __init__(
        self,
        source: Source,
        parameter_map: ParameterMap,
        trials: Sequence[Parameters],
        frequencies: Array,
        weights: Array,
    ) -> None:
        self.reference_frequency = reference_frequency(source.generator)
        self.spacing = 0.0 if source.is_sparse else 1 / source.generator.duration
        self.cost = SLOW if is_time_domain(source.generator) else 1.0
        self._map = parameter_map
        self._source = source
        candidates = np.array(_CANDIDATES)
        angles = _survey_angles()
        mixing = _mixing(candidates, angles)
        strength = np.zeros(len(candidates))
        for trial in trials:
            seen = source.aligned(trial, angles, frequencies)
            if seen is None or not np.any(seen):
                continue
            seen = seen * np.sqrt(weights)
            solved = np.linalg.lstsq(mixing, seen, rcond=None)[0]
            if np.linalg.norm(mixing @ solved - seen) > _UNEXPLAINED * np.linalg.norm(seen):
                raise NotImplementedError(_refusal(source.approximant))
            strength = np.maximum(strength, np.linalg.norm(solved, axis=1) / np.linalg.norm(solved))
        if strength[0] < 0.1:
            raise ValueError(
                f"{source.approximant or 'The waveform'} fails, or has no (2, 2) harmonic in the band, "
                "across the priors. Check the mass priors, the band and any mode_array."
            )
        self.harmonics = HarmonicSet.of(candidates[strength > _PRESENT].tolist(), precesses=False)
        self.modes = self.harmonics.modes
        count = len(self.modes)
        self._views = np.zeros((1, 2)) if count == 1 else _best_views(self.modes, count // 2 + 1)
        self._mixing = _mixing(self.modes, self._views)
        self._unmixing = np.linalg.pinv(self._mixing)
        # The combinations of the polarisations that no harmonic contributes to.
        self._unreachable = np.linalg.svd(self._mixing)[0][:, count:].conj().T
        self._mode_factors = self._match_single_modes(trials, frequencies) if count > 1 else None

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return Nodes(band, 0)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        sources = self._map.aligned_sources(intrinsic.aligned.T)
        frequencies = nodes.frequencies
        solved = np.zeros((len(sources), len(self.modes), len(frequencies)), dtype=complex)
        left = [i for i, source in enumerate(sources) if not self._from_modes(source, frequencies, solved[i])]
        solved[left] = self._from_views([sources[index] for index in left], frequencies)
        return solved * self._map.call_distances(intrinsic.aligned.T)[:, None, None]

    def _from_views(self, sources: Sequence[Parameters], frequencies: Array) -> Array:
        seen = np.zeros((len(sources), len(self._mixing), len(frequencies)), dtype=complex)
        for index, source in enumerate(sources):
            if (found := self._source.aligned(source, self._views, frequencies)) is not None:
                seen[index] = found
        solved = self._unmixing @ seen
        # A spin that outweighs the orbit turns a precessing approximant's frame over. That counts as failing.
        solved[~(_power(self._unreachable @ seen) <= 0.1 * _power(seen))] = 0
        return solved

    def _from_modes(self, source: Parameters, frequencies: Array, out: Array) -> bool:
        """Fill `out` from LAL's single modes if they serve, in under half the time of whole waveforms."""
        # The factors are those of the usual order of the masses.
        if self._mode_factors is None or self._source.direct is None or source["mass_1"] < source["mass_2"]:
            return False
        try:
            out[:] = self._source.direct.modes(source, self.modes, frequencies) * self._mode_factors
        except RuntimeError:
            return False
        return True

    def _match_single_modes(self, trials: Sequence[Parameters], frequencies: Array) -> Array | None:
        """The constant that turns each of LAL's modes into its harmonic, if one fits every trial."""
        direct = self._source.direct
        if direct is None or not direct.has_single_modes:
            return None
        trials = [_heavier_first(trial) for trial in trials]
        expected = np.hstack(list(self._from_views(trials, frequencies)))
        try:
            found = np.hstack([direct.modes(trial, self.modes, frequencies) for trial in trials])
        except RuntimeError:
            return None
        power = np.sum(np.abs(found) ** 2, axis=1, keepdims=True)
        if not np.all(power > 0):
            return None
        factors = np.sum(expected * found.conj(), axis=1, keepdims=True) / power
        return (
            factors if np.linalg.norm(found * factors - expected) < _SAME * np.linalg.norm(expected) else None
        )


def _power(spectra: Array) -> Array:
    parts = spectra.view(float)
    return np.einsum("ijk,ijk->i", parts, parts)


def _heavier_first(source: Parameters) -> dict[str, float]:
    lighter, heavier = sorted([source["mass_1"], source["mass_2"]])
    return {**source, "mass_1": heavier, "mass_2": lighter}
