"""A built natural expansion: an immutable bundle of arrays with no waveform generator inside."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...core.arrays import Array
from . import kernel
from .kernel import Layout, Patch
from .network import Network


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
        The free parameters, in the order of the columns of `guide` and `probes`.
    guide : ndarray
        Rough posterior samples, the most likely first.
    probes, probe_scores : ndarray
        The best templates from all over the prior, and the ln L that their true waveforms can reach.
    doubts : tuple of str
        Why the patches may miss part of the posterior. Empty after a normal build.
    """

    layout: Layout
    patches: tuple[Patch, ...]
    snrs: Array
    error: float
    keys: tuple[str, ...]
    guide: Array
    probes: Array
    probe_scores: Array
    doubts: tuple[str, ...]

    def to_arrays(self) -> dict[str, Any]:
        """Every field as a named array."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[2:]}
        arrays["doubts"] = np.array(self.doubts, dtype=str)
        arrays |= {f"layout/{name}": value for name, value in self.layout._asdict().items()}
        for index, patch in enumerate(self.patches):
            arrays |= {f"patches/{index}/{name}": value for name, value in patch._asdict().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "NaturalExpansion":
        """The inverse of `to_arrays`."""

        def read(kind: Any, prefix: str) -> Any:
            values = (np.array(arrays[f"{prefix}/{name}"], order="C") for name in kind._fields)
            return kind(*(value if value.ndim else value.item() for value in values))

        layout = read(Layout, "layout")
        patches = tuple(read(Patch, f"patches/{index}") for index in range(len(layout.planes) + 1))
        others = {field.name: np.asarray(arrays[field.name]) for field in fields(cls)[2:]}
        texts = {name: tuple(map(str, others[name])) for name in ("keys", "doubts")}
        values: dict[str, Any] = others | texts | {"error": float(others["error"])}
        return cls(layout, patches, **values)


class Evaluator:
    """The kernel, bound to patches and to a network."""

    def __init__(self, layout: Layout, patches: tuple[Patch, ...], network: Network) -> None:
        self.layout, self.patches, self.network = layout, patches, network
        self._model = kernel.new_model(layout, network, patches[0])
        for patch in patches[1:]:
            kernel.add_patch(self._model, patch)

    def __reduce__(self) -> tuple[Any, ...]:
        # Numba's typed list cannot be pickled.
        return type(self), (self.layout, self.patches, self.network)

    def __call__(self, columns: Array, flags: int = 0, steps: int = 1, step: float = 0.0) -> Array:
        """The kernel's output rows for the given input rows."""
        return kernel.evaluate(self._model, columns, flags, steps, step)
