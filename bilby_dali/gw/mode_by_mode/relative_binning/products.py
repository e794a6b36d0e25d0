"""The inner products at given parameters, from one waveform at the nodes for each point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.arrays import Array, Parameters
from ....core.compiled import compiled
from ....core.rows import Rows
from ...detectors.calibration import (
    CalibrationModels,
    ResponseCurves,
    calibration_prior,
    response,
    typical_calibration,
)
from ...detectors.network import Network
from ...detectors.response import respond
from ...parameters.parameter_map import COS_IOTA, DISTANCE, PHASE, TIME
from ...setup import Setup
from ...waveforms.asymmetric_model import own_opening_angles
from ...waveforms.protocol import WaveformModel
from ...waveforms.twist.intrinsic import AZIMUTH, Intrinsic, read_points
from ...waveforms.twist.rotations import HarmonicSet, about_j, amplitudes
from ...waveforms.twisted_model import TwistedModel
from .kernel import (
    Heterodyne,
    add_overlap,
    add_power,
    calibrate,
    combine,
    heterodyne_harmonics,
    squared_error,
)
from .reference_waveform import ReferenceWaveform
from .summary_data import SummaryData, summarise

_MARGIN = 0.006  # s; bilby's sum over time reaches a step beyond the prior


@dataclass(frozen=True, eq=False)
class Resolution:
    """The frequencies and times that the summary data cover.

    Attributes
    ----------
    nodes : ndarray
        In Hz.
    spectrum : ndarray
        The share of a typical signal's squared SNR at each node.
    arrivals : ndarray, shape (2,)
        The first and last arrival time, in s from the reference time.
    longest_lag : float
        The largest time shift from the reference waveform that is taken out of a waveform, in s.
    snr : float
        The signal-to-noise ratio for which all this is accurate enough.
    """

    nodes: Array
    spectrum: Array
    arrivals: Array
    longest_lag: float
    snr: float


@dataclass(frozen=True)
class Heterodyned(Rows):
    """The harmonics of some intrinsic points, divided by the reference waveform.

    Attributes
    ----------
    ratios : ndarray, shape (points, harmonics, 2, padded nodes)
    shifts : ndarray, shape (points, 4)
        The time shift in s and the mean precession angle in rad, as `heterodyne_harmonics` gives them, and
        the opening angle in rad, as bilby and as the model take it.
    """

    ratios: Array
    shifts: Array


@dataclass(frozen=True)
class Products(Rows):
    """Inner products, one row for each point.

    Attributes
    ----------
    overlaps, powers : ndarray, shape (points, all detectors' nodes)
        Each node's part of (d|h) and of (h|h). They are kept apart so that calibration can multiply them.
    errors : ndarray, shape (points,)
        About the squared SNR of the interpolation error. NaN if the summary data do not reach the
        point's time.
    """

    overlaps: Array
    powers: Array
    errors: Array


class RelativeBinning:
    """The likelihood's inner products for one waveform model and one set of data.

    Parameters
    ----------
    setup : Setup
    model
        Gives the harmonics of intrinsic points at the nodes.
    reference : ReferenceWaveform
    resolution : Resolution
    """

    def __init__(
        self, setup: Setup, model: WaveformModel, reference: ReferenceWaveform, resolution: Resolution
    ) -> None:
        self.setup = setup
        self.model = model
        self.resolution = resolution
        self._reference = reference
        self.nodes = model.nodes(resolution.nodes)
        self.harmonics = model.harmonics
        at_nodes = reference(resolution.nodes, self.harmonics.orders)
        self._heterodyne = Heterodyne.of(
            resolution.nodes, resolution.spectrum, at_nodes, resolution.longest_lag
        )
        self._typical = typical_calibration(calibration_prior(setup.priors))

    @cached_property
    def summary(self) -> SummaryData:
        """The summary data. They include the calibration at the middle of its prior."""
        observation = self.setup.observation
        resolution = self.resolution
        ends = resolution.nodes[[0, -1]] * [1 - 1e-12, 1 + 1e-12]
        observation = observation.within(slice(*np.searchsorted(observation.frequencies, ends)))
        if self.setup.observation.calibrated_detectors:
            factors = np.array(
                [response(ifo, observation.frequencies, self._typical) for ifo in observation.interferometers]
            )
            weights = observation.weights * np.abs(factors) ** 2
            strain = observation.strain / factors
            observation = replace(observation, weights=weights, strain=strain)
        return summarise(
            observation,
            self.setup.parameter_map.reference_time,
            resolution.nodes,
            self._reference(observation.frequencies, self.harmonics.orders),
            resolution.spectrum,
            resolution.arrivals + np.array([-1, 1]) * (resolution.longest_lag + _MARGIN),
            resolution.snr,
        )

    @cached_property
    def _detector_nodes(self) -> list[Array]:
        return [self.nodes.band[first : first + count] for first, count, _ in self.summary.spans]

    @cached_property
    def calibration(self) -> CalibrationModels | None:
        """The detectors' calibration models, if any has one."""
        observation = self.setup.observation
        if not observation.calibrated_detectors:
            return None
        return CalibrationModels(observation.interferometers, self._detector_nodes, self._typical)

    @cached_property
    def curves(self) -> ResponseCurves | None:
        """The response curves, if calibration is marginalised."""
        if self.setup.response_curves is None:
            return None
        parts = [
            [
                np.interp(nodes, ifo.frequency_array[ifo.frequency_mask], curve)
                for curve in self.setup.response_curves[ifo.name]
            ]
            for ifo, nodes in zip(self.setup.observation.interferometers, self._detector_nodes, strict=True)
        ]
        return ResponseCurves(np.hstack(parts))

    def read(self, parameters: Parameters, check: bool = False) -> tuple[Intrinsic, Array]:
        """Split points into intrinsic and extrinsic parameters. See `read_points`."""
        return read_points(self.setup.parameter_map, parameters, self.model.reference_frequency, check)

    def heterodyned(self, intrinsic: Intrinsic, dominant_suffices: bool = False) -> Heterodyned:
        """Call the waveform model and divide by the reference waveform. This is the costly step.

        If the `dominant_suffices`, a model that takes a call for each mode gives only (2, 2).
        """
        model = self.model
        call = model.dominant if dominant_suffices and isinstance(model, TwistedModel) else model
        ratios, lags, azimuths = heterodyne_harmonics(
            call(intrinsic, self.nodes), self.harmonics, self._heterodyne
        )
        own_angles = own_opening_angles(model, intrinsic)
        return Heterodyned(ratios, np.column_stack([lags, azimuths, intrinsic.opening_angles, own_angles]))

    def log_likelihood(self, parameters: Parameters) -> Array:
        """The ln L of the interpolated waveforms, at the middle of the calibration's prior."""
        intrinsic, extrinsic = self.read(parameters)
        found = self.products(self.heterodyned(intrinsic), np.arange(len(intrinsic)), extrinsic)
        return np.sum(found.overlaps.real - found.powers / 2, axis=1)

    def products(
        self,
        waveforms: Heterodyned,
        intrinsic_index: Array,
        extrinsic: Array,
        factors: Array | None = None,
    ) -> Products:
        """The inner products of extrinsic samples, each with one of the `waveforms`.

        Parameters
        ----------
        waveforms : Heterodyned
        intrinsic_index : ndarray of int, shape (samples,)
            Which waveform each sample belongs to.
        extrinsic : ndarray, shape (EXTRINSIC_ROWS, samples)
        factors : ndarray of complex, shape (samples, all detectors' nodes), optional
            The calibration factors.
        """
        factors = np.empty((0, 0), dtype=complex) if factors is None else np.asarray(factors, dtype=complex)
        model = self.harmonics, self.summary, self.setup.network, self.nodes.error_stencils
        return Products(
            *_products(waveforms.ratios, waveforms.shifts, intrinsic_index, extrinsic, factors, *model)
        )


@compiled
def _products(
    ratios: Array,
    shifts: Array,
    intrinsic_index: Array,
    extrinsic: Array,
    factors: Array,
    harmonics: HarmonicSet,
    summary: SummaryData,
    network: Network,
    stencils: Array,
) -> tuple[Array, Array, Array]:
    count = len(intrinsic_index)
    width = summary.spans[-1, 1] + summary.spans[-1, 2]
    overlaps = np.zeros((count, width), dtype=np.complex128)
    powers = np.zeros((count, width))
    errors = np.zeros(count)
    openings = np.empty((count, 2))
    for v in range(count):
        openings[v, 0] = shifts[intrinsic_index[v], 2]
        openings[v, 1] = shifts[intrinsic_index[v], 3]
    extrinsic = about_j(extrinsic, openings[:, 0].copy())
    antenna = respond(network, extrinsic, count)
    harmonic_amplitudes = amplitudes(
        harmonics, ratios.shape[1], extrinsic[COS_IOTA], extrinsic[AZIMUTH], antenna, openings
    )
    for v in range(count):
        strains = combine(
            ratios[intrinsic_index[v]],
            harmonic_amplitudes,
            v,
            extrinsic[PHASE, v],
            extrinsic[DISTANCE, v],
            harmonics,
        )
        for d in range(len(strains)):
            if len(factors):
                calibrate(strains[d], d, summary, factors[v])
            time = extrinsic[TIME, v] + antenna[2, d, v] + shifts[intrinsic_index[v], 0]
            add_power(strains[d], d, summary, powers[v])
            errors[v] += squared_error(strains[d], d, summary, stencils)
            if not add_overlap(strains[d], d, time, summary, overlaps[v]):
                errors[v] = np.nan
    return overlaps, powers, errors
