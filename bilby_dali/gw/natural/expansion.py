"""A built natural expansion: an immutable bundle of arrays with no waveform generator inside."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, Samples
from ..detectors.network import Network
from ..parameters.parameter_map import BINARY, TIME
from ..waveforms.origin_jitter import OriginJitter
from . import kernel
from .patch import Layout, Patch, packed

# The schema of an expansion file: each array's name there, and the field that holds it. Released names never
# change, whatever becomes of the fields.
_EXPANSION = {
    **{name: name for name in ("snrs", "error", "keys")},
    "guide": "pilot_samples",
    "probes": "best_templates",
    "probe_scores": "template_scores",
    "doubts": "failure_reasons",
}
_JITTER = "origin_jitter/"
_LAYOUT = {name: name for name in ("planes", "children", "orders", "angular", "loudest")}
_PATCH = {
    name: name
    for name in (
        *("centre", "whitening", "map_recipe", "map_coefficients", "series_recipe", "series_coefficients"),
        *("edges", "gram_factors", "table", "start", "rate", "carrier", "alignment"),
    )
}


@dataclass(frozen=True, eq=False)
class NaturalExpansion:
    """Patches that cover the posterior, and what their build found.

    Attributes
    ----------
    layout : Layout
    patches : tuple of Patch
    snrs : ndarray
        The best template's matched-filter signal-to-noise ratio in each detector.
    error : float
        The typical patch's error as a signal-to-noise ratio, which is about its error in ln L.
    keys : tuple of str
        The free parameters, in the order of the columns of `pilot_samples` and `best_templates`.
    pilot_samples : ndarray
        Rough posterior samples, the most likely first.
    best_templates, template_scores : ndarray
        The best templates from all over the prior, and the ln L that could be reached near each.
    failure_reasons : tuple of str
        Why the patches may miss part of the posterior. Empty after a normal build.
    jitter : OriginJitter or None
        What the patches' smooth arrival times leave out.
    """

    layout: Layout
    patches: tuple[Patch, ...]
    snrs: Array
    error: float
    keys: tuple[str, ...]
    pilot_samples: Array
    best_templates: Array
    template_scores: Array
    failure_reasons: tuple[str, ...]
    jitter: OriginJitter | None = None

    def named(self, points: Array) -> Samples:
        """Rows of the free parameters, such as `pilot_samples` or `best_templates`, by name."""
        return dict(zip(self.keys, points.T, strict=True))

    def to_arrays(self) -> dict[str, Array]:
        """The arrays of its file."""
        arrays = {name: np.asarray(getattr(self, field)) for name, field in _EXPANSION.items()}
        arrays["doubts"] = np.array(self.failure_reasons, dtype=str)
        arrays |= {f"layout/{name}": getattr(self.layout, field) for name, field in _LAYOUT.items()}
        for index, patch in enumerate(self.patches):
            arrays |= {f"patches/{index}/{name}": getattr(patch, field) for name, field in _PATCH.items()}
        if self.jitter:
            arrays |= {_JITTER + name: array for name, array in self.jitter.to_arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "NaturalExpansion":
        """The inverse of `to_arrays`."""

        def read(schema: Mapping[str, str], prefix: str = "") -> dict[str, Any]:
            values = {field: np.array(arrays[prefix + name], order="C") for name, field in schema.items()}
            return {field: value if value.ndim else value.item() for field, value in values.items()}

        layout = Layout(**read(_LAYOUT, "layout/"))
        patches = tuple(Patch(**read(_PATCH, f"patches/{i}/")) for i in range(len(layout.planes) + 1))
        others = read(_EXPANSION)
        texts: dict[str, Any] = {
            field: tuple(map(str, others[field])) for field in ("keys", "failure_reasons")
        }
        own = {name.removeprefix(_JITTER): arrays[name] for name in arrays if name.startswith(_JITTER)}
        return cls(layout, patches, **others | texts, jitter=OriginJitter.from_arrays(own) if own else None)

    def __getattr__(self, name: str) -> Any:
        """A field under its name in the file, which is what release 0.2.0 called it."""
        if _EXPANSION.get(name, name) == name:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self, _EXPANSION[name])


class Evaluator:
    """The kernel, bound to patches, to a network, and to any jitter in the model's origin of time."""

    def __init__(
        self, layout: Layout, patches: tuple[Patch, ...], network: Network, jitter: OriginJitter | None = None
    ) -> None:
        self.jitter = jitter
        self.layout = layout
        self.patches = patches
        self.network = network
        self._packed = [packed(patch) for patch in patches]
        self._bind()

    def _bind(self) -> None:
        self._model = kernel.new_model(self.layout, self.network, self._packed[0])
        for patch in self._packed[1:]:
            kernel.add_patch(self._model, patch)

    def in_frame_of(self, network: Network) -> "Evaluator":
        """The same patches, with the sky coordinates of another `network` of the same detectors."""
        other = object.__new__(Evaluator)
        vars(other).update(vars(self), network=network)
        other._bind()
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        # Numba's typed list cannot be pickled.
        return type(self), (self.layout, self.patches, self.network, self.jitter)

    def __call__(self, columns: Array, flags: int = 0, steps: int = 1, step: float = 0.0) -> Array:
        """The kernel's output rows for the given input rows."""
        if self.jitter is None:
            return kernel.evaluate(self._model, columns, flags, steps, step)
        delays = self.jitter(columns[BINARY:])
        if not flags & kernel.OBSERVED_TIME:  # An observed time already holds every shift.
            columns = columns.copy()
            columns[TIME] += delays
        out = kernel.evaluate(self._model, columns, flags, steps, step)
        out[kernel.TIME_SHIFT] += delays
        return out
