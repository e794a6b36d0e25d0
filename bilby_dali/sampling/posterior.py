"""A posterior, and what its sampler may spend."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from ..core.arrays import Array, Samples
from ..core.user_pool import Parallelism

MAX_EXACT_CALLS = 500_000  # Some ten minutes for a black-hole binary, by when nested sampling competes.


@dataclass(frozen=True)
class Allowance:
    """What a sampler may use.

    Attributes
    ----------
    npool : int or UserPool
        How many processes or threads to start, or the user's own pool.
    max_exact_calls : int
        The calls of the exact likelihood that are left.
    checkpoint : Path or None
        Where long work may keep its state.
    may_correct : bool
        Whether it may call the exact likelihood. If not, the user wants the approximation's own posterior.
    """

    npool: Parallelism = 1
    max_exact_calls: int = MAX_EXACT_CALLS
    checkpoint: Path | None = None
    may_correct: bool = False


@dataclass(frozen=True)
class Posterior:
    """Equally weighted rows of the free parameters, in random order, and what goes with them.

    Attributes
    ----------
    points : ndarray
        Rows may repeat.
    log_likelihood : ndarray
        The values that the points follow. The check weighs the exact ones against these.
    log_evidence, log_evidence_err, effective_size : float
    rows : ndarray of int or None
        Which of the original samples the points are, or None if they are new.
    failure_reasons : tuple of str
        What the sampler says against its own result, from `checking.reasons`.
    exact_calls : int
        What the sampler has spent.
    correction : str
        The name of the means by which the points already follow the exact likelihood, or "" if they do not.
    compared : pair of ndarray, or None
        With a `correction`: approximate and exact values at samples from before it, for the report.
    runs_agree : bool
        Whether independent runs of the sampler gave the same answer.
    columns : dict of ndarray
        What the sampler already knows of each row, which spares the derived parameters their waveforms: the
        marginalised parameters as it drew them, and for each detector at that whole sample ``H1_d_inner_h``
        (complex, with the data conjugated) and ``H1_h_inner_h``, or ``H1_log_likelihood``, or all three.
    """

    points: Array
    log_likelihood: Array
    log_evidence: float
    log_evidence_err: float
    effective_size: float
    rows: Array | None = None
    failure_reasons: tuple[str, ...] = ()
    exact_calls: int = 0
    correction: str = ""
    compared: tuple[Array, Array] | None = None
    runs_agree: bool = True
    columns: Samples = field(default_factory=dict)

    def __post_init__(self) -> None:
        if any(len(column) != len(self.points) for column in self.columns.values()):
            raise ValueError("A posterior's columns must have one value for each of its points.")

    def take(self, rows: Array) -> "Posterior":
        """The same with these `rows` of the points, of their ln L and of their columns."""
        return replace(
            self,
            points=self.points[rows],
            log_likelihood=self.log_likelihood[rows],
            columns={key: column[rows] for key, column in self.columns.items()},
        )
