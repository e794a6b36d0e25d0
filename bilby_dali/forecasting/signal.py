"""A source's signal in every detector on a sparse grid, and its likelihood averaged over noise.

That likelihood is minus half the squared difference between two nearby waveforms. Their common phase
cancels, so the grid need not resolve the signal's duration: hours from 5 Hz take some thousand points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Parameters
from ..gw.detectors.network import Network
from ..gw.detectors.observation import Observation
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import ORBIT
from ..gw.parameters.quantities import derive
from .detectors import Detector
from .rotation import project, time_to_merger
from .waveform import PLAIN, Waveform, band_of

#: In ln f. The coarse one serves derivatives, and the fine one a whole posterior.
_COARSE_STEP = 0.02
_FINE_STEP = 0.008
# Harmonics that beat faster than this average out, to about a percent of their own share of the signal.
_FINEST_STEP = 3e-4
#: In Hz. A signal that is late by its inverse looks on time again, which bounds the time prior.
LONGEST_STEP = 2.5
_SHAPE_KEYS = ("mass_1", "mass_2", "theta_jn", "phase", *PLAIN, "chi_1", "chi_2", *ORBIT)
_READ_KEYS = (*_SHAPE_KEYS, "luminosity_distance")


@dataclass(frozen=True)
class Model:
    """All that turns parameters into strain. `rotates` says whether the Earth turns during the signal."""

    detectors: Sequence[Detector]
    waveform: Waveform
    distances: Distances
    rotates: bool


class SparseSignal:
    """The strain of sources near `truth`, of shape (detectors, frequencies), when called with parameters.

    Parameters
    ----------
    model : Model
    truth : dict
    local : bool
        Whether it is only needed for first derivatives, for which a coarser grid will do.

    Attributes
    ----------
    edges, frequencies : ndarray
        In Hz, of the grid's cells and their centres.
    observation : Observation
        Holds the true signal and no noise.
    beats : bool
        Whether the signal has several harmonics, from higher modes or precession.
    """

    def __init__(self, model: Model, truth: Parameters, local: bool = False) -> None:
        self.model = model
        self.truth = truth
        self.beats = model.waveform.has_higher_modes or "tilt_1" in truth
        masses = derive(truth, ("mass_1", "mass_2"), model.distances)
        self.edges = edges = self._edges(masses["mass_1"], masses["mass_2"], local)
        self.frequencies = (edges[1:] + edges[:-1]) / 2
        self._network = Network.of(model.detectors, truth["geocent_time"])
        self._latest: tuple[object, Array, Array] | None = None
        weights = np.array([detector.weights(edges, self.frequencies) for detector in model.detectors])
        strain = self(truth)
        self.observation = Observation(
            model.detectors, self.frequencies, weights, strain, truth["geocent_time"]
        )

    def _edges(self, mass_1: float, mass_2: float, local: bool) -> Array:
        low, high = band_of(self.model.detectors, mass_1 + mass_2)
        if spacing := self.model.waveform.spacing:
            # The last frequency of a Fourier transform has no phase, so the grid stops short of it.
            return (np.arange(np.ceil(low / spacing), np.floor(high / spacing)) + 0.5) * spacing
        trial = np.geomspace(low, high, 200)
        steps = _COARSE_STEP * trial if local else np.minimum(_FINE_STEP * trial, LONGEST_STEP)
        if self.beats:
            # At one frequency, the m = 4 harmonic arrives 6.3 times as early as the dominant one.
            beat = 0.6 / np.maximum(time_to_merger(trial / 2, mass_1, mass_2), 1e-3)
            steps = np.clip(beat, _FINEST_STEP * trial, np.minimum(steps, _FINE_STEP * trial))
        counts = np.append(0, np.cumsum(np.diff(trial) * (1 / steps[1:] + 1 / steps[:-1]) / 2))
        return np.exp(np.interp(np.linspace(0, counts[-1], max(int(counts[-1]), 64)), counts, np.log(trial)))

    def __call__(self, parameters: Parameters, rotates: bool | None = None) -> Array:
        """The strain in 1/Hz. With `rotates` false, the Earth stands as at the merger, as in bilby."""
        values = derive(parameters, _READ_KEYS, self.model.distances)
        distance = values.pop("luminosity_distance")
        polarisations, before = self._polarisations(values)
        view = {**parameters, "geocent_time": float(parameters["geocent_time"] - self.truth["geocent_time"])}
        before = before * (self.model.rotates if rotates is None else rotates)
        return project(polarisations / distance, self.frequencies, before, view, self._network)

    def _polarisations(self, values: dict[str, float]) -> tuple[Array, Array]:
        """At 1 Mpc, with each frequency's time to merger. Most steps of a derivative leave both unchanged."""
        if self._latest is None or self._latest[0] != values:
            arguments = PLAIN | values | {"luminosity_distance": 1.0}
            for body in "12":
                spin = arguments.pop(f"chi_{body}", 0.0)
                if f"tilt_{body}" not in values:
                    arguments[f"a_{body}"] = abs(spin)
                    arguments[f"tilt_{body}"] = np.pi if spin < 0 else 0.0
            before = time_to_merger(self.frequencies, values["mass_1"], values["mass_2"])
            self._latest = values, self.model.waveform(arguments, self.frequencies), before
        return self._latest[1:]

    def rotation(self, parameters: Parameters) -> Array:
        """What the Earth's rotation adds to the strain."""
        return self(parameters, rotates=True) - self(parameters, rotates=False)

    def norm(self, strain: Array) -> float:
        """The network's optimal signal-to-noise ratio of `strain`."""
        return float(np.sqrt(np.sum(self.observation.weights * (strain.real**2 + strain.imag**2))))

    @cached_property
    def snr(self) -> float:
        """That of the true signal."""
        return self.norm(self.observation.strain)

    def log_likelihood(self, parameters: Parameters) -> float:
        """The exact value, averaged over noise and relative to the truth's."""
        try:
            return -(self.norm(self(parameters) - self.observation.strain) ** 2) / 2
        except RuntimeError:
            return -np.inf
