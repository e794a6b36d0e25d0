"""What every form of the likelihood is built from."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ..core.arrays import Array, Samples
from ..core.circle import wrap
from ..core.user_pool import Parallelism
from ..sampling.priors import VectorPrior
from .detectors.network import Network
from .detectors.observation import Observation
from .parameters.names import is_calibration
from .parameters.parameter_map import ParameterMap


@dataclass(frozen=True, eq=False)
class Setup:
    """The data, the waveform model, the priors and the frames of one analysis.

    Attributes
    ----------
    observation : Observation
    generator : bilby.gw.WaveformGenerator
    priors : bilby.core.prior.PriorDict
        With the marginalised parameters still free. They are never changed.
    reference_frame : "sky" or a pair of interferometers
    reference_ifo : bilby.gw.detector.Interferometer or None
        Where time is measured, if not at the geocentre.
    marginalised : frozenset of str
        Those of "time", "phase", "distance" and "calibration" that the likelihood sums over.
    response_curves : dict, optional
        If calibration is marginalised, each detector's curves at the frequencies of its band, as bilby has
        them.
    npool : int or UserPool
        The processes that a build may use. Results do not depend on it.
    resumable_files : list of Path
        What a build has kept in case of a kill, and what may go once a run has its verdict.
    """

    observation: Observation
    generator: WaveformGenerator
    priors: PriorDict
    reference_frame: Any = "sky"
    reference_ifo: Interferometer | None = None
    marginalised: frozenset[str] = frozenset()
    response_curves: Mapping[str, Array] | None = None
    npool: Parallelism = 1
    resumable_files: list[Path] = field(default_factory=list)

    @property
    def time_reference(self) -> str:
        """The name that bilby gives to the place where time is measured."""
        return "geocent" if self.reference_ifo is None else self.reference_ifo.name

    @property
    def is_calibrated(self) -> bool:
        """Whether any detector has a calibration model, or calibration is marginalised."""
        return "calibration" in self.marginalised or bool(self.observation.calibrated_detectors)

    def reported(self, samples: Samples, prior: VectorPrior) -> Array:
        """Whole `samples` as rows of the sampled `prior`, with the jitter that their times imply."""
        if "time_jitter" in prior.keys:
            start, end = prior.bounds("time_jitter")
            elapsed = samples["geocent_time"] - self.observation.start_time
            samples = samples | {"time_jitter": wrap(elapsed, start, end - start)}
        if idle := [key for key in prior.keys if is_calibration(key) and key not in samples]:
            # They belong to no detector here, so the posterior is the prior. The samples pass on the seed.
            column = np.ascontiguousarray(next(iter(samples.values())))
            rng = np.random.default_rng(zlib.crc32(column.data))
            samples = samples | {key: prior.priors[key].rescale(rng.random(len(column))) for key in idle}
        return prior.as_points(samples)

    def require_sound_marginalisation(self, modes: int) -> None:
        """Refuse to marginalise the phase of a waveform whose number of `modes` is more than one."""
        if "phase" in self.marginalised and modes > 1:
            raise NotImplementedError(
                "This waveform has higher modes, for which bilby's phase marginalisation is wrong. "
                "Set phase_marginalization=False, which costs the dali sampler nothing."
            )

    @cached_property
    def parameter_map(self) -> ParameterMap:
        """The priors' parameters as the kernels read them."""
        sky_keys = ("ra", "dec") if self.reference_frame == "sky" else ("azimuth", "zenith")
        if sky_keys[0] not in self.priors and {"ra", "dec"} <= self.priors.keys():
            sky_keys = ("ra", "dec")  # bilby falls back in the same way.
        return ParameterMap(self.generator, self.priors, sky_keys, f"{self.time_reference}_time")

    @cached_property
    def with_time_sampled(self) -> "Setup":
        """The same with time as a parameter, so that the Earth stands as it does at each sample's time."""
        return (
            replace(self, marginalised=self.marginalised - {"time"}) if "time" in self.marginalised else self
        )

    @cached_property
    def network(self) -> Network:
        """The detectors in the priors' frames."""
        return Network.of(
            self.observation.interferometers,
            self.parameter_map.reference_time,
            "sky" if self.parameter_map.sky_keys[0] == "ra" else self.reference_frame,
            self.reference_ifo,
            self.observation.start_time if "time" in self.marginalised else None,
        )
