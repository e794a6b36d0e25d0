"""The strain and spectra around one trigger, cut into bilby interferometers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import bilby
import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList
from scipy import signal

from ..core.arrays import Array
from .filtering import CoarseSpectrum
from .gates import Gate, gate_glitches
from .glitches import excess_power, find_glitches, is_at_merger, is_coincident
from .recording import Recording
from .spectra import LONGEST_OFF_SOURCE, OFF_SOURCE_SEGMENTS, ROLL_OFF, Spectrum, estimate_spectrum

# Seconds of a segment that follow the trigger if the data reach so far, as in bilby_pipe; and the fewest
# that hold the window's roll-off, the time prior and a ringdown.
_POST_TRIGGER = 2.0
_LEAST_POST_TRIGGER = ROLL_OFF + 0.3
#: What a note adds about a glitch that was gated where the signal should be.
ON_TRIGGER = "It lies on top of the trigger."
_LARGEST_STRAIN = 1e-10  # Detectors record 1e-15 at most, and whitened data are near 1.
_TOLERATED_POWER = (0.5, 2.0)  # of the strain over its PSD; beyond an estimate's scatter


@dataclass(frozen=True)
class Band:
    """A segment's duration in s, and its sampling frequency and the ends of its band in Hz.

    `raised` holds the minimum frequency of each detector whose band starts higher than the network's.
    """

    duration: float
    sampling_frequency: float
    minimum_frequency: float
    maximum_frequency: float
    raised: Mapping[str, float] = field(default_factory=dict)

    def minimum_of(self, detector: str) -> float:
        """Where one detector's band starts, in Hz."""
        return max(self.minimum_frequency, self.raised.get(detector, 0.0))


@dataclass
class Segment:
    """Interferometers ready for a likelihood, with each one's PSD origin, the files read and any warnings.

    `whitened` names the detectors whose strain looks whitened.
    """

    interferometers: InterferometerList
    origins: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    whitened: list[str] = field(default_factory=list)


class Dataset:
    """Several detectors' data around a trigger time.

    Parameters
    ----------
    trigger_time : float
        In GPS seconds.
    detectors : sequence of str
    record : callable
        Given a detector and how many seconds before the trigger are wanted, its Recording or None.
    spectra : dict
        The PSDs that are not to be estimated, by detector.
    may_drop : bool
        Whether a detector without usable data is left out with a note, rather than refused.
    published : callable, optional
        Gives the PSD of a detector that `spectra` lacks. It is asked only about those with usable data.
    """

    def __init__(
        self,
        trigger_time: float,
        detectors: Sequence[str],
        record: Callable[[str, float], Recording | None],
        spectra: Mapping[str, Spectrum],
        may_drop: bool,
        published: Callable[[str], Spectrum] | None = None,
    ) -> None:
        self.trigger_time = trigger_time
        self.detectors = list(detectors)
        self.spectra = spectra
        self._record = record
        self._may_drop = may_drop
        self._published = published and cache(published)
        self._estimates: dict[tuple[str, float, float, float, float], tuple[Spectrum, list[str]]] = {}

    def extent(self, duration: float) -> tuple[float, float, float]:
        """For segments of up to `duration` s: the GPS times that all detectors span, and the lowest rate."""
        recordings = self._recordings(duration, [])
        return *_span(recordings), min(recording.rate for recording in recordings)

    def spectra_reach(self, duration: float) -> float:
        """The frequency in Hz at which the first of the PSDs that are not estimated ends."""
        in_use = [r.detector for r in self._recordings(duration, []) if is_observing(r, self.trigger_time)]
        spectra = filter(None, map(self._given_spectrum, in_use))
        return min((spectrum.frequencies[-1] for spectrum in spectra), default=np.inf)

    def _given_spectrum(self, detector: str) -> Spectrum | None:
        return self.spectra.get(detector) or (self._published(detector) if self._published else None)

    def segment(
        self,
        band: Band,
        gate_all: bool = False,
        gates: Sequence[tuple[str, float, float]] = (),
        signals: Callable[[InterferometerList], Mapping[str, Array]] | None = None,
    ) -> Segment:
        """Cut, window and check the data.

        Parameters
        ----------
        band : Band
        gate_all : bool
            Whether to gate every loud glitch.
        gates : sequence of tuple
            Further gates: a detector, a GPS time and a width in s for each.
        signals : callable, optional
            Gives an estimate of the signal in each detector, by name, which the gates then leave in place.
        """
        segment = Segment([])
        recordings = self._recordings(band.duration, segment.notes)
        start = self._start(recordings, band)
        for recording in recordings:
            if self._is_usable(recording, start, band, segment.notes):
                segment.interferometers.append(self._interferometer(recording, start, band, segment))
        if not segment.interferometers:
            raise ValueError(f"No detector has usable data. {' '.join(segment.notes)}")
        segment.interferometers = InterferometerList(segment.interferometers)
        _refuse_twins(segment.interferometers)
        for name, time, _ in gates:
            if name not in segment.origins or not start < time < start + band.duration:
                raise ValueError(
                    f"The gate {name}:{time} is outside the data: {', '.join(segment.origins)} from GPS "
                    f"{start:.3f} to {start + band.duration:.3f}."
                )
        estimates = signals(segment.interferometers) if signals else {}
        for ifo in segment.interferometers:
            given = [Gate(time, width) for name, time, width in gates if name == ifo.name]
            others = [other for other in segment.interferometers if other is not ifo]
            segment.notes += self._clean(ifo, others, given, gate_all, estimates.get(ifo.name, 0.0))
        return segment

    def _recordings(self, duration: float, notes: list[str]) -> list[Recording]:
        recordings = []
        for detector in self.detectors:
            is_given = detector in self.spectra or self._published
            off_source = 0 if is_given else min(OFF_SOURCE_SEGMENTS * duration, LONGEST_OFF_SOURCE)
            recording = self._record(detector, duration + off_source)
            if recording is None:
                self._drop(f"{detector} has no data at GPS {self.trigger_time}", notes)
                continue
            if not recording.start + ROLL_OFF < self.trigger_time < recording.end - _LEAST_POST_TRIGGER:
                inside = recording.start <= self.trigger_time <= recording.end
                place = "too near the edge of" if inside else "outside"
                self._drop(
                    f"The trigger time {self.trigger_time} is {place} "
                    f"{detector}'s strain, which runs from GPS {recording.start:.3f} to {recording.end:.3f}",
                    notes,
                )
                continue
            recordings.append(recording)
        if not recordings:
            raise ValueError(f"No detector has usable data. {' '.join(notes)}")
        return recordings

    def _drop(self, reason: str, notes: list[str]) -> None:
        if not self._may_drop:
            raise ValueError(f"{reason}.")
        notes.append(f"{reason}, so it is left out.")

    def _start(self, recordings: list[Recording], band: Band) -> float:
        """Where the segment starts, on a sample."""
        first, last = _span(recordings)
        if last - first < band.duration - 1e-6:
            raise ValueError(
                f"A segment of {band.duration:g} s does not fit into the {last - first:g} s of strain. "
                "Give more data, or a shorter --duration and a higher --minimum-frequency."
            )
        start = segment_start(self.trigger_time, band.duration, first, last)
        grid = recordings[0]
        return grid.start + np.floor((start - grid.start) * grid.rate + 0.01) / grid.rate

    def _is_usable(self, recording: Recording, start: float, band: Band, notes: list[str]) -> bool:
        gaps = recording.cut(start, band.duration).gaps()
        if gaps:
            self._drop(f"{recording.describe(gaps[0])}, inside the segment to analyse", notes)
            return False
        for flag in recording.flags(start, start + band.duration):
            notes.append(f"{recording.describe(flag)}, inside the segment. --detectors can leave it out.")
        return True

    def _interferometer(
        self, recording: Recording, start: float, band: Band, segment: Segment
    ) -> Interferometer:
        name = recording.detector
        strain = _transform(recording, start, band)
        spectrum = self._given_spectrum(name)
        if spectrum is not None:
            spectrum.check_band(name, band.minimum_of(name), band.maximum_frequency)
        _check_filtering(recording, start, band, spectrum, segment)
        if spectrum is None:
            key = (name, start, band.duration, recording.start, self.trigger_time)
            if key not in self._estimates:
                self._estimates[key] = estimate_spectrum(recording, start, band.duration, self.trigger_time)
            spectrum, notes = self._estimates[key]
            segment.notes += notes
            spectrum.check_band(name, band.minimum_of(name), band.maximum_frequency)
        interferometer = bilby.gw.detector.get_empty_interferometer("GEO600" if name == "G1" else name)
        interferometer.name = name
        interferometer.strain_data.roll_off = ROLL_OFF
        interferometer.set_strain_data_from_frequency_domain_strain(
            strain,
            sampling_frequency=band.sampling_frequency,
            duration=band.duration,
            start_time=float(start),
        )
        interferometer.minimum_frequency = band.minimum_of(name)
        interferometer.maximum_frequency = band.maximum_frequency
        # Outside the band a file may hold zeros or NaNs, which bilby would divide by.
        kept = np.isfinite(spectrum.psd) & (spectrum.psd > 0)
        interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=spectrum.frequencies[kept], psd_array=spectrum.psd[kept]
        )
        segment.origins[name] = spectrum.origin
        segment.files += [file.path for file in recording.files] + ([spectrum.path] if spectrum.path else [])
        return interferometer

    def _clean(
        self,
        interferometer: Interferometer,
        others: list[Interferometer],
        given: list[Gate],
        gate_all: bool,
        estimate: Array | float,
    ) -> list[str]:
        name = interferometer.name
        trigger_time = self.trigger_time
        found = gate_glitches(interferometer, others, given, trigger_time if gate_all else None, estimate)
        notes = [f"{name} is gated for {gate.width:g} s around GPS {gate.time:.3f}." for gate in given]
        for glitch, gate in found:
            caution = f" {ON_TRIGGER}" * bool(is_at_merger(glitch.time, trigger_time))
            notes.append(
                f"{name} has a loud glitch at GPS {glitch.time:.3f} ({glitch.height:.0f} sigma), which is "
                f"gated for {gate.width:g} s.{caution} --no-gate leaves it in."
            )
        remedy = f"Use --gate-at {name}:GPS:SECONDS" if gate_all else "Leave out --no-gate"
        notes += [
            f"{name} has a loud glitch at GPS {glitch.time:.3f} ({glitch.height:.0f} sigma), "
            f"which can bias the posterior. {remedy} to remove it."
            for glitch in find_glitches(interferometer, trigger_time, estimate)
            if not is_coincident(glitch, others)
        ]
        power = excess_power(interferometer)
        if not _TOLERATED_POWER[0] < power < _TOLERATED_POWER[1]:
            notes.append(
                f"The strain of {name} has {power:.2g} times the power of its PSD. Unless it is a noise-free "
                "simulation, the PSD is not this data's, and the SNR and the posterior's width are wrong."
            )
        return notes


def is_observing(recording: Recording, time: float) -> bool:
    """Whether the detector has data at a GPS time. A run's files hold NaNs where it has none."""
    return not recording.cut(time - ROLL_OFF, 2 * ROLL_OFF).gaps()


def segment_start(trigger_time: float, duration: float, first: float, last: float) -> float:
    """The GPS time at which a segment starts: so as to end 2 s after the trigger, if the data allow.

    Parameters
    ----------
    trigger_time : float
        In GPS seconds.
    duration : float
        In s.
    first : float
        The GPS time at which the data begin.
    last : float
        That at which they end.
    """
    return max(min(trigger_time + min(_POST_TRIGGER, duration / 2), last) - duration, first)


def _span(recordings: Sequence[Recording]) -> tuple[float, float]:
    return max(recording.start for recording in recordings), min(recording.end for recording in recordings)


def _transform(recording: Recording, start: float, band: Band) -> Array:
    """The windowed strain in 1/Hz. Dropping high frequencies resamples it without any filter's droop."""
    name = recording.detector
    rate = recording.rate
    if band.maximum_frequency > rate / 2:
        raise ValueError(
            f"{name}'s strain is sampled at {rate:g} Hz, too slowly for {band.maximum_frequency:g} Hz."
        )
    if abs(band.duration * rate - round(band.duration * rate)) > 1e-3:
        raise ValueError(f"{band.duration:g} s is not a whole number of {name}'s samples, at {rate:g} Hz.")
    stretch = recording.cut(start, band.duration)
    if stretch.values.std() > _LARGEST_STRAIN:
        raise ValueError(
            f"{name}'s values are near {stretch.values.std():.0e}: give strain, not whitened data."
        )
    window = signal.windows.tukey(len(stretch.values), 2 * ROLL_OFF / band.duration)
    native = np.fft.rfft(window * (stretch.values - stretch.values.mean())) / rate
    strain = np.zeros(round(band.duration * band.sampling_frequency) // 2 + 1, dtype=complex)
    strain[: len(native)] = native[: len(strain)]
    # Detectors need not be sampled at the same instants.
    return strain * np.exp(-2j * np.pi * np.arange(len(strain)) / band.duration * (stretch.start - start))


def _check_filtering(
    recording: Recording, start: float, band: Band, given: Spectrum | None, segment: Segment
) -> None:
    name = recording.detector
    low = band.minimum_of(name)
    high = band.maximum_frequency
    coarse = CoarseSpectrum.of(recording.cut(start, band.duration), low, high)
    expected = CoarseSpectrum.sampled(given, coarse.edges) if given else None
    remedy = (
        "Give the unfiltered strain, or set --minimum-frequency and --maximum-frequency well inside that."
    )
    if expected is None or coarse.follows(expected):
        # GEO600 is quietest at higher frequencies than the other detectors.
        if name != "G1" and (passed := coarse.pass_band()):
            raise ValueError(
                f"{name}'s strain has been band-passed: of the band {low:g} to {high:g} Hz, only about "
                f"{passed[0]} to {passed[1]} Hz is left. {remedy}"
            )
        if expected and (passed := coarse.pass_band(expected)):
            segment.notes.append(
                f"{name}'s strain seems band-passed, which would bias the posterior: it has the power of its "
                f"PSD only from about {passed[0]} to {passed[1]} Hz. {remedy}"
            )
    if coarse.is_white and not (expected and expected.is_white):
        segment.whitened.append(name)
        segment.notes.append(
            f"{name}'s strain has a flat spectrum. Unless it is a simulation, it has been whitened, and the "
            "posterior is wrong: give the strain as it was recorded."
        )


def _refuse_twins(interferometers: InterferometerList) -> None:
    for index, first in enumerate(interferometers):
        for second in interferometers[:index]:
            if np.array_equal(first.frequency_domain_strain, second.frequency_domain_strain):
                raise ValueError(f"{second.name} and {first.name} were given the same strain.")
