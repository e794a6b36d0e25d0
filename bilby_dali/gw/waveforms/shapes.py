"""Natural coordinates: what is left of a waveform's change once amplitude, phase and time are taken out.

The coordinates are principal components under the noise weighting, in units of root-mean-square
radians. So a distance d between two points means a match of about 1 - d^2 / 2.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..parameters.binary import TIDAL_ROOT, VARIABLES, has_tides, inspiral_phase
from .training_set import TrainingSet, Waveforms

_MAX_COORDINATES = 12  # Four or five matter, and up to ten with higher modes.
# How far a patch is trusted, relative to its training set's reach in the variables. A
# posterior's tail is then inside, and the map is not yet far from its data.
_VARIABLE_MARGIN = 1.35


@dataclass(frozen=True)
class Split:
    """A training set, split about its mean into three overall factors and a shape.

    A waveform's phase is the mean's, plus ``phase - 2 pi f time``, plus a residual.

    Attributes
    ----------
    norm, phase, time : ndarray, shape (n,)
        The signal-to-noise ratio scale, and the shifts in rad and s.
    shape : ndarray, shape (n, 2 * nodes)
        The weighted residual phase and amplitude.
    spectrum : ndarray, shape (nodes,)
        The share of squared signal-to-noise ratio at each node.
    carrier, bandwidth : float
        The mean and standard deviation of that spectrum, in Hz.
    """

    norm: Array
    phase: Array
    time: Array
    shape: Array
    spectrum: Array
    carrier: float
    bandwidth: float

    @classmethod
    def of(cls, training_set: TrainingSet, waveforms: Waveforms) -> "Split":
        """Split the dominant harmonic of `training_set`."""
        nodes = waveforms.nodes
        amplitude = np.abs(training_set.harmonics[:, 0]) * np.sqrt(waveforms.weights)
        norm = np.linalg.norm(amplitude, axis=1)
        amplitude /= norm[:, None]
        spectrum = np.mean(amplitude**2, axis=0)
        carrier = float(spectrum @ nodes)
        offsets = nodes - carrier
        variance = float(spectrum @ offsets**2) + 1e-12
        change = inspiral_phase(training_set.features - training_set.features.mean(axis=0), nodes)
        change += training_set.remainder - training_set.remainder.mean(axis=0)
        level = change @ spectrum
        slope = change @ (spectrum * offsets) / variance
        residual = (change - level[:, None] - slope[:, None] * offsets) * np.sqrt(spectrum)
        shape = np.hstack([residual, amplitude - amplitude.mean(axis=0)])
        return cls(
            norm, level - slope * carrier, -slope / (2 * np.pi), shape, spectrum, carrier, variance**0.5
        )


def principal_components(rows: Array) -> Array:
    """The leading coordinates of centred `rows`, widest first. Shape (n, coordinates)."""
    # A few dozen of the rows span the leading directions, at a fraction of the cost of a full SVD.
    reduced = rows @ np.linalg.qr(rows[:: max(1, len(rows) // 32)].T)[0]
    return reduced @ np.linalg.eigh(reduced.T @ reduced)[1][:, : -_MAX_COORDINATES - 1 : -1]


@dataclass(frozen=True)
class LinearCoordinates:
    """The first few natural coordinates as linear functions of the features: rough, but free to evaluate."""

    origin: Array
    matrix: Array

    @classmethod
    def fit(
        cls, training_set: TrainingSet, waveforms: Waveforms, emphasis: Array | None = None
    ) -> "LinearCoordinates":
        """Fit to a training set. An `emphasis` weights the nodes in place of the signal's spectrum."""
        split = Split.of(training_set, waveforms)
        gain = 1.0 if emphasis is None else np.tile(np.sqrt(emphasis / (split.spectrum + 1e-12)), 2)
        coordinates = np.zeros((len(training_set), 4))
        found = principal_components(split.shape * gain)[:, :4]
        coordinates[:, : found.shape[1]] = found
        origin = training_set.features.mean(axis=0)
        scale = spread(training_set.features)
        matrix = np.linalg.lstsq((training_set.features - origin) / scale, coordinates, rcond=1e-7)[0]
        return cls(origin, matrix / scale[:, None])

    def __call__(self, features: Array) -> Array:
        """The coordinates, shape (n, 4)."""
        return (features - self.origin) @ self.matrix


def spread(values: Array) -> Array:
    """The standard deviation of each column, and infinity where it is constant to rounding."""
    deviation = values.std(axis=0)
    return np.where(deviation > 1e-13 * np.abs(values).max(axis=0), deviation, np.inf)


def whiten(features: Array, lean: bool = False) -> tuple[Array, Array, Array]:
    """The centre and matrix that whiten the variables, less any that are constant, and the result.

    Without tides, the tidal variable is a function of the mass ratio. It helps a polynomial over a wide range
    of that, at nearly twice the terms. If `lean`, it is left out.
    """
    variables = features[:, VARIABLES:]
    centre = variables.mean(axis=0)
    scale = spread(variables)
    if lean and not has_tides(features):
        scale[TIDAL_ROOT - VARIABLES] = np.inf
    _, widths, axes = np.linalg.svd((variables - centre) / scale, full_matrices=False)
    kept = widths > 1e-7 * np.sqrt(len(variables))
    if not kept.any():
        return centre, np.zeros((1, len(centre))), np.zeros((len(variables), 1))
    matrix = axes[kept] / widths[kept, None] / scale
    matrix /= _VARIABLE_MARGIN * np.linalg.norm((variables - centre) @ matrix.T, axis=1).max()
    return centre, np.ascontiguousarray(matrix), (variables - centre) @ matrix.T
