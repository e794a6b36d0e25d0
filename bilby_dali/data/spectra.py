"""Noise spectra: read from a PSD or ASD file, or estimated from strain as bilby_pipe does."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from ..core.arrays import Array
from .recording import Recording
from .spectrum_files import read_curve

#: Seconds over which the Tukey window rises, at each end of a segment: bilby_pipe's former default.
ROLL_OFF = 0.4
#: bilby_pipe's off-source data: this many segment lengths, but no more than LONGEST_OFF_SOURCE seconds.
OFF_SOURCE_SEGMENTS = 32
LONGEST_OFF_SOURCE = 1024.0
# The median of n periodograms scatters by 1 / (ln 2 sqrt(n)), which is 46% and 26% for these.
_FEWEST_AVERAGES = 10
_ENOUGH_AVERAGES = 30
# In s. Shorter FFTs blur the spectral lines, so they serve only when the data allow nothing else.
_USUAL_FFT = 4.0
_SHORTEST_FFT = 2.0
# Seconds about the trigger that no FFT may touch. They hold most of a black hole binary's power. A longer
# signal crosses each frequency in only a few FFTs, which a median passes over.
_SIGNAL_SPAN = (-1.5, 0.5)
# A rough estimate is averaged over this band, in Hz. A wider one would not follow the rise below 30 Hz.
_SMOOTHED_OVER = 3.0
_LINE_SIGMAS = 2.5  # A value this far above its neighbours is kept as a line. Noise seldom gets there.
# Detectors' ASDs are near 1e-23 and their PSDs near 1e-46, so the two cannot be confused.
_PSD_ASD_DIVIDE = 1e-31


@dataclass(frozen=True)
class Spectrum:
    """A one-sided PSD in 1/Hz at rising frequencies in Hz, and where it came from."""

    frequencies: Array
    psd: Array
    origin: str
    path: Path | None = None

    def check_band(self, detector: str, low: float, high: float) -> None:
        """Raise ValueError unless the PSD is positive and finite from `low` to `high`, in Hz."""
        name = f"The PSD of {detector} ({self.origin})"
        band = f"the band {low:g} to {high:g} Hz"
        first, last = self.frequencies[[0, -1]]
        if first > low or last < high:
            flag = "--minimum-frequency" if first > low else "--maximum-frequency"
            raise ValueError(f"{name} covers {first:g} to {last:g} Hz and misses part of {band}. Set {flag}.")
        used = slice(
            np.searchsorted(self.frequencies, low, "right") - 1, np.searchsorted(self.frequencies, high) + 1
        )
        frequencies = self.frequencies[used]
        psd = self.psd[used]
        for problem, bad in (("NaN or infinite", ~np.isfinite(psd)), ("zero or negative", psd <= 0)):
            if bad.any():
                where = f"{bad.sum()} frequencies in {band}, from {frequencies[bad][0]:g} Hz"
                raise ValueError(f"{name} is {problem} at {where}. Mend the file, or narrow the band.")
        steps = np.diff(frequencies)
        # No evenly or geometrically spaced curve has a step that is so large in both senses.
        holes = (steps > 0.15 * frequencies[:-1]) & (steps > 100 * np.median(steps))
        if holes.any():
            hole = frequencies[np.argmax(holes) :][:2]
            raise ValueError(
                f"{name} has no rows from {hole[0]:g} to {hole[1]:g} Hz and misses part of {band}."
            )


def read_spectrum(
    source: str | os.PathLike[str], detector: str, kind: str = "psd", any_detector: bool = False
) -> Spectrum:
    """Read a detector's PSD or ASD.

    Parameters
    ----------
    source : path
        A table, a PESummary or gwpy HDF5 file, or the name of one of bilby's noise curves.
        ``FILE:CHOICE`` picks a column by its name or its number from 1, an analysis, or a dataset.
    detector : str
    kind : {"psd", "asd"}
    any_detector : bool
        Whether to accept a curve that is labelled as another detector's.
    """
    curve = read_curve(source, detector, kind, any_detector)
    path = curve.path
    frequencies = curve.frequencies
    values = curve.values
    usable = values[np.isfinite(values) & (values > 0)]
    if len(usable) < 2:
        raise ValueError(f"{path} holds no spectrum: its values are all zero, negative or NaN.")
    level = np.quantile(usable, 0.1)
    if not 1e-60 < level < 1e-12:
        raise ValueError(f"{path} is neither a PSD nor an ASD of strain: its values are near {level:.0e}.")
    seems = "asd" if level > _PSD_ASD_DIVIDE else "psd"
    if seems != kind:
        raise ValueError(
            f"{path} was given as {detector}'s {kind.upper()}, but values near {level:.0e} make it "
            f"{'an ASD' if seems == 'asd' else 'a PSD'}. Pass it with --{seems}."
        )
    order = np.argsort(frequencies, kind="stable")
    psd = values * np.abs(values) if kind == "asd" else values
    return Spectrum(frequencies[order], psd[order], curve.origin, path)


def estimate_spectrum(
    recording: Recording, start: float, duration: float, trigger_time: float
) -> tuple[Spectrum, list[str]]:
    """A median Welch PSD for the segment at the GPS time `start`, and notes on its quality.

    With enough data before the segment this is bilby_pipe's estimate. Otherwise it turns, in this order,
    to the data after the segment, to shorter FFTs and to the segment itself, but never to the seconds about
    the trigger. An estimate from few FFTs is smoothed between its lines.
    """
    reach = max(min(OFF_SOURCE_SEGMENTS * duration, LONGEST_OFF_SOURCE), duration)
    first = max(start - reach, recording.start)
    last = min(start + duration + reach, recording.end)
    off_segment = [(first, start), (start + duration, last)]
    off_signal = [(first, trigger_time + _SIGNAL_SPAN[0]), (trigger_time + _SIGNAL_SPAN[1], last)]
    lengths = [duration]
    while lengths[-1] / 2 >= _USUAL_FFT:
        lengths.append(lengths[-1] / 2)
    attempts = [(length, off_segment) for length in lengths]
    attempts += [(lengths[-1], off_signal), (_SHORTEST_FFT, off_signal)]
    for length, spans in attempts:
        wanted = int(2 * reach / length) - 1
        powers, problems = _periodograms(recording, spans, length, wanted)
        if len(powers) >= _FEWEST_AVERAGES:
            break
    if len(powers) < _FEWEST_AVERAGES // 2:
        raise ValueError(
            f"{recording.detector} has too little usable data to estimate a PSD"
            f"{': ' + problems[0] if problems else ''}. Give 32 s or more of strain, or use --psd."
        )
    # The median of n exponential variables falls short of their mean by this factor.
    odd = len(powers) - 1 + len(powers) % 2
    bias = np.sum((-1.0) ** np.arange(odd) / np.arange(1, odd + 1))
    psd = np.median(powers, axis=0) / bias
    origin = f"median of {len(powers)} FFTs of {length:g} s"
    notes = [f"{problem}, which is left out of its PSD." for problem in dict.fromkeys(problems)]
    if len(powers) < _ENOUGH_AVERAGES:
        psd, scatter = _smoothed(psd, length, len(powers))
        origin += ", smoothed"
        notes.append(
            f"The PSD of {recording.detector} is the {origin}, so each value is uncertain by about "
            f"{scatter:.0%} and the posterior shifts with it. "
            "Use more data or a published PSD before quoting the result."
        )
    return Spectrum(np.arange(len(psd)) / length, psd, origin), notes


def _smoothed(psd: Array, length: float, averages: int) -> tuple[Array, float]:
    """The median of some FFTs of `length` s, averaged between its lines, and its fractional error then.

    The likelihood divides by the PSD, so an error of 30% in each value would move a posterior by 0.3 sigma.
    """
    scatter = 1 / (np.log(2) * np.sqrt(averages))
    width = 2 * round(_SMOOTHED_OVER * length / 2) + 1
    # A running median follows a steep slope without bias, and passes under the lines.
    continuum = np.maximum(ndimage.median_filter(psd, width, mode="nearest"), np.finfo(float).tiny)
    continuum = np.exp(ndimage.uniform_filter1d(np.log(continuum), width // 2 | 1, mode="nearest"))
    ratio = psd / continuum
    is_line = ratio > np.exp(_LINE_SIGMAS * scatter)
    smooth = continuum * ndimage.uniform_filter1d(np.where(is_line, 1.0, ratio), width, mode="nearest")
    # The window spreads a line into the next value on each side.
    has_line = ndimage.binary_dilation(is_line)
    # It also makes neighbours alike, so that fewer than half of them count.
    return np.where(has_line, np.maximum(psd, smooth), smooth), float(scatter / np.sqrt(0.4 * width))


def _periodograms(
    recording: Recording, spans: list[tuple[float, float]], length: float, wanted: int
) -> tuple[list[Array], list[str]]:
    """Up to `wanted` half-overlapping periodograms that avoid gaps and failed data quality."""
    powers: list[Array] = []
    problems: list[str] = []
    size = round(length * recording.rate)
    window = signal.get_window(("tukey", 2 * ROLL_OFF / length), size)
    for start, end in spans:
        if end - start < length or len(powers) == wanted:
            continue
        stretch = recording.cut(start, end - start)
        bad = stretch.gaps() + [flag for flag in recording.flags(start, end) if "CAT1" in flag.problem]
        problems += map(recording.describe, bad[:3])
        for first in range(0, len(stretch.values) - size + 1, size // 2):
            begins = stretch.start + first / stretch.rate
            if len(powers) < wanted and not any(begins < f.end and begins + length > f.start for f in bad):
                powers.append(_periodogram(stretch.values[first : first + size], stretch.rate, window))
    return powers, problems


def _periodogram(values: Array, rate: float, window: Array) -> Array:
    """As SciPy's, whose set-up takes longer than the transform."""
    power = np.abs(np.fft.rfft(window * (values - values.mean()))) ** 2 / (rate * window @ window)
    power[1 : (len(values) + 1) // 2] *= 2  # Zero and the Nyquist frequency have no negative twin.
    return power
