"""What the sampler and the correction need from a DALI likelihood and its priors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.processes import Processes, local_count
from .posterior import Allowance, Posterior
from .priors import VectorPrior, private_priors
from .reach import Ration, came_back, filled_in
from .repeated_runs import sample_posterior
from .target import Target

PILOT_SIZE = 2000
_MEASURED = 20  # Points enough for an error to one figure.


def omission(physics: list[str]) -> str:
    """A sentence that names the `physics` which an approximation leaves out, or "" if there is none."""
    return f"The polynomial leaves out {' and '.join(physics)}." if physics else ""


class Problem:
    """A likelihood that has a batch method and an exact twin, with the priors that are sampled.

    A likelihood that knows better coordinates returns a subclass from ``sampling_problem(priors)``.

    Attributes
    ----------
    prior : VectorPrior
    is_ratio : bool
        Whether values are log likelihood ratios, so that the evidence is a Bayes factor.
    omitted_physics : str
        Why a check alone is not enough, or "" if it is.
    fall_back : str
        What the user can do about an unreliable result.
    timings : dict
        CPU seconds already spent on the likelihood.
    digest : str
        Names the likelihood and the priors in a checkpoint. With "", none is kept.
    shortcut : callable or None
        A cheaper way to `exact` that does not use the polynomial. It takes the points and workers
        that hold this problem, and gives NaN where it does not hold.
    has_costly_calls : bool
        Whether the check and the audit make so many waveforms that they always repay starting workers.
    audit_ration : Ration
        What the audit may spend, which should be at most a tenth of a run.
    """

    omitted_physics = ""
    fall_back = "Narrow the priors, or use the exact likelihood with dynesty."
    digest = ""
    audit_ration = Ration()
    has_costly_calls = False
    shortcut: Callable[[Array, Processes], Array] | None = None

    def __init__(self, likelihood: Any, prior: VectorPrior) -> None:
        self.likelihood = likelihood
        self.prior = prior
        self.timings: dict[str, float] = {}
        self.is_ratio = hasattr(likelihood, "log_likelihood_ratio_batch")
        self._name = "log_likelihood_ratio" if self.is_ratio else "log_likelihood"
        if not (hasattr(likelihood, f"{self._name}_batch") and hasattr(likelihood, f"exact_{self._name}")):
            raise TypeError(
                f"{type(likelihood).__name__} is not a DALI likelihood. Use DALIGravitationalWaveTransient "
                "or DALILikelihood from bilby_dali, or another sampler such as dynesty."
            )
        if not self.prior.keys:
            raise ValueError("Every parameter is fixed, so there is nothing to sample. Free at least one.")

    @staticmethod
    def of(likelihood: Any, priors: Any) -> "Problem":
        """The likelihood's own problem if it has one, or else the general one."""
        if hasattr(likelihood, "sampling_problem"):
            return likelihood.sampling_problem(priors)
        return Problem(likelihood, VectorPrior(private_priors(priors)))

    def sample(self, count: int, rng: np.random.Generator, allowance: Allowance) -> Posterior:
        """Draw rows of the free parameters, and the evidence. A form may bring its own sampler.

        Parameters
        ----------
        count : int
            How many rows.
        rng : numpy.random.Generator
        allowance : Allowance
            The processes, exact calls and checkpoint that it may use.
        """
        threads = local_count(allowance.npool)
        samples, found = sample_posterior(self.target(), self.pilot_samples(rng), count, rng, threads)
        points = self.reported(samples)
        evidence = (found.log_evidence, found.log_evidence_err)
        return Posterior(
            points, self.approximate(points), *evidence, found.effective_size, runs_agree=found.runs_agree
        )

    def sample_exact(
        self, start: Posterior, count: int, rng: np.random.Generator, allowance: Allowance
    ) -> Posterior | None:
        """Samples of the exact likelihood, when weights cannot mend `start`. None asks for tempered SMC.

        The result names its `correction`. One that does not has failed, and `start` is kept, as unreliable.
        """
        return None

    def finish(self) -> None:
        """Hear that sampling and checking are over, so that whatever they kept to resume from may go."""

    def approximate(self, points: Array) -> Array:
        """The polynomial's value at rows of the free parameters."""
        return self._batch(self.prior.as_samples(points))

    def _batch(self, samples: Parameters) -> Array:
        count = len(samples[self.prior.keys[0]])
        fixed = {key: np.full(count, value) for key, value in self.prior.fixed.items()}
        return np.asarray(getattr(self.likelihood, f"{self._name}_batch")({**fixed, **samples}))

    def exact(self, points: Array) -> Array:
        """The exact value at rows of the free parameters, and minus infinity where it fails."""
        function = getattr(self.likelihood, f"exact_{self._name}")
        prior = self.prior
        rows = (dict(zip(prior.keys, row, strict=True)) for row in points.tolist())
        values = np.array([function(prior.fixed | row) for row in rows])
        return np.where(values > -1e300, values, -np.inf)

    def target(self, complete: bool = False) -> Target:
        """The approximate posterior. If `complete`, its coordinates fix every free parameter."""
        return Target(self.prior, self._batch)

    def pilot_samples(self, rng: np.random.Generator) -> Parameters | None:
        """Rough samples of the target's parameters, if any are known."""
        return self.likelihood.draw_guide(PILOT_SIZE, rng) if hasattr(self.likelihood, "draw_guide") else None

    def reported(self, samples: Samples) -> Array:
        """The complete target's parameters as rows of the free ones."""
        return self.prior.as_points(samples)

    def log_prior_as_drawn(self, points: Array) -> Array:
        """The log prior density that the sampler applies at rows of the free parameters, for the audit.

        It is minus infinity where the sampler never draws. It must be cheap, and make no waveform. A problem
        with its own sampler answers this and `has_weight` through the very code that it samples with.
        """
        target = self.target(complete=True)
        samples = filled_in(self.prior.as_samples(points), target.prior)
        with np.errstate(all="ignore"):
            returned = target.to_parameters(target.from_parameters(samples), np.random.default_rng(0))
        return np.where(came_back(samples, returned), self.prior.log_density(points), -np.inf)

    def has_weight(self, points: Array, rng: np.random.Generator) -> Array:
        """Whether the sampler would give any weight to each row of the free parameters, for the audit."""
        target = self.target()
        samples = filled_in(self.prior.as_samples(points), target.prior)
        with np.errstate(all="ignore"):
            return np.isfinite(target.log_posterior(target.from_parameters(samples)))

    def waveform_errors(self, points: Array) -> tuple[Array, float]:
        """The fractional error of the sampler's waveform at each row, and the signal's SNR, for the audit.

        It is asked only of a problem whose `audit_ration` provides for it.
        """
        return np.zeros(len(points)), 1.0

    def measure_error(self, samples: Samples, rng: np.random.Generator) -> float:
        """The root-mean-square error in ln L, at a few of the target's `samples`."""
        rows = rng.choice(len(next(iter(samples.values()))), _MEASURED, replace=False)
        points = self.reported({key: samples[key][rows] for key in samples})
        return float(
            np.sqrt(np.mean((np.maximum(self.exact(points), -1e100) - self.approximate(points)) ** 2))
        )

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """Reasons to think that posterior mass lies outside `points`, and the exact calls that took."""
        return list(getattr(self.likelihood, "doubts", [])), 0

    def data_faults(self, posterior: Posterior) -> list[str]:
        """Reasons to think that the data are not what the likelihood assumes, if it can test that."""
        test = getattr(self.likelihood, "_data_faults", None)
        return test(self.prior, posterior) if test else []

    def missed_modes(self, posterior: Posterior, rng: np.random.Generator) -> tuple[list[str], int]:
        """Like `failure_reasons`, for a costly search that is made once, on the final `posterior`."""
        return [], 0
