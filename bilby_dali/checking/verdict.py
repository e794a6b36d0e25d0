"""What the importance weights say about a posterior."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..sampling.weights import efficiency, log_mean, pareto_k
from .thresholds import GOOD_EFFICIENCY, GOOD_OFFSET, HEAVY_TAIL, USABLE_EFFICIENCY

GOOD = "good"
CORRECTED = "corrected"
UNRELIABLE = "unreliable"
UNCHECKED = "unchecked"


class UnreliableResultWarning(UserWarning):
    """The posterior failed its check against the exact likelihood, or may lack a peak.

    Examples
    --------
    >>> warnings.simplefilter("error", UnreliableResultWarning)  # doctest: +SKIP
    """


@dataclass(frozen=True)
class Diagnosis:
    """A summary of log importance weights.

    Attributes
    ----------
    efficiency : float
        1 for equal weights.
    spread : float
        The standard deviation of the error in ln L.
    offset : float
        The log of the mean weight, which is the error in the log evidence.
    pareto_k : float
    heavy_tail : bool
        Whether the largest weights both matter and fail to converge.
    """

    efficiency: float
    spread: float
    offset: float
    pareto_k: float
    heavy_tail: bool

    @classmethod
    def of(cls, log_weights: Array) -> "Diagnosis":
        """Summarise `log_weights`. If there are none, nothing is known."""
        if not len(log_weights):
            return cls(np.nan, np.nan, np.nan, np.nan, False)
        finite = log_weights[np.isfinite(log_weights)]
        if not len(finite):
            return cls(0.0, np.inf, -np.inf, np.inf, True)
        offset = log_mean(log_weights)
        shape = pareto_k(log_weights)
        # Nearly equal weights can have any shape of tail without harm.
        matters = finite.max() - offset > np.log(max(3, 0.005 * len(log_weights)))
        return cls(
            efficiency(log_weights), float(finite.std()), offset, shape, bool(shape > HEAVY_TAIL and matters)
        )

    @property
    def needs_no_weights(self) -> bool:
        """Whether the samples are good as they stand."""
        return self.efficiency >= GOOD_EFFICIENCY and abs(self.offset) < GOOD_OFFSET and not self.heavy_tail

    @property
    def weights_suffice(self) -> bool:
        """Whether reweighting makes the samples good."""
        return self.efficiency >= USABLE_EFFICIENCY and not self.heavy_tail

    def __str__(self) -> str:
        text = f"efficiency {self.efficiency:.2f}, ln L error {self.spread:.2f}, Pareto k {self.pareto_k:.2f}"
        if self.pareto_k > HEAVY_TAIL and not self.heavy_tail:
            return f"{text}, which is harmless since no weight is large"
        return text
