"""Everything that decides a source's forecast, checked once and small enough to send to any worker."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from astropy.cosmology import FLRW
from bilby.core.prior import Prior

from ..checking.correction import Policy
from ..core.digest import digest
from ..core.options import ORDER_NAMES, as_choice, as_flag, as_integer, as_number
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import ALIGNED_SPINS, ORBIT, PRECESSING_SPINS, SOURCE
from ..gw.parameters.quantities import known_names
from ..plugin.identity import describe_priors
from .detectors import Detector
from .time_domain import named_waveform

METHODS = ("natural", *ORDER_NAMES)
# Fewer samples leave a 90% width uncertain by over 4%, and more only fill a worker's memory.
_SAMPLE_COUNTS = (500, 1_000_000)
_FIXABLE = (
    *("chirp_mass", "mass_ratio", *ALIGNED_SPINS, *PRECESSING_SPINS, "lambda_1", "lambda_2", *ORBIT),
    *("luminosity_distance", "theta_jn", "ra", "dec", "psi", "phase", "geocent_time"),
)


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `forecast`, with the detectors and priors loaded."""

    detectors: tuple[Detector, ...]
    priors: Mapping[str, Prior]
    fixed: tuple[str, ...]
    cosmology: FLRW
    distances: Distances
    method: str
    coordinates: tuple[str, ...]
    waveform_approximant: str | None
    reference_frequency: float
    earth_rotation: bool
    snr_threshold: float
    nsamples: int
    correct: bool | str | None
    max_exact_calls: int
    keep_samples: bool
    seed: int

    def __post_init__(self) -> None:
        method = as_choice("method", self.method, METHODS)
        correct = self.correct if self.correct is not None else "auto" if method == "natural" else False
        tidied = dict(
            method=method,
            correct=Policy(correct).correct,
            nsamples=as_integer("nsamples", self.nsamples, *_SAMPLE_COUNTS),
            max_exact_calls=as_integer("max_exact_calls", self.max_exact_calls, 1),
            seed=as_integer("seed", self.seed, 0),
            earth_rotation=as_flag("earth_rotation", self.earth_rotation),
            keep_samples=as_flag("keep_samples", self.keep_samples),
            fixed=tuple(sorted(self.fixed)),
            reference_frequency=as_number("reference_frequency", self.reference_frequency, 0, above=True),
            snr_threshold=as_number("snr_threshold", self.snr_threshold, 0),
        )
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        self._check()

    def _check(self) -> None:
        if unknown := [name for name in self.fixed if name not in (*_FIXABLE, *self.priors)]:
            raise ValueError(f"{', '.join(unknown)} cannot be fixed. Choose from {', '.join(_FIXABLE)}.")
        if self.coordinates and self.method not in ("doublet", "triplet"):
            raise ValueError("Only the doublet and the triplet take coordinates.")
        times = {f"{detector.name}_time" for detector in self.detectors}
        if unknown := sorted(set(self.coordinates) - {*SOURCE, *known_names(), *times, "zenith", "azimuth"}):
            raise ValueError(f"There is no coordinate called {', '.join(unknown)}.")
        if self.waveform_approximant:
            named_waveform(self.waveform_approximant, self.reference_frequency).check()

    def describe(self) -> dict[str, str]:
        """Each setting as text, by which a resumed run is recognised."""
        described = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name != "distances"
        }
        described["cosmology"] = _rounded([self.distances.luminosity_distance(z) for z in (0.01, 1.0, 10.0)])
        described["detectors"] = " ".join(detector.name for detector in self.detectors)
        described["priors"] = digest({k: _rounded(v) for k, v in describe_priors(self.priors).items()})
        for detector in self.detectors:
            arrays = {field.name: _rounded(getattr(detector, field.name)) for field in fields(detector)}
            described[f"the band, noise curve or site of {detector.name}"] = digest(arrays)
        return {name: str(value) for name, value in described.items()}


def _rounded(value: Any) -> Any:
    """Without the last digits, which may differ on the machine that resumes."""
    return value if isinstance(value, str) else " ".join(f"{x:.5g}" for x in np.ravel(value))
