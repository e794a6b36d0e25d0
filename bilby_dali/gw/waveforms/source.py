"""A waveform generator's polarisations at chosen frequencies, as cheaply as its model allows.

LAL can evaluate most frequency-domain approximants at any list of frequencies, but not always with the
conventions of its uniform grid. So that shortcut is compared with the generator before it is trusted.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import bilby
import lal
import lalsimulation
import numpy as np
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ...core.arrays import Array, Parameters, Samples
from .direct import DirectCalls, ending_at
from .lal_limits import (
    LAL_MINIMUM_FREQUENCY,
    approximant_of,
    crash_reason,
    highest_sequence_frequency,
    may_crash,
)

_SEQUENCE_MODELS = {
    bilby.gw.source.lal_binary_black_hole: bilby.gw.source.binary_black_hole_frequency_sequence,
    bilby.gw.source.lal_binary_neutron_star: bilby.gw.source.binary_neutron_star_frequency_sequence,
}
_BAND_ARGUMENTS = ("minimum_frequency", "maximum_frequency")
# On a uniform grid LAL interpolates the higher modes of IMRPhenomX, to about a thousandth.
_AGREEMENT = 5e-3
_ROUNDING = 1e-7  # Two routes to the same LAL function differ by less, even after 10^5 rad of phase.


@contextmanager
def quiet_lal() -> Iterator[None]:
    """Keep LAL from printing errors that are caught and reported."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def is_frequency_domain(approximant: str) -> bool:
    """Whether LAL has this approximant as a function of frequency."""
    try:
        with quiet_lal():
            number = lalsimulation.GetApproximantFromString(approximant)
    except RuntimeError:
        return False
    return bool(lalsimulation.SimInspiralImplementedFDApproximants(number))


def _sequence_model(generator: Any) -> Callable[..., Any] | None:
    """Bilby's source model that gives the generator's waveform at any frequencies, if there may be one."""
    if not isinstance(generator, GWSignalWaveformGenerator):
        return _SEQUENCE_MODELS.get(generator.frequency_domain_source_model)
    if generator.spinning and not generator.eccentric and is_frequency_domain(approximant_of(generator)):
        return list(_SEQUENCE_MODELS.values())[generator.tidal]
    return None


def _is_aligned(source: Parameters) -> bool:
    return source["tilt_1"] in (0, np.pi) and source["tilt_2"] in (0, np.pi)


class Source:
    """The plus and cross polarisations of a bilby waveform generator.

    Parameters
    ----------
    generator : bilby.gw.WaveformGenerator
    trials : sequence of dict
        A few typical sets of parameters, at which the shortcut is tested.

    Attributes
    ----------
    is_sparse : bool
        Whether any frequencies will do. If not, they must lie on the generator's grid.
    band : tuple of float
        The frequencies, in Hz, outside which the waveform arguments make the signal zero.
    silent_edge : float
        The top frequency of the band, in Hz, if the generator leaves it empty, as some approximants do.
    approximant : str
        The name of the LAL model, or "".
    direct : DirectCalls or None
        A quicker route to aligned-spin waveforms, if it gives the same ones.
    """

    def __init__(self, generator: Any, trials: Sequence[Parameters]) -> None:
        self.generator = generator
        arguments = generator.waveform_arguments
        self._sequence = _sequence_model(generator)
        self._arguments = {key: value for key, value in arguments.items() if key not in _BAND_ARGUMENTS}
        self.approximant = approximant_of(generator)
        self._may_crash = may_crash(self.approximant)
        self._start = float(arguments.get("minimum_frequency", LAL_MINIMUM_FREQUENCY))
        self.band = (0.0, np.inf)
        if self._sequence is not None or isinstance(generator, GWSignalWaveformGenerator):
            self.band = (self._start, float(arguments.get("maximum_frequency", np.inf)))
        # IMRPhenomX's tidal models take their origin of time from the last frequency, so it is the grid's.
        is_anchored = self.approximant.startswith("IMRPhenomX") and "NRTidal" in self.approximant
        top = float(arguments.get("maximum_frequency", generator.sampling_frequency / 2))
        self._last = top if is_anchored else None
        self.silent_edge = np.nan
        self.direct: DirectCalls | None = None
        self.is_sparse = self._sequence is not None and all(map(self._sequence_agrees, trials))
        self.direct = self._verified_direct_calls(trials) if self.is_sparse else None

    def __call__(self, parameters: Parameters, frequencies: Array) -> Array | None:
        """Plus and cross in 1/Hz, shape (2, n), at `frequencies` within `band`. None if the model fails."""
        evaluate = self._from_sequence if self.is_sparse else self._from_grid
        return evaluate(parameters, frequencies)

    def each(self, sources: Samples, frequencies: Array) -> Array:
        """Plus and cross for a table of the source model's own arguments, which must need no conversion.

        Shape (rows, 2, n). They are NaN where the model fails.
        """
        found = np.full((len(sources["mass_1"]), 2, len(frequencies)), np.nan, dtype=complex)
        if self.direct:
            is_direct = np.isin([sources["tilt_1"], sources["tilt_2"]], (0, np.pi)).all(axis=0)
            if self._is_safe_throughout(sources, frequencies):
                aligned = {key: column[is_direct] for key, column in sources.items()}
                found[is_direct] = self.direct.each_as_seen(aligned, frequencies)
        # bilby's model decides whether a failure is an error.
        for row in np.flatnonzero(np.isnan(found[:, 0, 0])):
            seen = self({key: column[row].item() for key, column in sources.items()}, frequencies)
            found[row] = np.nan if seen is None else seen
        return found

    def _is_safe_throughout(self, sources: Samples, frequencies: Array) -> bool:
        """Whether LAL can be asked for all the `frequencies`, at every row."""
        heaviest = float(np.max(sources["mass_1"] + sources["mass_2"]))
        if not frequencies[-1] < highest_sequence_frequency(self.approximant, heaviest):
            return False
        return not crash_reason(self.approximant, sources, max(self._start, frequencies[0]))

    def aligned(self, parameters: Parameters, angles: Array, frequencies: Array) -> Array | None:
        """Plus and cross at each row of (inclination, phase), shape (2 * rows, n). None if the model fails.

        `parameters` are as `ParameterMap.aligned_source` gives them.
        """
        if self.direct and self._safe_count(parameters, frequencies) == len(frequencies):
            try:
                return self.direct.polarisations(parameters, angles, frequencies)
            except RuntimeError:
                pass  # bilby's model decides below whether a failure is an error.
        seen = []
        for inclination, phase in angles.tolist():
            polarisations = self({**parameters, "theta_jn": inclination, "phase": phase}, frequencies)
            if polarisations is None:
                return None
            seen.append(polarisations)
        return np.concatenate(seen)

    def _safe_count(self, source: Parameters, frequencies: Array) -> int:
        """How many of the increasing `frequencies` LAL can be asked for without a crash."""
        if not self._may_crash:
            return len(frequencies)
        if crash_reason(self.approximant, source, max(self._start, frequencies[0])):
            return 0
        top = highest_sequence_frequency(self.approximant, source["mass_1"] + source["mass_2"])
        return int(np.searchsorted(frequencies, top))

    def _converted(self, parameters: Parameters) -> dict[str, Any]:
        return self.generator.parameter_conversion(dict(parameters))[0]

    def _from_grid(self, parameters: Parameters, frequencies: Array) -> Array | None:
        if self._may_crash and crash_reason(self.approximant, self._converted(parameters), self._start):
            return None
        waveform = self.generator.frequency_domain_strain(dict(parameters))
        if waveform is None:
            return None
        if not isinstance(waveform, dict) or set(waveform) != {"plus", "cross"}:
            raise NotImplementedError(
                "The source model must return just 'plus' and 'cross' polarisations. "
                "For others, use bilby's GravitationalWaveTransient."
            )
        index = np.rint(frequencies * self.generator.duration).astype(int)
        return np.array([waveform["plus"][index], waveform["cross"][index]])

    def _from_sequence(self, parameters: Parameters, frequencies: Array) -> Array | None:
        assert self._sequence is not None
        converted = self._converted(parameters)
        count = self._safe_count(converted, frequencies)
        if not count:
            return None
        if self.direct and count == len(frequencies) and _is_aligned(converted):
            source = {key: converted[key] for key in self.generator.source_parameter_keys}
            with suppress(RuntimeError):  # bilby's model decides below whether a failure is an error.
                return self.direct.as_seen(source, frequencies)
        arguments = {key: converted[key] for key in self.generator.source_parameter_keys} | self._arguments
        waveform = self._sequence(None, frequencies=ending_at(frequencies[:count], self._last), **arguments)
        if waveform is None:
            return None
        polarisations = np.zeros((2, len(frequencies)), dtype=complex)
        polarisations[:, :count] = waveform["plus"][:count], waveform["cross"][:count]
        return polarisations

    def _verified_direct_calls(self, trials: Sequence[Parameters]) -> DirectCalls | None:
        frequencies = self._test_frequencies()
        compared = False
        direct = DirectCalls(self.approximant, self._arguments, self._last)
        for trial in map(self._converted, trials):
            if not {"mass_1", "a_1", "tilt_1"} <= trial.keys() or not _is_aligned(trial):
                return None
            safe = frequencies[: self._safe_count(trial, frequencies)]
            expected = self._from_sequence(trial, safe) if len(safe) else None
            if expected is None:
                continue
            found = direct.as_seen({key: trial[key] for key in self.generator.source_parameter_keys}, safe)
            if not np.linalg.norm(found - expected) <= _ROUNDING * np.linalg.norm(expected):
                return None
            compared = True
        return direct if compared else None

    def _test_frequencies(self) -> Array:
        duration = self.generator.duration
        high = min(self.band[1], self.generator.sampling_frequency / 2)
        steps = np.geomspace(np.ceil(self.band[0] * duration), np.floor(high * duration) - 1, 200)
        return np.unique(np.rint(steps)) / duration

    def _sequence_agrees(self, parameters: Parameters) -> bool:
        duration = self.generator.duration
        frequencies = self._test_frequencies()
        high = min(self.band[1], self.generator.sampling_frequency / 2)
        expected = self._from_grid(parameters, frequencies)
        if expected is None:
            return True
        top = np.floor(high * duration) - np.array([1, 0])
        edge = self._from_grid(parameters, top / duration)
        if edge is not None and edge[0, 0] != 0 and edge[0, 1] == 0:
            self.silent_edge = top[1] / duration
        try:
            with quiet_lal():
                found = self._from_sequence(parameters, frequencies)
        except RuntimeError:
            return False
        if found is None:
            return False
        # On its grid, LAL leaves the last bin empty, or without some harmonics, for some masses.
        found[:, -1] = expected[:, -1]
        error = np.linalg.norm((found - expected) * frequencies)
        return bool(error <= _AGREEMENT * np.linalg.norm(expected * frequencies))
