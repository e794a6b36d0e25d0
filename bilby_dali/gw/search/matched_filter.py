"""The matched filter that scores true waveforms against the data, over the whole time prior."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...core.arrays import Array
from ...core.rows import Rows
from ..detectors.network import Network
from ..detectors.relative_binning import Grid
from ..parameters.binary import inspiral_phase
from ..waveforms.training_set import TrainingSet, Waveforms

_MAX_ELEMENTS = 2**19  # The spectra that are transformed at once then fit in a processor's cache.
# The fractional error of a score. A scan's is well below the 5% that the bank's spacing loses.
# The three settings below each give about that, and are scaled for a smaller one.
ROUGH = 0.01
_TAILS = np.array([1e-3, 3e-3])  # The shares of the squared SNR that are cut from the band's two ends.
_TURNS = 0.2  # Per step of the frequency grid. Six-point interpolation errs as its sixth power.
_OVERSAMPLING = 3.0  # Of the band's width, in time. The error of a parabola's peak falls as its fourth power.
_PARTS = 16  # Of equal power, in the chi-squared. Searches commonly use this many.
_CHANCE = 3.0  # Standard deviations of the chi-squared that are put down to noise.


@dataclass(frozen=True)
class Triggers(Rows):
    """Each template's signal-to-noise ratio and arrival time, in s, at its peak. Shape (n, detectors)."""

    snrs: Array
    times: Array

    @property
    def scores(self) -> Array:
        """The most that ln L can be for each template, if each detector takes any amplitude and phase."""
        return np.sum(self.snrs**2, axis=1) / 2


class MatchedFilter:
    """Filters the data with the dominant harmonic.

    A score leaves out higher modes, and lets each detector choose its own amplitude and phase. So it is not
    a value of ln L, and must be compared with other scores.

    Attributes
    ----------
    data, noise : ndarray, shape (detectors, frequencies)
        Their sums against a waveform over f^(-7/6), or its square, are (d|h) and (h|h) at the reference time.
    half_window : float
        How far, in s, an arrival time can be from the reference time.
    """

    def __init__(self, waveforms: Waveforms, network: Network) -> None:
        self.waveforms = waveforms
        observation = waveforms.observation
        parameter_map = waveforms.parameter_map
        frequencies = observation.frequencies
        origin = np.exp(-2j * np.pi * frequencies * (parameter_map.reference_time - observation.start_time))
        self.data = observation.weights * observation.strain.conj() * (frequencies ** (-7 / 6) * origin)
        self.noise = observation.weights * frequencies ** (-7 / 3)
        self.half_window = float(np.ptp(parameter_map.time_range)) / 2 + network.longest_delay
        self.half_window = max(self.half_window, 1e-6)  # A lone detector's own fixed time leaves none.
        self._light_times = np.linalg.norm(network.positions - network.positions[0], axis=1)

    def __call__(self, training_set: TrainingSet, error: float = ROUGH) -> Triggers:
        """Filter with every waveform of `training_set`, to about this fractional `error` in the scores."""
        fineness = max(ROUGH / error, 1.0)
        nodes = self.waveforms.nodes
        amplitudes = np.abs(training_set.harmonics[:, 0])
        power = amplitudes**2 * self.waveforms.weights
        cumulative = np.cumsum(np.mean(power / power.sum(axis=1, keepdims=True), axis=0))
        # The band's edges hold next to no signal, but the longest delays and the fastest oscillations.
        first, last = np.searchsorted(cumulative, [0, 1] + _TAILS * [1, -1] / fineness)
        band = slice(max(min(first, len(nodes) - 9), 0), min(max(last + 2, first + 8), len(nodes)))
        phases = (inspiral_phase(training_set.features, nodes) + training_set.remainder)[:, band]
        delays = np.diff(phases[:, 1:]) / np.diff(nodes[band][1:]) / (2 * np.pi)
        audible = (power > 1e-5 * power.max(axis=1, keepdims=True))[:, band][:, 2:]
        # Each group of templates costs a pass over the data, and saves on the grid that each one needs.
        cost = len(training_set) * np.ptp(delays[:, 0]) * 2 * nodes[band][-1] / self.data.shape[1]
        groups = np.array_split(np.argsort(delays[:, 0]), int(np.clip(np.sqrt(cost), 1, len(training_set))))
        snrs, times = np.empty((2, len(training_set), len(self.data)))
        for group in groups:
            middle = group[len(group) // 2]
            reach = np.max(np.abs(delays[group] - delays[middle]) * audible[group]) + self.half_window
            spacing = _TURNS / reach / fineness ** (1 / 6)
            grid, data = self._summarise(training_set[middle], nodes[band], spacing)
            # Single precision holds the data once they are scaled like a signal-to-noise ratio.
            scales = np.abs(data).max(axis=1) + 1e-300
            data = (data / scales[:, None]).astype(np.complex64)
            norms = np.sqrt(amplitudes[group][:, band] ** 2 @ self.waveforms.detector_weights[:, band].T)
            pieces = 1 + len(group) * data.size * 3 // _MAX_ELEMENTS
            for part in np.array_split(np.arange(len(group)), min(pieces, len(group))):
                rows = group[part]
                heights = amplitudes[rows, band].max(axis=1, keepdims=True) + 1e-300
                shapes = amplitudes[rows, band] / heights, phases[rows] - phases[middle]
                templates = _interpolate(*shapes, nodes[band], grid.frequencies)
                gains = (heights * scales / (norms[part] + 1e-300)) * (norms[part] > 0)
                spectra = templates[:, None, :] * data * gains[:, :, None].astype(np.float32)
                snrs[rows], times[rows] = self._peaks(grid, spectra, _OVERSAMPLING * fineness**0.25)
        return Triggers(snrs, times)

    def filter_points(self, points: Array, error: float = ROUGH) -> tuple[TrainingSet, Triggers]:
        """Filter with the waveforms at `points`, shape (n, free parameters), less any that fail."""
        training_set = self.waveforms.training_set(points)
        if not len(training_set):
            nothing = np.empty((0, len(self.data)))
            return training_set, Triggers(nothing, nothing)
        return training_set, self(training_set, error)

    def misfit(self, template: TrainingSet, times: Array) -> float:
        """How unevenly one template's signal-to-noise ratio is spread over the band, beyond chance.

        This is the time-frequency chi-squared of searches, less what noise can give, over the
        squared signal-to-noise ratio. It is near zero on a signal's peak, and above one on a side lobe,
        where the template crosses the signal at one frequency. `times` are its peaks in each detector.
        """
        waveforms = self.waveforms
        frequencies = self.waveforms.observation.frequencies
        amplitude = np.interp(frequencies, waveforms.nodes, np.abs(template.harmonics[0, 0]))
        phase = waveforms.phase(template.features[0], template.remainder[0], frequencies)
        chi_squared = squared_snr = freedom = 0.0
        for data, noise, time in zip(self.data, self.noise, times, strict=True):
            power = noise * amplitude**2
            if not power.any():
                continue
            terms = (
                data * amplitude * np.exp(1j * (phase - 2 * np.pi * frequencies * time)) / power.sum() ** 0.5
            )
            parts = np.minimum(np.cumsum(power) / power.sum() * _PARTS, _PARTS - 1).astype(int)
            shares = np.bincount(parts, power) / power.sum()
            found = np.bincount(parts, terms.real) + 1j * np.bincount(parts, terms.imag)
            used = shares > 0
            chi_squared += np.sum(np.abs(found - shares * found.sum())[used] ** 2 / shares[used])
            squared_snr += abs(found.sum()) ** 2
            freedom += 2 * used.sum() - 2
        return float((chi_squared - freedom - _CHANCE * np.sqrt(2 * freedom)) / squared_snr)

    def _summarise(self, reference: TrainingSet, nodes: Array, spacing: float) -> tuple[Grid, Array]:
        frequencies = self.waveforms.observation.frequencies
        band = slice(*np.searchsorted(frequencies, nodes[[0, -1]]))
        grid = Grid.covering(frequencies[band], min(spacing, nodes[0] / 8))
        phase = self.waveforms.phase(reference.features, reference.remainder, frequencies[band])
        return grid, grid.gather(self.data[:, band], phase)

    def _peaks(self, grid: Grid, spectra: Array, oversampling: float) -> tuple[Array, Array]:
        rate = oversampling * (grid.frequencies[-1] - grid.frequencies[0])
        times, series = grid.time_series(spectra, -self.half_window, self.half_window, rate)
        power = np.abs(series)
        step = times[1] - times[0]
        power *= power
        widths = np.ceil(self._light_times / step).astype(int)
        total = power[:, 0].copy()
        for k in range(1, len(widths)):
            total += maximum_filter1d(power[:, k], 2 * widths[k] + 1, axis=1)
        offsets = np.clip(np.arange(-widths.max(), widths.max() + 1), -widths[:, None], widths[:, None])
        near = np.clip(np.argmax(total, axis=1)[:, None, None] + offsets, 0, len(times) - 1)
        best = np.take_along_axis(near, np.take_along_axis(power, near, 2).argmax(axis=2)[..., None], 2)
        # A parabola through the logs of three samples finds the peak between them.
        around = np.take_along_axis(power, np.clip(best + np.arange(-1, 2), 0, len(times) - 1), 2)
        before, at, after = np.log(np.moveaxis(around, 2, 0).astype(float) + 1e-30)
        slope = (after - before) / 2
        bend = 2 * at - before - after
        is_peak = (at > before) & (at > after) & (bend < 2)
        shift = np.where(is_peak, slope / np.maximum(bend, 1e-30), 0.0)
        return np.exp((at + slope * shift / 2) / 2), times[best[..., 0]] + step * shift


def _interpolate(amplitudes: Array, phases: Array, nodes: Array, frequencies: Array) -> Array:
    """Waveforms in single precision, from amplitudes and phases that are linear between the nodes."""
    left = np.clip(np.searchsorted(nodes, frequencies) - 1, 0, len(nodes) - 2)
    share = ((frequencies - nodes[left]) / np.diff(nodes)[left]).astype(np.float32)

    def between(values: Array, steps: Array) -> Array:
        return values.astype(np.float32)[:, left] + share * steps.astype(np.float32)[:, left]

    amplitude = between(amplitudes, np.diff(amplitudes))
    phase = between(phases % (2 * np.pi), np.diff(phases))
    templates = np.empty(phase.shape, dtype=np.complex64)
    np.multiply(amplitude, np.cos(phase), out=templates.real)
    np.multiply(amplitude, np.sin(phase), out=templates.imag)
    return templates
