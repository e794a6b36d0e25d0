"""One mode of a waveform at a time, seen edge-on: straight from LAL, or through any bilby generator."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import lal
import lalsimulation
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.source import set_waveform_dictionary

from ...core.arrays import Array
from ..parameters.parameter_map import ParameterMap
from .generators import reference_frequency, source_parameters, unconverted, with_arguments
from .lal_limits import approximant_of, highest_sequence_frequency
from .source import quiet_lal
from .twist.intrinsic import Intrinsic
from .twist.rotations import Mode

#: The modes that one call switches on. None leaves that to the user's waveform arguments.
Selection = Sequence[Mode] | None
_LAL_DEFAULTS = dict(pn_spin_order=-1, pn_tidal_order=-1, pn_phase_order=-1, pn_amplitude_order=0)  # bilby's


class EdgeOn(Protocol):
    """Plus and cross at 1 Mpc and zero phase, from the y axis, with the total in-plane spin along x."""

    #: Frequencies must be multiples of this, in Hz, unless it is zero.
    spacing: float

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """Shape (binaries, selections, 2, frequencies). Zero for a binary at which the model fails."""


def _mode_array(selection: Selection) -> dict[str, Any]:
    if selection is None:
        return {}
    return {"mode_array": [[degree, sign * k] for degree, k in selection for sign in (1, -1)]}


class FromSequence:
    """An `EdgeOn` for the approximants that LAL evaluates at any list of frequencies."""

    spacing = 0.0

    def __init__(self, generator: WaveformGenerator) -> None:
        self._arguments = dict(generator.waveform_arguments)
        self._name = approximant_of(generator)
        self._approximant = lalsimulation.GetApproximantFromString(self._name)
        self._reference = reference_frequency(generator)
        # IMRPhenomX's tidal models take their origin of time from the last frequency, so it must be the
        # grid's.
        last = self._arguments.get("maximum_frequency", generator.sampling_frequency / 2)
        self._last = [float(last)] if "NRTidal" in self._name else []
        self._dictionaries: dict[object, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_dictionaries": {}}  # LAL's objects cannot be pickled.

    def _dictionary(self, selection: Selection) -> Any:
        name = selection and tuple(selection)
        if name not in self._dictionaries:
            arguments = _LAL_DEFAULTS | self._arguments | _mode_array(selection)
            if "lal_waveform_dictionary" in arguments:
                arguments["lal_waveform_dictionary"] = lal.DictDuplicate(arguments["lal_waveform_dictionary"])
            self._dictionaries[name] = set_waveform_dictionary(arguments)
        return self._dictionaries[name]

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """See `EdgeOn`."""
        count = len(frequencies)
        frequencies = np.union1d(frequencies, self._last)
        whole = _sequence(frequencies)
        tops = np.broadcast_to(
            highest_sequence_frequency(self._name, binaries.masses.sum(axis=1)), len(binaries)
        )
        ends = np.searchsorted(frequencies, tops).tolist()
        dictionaries = list(map(self._dictionary, selections))
        seen = np.zeros((len(binaries), len(selections), 2, len(frequencies)), dtype=complex)
        first, second = binaries.in_plane.T
        (chi_1, chi_2) = binaries.aligned[:, 2:4].T
        spins = first.real, first.imag, chi_1, second.real, second.imag, chi_2
        rows = np.array([*(binaries.masses * lal.MSUN_SI).T, *spins]).T.tolist()
        tides = binaries.aligned[:, 4:6].tolist()
        view = (self._reference, 1e6 * lal.PC_SI, np.pi / 2)
        waveform = lalsimulation.SimInspiralChooseFDWaveformSequence
        with quiet_lal():
            for i in binaries.physical.tolist():
                sequence = whole if ends[i] == len(frequencies) else _sequence(frequencies[: ends[i]])
                try:
                    for j, dictionary in enumerate(dictionaries):
                        dictionary = _with_tides(dictionary, *tides[i]) if any(tides[i]) else dictionary
                        plus, cross = waveform(0.0, *rows[i], *view, dictionary, self._approximant, sequence)
                        seen[i, j, 0, : ends[i]] = plus.data.data
                        seen[i, j, 1, : ends[i]] = cross.data.data
                except RuntimeError:
                    seen[i] = 0
        return np.ascontiguousarray(seen[..., :count])


def _sequence(frequencies: Array) -> Any:
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    return sequence


def _with_tides(dictionary: Any, lambda_1: float, lambda_2: float) -> Any:
    # LAL writes the quadrupoles that the tides imply into the dictionary, and would keep them for the next
    # call.
    dictionary = lal.DictDuplicate(dictionary)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(dictionary, lambda_1)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(dictionary, lambda_2)
    return dictionary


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
        generators = [with_arguments(self._generator, _mode_array(selection)) for selection in selections]
        with quiet_lal():
            for i in binaries.physical.tolist():
                source = source_parameters(self._map, binaries.aligned[i], binaries.in_plane[i])
                source["theta_jn"] = np.pi / 2
                try:
                    found = [generator.frequency_domain_strain(dict(source)) for generator in generators]
                except RuntimeError:
                    continue
                if all(found):
                    seen[i] = [[waveform["plus"][index], waveform["cross"][index]] for waveform in found]
        return seen
