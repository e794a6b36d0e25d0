"""The places at which the safety tests and the sabotage benchmark may spoil a run on purpose.

A guard can be trusted only if it has been seen to fire. So the code passes a few of its intermediate values
through a `Seam`, which normally returns them untouched. A test puts its own function there, in this process:

    with seams.PILOT.spoiled(lambda pilot, cube: without_one_peak(pilot)):
        ...

If the run never reaches the seam, the block raises an error. A refactoring therefore cannot disarm a test.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")


class Seam:
    """A value on its way from one step of an analysis to the next."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._change: Callable[..., Any] | None = None
        self._was_reached = False

    def __call__(self, value: Value, **context: Any) -> Value:
        """`value`, or inside `spoiled`, what the test makes of it."""
        if self._change is None:
            return value
        self._was_reached = True
        return self._change(value, **context)

    @contextmanager
    def spoiled(self, change: Callable[..., Any]) -> Iterator[None]:
        """Within the block, replace each value by ``change(value, **context)``."""
        self._change = change
        self._was_reached = False
        try:
            yield
        finally:
            self._change = None
        if not self._was_reached:
            raise RuntimeError(f"Nothing was spoiled: the run never used {self._description}.")


# Every form.
#: A PriorDict. The change must not edit it.
SAMPLED_PRIORS = Seam("the copy of the user's priors from which a form is built")

# The natural form.
#: A `NaturalTarget`.
NATURAL_TARGET = Seam("the posterior in its sampling coordinates")
#: Points, and a training set. The context is `waveforms`, and `is_final` for the last and finest patches.
PATCH_REGION = Seam("the region that patches must cover")
#: Indices into the rows of `values`, which is the context.
FITTED_POINTS = Seam("the points to which a patch is first fitted")
#: Templates and their triggers. The context is `keys`, the templates' columns.
STARTING_TEMPLATES = Seam("the templates from which a pilot run starts")
#: Rows of the sampling coordinates.
MIRROR_IMAGES = Seam("the pilot samples with their bodies exchanged")
#: A bool.
EXCHANGES_BODIES = Seam("the move that exchanges the bodies")

# The mode-by-mode form. In the first three, the context is `cube`, the `IntrinsicCube`.
#: Points of the cube.
TEMPERING_TEMPLATES = Seam("the templates from which tempering starts")
#: A `Pilot`.
PILOT = Seam("the pilot run to which the first proposal is fitted")
#: A bool for each of the `points`, which are in the context too.
ALLOWED_POINTS = Seam("the intrinsic points that may get weight")
#: An array of shape (points, modes, 2, nodes). The context is `intrinsic`, the points that it is for.
MODES = Seam("the modes that a twisted model gives")
#: A pair of floats. The context is the parameter's `key`.
EXTRINSIC_RANGE = Seam("the range over which an extrinsic parameter is drawn")
