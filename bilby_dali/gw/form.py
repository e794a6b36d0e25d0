"""What every form of the likelihood offers, so that nothing outside it asks which form it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from bilby.core.prior import PriorDict

from ..core.arrays import Array, Parameters, Samples
from ..sampling.problem import Problem
from .inner_products.protocol import ProductSource


class Expansion(Protocol):
    """The result of a build: arrays, with no waveform generator inside."""

    def to_arrays(self) -> dict[str, Array]:
        """The arrays of its file."""


class Form(Protocol):
    """An expansion, joined to the priors and the network that give its inputs meaning."""

    @property
    def expansion(self) -> Expansion:
        """What was built."""

    @property
    def defers_to_exact(self) -> bool:
        """Whether the form gives NaN where it cannot resolve a signal, so that bilby's value must serve."""

    @property
    def omitted_physics(self) -> list[str]:
        """What the set-up has and the form's values leave out."""

    @property
    def build_failures(self) -> Sequence[str]:
        """Why the build may have missed part of the posterior."""

    @property
    def inexact_samples(self) -> Samples | None:
        """Rough posterior samples, if the build expects an error in ln L there that a user should hear of."""

    def log_likelihood_ratio(self, parameters: Parameters) -> float:
        """The value at one point, with nothing marginalised."""

    def inner_products(self, parameters: Parameters) -> tuple[Array, Array]:
        """Complex (d|h) and real (h|h), for one point or for arrays of points."""

    def time_series(self, parameters: Parameters, first: Any, steps: int, step: float) -> tuple[Array, Array]:
        """(d|h) at evenly spaced arrival times, and (h|h).

        Parameters
        ----------
        parameters : dict
        first : float or ndarray
            The first time, in s after the reference time.
        steps : int
            How many times.
        step : float
            Their spacing, in s.

        Returns
        -------
        overlaps : ndarray of complex, shape (n, steps)
        powers : ndarray, shape (n,)
        """

    def product_source(self) -> ProductSource | None:
        """What gives each detector's inner products from the form, for the derived parameters, if it can."""

    def truncated(self, order: int) -> "Form":
        """The same form at a lower order."""

    def problem(self, likelihood: Any, priors: PriorDict) -> Problem:
        """How to sample and check `likelihood`, which evaluates this form, under `priors`."""


@dataclass(frozen=True)
class Built:
    """A form, and what only its build knows.

    Attributes
    ----------
    form : Form
    peak : dict
        The free parameters of the best point that the build met.
    search_time : float
        CPU seconds of the scan.
    start_was_wrong : bool
        Whether the given point turned out to be far from the signal.
    """

    form: Form
    peak: dict[str, float]
    search_time: float
    start_was_wrong: bool
