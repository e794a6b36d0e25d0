"""Calls of LAL at a list of frequencies, for a precessing binary that is seen edge-on at 1 Mpc."""

from collections.abc import Sequence
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.source import set_waveform_dictionary

from ...core.arrays import Array
from .generators import reference_frequency
from .lal_limits import LAL_MINIMUM_FREQUENCY, approximant_of
from .twist.intrinsic import Intrinsic
from .twist.rotations import Mode

#: The modes that one call switches on. None leaves that to the user's waveform arguments.
Selection = Sequence[Mode] | None
MEGAPARSEC = 1e6 * lal.PC_SI
_LAL_DEFAULTS = dict(pn_spin_order=-1, pn_tidal_order=-1, pn_phase_order=-1, pn_amplitude_order=0)  # bilby's
_SPIN_TAYLOR_VERSIONS = (310, 311, 320, 321)
# LAL integrates SpinTaylor angles from this far below the first frequency: in steps of a grid, or in Hz.
_GRID_BUFFER = 3
_LIST_BUFFER = 0.5


def mode_array(selection: Selection) -> dict[str, Any]:
    """The waveform argument that makes this selection."""
    if selection is None:
        return {}
    return {"mode_array": [[degree, sign * k] for degree, k in selection for sign in (1, -1)]}


def as_sequence(frequencies: Array) -> Any:
    """LAL's own type for a list of frequencies in Hz."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    return sequence


def lal_binaries(binaries: Intrinsic, phase: float = 0.0) -> list[list[float]]:
    """Each binary's two masses in kg and six spin components, in LAL's order.

    LAL measures the spins from the line between the bodies, so they turn back as the orbital `phase` grows.
    """
    first, second = binaries.in_plane.T * np.exp(-1j * phase)
    chi_1, chi_2 = binaries.aligned[:, 2:4].T
    spins = (first.real, first.imag, chi_1, second.real, second.imag, chi_2)
    return np.array([*(binaries.masses * lal.MSUN_SI).T, *spins]).T.tolist()


class LalSequences:
    """The approximant of a generator, with its options prepared once for each selection of modes.

    Attributes
    ----------
    name : str
    arguments : dict
        The generator's waveform arguments.
    reference_frequency, minimum_frequency : float
        In Hz.
    integrates_angles : bool
        Whether it is IMRPhenomXPHM with SpinTaylor angles.
    """

    def __init__(self, generator: WaveformGenerator) -> None:
        self.arguments = dict(generator.waveform_arguments)
        self.name = approximant_of(generator)
        self.reference_frequency = reference_frequency(generator)
        self.minimum_frequency = float(self.arguments.get("minimum_frequency", LAL_MINIMUM_FREQUENCY))
        version = float(self.arguments.get("PhenomXPrecVersion", 0))
        self.integrates_angles = self.name == "IMRPhenomXPHM" and version in _SPIN_TAYLOR_VERSIONS
        self._spacing = 1 / generator.duration
        self._approximant = lalsimulation.GetApproximantFromString(self.name)
        self._dictionaries: dict[object, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_dictionaries": {}}  # LAL's objects cannot be pickled.

    def first_frequency(self, selection: Selection) -> float:
        """Where a call for this selection must start, in Hz, to treat a binary as the generator does.

        For a heavy binary the integration of the angles may fail, or give way silently to other angles. Which
        happens depends on exactly where it starts, and LAL takes that from the highest order in the call.
        """
        if not self.integrates_angles:
            return self.minimum_frequency
        highest = max(abs(int(m)) for _, m in self.arguments.get("mode_array") or [(4, 4)])
        own = max(k for _, k in selection) if selection else highest
        return (self.minimum_frequency - _GRID_BUFFER * self._spacing) * own / highest + _LIST_BUFFER

    def options(self, selection: Selection, **changes: int) -> Any:
        """LAL's dictionary for a selection of modes, with any `changes` to the waveform arguments."""
        name = (selection and tuple(selection), *changes.items())
        if name not in self._dictionaries:
            arguments = _LAL_DEFAULTS | self.arguments | mode_array(selection) | changes
            if "lal_waveform_dictionary" in arguments:
                arguments["lal_waveform_dictionary"] = lal.DictDuplicate(arguments["lal_waveform_dictionary"])
            self._dictionaries[name] = set_waveform_dictionary(arguments)
        return self._dictionaries[name]

    def fill(
        self,
        out: Array,
        binary: Sequence[float],
        options: Any,
        sequence: Any,
        tides: Sequence[float] = (),
        phase: float = 0.0,
    ) -> None:
        """Write plus and cross into `out`, shape (2, frequencies). Raises LAL's RuntimeError if it fails."""
        if any(tides):
            # LAL writes the quadrupoles that the tides imply into the dictionary, and would keep them.
            options = lal.DictDuplicate(options)
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, tides[0])
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, tides[1])
        plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
            phase,
            *binary,
            self.reference_frequency,
            MEGAPARSEC,
            np.pi / 2,
            options,
            self._approximant,
            sequence,
        )
        out[0] = plus.data.data
        out[1] = cross.data.data
