"""The detectors' calibration at a few frequencies: its factors, and draws of its parameters.

Everything here acts on each node's part of the inner products. For factors C, ln L is
``Re sum(overlaps * C) - sum(powers * |C|^2) / 2``, with all detectors' nodes side by side.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bilby.gw.detector.calibration import CubicSpline, Precomputed
from scipy import linalg
from scipy.special import logsumexp

from ...core.arrays import Array, Parameters, Samples
from ...core.box import central_interval
from ...sampling.priors import VectorPrior
from ..parameters.names import is_calibration
from .calibration_tables import CurveChoice, curves_at


def calibration_prior(priors: Mapping[str, Any]) -> VectorPrior:
    """The priors of the calibration parameters alone."""
    return VectorPrior({key: prior for key, prior in priors.items() if is_calibration(key)})


def typical_calibration(prior: VectorPrior) -> dict[str, float]:
    """The middle of each calibration parameter's prior."""
    return prior.fixed | {key: float(np.mean(central_interval(prior.priors[key]))) for key in prior.keys}


def response(interferometer: Any, frequencies: Array, parameters: Parameters) -> Array:
    """One detector's calibration factors at one point, from bilby's model. One with no model gives ones."""
    model = getattr(interferometer, "calibration_model", None)
    if model is None:
        return np.ones(len(frequencies))
    if isinstance(model, Precomputed):  # bilby's own method takes no frequencies but the table's.
        return curves_at(model, frequencies, [int(parameters[model.prefix])])[0]
    return model.get_calibration_factor(frequencies, prefix=f"recalib_{interferometer.name}_", **parameters)


class CalibrationModels:
    """The interferometers' own models, relative to their factors at `typical` parameters.

    `frequencies` are each detector's nodes, in Hz.
    """

    def __init__(
        self, interferometers: Sequence[Any], frequencies: Sequence[Array], typical: Parameters
    ) -> None:
        self._parts = list(zip(interferometers, frequencies, strict=True))
        self._typical = typical
        self._splines = [_spline_basis(ifo, nodes) for ifo, nodes in self._parts]
        self._tables = {
            model.prefix: curves_at(model, nodes)
            for ifo, nodes in self._parts
            if isinstance(model := getattr(ifo, "calibration_model", None), Precomputed)
        }
        self._at_typical = np.concatenate([response(ifo, nodes, typical) for ifo, nodes in self._parts])

    def curve_choices(self, prior: VectorPrior) -> list[CurveChoice]:
        """One for each detector whose calibration is a table of curves with a free index."""
        choices = []
        first = 0
        for ifo, nodes in self._parts:
            columns = slice(first, first + len(nodes))
            first = columns.stop
            key = _prefix(ifo)
            if key in self._tables and key in prior.keys:
                curves = self._tables[key] / self._at_typical[columns]
                choices.append(CurveChoice(key, prior.priors[key], curves, columns))
        return choices

    def __call__(self, parameters: Parameters, count: int) -> Array:
        """The factors for one point or arrays of `count` points. Shape (count, nodes)."""
        values = {
            key: np.broadcast_to(parameters.get(key, value), count) for key, value in self._typical.items()
        }
        factors = []
        for (ifo, nodes), basis in zip(self._parts, self._splines, strict=True):
            if (key := _prefix(ifo)) in self._tables:
                factors.append(self._tables[key][values[key].astype(int)])
                continue
            if basis is None:
                points = ({key: value[row] for key, value in values.items()} for row in range(count))
                factors.append([response(ifo, nodes, point) for point in points])
                continue
            prefix = ifo.calibration_model.prefix
            amplitude, phase = (
                np.transpose([values[f"{prefix}{kind}_{node}"] for node in range(len(basis))]) @ basis
                for kind in ("amplitude", "phase")
            )
            factors.append((1 + amplitude) / (4 + phase**2) * (4 - phase**2 + 4j * phase))
        return np.hstack(factors) / self._at_typical


def _prefix(interferometer: Any) -> str:
    """How the names of a detector's calibration parameters begin. For a table, that is its index's name."""
    return str(getattr(getattr(interferometer, "calibration_model", None), "prefix", ""))


def _spline_basis(interferometer: Any, frequencies: Array) -> Array | None:
    """What each node of bilby's spline adds at `frequencies`, or None for any other model."""
    model: Any = getattr(interferometer, "calibration_model", None)
    if type(model) is not CubicSpline:
        return None
    names = [
        f"{model.prefix}{kind}_{node}" for kind in ("amplitude", "phase") for node in range(model.n_points)
    ]
    points = (dict.fromkeys(names, 0.0) | {name: 1.0} for name in names[: model.n_points])
    return np.array([response(interferometer, frequencies, point).real - 1 for point in points])


class CalibrationDraws:
    """Draws calibration parameters from nearly their posterior, given everything else.

    ln L is close to quadratic in them, and their priors are usually normal. Weights make up the difference.
    The index of a table of curves is drawn from its exact posterior.

    Attributes
    ----------
    keys : list of str
    spreads : ndarray, shape (any, nodes)
        Rows whose squares add up to the prior variance of the factors.
    """

    def __init__(self, models: CalibrationModels, prior: VectorPrior) -> None:
        self._models = models
        self.keys = prior.keys
        self._choices = models.curve_choices(prior)
        indices = {choice.key for choice in self._choices}
        prior = VectorPrior({key: item for key, item in prior.priors.items() if key not in indices})
        prior.require_continuous()
        self.prior = prior
        ends = np.reshape([central_interval(prior.priors[key]) for key in prior.keys], (-1, 2))
        self._centre = ends.mean(axis=1)
        self._scale = np.ptp(ends, axis=1) / 2
        self._at_centre = self._factors(self._centre[None])[0]
        # The change in the factors for one standard deviation of each continuous parameter.
        nudged = self._centre + np.diag(self._scale) / 1e3
        self._slopes = np.zeros((0, len(self._at_centre)), dtype=complex)
        if prior.keys:
            self._slopes = 1e3 * (self._factors(nudged) - self._at_centre)
        self.spreads = self._slopes
        for choice in self._choices:
            rows = np.zeros((len(choice.spreads), len(self._at_centre)), dtype=complex)
            rows[:, choice.columns] = choice.spreads
            self.spreads = np.vstack([self.spreads, rows])

    def _factors(self, points: Array, **indices: Array) -> Array:
        return self._models(self.prior.fixed | self.prior.as_samples(points) | indices, len(points))

    def __call__(
        self, overlaps: Array, powers: Array, rng: np.random.Generator
    ) -> tuple[Samples, Array, Array]:
        """For each row, a draw, ln L with it, and the log of the prior's density over the proposal's."""
        spreads = self._slopes
        size = len(spreads)
        # The data fix the signal's spectrum, so one curvature serves for all rows.
        curvature = ((spreads.conj() * np.median(powers, axis=0)) @ spreads.T).real
        root = np.linalg.cholesky(np.eye(size) + curvature)
        slopes = ((overlaps - powers * self._at_centre.conj()) @ spreads.T).real
        inverse = linalg.inv(root) if size else root
        normal = rng.standard_normal(slopes.shape)
        points = self._centre + self._scale * ((slopes @ inverse.T + normal) @ inverse)
        log_proposal = (
            np.log(np.diag(root) / self._scale).sum() - np.sum(normal**2 + np.log(2 * np.pi), axis=1) / 2
        )
        log_ratio = self.prior.log_density(points) - log_proposal
        indices = {}
        for choice in self._choices:
            indices[choice.key], own_ratio = choice(overlaps, powers, rng)
            log_ratio += own_ratio
        factors = self._factors(points, **indices)
        values = np.sum((overlaps * factors).real - powers * (factors.real**2 + factors.imag**2) / 2, axis=1)
        return self.prior.as_samples(points) | indices, values, log_ratio


class ResponseCurves:
    """bilby's marginalisation over a table of calibration curves, shape (curves, nodes)."""

    def __init__(self, curves: Array) -> None:
        #: Shape (nodes, curves).
        self.factors = np.ascontiguousarray(curves.T)
        self._squares = np.ascontiguousarray(np.abs(curves.T) ** 2)
        self.keys: list[str] = []
        #: As in `CalibrationDraws`.
        self.spreads = (curves - curves.mean(axis=0)) / np.sqrt(len(curves))

    def products(self, overlaps: Array, powers: Array, nodes: slice = slice(None)) -> tuple[Array, Array]:
        """(d|h) and (h|h) under each curve, from all `nodes` or one detector's. Shape (points, curves)."""
        return overlaps[:, nodes] @ self.factors[nodes], powers[:, nodes] @ self._squares[nodes]

    def __call__(
        self, overlaps: Array, powers: Array, rng: np.random.Generator
    ) -> tuple[Samples, Array, Array]:
        """As `CalibrationDraws` does, but summed over the curves, so that nothing is drawn."""
        overlap, power = self.products(overlaps, powers)
        values = logsumexp(overlap.real - power / 2, axis=1) - np.log(power.shape[1])
        return {}, values, np.zeros(len(values))
