"""What the build of a precessing or calibrated likelihood found: an immutable bundle of arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from .relative_binning.products import Resolution
from .relative_binning.reference_waveform import ReferenceWaveform
from .sampler.cube import SPIN_CORE
from .sampler.proposals import Pilot

#: The array by which a file is known to hold this form.
MARK = "origin"
# The schema of an expansion file: under each prefix, the names of the arrays. Released names never change.
_SCHEMA = {
    "": (
        MARK,
        "modes",
        "paired",
        "twist_error",
        "snrs",
        "looked_at",
        "higher_power",
        "best_seen",
        "templates",
        "failure_reasons",
    ),
    "carriers/": ("features", "remainder", "frequencies"),
    "resolution/": ("nodes", "spectrum", "arrivals", "longest_lag", "snr"),
    "pilot/": ("cube", "view_coordinates", "log_weights", "view_log_weights", "variance"),
}
_FIRST_BETA = "first_beta"  # Only slow models have it, and only from version 3 of the file.
_SPIN_CORE = "spin_core"
_EARLIER_SPIN_CORE = 0.05  # That of a file which does not give it.
# The fields whose names differ from those in the file.
_FIELDS = {
    "carriers": "reference",
    "looked_at": "arrival_window",
    "higher_power": "higher_snr_squared",
    "view_coordinates": "extrinsic_coordinates",
    "view_log_weights": "marginal_log_weights",
}


def _field(stored_name: str) -> str:
    return _FIELDS.get(stored_name, stored_name)


@dataclass(frozen=True, eq=False)
class ModeByModeExpansion:
    """How to call the model cheaply near the signal, and where its posterior is.

    Attributes
    ----------
    origin : str
        Where the harmonics come from. See `waveforms.selection`.
    modes, paired : ndarray of int, shape (modes, 2)
        As in `TwistedModel`.
    twist_error : float
        The harmonics' fractional error against the generator.
    snrs : ndarray
        The best template's matched-filter signal-to-noise ratio in each detector.
    arrival_window : ndarray
        The range of arrival times that are always proposed, in s from the reference time.
    higher_snr_squared : float
        About the squared SNR of the modes other than (2, 2).
    best_seen : float
        The highest ln L that the build met.
    templates : ndarray
        Aligned-spin templates that follow the first stage of tempering, in `IntrinsicCube` coordinates.
    failure_reasons : tuple of str
        Why part of the posterior may have been missed. Empty after a normal build.
    reference : ReferenceWaveform
    resolution : Resolution
    pilot : Pilot
        The last stage of tempering. It only shapes the sampler's first proposal.
    first_beta : float
        For a slow model, the inverse temperature of that stage, which a quick model made. Otherwise NaN.
    spin_core : float
        That of the `IntrinsicCube` in which `templates`, `pilot` and any checkpoint are given.
    """

    origin: str
    modes: Array
    paired: Array
    twist_error: float
    snrs: Array
    arrival_window: Array
    higher_snr_squared: float
    best_seen: float
    templates: Array
    failure_reasons: tuple[str, ...]
    reference: ReferenceWaveform
    resolution: Resolution
    pilot: Pilot
    first_beta: float = np.nan
    spin_core: float = SPIN_CORE

    @property
    def is_slow(self) -> bool:
        """Whether it takes the sampler of `slow_models`: it is costly, or needs exact weights."""
        return not np.isnan(self.first_beta)

    def to_arrays(self) -> dict[str, Array]:
        """The arrays of its file."""
        owners = {prefix: getattr(self, _field(prefix[:-1])) if prefix else self for prefix in _SCHEMA}
        arrays = {
            prefix + name: np.asarray(getattr(owners[prefix], _field(name)))
            for prefix in _SCHEMA
            for name in _SCHEMA[prefix]
        }
        arrays[_SPIN_CORE] = np.asarray(self.spin_core)
        if self.is_slow:
            arrays[_FIRST_BETA] = np.asarray(self.first_beta)
        return arrays | {"failure_reasons": np.array(self.failure_reasons, dtype=str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "ModeByModeExpansion":
        """The inverse of `to_arrays`."""

        def read(prefix: str) -> dict[str, Any]:
            values = {_field(name): np.array(arrays[prefix + name], order="C") for name in _SCHEMA[prefix]}
            return {name: value if value.ndim else value.item() for name, value in values.items()}

        own: dict[str, Any] = read("") | {"failure_reasons": tuple(map(str, arrays["failure_reasons"]))}
        own[_FIRST_BETA] = float(arrays.get(_FIRST_BETA, np.nan))
        own[_SPIN_CORE] = float(arrays.get(_SPIN_CORE, _EARLIER_SPIN_CORE))
        parts = (
            ReferenceWaveform(**read("carriers/")),
            Resolution(**read("resolution/")),
            Pilot(**read("pilot/")),
        )
        return cls(**own, reference=parts[0], resolution=parts[1], pilot=parts[2])
