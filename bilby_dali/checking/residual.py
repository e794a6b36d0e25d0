"""Tests the data, where the rest of the check tests the approximation.

The likelihood assumes that the strain minus the signal is Gaussian noise with the given PSD. A glitch breaks
that, and the exact likelihood is then as wrong as ours. But most glitches lie where the signal does not. So
excess power counts only as far as it overlaps the differences between the posterior's waveforms: their
overlap with it is the change that it makes in ln L, and the scatter of that change over the posterior is
about the distance, in standard deviations, by which the posterior moves.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from bilby.gw.detector import Interferometer

from ..core.arrays import Array
from ..data.gates import Holes, gates_of
from ..data.tiles import BANDWIDTHS, Plane, noise_levels, whitened_spectrum
from .reasons import Reason
from .thresholds import (
    EXCESS_SNR,
    MODEL_ERROR,
    MODEL_ERROR_WITHOUT_NOISE,
    NO_NOISE,
    TOLERATED_LEVEL,
    TOLERATED_SHIFT,
)

#: The frequency-domain signal in each detector, by name.
Signals = Mapping[str, Array]

_LEVEL_PLANE = BANDWIDTHS.index(5.0)  # Narrow enough to follow a PSD, and wide enough to pass over its lines.


def residual_reasons(
    interferometers: Sequence[Interferometer], best: Signals, draw_others: Callable[[], Sequence[Signals]]
) -> list[str]:
    """Why these data cannot give the posterior that was found, if they cannot.

    Parameters
    ----------
    interferometers : sequence of bilby.gw.detector.Interferometer
    best : dict
        The signals of the sample of highest likelihood.
    draw_others : callable
        Gives the signals of some random samples. It is called at most once, and only if the residual has
        excess power or a gate.
    """
    others: list[Signals] = []

    def drawn(name: str) -> list[Array]:
        others.extend([] if others else draw_others())
        return [signals[name] for signals in others]

    residuals = [_Residual(ifo, best[ifo.name]) for ifo in interferometers]
    squared_snr = sum(residual.squared_snr for residual in residuals)
    reasons: list[str] = []
    for residual in residuals:
        elsewhere = np.sqrt(max(squared_snr - residual.squared_snr, 0.0))
        reasons += residual.gate_reasons(drawn) or residual.excess_reasons(elsewhere, drawn)
    level = sum(residual.level * residual.squared_snr for residual in residuals) / (squared_snr + 1e-300)
    if level > TOLERATED_LEVEL and not reasons:
        worst = max(residuals, key=lambda residual: (residual.level - 1) * residual.squared_snr)
        reasons.append(Reason.PSD_TOO_LOW(detector=worst.interferometer.name, level=worst.level))
    return reasons


@dataclass(frozen=True, order=True)
class _Excess:
    """How far a tile's excess power could move the posterior; its SNR, GPS time and frequency in Hz."""

    shift: float
    snr: float
    time: float
    frequency: float


class _Residual:
    """One detector's strain, less the best signal."""

    def __init__(self, interferometer: Interferometer, signal: Array) -> None:
        self.interferometer = interferometer
        self._strain = interferometer.frequency_domain_strain - signal
        self._whitened = whitened_spectrum(interferometer, self._strain)
        self._signal = whitened_spectrum(interferometer, signal)
        self.squared_snr = float(np.sum(np.abs(self._signal) ** 2))

    @cached_property
    def level(self) -> float:
        """The noise over that of the PSD, averaged over the frequencies that carry the signal."""
        plane = Plane(self.interferometer, BANDWIDTHS[_LEVEL_PLANE])
        levels = noise_levels(np.abs(plane(self._whitened)) ** 2)
        in_each_bin = np.interp(self.interferometer.frequency_array, plane.frequencies, levels)
        return float(in_each_bin @ np.abs(self._signal) ** 2 / (self.squared_snr + 1e-300))

    def excess_reasons(self, snr_elsewhere: float, drawn: Callable[[str], list[Array]]) -> list[str]:
        """A reason, if some tile has excess power that could move the posterior."""
        share = MODEL_ERROR if self.level > NO_NOISE else MODEL_ERROR_WITHOUT_NOISE
        limit = float(np.hypot(EXCESS_SNR, share * snr_elsewhere))
        found = [excess for width in BANDWIDTHS if (excess := self._worst_tile(width, limit, drawn))]
        harmful = [excess for excess in found if excess.shift > TOLERATED_SHIFT]
        if not harmful:
            return []
        loudest = max(harmful, key=lambda excess: excess.snr)
        name = self.interferometer.name
        return [
            Reason.EXCESS_POWER(
                detector=name, snr=loudest.snr, time=loudest.time, frequency=loudest.frequency
            )
        ]

    def _worst_tile(
        self, bandwidth: float, limit: float, drawn: Callable[[str], list[Array]]
    ) -> _Excess | None:
        plane = Plane(self.interferometer, bandwidth)
        power = np.abs(plane(self._whitened)) ** 2
        rows = np.flatnonzero(power.max(axis=1) > limit**2)
        if not len(rows):
            return None
        power = power[rows]
        # A line, or a PSD that is too low, lifts a whole row.
        is_excess = power > limit**2 * np.maximum(noise_levels(power), 1.0)[:, None]
        if not is_excess.any():
            return None
        signals = drawn(self.interferometer.name)
        tiles = [plane(whitened_spectrum(self.interferometer, signal), rows)[is_excess] for signal in signals]
        # The waveform may have absorbed a part of the glitch, so the phase of what is left tells nothing.
        # Half of a complex variance lies along any one phase.
        shifts = np.sqrt(power[is_excess] * np.var(tiles, axis=0, ddof=1) / 2)
        harmful = np.flatnonzero(shifts >= min(shifts.max(), TOLERATED_SHIFT))
        chosen = harmful[np.argmax(power[is_excess][harmful])]
        row, column = np.argwhere(is_excess)[chosen]
        snr = np.sqrt(power[row, column])
        return _Excess(float(shifts.max()), float(snr), plane.times[column], plane.frequencies[rows[row]])

    def gate_reasons(self, drawn: Callable[[str], list[Array]]) -> list[str]:
        """A reason, if the gates have taken so much of the signal that the posterior could have moved."""
        ifo = self.interferometer
        gates = gates_of(ifo)
        if not gates:
            return []
        shifts = [self._gate_shift(Holes(ifo, [gate]), drawn(ifo.name)) for gate in gates]
        if np.linalg.norm(shifts) <= TOLERATED_SHIFT:
            return []
        return [Reason.GATED_SIGNAL(detector=ifo.name, time=gates[int(np.argmax(shifts))].time)]

    def _gate_shift(self, holes: Holes, signals: list[Array]) -> float:
        ifo = self.interferometer
        covered = np.array([whitened_spectrum(ifo, holes.part_of(signal)) for signal in signals])
        missing = whitened_spectrum(ifo, holes.part_of(self._strain))
        # What the hole lacks of the signal pulls one way. The noise that it lost could have pulled any way.
        bias = np.std((covered @ missing.conj()).real, ddof=1)
        return float(np.sqrt(bias**2 + np.var(covered, axis=0, ddof=1).sum()))
