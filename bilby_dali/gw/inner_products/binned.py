"""Inner products from the model's own waveform at few frequencies, which makes the check cheap.

It owes nothing to either form: the polarisations are LAL's, and the check gives it bilby's antenna patterns.
One waveform's phase is divided out, and what is left of the others is smooth. Each value can also be found
from every other frequency, and is trusted only if the two agree.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Parameters, Samples
from ...core.rows import Rows
from ...core.trigonometry import phasor
from ..detectors.calibration import CalibrationModels, calibration_prior, response, typical_calibration
from ..detectors.fourier_sums import fourier_sums
from ..detectors.interpolation import interpolation
from ..detectors.relative_binning import TAPS, coarse_spacing
from ..setup import Setup
from ..waveforms.source import Source
from .antennas import Antennas
from .protocol import CURVE, DetectorProducts, Times, distinct_rows, take

_SNR_AGREEMENT = 0.005  # Between the nodes and every other one: half the 0.01 that is promised.
_HELD_NODES = 100_000  # Samples times nodes at once, which bounds the memory.
_EDGE = 3  # Frequencies.
_LOUDEST = 300.0  # The SNR for which the sums over frequency are accurate.


@dataclass(frozen=True)
class Ratios(Rows):
    """Waveforms divided by the reference's phase.

    Attributes
    ----------
    polarisations : ndarray of complex, shape (samples, 2, nodes)
    lags : ndarray, shape (samples,)
        About how much later each arrives than the reference, in s.
    """

    polarisations: Array
    lags: Array


def source_arguments(setup: Setup, samples: Samples) -> Samples:
    """The source model's own arguments, from the generator's conversion function."""
    converted = setup.generator.parameter_conversion(dict(samples))[0]
    zeros = np.zeros(len(samples["psi"]))
    arguments = {key: converted[key] + zeros for key in sorted(setup.generator.source_parameter_keys)}
    for body in "12":  # bilby tilts a spin of zero, which would bar the quicker calls for aligned spins.
        arguments[f"tilt_{body}"][arguments[f"a_{body}"] == 0] = 0.0
    return arguments


class Binned:
    """A `ProductSource` with one number of nodes. Get one from `binned_sources`.

    Parameters
    ----------
    setup : Setup
    antennas : Antennas
    source : Source
        It takes the source model's own arguments.
    reference : dict
        Those arguments for the waveform whose phase is divided out.
    on_grid : ndarray of complex
        Its plus polarisation at the generator's frequencies.
    count : int
        The number of nodes, which must be odd.
    arrivals : ndarray
        Evenly spaced times at which to sum the data, in s after its start.
    """

    def __init__(
        self,
        setup: Setup,
        antennas: Antennas,
        source: Source,
        reference: Parameters,
        on_grid: Array,
        count: int,
        arrivals: Array,
    ) -> None:
        self.description = f"waveforms at {count} frequencies"
        self.rows_at_once = _HELD_NODES // count
        self._setup = setup
        self._antennas = antennas
        self._source = source
        self._arrivals = arrivals
        self._stride: int | None = None
        observation = setup.observation
        inside = (observation.frequencies >= source.band[0]) & (observation.frequencies <= source.band[1])
        fine = observation.frequencies[inside]
        # Nodes are shared equally among the leading term of the phase, its middle orders, and a time shift.
        position = np.sum(
            [(x - x[0]) / (x[-1] - x[0]) for x in (fine ** (-5 / 3), np.log(fine), fine)], axis=0
        )
        nodes = np.linspace(position[0], position[-1], count)
        self.frequencies = np.interp(nodes, position, fine)
        self._from_every_other = interpolation(nodes[::2], nodes)
        basis = interpolation(nodes, position).T.tocsr()
        weights = observation.weights[:, inside]
        at_fine = on_grid[np.rint(fine * setup.generator.duration).astype(int)]
        turns = phasor(_continued_phase(at_fine, fine, at_fine, fine))
        self._noise = np.array([basis @ row for row in weights])
        self._data = _summed_at(arrivals, fine, basis, weights * observation.strain[:, inside].conj() * turns)
        as_table = {key: np.array([value]) for key, value in reference.items()}
        plus = source.each(as_table, self.frequencies)[0, 0]
        self._inverse_phase = np.exp(-1j * _continued_phase(plus, self.frequencies, at_fine, fine))
        # A least-squares fit of a time shift to the steps of the phase from node to node.
        spacings = np.diff(self.frequencies)
        strengths = np.abs(self._noise.sum(axis=0) * plus**2)[1:] * spacings
        self._lag_weights = -strengths / (2 * np.pi * strengths @ spacings)
        self._prepare_calibration()

    def _prepare_calibration(self) -> None:
        setup = self._setup
        interferometers = setup.observation.interferometers
        self._models = None
        self._curves = None
        if setup.observation.calibrated_detectors:
            typical = typical_calibration(calibration_prior(setup.priors))
            nodes = [self.frequencies] * len(interferometers)
            self._models = CalibrationModels(interferometers, nodes, typical)
            self._at_typical = np.array([response(ifo, self.frequencies, typical) for ifo in interferometers])
        if setup.response_curves:
            self._curves = np.array(
                [
                    [
                        np.interp(self.frequencies, ifo.frequency_array[ifo.frequency_mask], curve)
                        for curve in setup.response_curves[ifo.name]
                    ]
                    for ifo in interferometers
                ]
            )

    def with_stride(self, stride: int) -> "Binned":
        """The same, from all nodes (1) or from every other one (2), with no comparison of the two."""
        other = copy.copy(self)
        other._stride = stride
        return other

    def relative_errors(self, polarisations: Array, exact: Array) -> Array:
        """The norm of each sample's error over that of its `exact` polarisations, in the worst detector."""
        weights = np.abs(self._noise).T
        errors = np.sum(np.abs(polarisations - exact) ** 2, axis=1) @ weights
        powers = np.sum(np.abs(exact) ** 2, axis=1) @ weights
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(errors / powers).max(axis=1)

    def waveforms(self, samples: Samples) -> Ratios:
        """See `ProductSource`."""
        arguments = source_arguments(self._setup, samples)
        firsts, inverse = distinct_rows(np.column_stack(list(arguments.values())))
        ratios = self._source.each(take(arguments, firsts), self.frequencies) * self._inverse_phase
        steps = np.angle(np.sum(ratios[..., 1:] * ratios[..., :-1].conj(), axis=1))
        return Ratios(ratios, np.nan_to_num(steps @ self._lag_weights))[inverse]

    def products(
        self, waveforms: Ratios, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """See `ProductSource`."""
        patterns, arrivals = self._antennas(samples, times)
        strain = patterns @ waveforms.polarisations
        if self._models:
            strain *= self._models(samples, len(strain)).reshape(strain.shape) * self._at_typical
        if self._curves is not None and CURVE in samples:
            strain *= self._curves[:, samples[CURVE].astype(int)].transpose(1, 0, 2)
        found = self._summed(strain, arrivals, waveforms.lags, times, each_curve, self._stride or 1)
        found.powers[~(found.powers.sum(axis=1)[:, 0] > 0)] = np.nan
        if self._stride is None and times is None and not each_curve:
            matched, optimal = found.snrs
            rough, rough_optimal = self._summed(strain, arrivals, waveforms.lags, None, False, 2).snrs
            # The samples' distance may only stand in for a marginalised one, so it must not set the scale.
            errors = np.maximum(
                np.abs(rough - matched), np.abs(rough_optimal / optimal - 1) * np.abs(matched)
            )
            found.powers[~np.all(errors < _SNR_AGREEMENT, axis=1)] = np.nan
        return found

    def _summed(
        self, strain: Array, arrivals: Array, lags: Array, times: Times | None, each_curve: bool, stride: int
    ) -> DetectorProducts:
        """The products of each detector's `strain`, shape (samples, detectors, nodes), at its arrival."""
        squares = self._thinned(strain.real**2 + strain.imag**2, stride) * self._noise
        powers = squares.sum(axis=2, keepdims=True)
        if times is None or times.steps == 1:
            shifted, places = self._shifted(strain, arrivals, lags, 1, stride)
            terms = shifted * self._data[np.arange(len(self._data)), places]
            if not each_curve:
                return DetectorProducts(terms.sum(axis=2, keepdims=True), powers)
            assert self._curves is not None
            curves = self._curves.transpose(0, 2, 1)
            overlaps = terms.transpose(1, 0, 2) @ curves
            powers = squares.transpose(1, 0, 2) @ (curves.real**2 + curves.imag**2)
            return DetectorProducts(overlaps.transpose(1, 0, 2), powers.transpose(1, 0, 2))
        overlaps = np.empty((*strain.shape[:2], times.steps), dtype=complex)
        finer = round((self._arrivals[1] - self._arrivals[0]) / times.step)
        for offset in range(min(finer, times.steps)):
            steps = len(range(offset, times.steps, finer))
            shifted, places = self._shifted(strain, arrivals + offset * times.step, lags, steps, stride)
            for d, data in enumerate(self._data):
                first = places[:, d].min()
                series = shifted[:, d] @ data[first : places[:, d].max() + steps].T
                columns = places[:, d, None] - first + np.arange(steps)
                overlaps[:, d, offset::finer] = np.take_along_axis(series, columns, axis=1)
        return DetectorProducts(overlaps, powers)

    def _shifted(
        self, strain: Array, arrivals: Array, lags: Array, steps: int, stride: int
    ) -> tuple[Array, Array]:
        """The strain moved from the nearest time of the data's sums to its own, and that time's index."""
        step = self._arrivals[1] - self._arrivals[0]
        nearest = np.rint((arrivals + lags[:, None] - self._arrivals[0]) / step)
        places = np.clip(nearest, 0, len(self._arrivals) - steps).astype(int)
        rest = arrivals - self._arrivals[places]
        return self._thinned(strain * phasor(-2 * np.pi * rest[..., None] * self.frequencies), stride), places

    def _thinned(self, values: Array, stride: int) -> Array:
        """`values` at the nodes, interpolated from every other node if `stride` is 2."""
        if stride == 1:
            return values
        kept = values[..., ::2].reshape(-1, self._from_every_other.shape[1])
        return (self._from_every_other @ kept.T).T.reshape(values.shape)


def _continued_phase(waveform: Array, frequencies: Array, on_grid: Array, grid: Array) -> Array:
    """The phase of `waveform`, continued in a straight line where it has ended `on_grid`. In rad.

    Tidal models end at a frequency that depends on the stars, so another sample may still have power there.
    """
    # LAL may leave a few harmonics out of the last frequencies.
    last = max(np.flatnonzero(on_grid).max(initial=0) - _EDGE, 1)
    slope = np.angle(on_grid[last] * on_grid[last - 1].conj()) / (grid[last] - grid[last - 1])
    straight = np.angle(on_grid[last]) + slope * (frequencies - grid[last])
    return np.where(frequencies > grid[last], straight, np.angle(waveform))


def _summed_at(arrivals: Array, frequencies: Array, basis: sparse.csr_array, data: Array) -> Array:
    """Each detector's `data` summed against each node's polynomial, at each of the `arrivals`.

    `data` has shape (detectors, frequencies), and the result (detectors, arrivals, nodes).
    """
    middle = float(np.mean(arrivals))
    # A time shift is smooth in frequency too, so a long signal's data are first gathered on a coarse grid.
    count = int(np.ptp(frequencies) / coarse_spacing(np.ptp(arrivals) / 2, _LOUDEST)) + TAPS
    grid = (
        np.linspace(frequencies[0], frequencies[-1], count) if 2 * count < len(frequencies) else frequencies
    )
    centred = data * phasor(-2 * np.pi * middle * frequencies)
    # scipy's own `multiply` would go through another sparse format, which takes several times as long.
    scaled = [(basis.data * row[basis.indices], basis.indices, basis.indptr) for row in centred]
    rows = sparse.vstack([sparse.csr_array(parts, shape=basis.shape) for parts in scaled], format="csr")
    if grid is not frequencies:
        rows = rows @ interpolation(grid, frequencies)
    table = fourier_sums(rows, grid, arrivals - middle)
    return np.ascontiguousarray(table.reshape(len(data), -1, len(arrivals)).transpose(0, 2, 1))
