"""The one interface through which the scan, the forms and the forecasts reach a waveform model."""

from typing import Protocol

from ...core.arrays import Array
from .nodes import Nodes
from .twist.intrinsic import Intrinsic
from .twist.rotations import HarmonicSet

#: From this `cost` on, the *proposal approximant* (the nearest quick Phenom model) searches and tempers, and
#: the model itself is called only at points that are predicted to get weight.
SLOW = 4.0


class WaveformModel(Protocol):
    """A model's harmonics: the functions of frequency that do not depend on the extrinsic parameters.

    `twist.rotations` defines them, and sums them to the polarisations.

    To add a kind of model, implement this protocol in a file of its own. The mode-by-mode form finds it
    through `origins`, `choose_model` and `restore_model` in `selection`. The polynomial for aligned spins
    takes it as the `model` of `Waveforms`, in `natural.build`.
    """

    @property
    def harmonics(self) -> HarmonicSet:
        """Which harmonics it gives."""

    @property
    def reference_frequency(self) -> float:
        """Where spins and phase are defined, in Hz."""

    @property
    def spacing(self) -> float:
        """Frequencies must be multiples of this, in Hz, unless it is zero."""

    @property
    def cost(self) -> float:
        """About how many calls of a quick Phenom model one call is worth.

        It goes by the kind of model and not by the clock, so that a seed always gives the same samples.
        """

    def nodes(self, band: Array) -> Nodes:
        """The frequencies at which to call the model, for harmonics at those of `band`, in Hz."""

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """The harmonics at 1 Mpc in 1/Hz, shape (points, harmonics, nodes in the band). Zero on failure."""
