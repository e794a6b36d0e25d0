"""Gating: cutting a glitch out of the strain.

A gate that merely zeroes the strain smears spectral lines and low-frequency noise across the band. So the
hole is inpainted instead (Zackay et al., arXiv:1908.05644): it is filled with the values that make the
strain, divided by the PSD, vanish there. Whatever was in the hole then adds nothing to any overlap.

That removes the signal in the hole as well, while the waveform stays whole. Given an estimate of the signal,
the gate is applied to the residual alone, which takes away that bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bilby.gw.detector import Interferometer
from scipy import linalg

from ..core.arrays import Array
from .glitches import MOST_GLITCHES, THRESHOLD, Glitch, excursions, find_glitches, is_coincident

# Widths of gate to try, in s. The first holds a blip. A wider one than the last would cost a signal much.
_WIDTHS = (0.1, 0.2, 0.4, 0.8)
# A gate has removed a glitch if nothing beside it is taller than noise gets, in standard deviations.
_QUIET = 5.0
_META_DATA_KEY = "gates"


class Gate(NamedTuple):
    """The GPS time of a gate's centre, and its width in s."""

    time: float
    width: float


class Holes:
    """The part of any strain that some gates take away from one detector."""

    def __init__(self, interferometer: Interferometer, gates: Sequence[Gate]) -> None:
        self._band = interferometer.frequency_mask
        psd = interferometer.power_spectral_density_array
        self._weight = np.where(self._band, psd[self._band].min() / np.where(self._band, psd, 1), 0)
        response = np.fft.irfft(self._weight)
        elapsed = np.arange(len(response)) / interferometer.sampling_frequency
        start = interferometer.start_time
        inside = [np.abs(elapsed - (gate.time - start)) <= gate.width / 2 for gate in gates]
        self._samples = np.flatnonzero(np.any(inside, axis=0))
        matrix = response[self._samples[:, None] - self._samples]
        # The band is limited, so the matrix is singular without a trace of white noise.
        matrix += 1e-9 * response[0] * np.eye(len(matrix))
        self._factor = linalg.cho_factor(matrix)

    def part_of(self, strain: Array) -> Array:
        """What inpainting subtracts from the frequency-domain `strain`."""
        weighted = np.fft.irfft(self._weight * strain)
        filling = np.zeros(len(weighted))
        filling[self._samples] = linalg.cho_solve(self._factor, weighted[self._samples])
        return self._band * np.fft.rfft(filling)


def gates_of(interferometer: Interferometer) -> list[Gate]:
    """The gates that `gate_glitches` has applied to this detector's strain."""
    stored = getattr(interferometer, "meta_data", {}).get(_META_DATA_KEY, ())
    return [Gate(float(time), float(width)) for time, width in stored]


def gate_glitches(
    interferometer: Interferometer,
    others: Sequence[Interferometer],
    given: Sequence[Gate],
    trigger_time: float | None,
    signal: Array | float = 0.0,
) -> list[tuple[Glitch, Gate]]:
    """Apply the `given` gates, and the narrowest one that removes each loud glitch.

    Parameters
    ----------
    interferometer : bilby.gw.detector.Interferometer
        Its strain is changed, and its `meta_data` lists the gates.
    others : sequence of bilby.gw.detector.Interferometer
        What one of them sees too is no glitch.
    given : sequence of Gate
    trigger_time : float or None
        The GPS time of the merger, which is spared. With None, only the `given` gates are applied.
    signal : ndarray, optional
        An estimate of the frequency-domain signal, which is left in place.

    Returns
    -------
    list of (Glitch, Gate)
        Those that were found.
    """
    original = interferometer.frequency_domain_strain.copy()
    found: list[tuple[Glitch, Gate]] = []

    def apply(*further: Gate) -> None:
        gates = [*given, *(gate for _, gate in found), *further]
        if gates:
            removed = Holes(interferometer, gates).part_of(original - signal)
            interferometer.strain_data.frequency_domain_strain = original - removed
            interferometer.meta_data[_META_DATA_KEY] = np.array(gates)

    def leftover(gate: Gate) -> float:
        apply(gate)
        times, height = excursions(interferometer, trigger_time, signal)
        return float(height[np.abs(times - gate.time) < _WIDTHS[-1]].max())

    apply()
    while trigger_time is not None and len(found) < MOST_GLITCHES:
        glitches = find_glitches(interferometer, trigger_time, signal)
        # If even the widest gate was not enough, what is left is reported as a glitch.
        fresh = (one for one in glitches if all(abs(one.time - gate.time) >= gate.width for _, gate in found))
        glitch = next((one for one in fresh if not is_coincident(one, others)), None)
        if glitch is None:
            break
        heights = {}
        for width in _WIDTHS:
            heights[width] = leftover(Gate(glitch.time, width))
            if heights[width] < _QUIET:
                break
        else:
            # Something else is near, such as the signal or another glitch.
            enough = max(THRESHOLD, 1.1 * min(heights.values()))
            width = next(width for width in _WIDTHS if heights[width] < enough)
        found.append((glitch, Gate(glitch.time, width)))
        apply()
    return found
