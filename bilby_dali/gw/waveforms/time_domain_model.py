"""The harmonics of a time-domain model, such as SEOBNRv5 or IMRPhenomTPHM, from one call of its modes."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...core.arrays import Array, Parameters
from ..parameters.parameter_map import COS_IOTA, DISTANCE, PHASE
from ..setup import Setup
from .conditioning import Conditioning
from .generators import reference_frequency, source_parameters, unconverted, with_arguments
from .gwsignal import as_gwsignal
from .inertial_modes import InertialModes, ModeSeries
from .lal_limits import LAL_MINIMUM_FREQUENCY
from .nodes import Nodes
from .source import quiet_lal
from .twist.coprecessing import coprecessing_part, orbital_axis, tilted_frame
from .twist.intrinsic import AZIMUTH, EXTRINSIC_ROWS, Intrinsic, read_points
from .twist.rotations import HarmonicSet, Mode, about_j, orbital_order, polarisation_factors

_PRESENT = 3e-4  # The share of the amplitude from which a mode counts: 0.1 in SNR at an SNR of 300.
_SINGLE_PRECISION_SCALE = 1e19  # It brings the strain at 1 Mpc near 1, clear of underflow.
_MOST_TRIALS = 4  # Binaries at which the model may fail before it is given up.
_WELL_MATCHED = 0.005  # With a smaller fractional error, the other conditioning is not worth a call.
# Angles in rad at which every harmonic shows, so that a wrong convention cannot hide.
_TRIAL_ANGLES = {"theta_jn": 1.0, "phase": 0.7, "phi_jl": 2.0}


@dataclass(frozen=True)
class HarmonicSeries:
    """One binary's harmonics against time, at 1 Mpc and before any taper.

    Attributes
    ----------
    rows : ndarray of complex, shape (harmonics, samples)
    epoch : float
        The time of the first sample, in s from the model's merger.
    window : ndarray
        The taper of the first few samples, on average over viewing angles.
    conditioning : Conditioning
    """

    rows: Array
    epoch: float
    window: Array
    conditioning: Conditioning


@dataclass(frozen=True)
class _Call:
    """One call of the model: the binary as one array, the orbital phase in rad, and any result."""

    name: Array
    phase: float
    series: HarmonicSeries | None

    def is_of(self, binary: Intrinsic) -> bool:
        return bool(np.abs(self.name - _name(binary)).max() < 1e-11)  # Two readings differ by rounding.


class TimeDomainModel:
    """A `WaveformModel` for the models that give their modes h_lm(t). `discover` makes one.

    It remembers the binaries of its latest call, so that other frequencies and `polarisations` cost no more.

    Attributes
    ----------
    error : float
        The fractional difference of `polarisations` from the generator's, at a trial binary.
    advance : float
        How long before its origin of time a binary merges, in s for each solar mass. It is zero unless the
        generator puts that origin at the series' end, as gwsignal does for LAL's own models.
    calls : int
        How often this process has called the model.
    start : Start
    """

    def __init__(
        self, setup: Setup, modes: Sequence[Mode], inertial: InertialModes, ends_at_zero: bool
    ) -> None:
        self.harmonics = HarmonicSet.of(modes, setup.parameter_map.precesses)
        self.reference_frequency = reference_frequency(setup.generator)
        self.spacing = 1 / setup.generator.duration
        self.cost = inertial.cost
        self.error = np.inf
        self.advance = 0.0
        self.calls = 0
        self.start = inertial.start
        self._ends_at_zero = ends_at_zero
        self._map = setup.parameter_map
        self._generator = setup.generator
        self._inertial = inertial
        self._convention = np.ones(len(self.harmonics.azimuthal), dtype=complex)
        self._remembered: list[_Call] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_remembered": []}

    @classmethod
    def discover(cls, setup: Setup) -> "TimeDomainModel | None":
        """Find the model's harmonics and conventions from a trial. None if it does not give its modes."""
        generator = with_arguments(setup.generator, {})
        generator.parameter_conversion = unconverted
        for binary, source in itertools.islice(_trials(setup), _MOST_TRIALS):
            try:
                with quiet_lal():
                    expected = generator.frequency_domain_strain(dict(source))
            except (RuntimeError, ValueError):
                continue
            if expected is not None:
                return cls._best_match(setup, binary, source, np.array([expected["plus"], expected["cross"]]))
        return None

    @classmethod
    def _best_match(
        cls, setup: Setup, binary: Intrinsic, source: Parameters, expected: Array
    ) -> "TimeDomainModel | None":
        candidates = []
        phase = about_j(_trial_extrinsic(), binary.opening_angles)[PHASE, 0] * setup.parameter_map.precesses
        for starts_early in (False, True) if "eccentricity" in source else (True, False):
            inertial = InertialModes(setup.generator, setup.parameter_map, starts_early)
            try:
                series = inertial(_turned(binary, phase))
            except Exception:  # Each package has errors of its own.
                continue
            modes = _present_modes(series, setup.parameter_map.precesses)
            for ends_at_zero in (False, True) if as_gwsignal(setup.generator) else (False,):
                model = cls(setup, modes, inertial, ends_at_zero)
                model._fit_convention(model._split(series, binary, phase), binary, expected, setup)
                model.advance = ends_at_zero * series.time_after_merger(inertial.step) / binary.masses.sum()
                candidates.append(model)
            if min(model.error for model in candidates) < _WELL_MATCHED:
                break
        return min(candidates, key=lambda model: model.error, default=None)

    def _fit_convention(
        self, series: HarmonicSeries, binary: Intrinsic, expected: Array, setup: Setup
    ) -> None:
        """Models differ in their modes' sign, and by quarter turns of their x axis and of the orbit."""
        orders = np.repeat(self.harmonics.orders, np.diff(self.harmonics.block_edges))
        factors = polarisation_factors(self.harmonics, _trial_extrinsic(), binary.opening_angles)[0]
        index = np.rint(setup.observation.frequencies / self.spacing).astype(int)
        scale = np.sqrt(setup.observation.weights.sum(axis=0))
        for sign, axis, orbit in itertools.product((1, -1), range(4 if self._map.precesses else 1), range(4)):
            convention = sign * 1j ** ((axis * self.harmonics.azimuthal + orbit * orders) % 4)
            miss = (self._polarisations(series, factors * convention) - expected)[:, index]
            error = np.linalg.norm(miss * scale) / np.linalg.norm(expected[:, index] * scale)
            if error < self.error:
                self.error = float(error)
                self._convention = convention

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return Nodes(band, 0)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        found = np.zeros((len(intrinsic), len(self._convention), len(nodes.band)), dtype=complex)
        index = np.rint(nodes.band / self.spacing).astype(int)
        remembered = []
        for place, row in enumerate(intrinsic.physical.tolist()):
            binary = intrinsic[row : row + 1]
            # Equal binaries may have been called at different phases, so each looks in its own place first.
            known = (
                call for call in self._remembered[place:] + self._remembered[:place] if call.is_of(binary)
            )
            call = next(known, None) or self._call(binary, 0.0)
            remembered.append(call)
            if call.series is not None:
                found[row] = self._spectra(call.series, index) * self._convention[:, None]
        self._remembered = remembered
        return found

    def with_durations(self, intrinsic: Intrinsic, nodes: Nodes) -> tuple[Array, Array]:
        """The harmonics, and the time in s from each call's first sample to its origin. NaN on failure."""
        harmonics = self(intrinsic, nodes)
        durations = np.full(len(intrinsic), np.nan)
        durations[intrinsic.physical] = [
            -call.series.epoch if call.series else np.nan for call in self._remembered
        ]
        return harmonics, durations

    @property
    def is_asymmetric(self) -> bool:
        """Whether its harmonics are exact only near the orbital phase of their call. See `call_at`."""
        return bool(np.any(self.harmonics.modes[:, 1] < 0))

    def call_at(self, intrinsic: Intrinsic, phases: Array) -> None:
        """Call the model so that each binary's harmonics are exact at these orbital phases, and remember it.

        The phases are in rad, as in `twist.rotations`. The harmonics are exact half a turn later too.
        """
        binaries = [intrinsic[row : row + 1] for row in intrinsic.physical.tolist()]
        pairs = zip(binaries, phases[intrinsic.physical].tolist(), strict=True)
        self._remembered = [self._call(binary, phase) for binary, phase in pairs]

    def polarisations(self, parameters: Parameters) -> dict[str, Array] | None:
        """What the generator's `frequency_domain_strain` gives at one point, but from the harmonics."""
        binary, extrinsic = read_points(self._map, parameters, self.reference_frequency)
        phase = about_j(extrinsic, binary.opening_angles)[PHASE, 0]
        known = [call for call in self._remembered if call.is_of(binary)] or [self._call(binary, phase)]
        series = min(known, key=lambda call: abs(np.sin(call.phase - phase))).series
        if series is None:
            return None
        factors = polarisation_factors(self.harmonics, extrinsic, binary.opening_angles)[0]
        plus, cross = self._polarisations(series, factors * self._convention)
        return {"plus": plus, "cross": cross}

    def _call(self, binary: Intrinsic, phase: float) -> _Call:
        self.calls += 1
        phase *= self._map.precesses
        try:
            series = self._split(self._inertial(_turned(binary, phase)), binary, phase)
        except Exception:  # Each package has errors of its own. Callers ask bilby whether it fails too.
            series = None
        return _Call(_name(binary), phase, series)

    def _split(self, series: ModeSeries, binary: Intrinsic, phase: float) -> HarmonicSeries:
        """The modes about J, each split into the parts of positive frequency of the co-precessing modes."""
        rotation = orbital_axis(series.by_degree[2]) if self._map.precesses else None
        parts = []
        for degree, k in self.harmonics.modes.tolist():
            modes = series.by_degree[degree]
            scale = (-1) ** degree * np.sqrt((2 * degree + 1) / (4 * np.pi))
            if rotation is None:
                parts.append(scale * modes[None, degree - k])
            else:
                # Turn the frame back with the spins, and the orbit back to zero phase.
                turns = np.arange(-degree, degree + 1) + orbital_order(k)
                to_j = scale * tilted_frame(degree, binary.opening_angles[0]) * np.exp(-1j * phase * turns)
                parts.append(to_j @ coprecessing_part(modes, k, rotation))
        window = series.conditioning.window(series.by_degree[2][0], self._inertial.step)
        rows = np.vstack(parts)
        epoch = -rows.shape[1] * self._inertial.step if self._ends_at_zero else series.epoch
        return HarmonicSeries(rows, epoch, window, series.conditioning)

    def _spectra(self, series: HarmonicSeries, index: Array) -> Array:
        """The Fourier transforms at these multiples of `spacing`, in 1/Hz."""
        step = self._inertial.step
        rows = (series.rows * _SINGLE_PRECISION_SCALE).astype(np.complex64)
        rows[:, : len(series.window)] *= series.window
        cut = max(rows.shape[1] - self._inertial.length, 0)  # LAL drops what is longer than the data.
        spectra = fft.fft(rows[:, cut:], self._inertial.length)[:, index]
        frequencies = index * self.spacing
        delay = np.exp(-2j * np.pi * frequencies * (series.epoch + cut * step))
        gain = series.conditioning.gain(frequencies, step) * self._is_in_band(frequencies)
        return spectra * (delay * gain * step / _SINGLE_PRECISION_SCALE)

    def _is_in_band(self, frequencies: Array) -> Array:
        """Bilby sets the waveform to zero outside the band of its waveform arguments."""
        arguments = self._generator.waveform_arguments
        lowest = arguments.get("minimum_frequency", LAL_MINIMUM_FREQUENCY)
        return (frequencies >= lowest) & (frequencies <= arguments.get("maximum_frequency", np.inf))

    def _polarisations(self, series: HarmonicSeries, factors: Array) -> Array:
        """Plus and cross on the generator's grid, shape (2, frequencies), from each harmonic's `factors`."""
        step = self._inertial.step
        plus, cross = 2 * (factors @ series.rows).real
        strain, trimmed = series.conditioning.applied(plus, cross, step)
        cut = max(strain.shape[1] - self._inertial.length, 0)
        spectra = fft.rfft(strain[:, cut:], self._inertial.length) * step
        frequencies = self._generator.frequency_array
        kept = np.flatnonzero(self._is_in_band(frequencies)[: spectra.shape[1]])
        delay = np.exp(-2j * np.pi * frequencies[kept] * (series.epoch + trimmed + cut * step))
        found = np.zeros((2, len(frequencies)), dtype=complex)
        found[:, kept] = spectra[:, kept] * delay
        return found


def _turned(binary: Intrinsic, phase: float) -> Intrinsic:
    """Models fix the orbit's phase at the reference frequency, so another phase means turning the spins."""
    return replace(binary, in_plane=binary.in_plane * np.exp(-1j * phase))


def _name(binary: Intrinsic) -> Array:
    return np.append(binary.aligned[0], binary.in_plane[0])


def _trial_extrinsic() -> Array:
    """The trial's angles at 1 Mpc, as a column of extrinsic parameters."""
    column = np.zeros((EXTRINSIC_ROWS, 1))
    column[COS_IOTA] = np.cos(_TRIAL_ANGLES["theta_jn"])
    column[PHASE] = _TRIAL_ANGLES["phase"]
    column[AZIMUTH] = _TRIAL_ANGLES["phi_jl"]
    column[DISTANCE] = 1.0
    return column


def _trials(setup: Setup) -> Iterable[tuple[Intrinsic, dict[str, float]]]:
    """Binaries of the prior with their source parameters: first those that show odd modes, and are short."""
    parameter_map = setup.parameter_map
    survey = parameter_map.prior.as_samples(parameter_map.survey)
    intrinsic = read_points(parameter_map, survey, reference_frequency(setup.generator))[0]
    chirp_mass, ratio = intrinsic.aligned[:, :2].T
    strangeness = np.abs(np.log(ratio / 0.4)) + np.abs(intrinsic.aligned[:, 2:4]).sum(axis=1)
    strangeness += np.abs(np.log(chirp_mass / 25)) / 2
    for row in np.argsort(strangeness).tolist():
        source = source_parameters(parameter_map, intrinsic.aligned[row], intrinsic.in_plane[row])
        yield intrinsic[row : row + 1], source | _TRIAL_ANGLES


def _present_modes(series: ModeSeries, precesses: bool) -> list[Mode]:
    """The co-precessing (l, k) that hold more than rounding."""
    rotation = orbital_axis(series.by_degree[2])
    sizes = {}
    for degree, modes in series.by_degree.items():
        for k in [*range(1, degree + 1), *[-degree] * precesses]:
            part = coprecessing_part(modes, k, rotation) if precesses else modes[degree - k]
            sizes[degree, k] = np.linalg.norm(part)
    return [mode for mode, size in sizes.items() if size > _PRESENT * precesses * sizes[2, 2]]
