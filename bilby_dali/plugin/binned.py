"""The likelihood from true waveforms at few frequencies, which makes the check cheap.

It owes nothing to the polynomial. One sample's phase is divided out, and what is left of the others is smooth
(Zackay, Dai and Venumadhav, arXiv:1806.08792). Each value is found on two grids, and kept if they agree.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array, Parameters
from ..core.progress import progress
from ..core.trigonometry import phasor
from ..gw.detectors.observation import Observation
from ..gw.detectors.relative_binning import Grid
from ..gw.waveforms.source import Source
from ..sampling.priors import VectorPrior
from .exact_likelihood import ExactTransient
from .marginal import from_products

_NODES = 201  # A choice: fewer would save little, since LAL's set-up then costs more than its frequencies.
_LEAST_SAVING = 4  # Frequencies of the data for each node, below which bilby's own call is nearly as quick.
# In ln L, between the grid and every other node of it. Where six-point interpolation has converged, the finer
# one is 64 times closer still.
_AGREEMENT = 0.03
_TRIAL = 20  # Samples after which the shortcut is dropped, if it has failed for half of them.
_CHUNK = 500  # Samples at a time, which bounds the memory.

#: Complex (d|h) and real (h|h), each of shape (samples, detectors).
Products: TypeAlias = tuple[Array, Array]
Rows: TypeAlias = list[dict[str, float]]


def binned_values(likelihood: ExactTransient, prior: VectorPrior, points: Array) -> Array:
    """The log likelihood ratio at rows of the free parameters, and NaN where this shortcut does not hold."""

    def values(products: Products, rows: Rows) -> Array:
        distances = {
            "luminosity_distance": np.array([row.get("luminosity_distance", np.nan) for row in rows])
        }
        overlaps, powers = (part.sum(axis=1) for part in products)
        return np.where(powers > 0, from_products(likelihood, overlaps, powers, distances), np.nan)

    def agree(fine: Products, coarse: Products, rows: Rows) -> Array:
        return np.abs(values(fine, rows) - values(coarse, rows)) < _AGREEMENT

    rows = [prior.fixed | dict(zip(prior.keys, row, strict=True)) for row in points.tolist()]
    found = None if likelihood.time_marginalization else binned_products(likelihood, rows, agree)
    return np.full(len(points), np.nan) if found is None else values(found, rows)


def binned_products(
    likelihood: ExactTransient, rows: Rows, agree: Callable[[Products, Products, Rows], Array]
) -> Products | None:
    """The products at `rows`, with NaN where the two grids do not `agree`. None if binning does not pay."""
    observation = likelihood._observation
    generator = likelihood.waveform_generator
    is_calibrated = likelihood.calibration_marginalization or observation.calibrated_detectors
    if is_calibrated or len(observation.frequencies) < _LEAST_SAVING * _NODES:
        return None
    points = np.array([[x for x in row.values() if isinstance(x, float)] for row in rows[:_CHUNK]])
    offsets = (points - np.median(points, axis=0)) ** 2 / (points.var(axis=0) + 1e-100)
    central = rows[np.argmin(offsets.sum(axis=1))]
    source = Source(generator, [central])
    if not source.is_sparse or generator.frequency_domain_strain(dict(central)) is None:
        return None
    binned = _Binned(likelihood, observation, source, central)
    parts = []
    edges = [0, *range(_TRIAL, len(rows), _CHUNK), len(rows)]
    for first, last in progress(pairwise(edges), "Binned waveforms", len(edges) - 1):
        fine, coarse = binned(rows[first:last])
        kept = agree(fine, coarse, rows[first:last])
        if not first and kept.mean() <= 0.5:
            return None
        parts.append([np.where(kept[:, None], part, np.nan) for part in fine])
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


class _Binned:
    def __init__(
        self, likelihood: ExactTransient, observation: Observation, source: Source, reference: Parameters
    ) -> None:
        self._likelihood = likelihood
        self._source = source
        generator = source.generator
        inside = (observation.frequencies >= source.band[0]) & (observation.frequencies <= source.band[1])
        fine = observation.frequencies[inside]
        weights = observation.weights[:, inside]
        # Nodes are shared equally among the leading term of the phase, its middle orders, and a time shift.
        position = np.sum(
            [(x - x[0]) / (x[-1] - x[0]) for x in (fine ** (-5 / 3), np.log(fine), fine)], axis=0
        )
        nodes = np.linspace(position[0], position[-1], _NODES)
        self._frequencies, self._times = np.interp(nodes, position, fine), self._view(reference)[2]
        plus = generator.frequency_domain_strain(dict(reference))["plus"]
        phases = np.angle(plus[np.rint(fine * generator.duration).astype(int)])
        turned = phases - 2 * np.pi * np.outer(self._times, fine)
        data = weights * observation.strain[:, inside].conj() * phasor(turned)
        grids = (Grid(position, nodes), Grid(position, nodes[::2]))
        self._weights = [np.split(grid.gather(np.vstack([data, weights]), 0 * fine), 2) for grid in grids]
        self._unturn = np.exp(-1j * np.angle(self._polarisations(reference)[0]))

    def _polarisations(self, parameters: Parameters) -> Array:
        found = self._source(parameters, self._frequencies)
        return np.full((2, _NODES), np.nan) if found is None else found

    def _view(self, parameters: Parameters) -> Array:
        """Each detector's two antenna patterns and its arrival time, from bilby. Shape (3, detectors)."""
        sky = self._likelihood.get_sky_frame_parameters(dict(parameters))
        rows = []
        place = (sky["ra"], sky["dec"])
        time = sky["geocent_time"]
        for ifo in self._likelihood.interferometers:
            when = time if getattr(ifo, "reference_time", None) is None else ifo.reference_time
            patterns = [
                ifo.antenna_response(*place, when, parameters["psi"], mode) for mode in ("plus", "cross")
            ]
            rows.append([*patterns, time - ifo.start_time + ifo.time_delay_from_geocenter(*place, time)])
        return np.transpose(rows)

    def __call__(self, rows: Rows) -> list[Products]:
        """The products on the whole grid, and on every other node."""
        views = np.array([self._view(row) for row in rows])
        polarisations = np.array([self._polarisations(row) for row in rows]) * self._unturn
        strain = np.swapaxes(views[:, :2], 1, 2) @ polarisations
        squares = strain.real**2 + strain.imag**2
        strain *= phasor(-2 * np.pi * (views[:, 2] - self._times)[..., None] * self._frequencies)
        return [
            (
                np.einsum("nkf,kf->nk", strain[..., ::step], data),
                np.einsum("nkf,kf->nk", squares[..., ::step], noise.real),
            )
            for step, (data, noise) in enumerate(self._weights, start=1)
        ]
