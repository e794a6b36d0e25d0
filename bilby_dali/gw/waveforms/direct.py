"""Aligned-spin waveforms straight from LAL, with one prepared dictionary of options.

bilby's source models convert their arguments and rebuild that dictionary on every call, which costs more
than a few hundred frequencies do. Nothing here is used until it has agreed with those models.
"""

from collections.abc import Mapping
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.core.utils import parsec, solar_mass
from bilby.gw.source import set_waveform_dictionary

from ...core.arrays import Array, Parameters, Samples

# The defaults of bilby's source models.
_ORDERS = dict(pn_spin_order=-1, pn_tidal_order=-1, pn_phase_order=-1, pn_amplitude_order=0)
_REFERENCE_FREQUENCY = 50.0
_MEGAPARSEC = 1e6 * parsec


class DirectCalls:
    """One approximant with one set of bilby's `waveform_arguments`.

    Each call takes the arguments of a source model, as `ParameterMap.aligned_source` gives them. It raises
    LAL's RuntimeError if the model fails. LAL's list of frequencies is made to end at `last`, if given.
    """

    def __init__(self, approximant: str, arguments: Mapping[str, Any], last: float | None = None) -> None:
        self._given = (approximant, dict(arguments), last)
        self._last = last
        self._approximant = lalsimulation.GetApproximantFromString(approximant)
        self._reference = float(arguments.get("reference_frequency", _REFERENCE_FREQUENCY))
        options = _ORDERS | dict(arguments)
        if "lal_waveform_dictionary" in options:
            options["lal_waveform_dictionary"] = lal.DictDuplicate(options["lal_waveform_dictionary"])
        self._options = set_waveform_dictionary(options)
        self._frequencies: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # LAL's objects cannot be pickled.
        return type(self), self._given

    @property
    def has_single_modes(self) -> bool:
        """Whether `modes` can be called."""
        return self._approximant == lalsimulation.IMRPhenomXHM

    def polarisations(self, source: Parameters, angles: Array, frequencies: Array) -> Array:
        """Plus and cross at 1 Mpc for each row of (inclination, phase). Shape (2 * rows, frequencies)."""
        (mass_1, mass_2, chi_1, chi_2) = _binary(source)
        vector = self._vector(frequencies)
        count = len(frequencies)
        polarisations = np.empty((2 * len(angles), count), dtype=complex)
        for index, (inclination, phase) in enumerate(angles.tolist()):
            plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
                *(phase, mass_1, mass_2, 0.0, 0.0, chi_1, 0.0, 0.0, chi_2, self._reference, _MEGAPARSEC),
                *(inclination, self._fresh_options(source), self._approximant, vector),
            )
            polarisations[2 * index] = plus.data.data[:count]
            polarisations[2 * index + 1] = cross.data.data[:count]
        return polarisations

    def as_seen(self, source: Parameters, frequencies: Array) -> Array:
        """Plus and cross at the source's own inclination, phase and distance. Shape (2, frequencies)."""
        angles = np.array([[source["theta_jn"], source["phase"]]])
        return self.polarisations(source, angles, frequencies) / source["luminosity_distance"]

    def each_as_seen(self, sources: Samples, frequencies: Array) -> Array:
        """`as_seen` for a table of sources. Shape (rows, 2, frequencies), and NaN where LAL fails."""
        vector = self._vector(frequencies)
        masses = [sources[f"mass_{body}"] * solar_mass for body in "12"]
        spins = [np.where(sources[f"tilt_{body}"], -1, 1) * sources[f"a_{body}"] for body in "12"]
        rows = np.column_stack([sources["phase"], *masses, *spins, sources["theta_jn"]]).tolist()
        tides = {key: sources[key].tolist() for key in ("lambda_1", "lambda_2") if key in sources}
        found = np.full((len(rows), 2, vector.length), np.nan, dtype=complex)
        for index, (phase, mass_1, mass_2, chi_1, chi_2, inclination) in enumerate(rows):
            options = self._fresh_options({key: column[index] for key, column in tides.items()})
            try:
                plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
                    *(phase, mass_1, mass_2, 0.0, 0.0, chi_1, 0.0, 0.0, chi_2, self._reference, _MEGAPARSEC),
                    *(inclination, options, self._approximant, vector),
                )
            except RuntimeError:
                continue
            found[index, 0] = plus.data.data
            found[index, 1] = cross.data.data
        return found[..., : len(frequencies)] * (1 / sources["luminosity_distance"])[:, None, None]

    def modes(self, source: Parameters, modes: Array, frequencies: Array) -> Array:
        """LAL's own (l, -m) modes, each a constant times a harmonic. Shape (modes, frequencies)."""
        binary = _binary(source)
        vector = self._vector(frequencies)
        options = self._fresh_options(source)
        found = np.empty((len(modes), len(frequencies)), dtype=complex)
        for index, (degree, m) in enumerate(modes.tolist()):
            series = lalsimulation.SimIMRPhenomXHMFrequencySequenceOneMode(
                vector, *binary, degree, -m, _MEGAPARSEC, 0.0, self._reference, options
            )
            found[index] = series.data.data
        return found

    def _fresh_options(self, source: Parameters) -> Any:
        # Tidal models write the stars' quadrupole moments into the dictionary, and would reuse them.
        options = lal.DictDuplicate(self._options)
        if "lambda_1" in source:
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, source["lambda_1"])
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, source["lambda_2"])
        return options

    def _vector(self, frequencies: Array) -> Any:
        if frequencies is not self._frequencies:
            listed = ending_at(frequencies, self._last)
            self._frequencies = frequencies
            self._lal_frequencies = lal.CreateREAL8Vector(len(listed))
            self._lal_frequencies.data = listed
        return self._lal_frequencies


def ending_at(frequencies: Array, last: float | None) -> Array:
    """`frequencies`, and then `last` if there is one and they stop short of it."""
    return frequencies if last is None or frequencies[-1] >= last else np.append(frequencies, last)


def _binary(source: Parameters) -> tuple[float, float, float, float]:
    chi_1 = -source["a_1"] if source["tilt_1"] else source["a_1"]
    chi_2 = -source["a_2"] if source["tilt_2"] else source["a_2"]
    return source["mass_1"] * solar_mass, source["mass_2"] * solar_mass, chi_1, chi_2
