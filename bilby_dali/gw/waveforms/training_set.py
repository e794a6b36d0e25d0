"""True waveforms at a few hundred frequencies, each with an unwrapped phase."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, Parameters
from ...core.compiled import compiled
from ...core.rows import Rows
from ...core.splines import spline
from ...core.trigonometry import phasor
from ..detectors.observation import Observation
from ..parameters.binary import features, inspiral_phase
from ..parameters.parameter_map import ParameterMap
from .aligned_model import AlignedModel
from .generators import unconverted
from .lal_limits import require_safe_priors
from .protocol import WaveformModel
from .source import Source
from .twist.intrinsic import Intrinsic

_NODE_SPACING = 0.015  # in ln f; it resolves a ringdown
_FEWEST_NODES = 16  # Even a narrow band needs so many for its splines.
_THINNINGS = (3, 2)  # The matched filter's linear interpolation would not bear more.
_FAINT = 1e-5  # The share of the greatest amplitude below which a phase is not followed.


@dataclass(frozen=True)
class TrainingSet(Rows):
    """Waveforms at points of the prior. Each array has one row per point.

    Attributes
    ----------
    points : ndarray, shape (n, free parameters)
    features : ndarray, shape (n, features)
    harmonics : ndarray of complex, shape (n, harmonics, nodes)
        At 1 Mpc, divided by f^(-7/6).
    remainder : ndarray, shape (n, nodes)
        The dominant harmonic's phase less `inspiral_phase`, in rad. It is continuous in frequency,
        but from one point to the next it may jump by whole turns.
    """

    points: Array
    features: Array
    harmonics: Array
    remainder: Array


class Waveforms:
    """Makes training sets for one analysis.

    Parameters
    ----------
    observation : Observation
    generator : bilby.gw.WaveformGenerator
    parameter_map : ParameterMap
    model : WaveformModel, optional
        The generator's harmonics with aligned spins. By default they are solved from its polarisations.

    Attributes
    ----------
    observation : Observation
        The data, cut to the band in which the waveform exists.
    nodes : ndarray
        The training sets' frequencies, in Hz.
    detector_weights : ndarray, shape (detectors, nodes)
        Quadrature weights on the nodes, for waveforms divided by f^(-7/6).
    weights : ndarray, shape (nodes,)
        Their sum over detectors.
    model : WaveformModel
    modes : ndarray of int, shape (harmonics, 2)
    angular : ndarray, shape (harmonics, 2, coefficients)
        As in `HarmonicSet`, but for the training sets' harmonics, which are those of spherical harmonics.
    """

    def __init__(
        self,
        observation: Observation,
        generator: Any,
        parameter_map: ParameterMap,
        model: WaveformModel | None = None,
    ) -> None:
        self.parameter_map = parameter_map
        generator = copy.copy(generator)
        generator.parameter_conversion = unconverted
        generator._cache = dict.fromkeys(generator._cache)
        require_safe_priors(generator, parameter_map.prior, parameter_map.converted)
        trials = _trials(parameter_map)
        self.source = Source(generator, [trial | {"theta_jn": 1.0, "phase": 0.5} for trial in trials])
        self.observation = _within_waveform(observation, self.source, trials[0])
        self.reference_frequency = generator.waveform_arguments.get("reference_frequency", 50.0)
        self._use_nodes(_choose_nodes(self.observation.frequencies, self.source.is_sparse and model is None))
        weights = self.weights * self.nodes ** (7 / 3)
        self.model = model or AlignedModel(self.source, parameter_map, trials, self.nodes, weights)
        self.modes = self.model.harmonics.modes
        self._scales = np.sqrt((2 * self.modes[:, :1] + 1) / np.pi)
        self.angular = self.model.harmonics.angular * self._scales[..., None]

    def _use_nodes(self, nodes: Array) -> None:
        self.nodes = nodes
        frequencies = self.observation.frequencies
        left = np.clip(np.searchsorted(nodes, frequencies) - 1, 0, len(nodes) - 2)
        share = (frequencies - nodes[left]) / np.diff(nodes)[left]
        self.detector_weights = np.array(
            [
                np.bincount(left, weights * (1 - share), len(nodes))
                + np.bincount(left + 1, weights * share, len(nodes))
                for weights in self.observation.weights * frequencies ** (-7 / 3)
            ]
        )
        self.weights = self.detector_weights.sum(axis=0)

    def thinned(self, points: Array, tolerance: float) -> "Waveforms":
        """The same on fewer nodes, if they give the waveforms at `points` to a fractional `tolerance`."""
        expected = self.training_set(points)
        for step in _THINNINGS if len(expected) and len(self.nodes) >= _FEWEST_NODES * _THINNINGS[0] else ():
            coarse = copy.copy(self)
            coarse._use_nodes(self.nodes[[0, *range(1, len(self.nodes) - step, step), -1]])
            found = coarse.training_set(expected.points)
            if len(found) == len(expected):
                misses = coarse._interpolate(found, self.nodes) - expected.harmonics
                errors, powers = (
                    np.sum(np.abs(x) ** 2, axis=1) @ self.weights for x in (misses, expected.harmonics)
                )
                if np.all(errors < tolerance**2 * powers):
                    return coarse
        return self

    def _interpolate(self, known: TrainingSet, frequencies: Array) -> Array:
        """The harmonics at other frequencies, in the way that a patch's tables take them there."""
        harmonics = []
        for index, m in enumerate(self.modes[:, 1].tolist()):
            smooth = known.harmonics[:, index] * phasor(
                -self.phase(known.features, known.remainder, self.nodes, m)
            )
            turns = phasor(self.phase(known.features, known.remainder, frequencies, m))
            harmonics.append(spline(self.nodes, smooth)(frequencies) * turns)
        return np.stack(harmonics, axis=1)

    def features(self, points: Array) -> Array:
        """The features of each point, shape (n, features). No waveform is generated."""
        return features(self.parameter_map.binaries(points)).T

    def training_set(self, points: Array) -> TrainingSet:
        """The waveforms at `points`, leaving out any that fail or are silent in the band."""
        binaries = self.parameter_map.binaries(points)
        in_plane = np.zeros((len(points), 2), dtype=complex)
        intrinsic = Intrinsic(binaries.T, in_plane, np.zeros(len(points)))
        harmonics = self.model(intrinsic, self.model.nodes(self.nodes))
        harmonics *= self.nodes ** (7 / 6) / self._scales
        valid = np.abs(harmonics[:, 0]) ** 2 @ self.weights > 0
        harmonics = harmonics[valid]
        described = features(binaries).T[valid]
        remainder = _unwrap(harmonics[:, 0], inspiral_phase(described, self.nodes), self.nodes)
        return TrainingSet(points[valid], described, harmonics, remainder)

    def phase(self, features: Array, remainder: Array, frequencies: Array, m: int = 2) -> Array:
        """A waveform's phase, or each row's, at `frequencies`, scaled to harmonic `m` as in the inspiral."""
        return harmonic_phase(features, remainder, self.nodes, frequencies, m)


def harmonic_phase(features: Array, remainder: Array, nodes: Array, frequencies: Array, m: int = 2) -> Array:
    """`Waveforms.phase` for a `remainder` that is given at `nodes`."""
    dominant = frequencies * (2 / m)
    inside = np.clip(dominant, nodes[0], nodes[-1])
    curve = spline(nodes, remainder)
    smooth = curve(inside)
    if m != 2:
        smooth += curve(inside, 1) * (dominant - inside)
    return m / 2 * (inspiral_phase(features, dominant) + smooth)


def _trials(parameter_map: ParameterMap) -> list[dict[str, float]]:
    """Two binaries at which to examine the waveform: unequal enough to show odd harmonics, and heavy.

    Both avoid the prior's corners, where precessing approximants misbehave even with aligned spins.
    """
    binaries = parameter_map.binaries(parameter_map.survey)
    strangeness = np.abs(np.log(binaries[1] / 0.4)) + np.abs(binaries[2:4]).sum(axis=0)
    ordinary = np.argsort(strangeness)[:40]
    chosen = dict.fromkeys([ordinary[0], ordinary[np.argmax(binaries[0, ordinary])]])
    return [parameter_map.aligned_source(binaries[:, index]) for index in chosen]


def _within_waveform(observation: Observation, source: Source, trial: Parameters) -> Observation:
    frequencies = observation.frequencies
    inside = (frequencies >= source.band[0]) & (frequencies <= source.band[1]) & (frequencies > 0)
    inside &= observation.weights.any(axis=0)
    last = np.flatnonzero(inside)[-1:]
    inside[last] &= ~np.isclose(frequencies[last], source.silent_edge, rtol=1e-12)
    if not source.is_sparse and (polarisations := source(trial, frequencies)) is not None:
        inside[: np.argmax(polarisations[0] != 0)] = False
    if inside.sum() < 8:
        raise ValueError("The waveform's band misses the detectors'. Check minimum_frequency in both.")
    band = slice(*np.flatnonzero(inside)[[0, -1]] + [0, 1])
    return observation.within(band)


def _choose_nodes(frequencies: Array, is_sparse: bool) -> Array:
    low = frequencies[0]
    high = frequencies[-1]
    nodes = np.geomspace(low, high, max(_FEWEST_NODES, int(np.log(high / low) / _NODE_SPACING)))
    # A short first step gives the phase's slope without ambiguity.
    nodes = np.insert(nodes, 1, low + (nodes[1] - low) / 10)
    if is_sparse:
        return nodes
    return frequencies[np.unique(np.minimum(np.searchsorted(frequencies, nodes), len(frequencies) - 1))]


def _unwrap(waveforms: Array, known_phase: Array, nodes: Array) -> Array:
    """The phase less `known_phase`, on the branch that continues its slope. Silence continues it too."""
    amplitudes = np.abs(waveforms)
    remainder = np.angle(waveforms) - known_phase
    remainder[amplitudes <= _FAINT * amplitudes.max(axis=1, keepdims=True)] = np.nan
    _follow_slope(remainder, np.diff(nodes, prepend=nodes[0]))
    return remainder


@compiled
def _follow_slope(phases: Array, steps: Array) -> None:
    for i in range(len(phases)):
        value = slope = 0.0
        for j in range(len(steps)):
            value += slope * steps[j]
            miss = phases[i, j] - value
            if not np.isnan(miss):
                miss -= 2 * np.pi * np.rint(miss / (2 * np.pi))
                value += miss
                if j:
                    slope += miss / steps[j]
            phases[i, j] = value
