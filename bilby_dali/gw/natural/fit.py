"""Least-squares polynomials for one patch, fitted to a training set as wide as the region it must serve.

Two fits make a patch. The *map* takes the intrinsic variables to the overall amplitude, phase and time,
and to the natural coordinates. The *series* takes those coordinates to the waveform's shape. Fitting the
series, where DALI would take derivatives at a point, spreads its error evenly over the patch, and needs
no logarithm of a waveform that ends or vanishes.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from ...core.arrays import Array
from ...core.monomials import Monomials
from ...core.trigonometry import phasor
from ..parameters.binary import VARIABLES
from ..waveforms.pooled_model import origin_jitter_of
from ..waveforms.shapes import Split, principal_components, whiten
from ..waveforms.training_set import TrainingSet, Waveforms
from .patch import ARRIVAL, COORDINATES, LOG_NORM, ORBITAL_PHASE

# How far a patch is trusted, relative to its training set's reach in the coordinates. A cubic's error grows
# as the fourth power, so by 2.4 at the edge.
_COORDINATE_MARGIN = 1.25
_COORDINATE_SLACK = 0.05  # rad; over this, even a linear series errs by only 0.1%
_MAP_RIDGE = 1e-13  # Just above rounding, so that collinear terms still factorise.
_MAX_MAP_DEGREE = 5  # A higher degree needs more waveforms than a second patch does.
# Least squares then errs at new points by about a fifth more than with unlimited waveforms.
_POINTS_PER_TERM = 3.2
_MOST_TERMS = 70  # A quartic's count in four variables. It leaves one in five variables two points a term.
_DROPPED = 0.125  # Each harmonic's basis may lose this share of the error, which adds 1.6% to its square.


@dataclass(frozen=True)
class Fit:
    """The polynomials of a patch (see `Patch`), before any data are summed against them.

    Attributes
    ----------
    basis : list of ndarray
        Each harmonic's basis waveforms at the nodes, relative to the reference.
    features, remainder : ndarray
        The training set's means, which give the reference waveform's phase.
    map_error : float
        The map's leave-one-out error, as a root-mean-square fraction of the waveform.
    error_spectrum : ndarray
        The square of the same for the series, node by node.
    """

    centre: Array
    whitening: Array
    map_terms: Monomials
    map_coefficients: Array
    series_terms: Monomials
    series_coefficients: Array
    basis: list[Array]
    features: Array
    remainder: Array
    split: Split
    map_error: float
    error_spectrum: Array

    @property
    def series_error(self) -> float:
        """The series' leave-one-out error."""
        return float(np.sqrt(self.error_spectrum.sum()))

    @property
    def error(self) -> float:
        """Both errors together."""
        return float(np.hypot(self.map_error, self.series_error))

    def leverage(self, features: Array, trained: Array) -> Array:
        """How much the map, `trained` on those features, magnifies its squared error at each point."""
        given, asked = (self.map_terms(self._variables(rows)) for rows in (trained, features))
        return np.sum((asked @ _Regression(given, _MAP_RIDGE).to_coefficients) ** 2, axis=1)

    def _variables(self, features: Array) -> Array:
        return (features[:, VARIABLES:] - self.centre) @ self.whitening.T

    def reach(self, features: Array) -> Array:
        """How far out each point lies, as the kernel sees it. The patch is trusted up to 1."""
        x = self._variables(features)
        coordinates = self.map_terms(x) @ self.map_coefficients[COORDINATES:].T
        return np.maximum(np.linalg.norm(x, axis=1), np.abs(coordinates).max(axis=1, initial=0))


def points_needed(features: Array, harmonics: int, order: int) -> int:
    """The size of training set that determines both polynomials.

    Parameters
    ----------
    features : ndarray, shape (n, features)
        Of points that span the region.
    harmonics : int
        How many the waveform has.
    order : int
    """
    _, matrix, _ = whiten(features, lean=harmonics > 1)
    if not matrix.any():
        return 4
    size = len(matrix)
    series = comb(min(size + (harmonics > 1), 4) + order, order) + 30 * (harmonics > 1)
    return int(_POINTS_PER_TERM * max(min(comb(size + 4, 4), _MOST_TERMS), series)) + 40


class _Regression:
    """Least squares on fixed regressors, with a ridge that tames those that are collinear."""

    def __init__(self, regressors: Array, ridge: Array | float) -> None:
        scale = np.linalg.norm(regressors, axis=0) + 1e-300
        scaled = regressors / scale
        root, _ = cho_factor(scaled.T @ scaled + ridge * np.eye(len(scale)), check_finite=False)
        inverse = solve_triangular(root, np.eye(len(scale)), check_finite=False)
        self.orthogonal = scaled @ inverse
        self.to_coefficients = inverse / scale[:, None]
        leverage = np.einsum("ij,ij->i", self.orthogonal, self.orthogonal)
        # The most isolated points are in the tail of the posterior; they must not dominate the estimate.
        self._inflation = 1 / np.maximum(1 - leverage, 0.15)

    def project(self, values: Array) -> tuple[Array, Array]:
        """The components of `values` along `orthogonal`, and their leave-one-out residuals."""
        components = self.orthogonal.T @ values
        return components, (values - self.orthogonal @ components) * self._inflation[:, None]


def fit_patch(training_set: TrainingSet, waveforms: Waveforms, order: int, tolerance: float) -> Fit:
    """Fit the map and the series of one patch.

    Parameters
    ----------
    training_set : TrainingSet
        Its phase must be continuous from point to point.
    waveforms : Waveforms
    order : int
        Of the series.
    tolerance : float
        The fractional error of the waveform at which a term matters, and is kept.
    """
    split = Split.of(training_set, waveforms)
    features = training_set.features.mean(axis=0)
    remainder = training_set.remainder.mean(axis=0)
    nodes = waveforms.nodes
    root_weights = np.sqrt(waveforms.weights)
    shapes = []
    for index, m in enumerate(waveforms.modes[:, 1].tolist()):
        phase = waveforms.phase(features, remainder, nodes, m) + m / 2 * split.phase[:, None]
        phase -= 2 * np.pi * split.time[:, None] * nodes
        shapes.append(training_set.harmonics[:, index] * phasor(-phase) * (1 / split.norm[:, None]))
    higher = [((shape - shape.mean(axis=0)) * root_weights).view(float) for shape in shapes[1:]]
    coordinates = principal_components(np.hstack([split.shape, *higher]))
    coordinates = coordinates[:, coordinates.std(axis=0) > tolerance / 8]
    series_terms, sizes = _series_terms(coordinates.std(axis=0), order, tolerance, len(training_set))
    middle = (coordinates.max(axis=0) + coordinates.min(axis=0)) / 2
    reach = _COORDINATE_MARGIN * np.ptp(coordinates, axis=0) / 2 + _COORDINATE_SLACK

    outputs = np.empty((len(training_set), COORDINATES + len(reach)))
    outputs[:, LOG_NORM] = np.log(split.norm)
    outputs[:, ORBITAL_PHASE] = split.phase / 2
    outputs[:, ARRIVAL] = split.time
    if jitter := origin_jitter_of(waveforms.model):  # `Evaluator` puts it back.
        outputs[:, ARRIVAL] -= jitter(waveforms.parameter_map.binaries(training_set.points))
    outputs[:, COORDINATES:] = (coordinates - middle) / reach
    # With higher modes, waveforms are dear and their roughness limits the map, so fewer terms serve better.
    centre, whitening, x = whiten(training_set.features, lean=len(waveforms.modes) > 1)
    map_terms, map_coefficients, map_error = _fit_map(x, outputs, split, reach, tolerance)
    # The series sees the coordinates as the map gives them. Its terms are nearly collinear there,
    # so unless each is held near its expected size, they would magnify the map's small errors.
    monomials = series_terms(map_terms(x) @ map_coefficients[COORDINATES:].T)
    regression = _Regression(monomials, (tolerance / 4 / sizes) ** 2 / len(training_set) + 1e-12)
    coefficients, basis, error_spectrum = _fit_series(regression, shapes, root_weights, tolerance)
    return Fit(
        centre,
        whitening,
        map_terms,
        map_coefficients,
        series_terms,
        coefficients,
        basis,
        features,
        remainder,
        split,
        map_error,
        error_spectrum,
    )


def _series_terms(widths: Array, order: int, tolerance: float, points: int) -> tuple[Monomials, Array]:
    """The monomials whose term in the exponential's Taylor series could matter, and those terms' sizes."""
    # A shape's extremes, at the band's edges, are a few times its root-mean-square.
    sizes = np.minimum(3 * widths, 0.99).tolist()
    terms = {(0,) * len(widths): 1.0}
    newest = terms
    for _ in range(order):
        newest = {
            (*term[:a], power + 1, *term[a + 1 :]): grown
            for term, size in newest.items()
            for a, power in enumerate(term)
            if (grown := size * sizes[a] / (power + 1)) > tolerance / 4
        }
        terms = terms | newest
    kept = sorted(terms, key=lambda term: -terms[term])[: max(1, int(points / _POINTS_PER_TERM))]
    kept.sort(key=sum)
    exponents = np.array(kept, dtype=np.int64).reshape(len(kept), len(widths))
    return Monomials(exponents), np.array([terms[term] for term in kept])


def _fit_map(
    x: Array, outputs: Array, split: Split, reach: Array, tolerance: float
) -> tuple[Monomials, Array, float]:
    """The lowest degree that is well within the tolerance, or else the best."""
    best: tuple[Monomials, Array, float] | None = None
    mean = outputs.mean(axis=0)
    for degree in range(2, _MAX_MAP_DEGREE + 1):
        # With two points a term, the highest degree swings between them, and its own estimate misses that.
        spare = _POINTS_PER_TERM if degree == _MAX_MAP_DEGREE else 2
        if best and (best[2] < tolerance / 3 or spare * comb(x.shape[1] + degree, degree) > len(x)):
            break
        terms = Monomials.up_to(x.shape[1], degree)
        regression = _Regression(terms(x), _MAP_RIDGE)
        components, misses = regression.project(outputs - mean)
        misses[:, ORBITAL_PHASE] = 2 * (misses[:, ORBITAL_PHASE] - np.pi * split.carrier * misses[:, ARRIVAL])
        misses[:, ARRIVAL] *= 2 * np.pi * split.bandwidth
        # The series' own error will include what the coordinates miss at the training set's points.
        misses[:, COORDINATES:] -= (outputs - mean - regression.orthogonal @ components)[:, COORDINATES:]
        misses[:, COORDINATES:] *= reach
        error = float(np.linalg.norm(misses) / np.sqrt(len(x)))
        if best is None or error < best[2]:
            coefficients = regression.to_coefficients @ components
            coefficients[0] += mean
            best = terms, np.ascontiguousarray(coefficients.T), error
    assert best is not None
    return best


def _fit_series(
    regression: _Regression, shapes: list[Array], root_weights: Array, tolerance: float
) -> tuple[Array, list[Array], Array]:
    """Fit each harmonic, and reduce its coefficient waveforms to a small orthonormal basis."""
    count = len(shapes[0])
    squared_error = np.zeros(len(root_weights))
    coefficients = []
    bases = []
    fitted = []
    for shape in shapes:
        components, misses = regression.project(shape.view(float))
        squared_error += (
            np.einsum("ij,ij->j", misses, misses).reshape(-1, 2).sum(axis=1) * root_weights**2 / count
        )
        fitted.append(components.view(complex))
    rough = np.sqrt(squared_error.sum())
    for components in fitted:
        weighted = components * root_weights
        powers, vectors = np.linalg.eigh(weighted @ weighted.conj().T)
        kept = np.cumsum(powers) > count * (max(tolerance, rough) * _DROPPED) ** 2
        kept[-1] = True
        vectors = vectors[:, kept]
        widths = np.sqrt(np.maximum(powers[kept], 1e-30))
        bases.append(vectors.conj().T @ components / widths[:, None])
        coefficients.append(regression.to_coefficients @ (vectors * widths))
    return np.ascontiguousarray(np.hstack(coefficients)).view(float), bases, squared_error
