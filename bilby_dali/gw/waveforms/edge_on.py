"""One mode of a waveform at a time, seen edge-on: straight from LAL, or through any bilby generator."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np
from bilby.gw import WaveformGenerator

from ...core.arrays import Array
from ..parameters.parameter_map import ParameterMap
from .generators import source_parameters, unconverted, with_arguments
from .lal_limits import highest_sequence_frequency
from .lal_sequences import LalSequences, Selection, as_sequence, lal_binaries, mode_array
from .source import quiet_lal
from .spin_taylor import SpinTaylorModes
from .twist.intrinsic import Intrinsic


class EdgeOn(Protocol):
    """Plus and cross at 1 Mpc and zero phase, from the y axis, with the total in-plane spin along x."""

    #: Frequencies must be multiples of this, in Hz, unless it is zero.
    spacing: float

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """Shape (binaries, selections, 2, frequencies). Zero for a binary at which the model fails."""


class FromSequence:
    """An `EdgeOn` for the approximants that LAL evaluates at any list of frequencies."""

    spacing = 0.0

    def __init__(self, generator: WaveformGenerator) -> None:
        self._calls = LalSequences(generator)
        # IMRPhenomX's tidal models take their origin of time from the last frequency, so it is the grid's.
        last = generator.waveform_arguments.get("maximum_frequency", generator.sampling_frequency / 2)
        self._last = [float(last)] if "NRTidal" in self._calls.name else []
        self._spin_taylor = SpinTaylorModes.if_accurate(self._calls)

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """See `EdgeOn`."""
        with quiet_lal():
            if self._spin_taylor and self._spin_taylor.serves(selections):
                seen = self._spin_taylor(binaries, selections, frequencies)
            else:
                seen = self._mode_by_mode(binaries, selections, frequencies)
            physical = binaries.physical
            totals = seen[physical].sum(axis=(1, 2, 3))
            for i in physical[(totals == 0) | ~np.isfinite(totals)]:
                view = partial(self._view, binaries[i : i + 1], frequencies)
                seen[i] = _from_whole_waveforms(view, selections)
        return seen

    def _mode_by_mode(
        self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array
    ) -> Array:
        calls = self._calls
        listed = np.union1d(frequencies, self._last)
        # With integrated angles, each call gets one more frequency, at which it starts.
        extra = int(calls.integrates_angles)
        starts = [min(calls.first_frequency(selection), listed[0] * (1 - 1e-9)) for selection in selections]
        lists = [np.append([start] * extra, listed) for start in starts]
        sequences = [as_sequence(own) for own in lists]
        size = len(lists[0])
        ends = self._ends(binaries, lists[0])
        options = [calls.options(selection) for selection in selections]
        seen = np.zeros((len(binaries), len(selections), 2, size), dtype=complex)
        rows = lal_binaries(binaries)
        tides = binaries.aligned[:, 4:6].tolist()
        for i in binaries.physical.tolist():
            try:
                for j, chosen in enumerate(options):
                    sequence = sequences[j] if ends[i] == size else as_sequence(lists[j][: ends[i]])
                    calls.fill(seen[i, j, :, : ends[i]], rows[i], chosen, sequence, tides[i])
            except RuntimeError:
                seen[i] = 0
        return np.ascontiguousarray(seen[..., extra : extra + len(frequencies)])

    def _ends(self, binaries: Intrinsic, frequencies: Array) -> list[int]:
        """How many of the `frequencies` LAL may be asked for, for each binary."""
        tops = highest_sequence_frequency(self._calls.name, binaries.masses.sum(axis=1))
        return np.searchsorted(frequencies, np.broadcast_to(tops, len(binaries))).tolist()

    def _view(self, binary: Intrinsic, frequencies: Array, selection: Selection, phase: float) -> Array:
        """Plus and cross of one binary, from a call that starts where the generator's does."""
        calls = self._calls
        listed = np.union1d(frequencies, [calls.first_frequency(selection), *self._last])
        (end,) = self._ends(binary, listed)
        seen = np.zeros((2, len(listed)), dtype=complex)
        (row,) = lal_binaries(binary, phase)
        tides = binary.aligned[0, 4:6].tolist()
        calls.fill(seen[:, :end], row, calls.options(selection), as_sequence(listed[:end]), tides, phase)
        if not np.isfinite(seen).all():
            raise RuntimeError("The waveform is not finite.")
        return seen[:, np.searchsorted(listed, frequencies)]


class FromGenerator:
    """An `EdgeOn` for any source model. Each call makes the whole waveform, and keeps a few of its points."""

    def __init__(self, generator: WaveformGenerator, parameter_map: ParameterMap) -> None:
        self._generator = copy.copy(generator)
        self._map = parameter_map
        self._generator.parameter_conversion = unconverted
        self.spacing = 1 / generator.duration

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """See `EdgeOn`."""
        seen = np.zeros((len(binaries), len(selections), 2, len(frequencies)), dtype=complex)
        index = np.rint(frequencies / self.spacing).astype(int)
        with quiet_lal():
            for i in binaries.physical.tolist():
                source = source_parameters(self._map, binaries.aligned[i], binaries.in_plane[i])
                view = partial(self._view, source | {"theta_jn": np.pi / 2}, index)
                try:
                    seen[i] = [view(selection, 0.0) for selection in selections]
                except RuntimeError:
                    seen[i] = _from_whole_waveforms(view, selections)
                seen[i] *= source["luminosity_distance"]
        return seen

    def _view(self, source: dict[str, float], index: Array, selection: Selection, phase: float) -> Array:
        generator = with_arguments(self._generator, mode_array(selection))
        waveform = generator.frequency_domain_strain(source | {"phase": phase})
        if not waveform:
            raise RuntimeError("The waveform failed.")
        return np.array([waveform["plus"][index], waveform["cross"][index]])


def _from_whole_waveforms(
    view: Callable[[Selection, float], Array], selections: Sequence[Selection]
) -> Array | float:
    """One binary's selections, where a call for one of them has failed. Zero if the whole waveform fails too.

    Mode k turns as exp(i k phase), so whole waveforms at evenly spaced orbital phases separate the orders.
    `view` gives plus and cross for a selection and a phase, or raises a RuntimeError.
    """
    if len(selections) == 1:  # It is the whole waveform, or a trial of whether the model has that mode.
        return 0.0
    modes = sorted({mode for selection in selections for mode in selection or ()})
    count = max(k for _, k in modes)
    try:
        wholes = np.array([view(None, 2 * np.pi * step / count) for step in range(count)])
    except RuntimeError:
        return 0.0
    by_order = np.fft.fft(wholes, axis=0) / count
    each = {}
    for degree, k in reversed(modes):
        each[degree, k] = by_order[k % count].copy()
        if any(other < degree and order == k for other, order in modes):
            # An order's weaker mode is what the whole loses without it, or else stays in the stronger.
            each[degree, k][:] = 0
            with suppress(RuntimeError):
                each[degree, k] = wholes[0] - view([mode for mode in modes if mode != (degree, k)], 0.0)
            by_order[k % count] -= each[degree, k]
    return np.array([sum(each[mode] for mode in selection or ()) for selection in selections])
