"""The `dali` sampler, as bilby loads it."""

import itertools
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from bilby.core.sampler.base_sampler import IllegalSamplingSetError, Sampler
from bilby.core.utils import logger, random
from threadpoolctl import threadpool_limits

from ..checking.audit.user_prior import UserPrior
from ..checking.checkpoint import checkpoint_path
from ..checking.correction import CHECKED, MAX_EXACT_CALLS, Policy, sample_and_check
from ..checking.verdict import UNRELIABLE
from ..checking.withdrawal import GuardedMetaData
from ..core.model_warnings import warnings_shown_once
from ..core.options import as_flag, as_integer, is_none
from ..core.processes import local_count
from ..core.user_pool import borrow
from ..sampling.thinning import SURPLUS, thinned
from .joint import problem_of

MAX_SAMPLES = 2_000_000  # More would take gigabytes to draw.
_NEARLY_INDEPENDENT = 0.75  # Below this share, a variance reckoned from the rows is over a quarter too low.
_RESULT_EXTENSIONS = ("json", "json.gz", "hdf5", "h5", "pkl", "pickle")
# bilby_pipe hands these to any sampler whose own sampler-kwargs are not set.
_DYNESTY_OPTIONS = (
    *("nlive", "npoints", "naccept", "nact", "walks", "maxmcmc", "sample", "bound", "dlogz", "proposals"),
    *("check_point", "check_point_plot", "check_point_delta_t", "n_check_point", "print_method"),
)


class Dali(Sampler):
    """The sampler for a DALI likelihood, which also checks its samples. Use it as ``sampler="dali"``.

    It is tempered sequential Monte Carlo, or with precession or calibration, adaptive importance sampling.

    Parameters
    ----------
    nsamples : int
        How many posterior samples to return.
    seed : int, optional
        By default it is drawn from bilby's generator.
    correct : {"auto", True, False}
        Reweight to the exact likelihood if a check shows the need, always, or never.
    max_exact_calls : int
        The budget of a correction that weights alone cannot make.
    resume : bool
        Whether such a correction, or a long precessing run, continues from its checkpoint.
    independent : bool
        Whether the rows must be nearly independent. Without it, those of a precessing or corrected result
        repeat, and can be worth only 0.4 as many independent ones. Ask for it if the rows go to a code that
        takes them for independent, such as gwpopulation. Sampling then takes about four times as long.
    pool : object with a ``map`` method, optional
        Your own workers, in place of `npool` new ones: a pool of multiprocessing or schwimmbad, an executor,
        or a Dask client. They call the waveform model. The pool is left open, and does not change the result.

    References
    ----------
    Del Moral, Doucet and Jasra (2006), arXiv:cond-mat/0212648.

    Cornuet et al. (2012), arXiv:0907.1254.

    Examples
    --------
    >>> result = bilby.run_sampler(likelihood, priors, sampler="dali", nsamples=5000)  # doctest: +SKIP
    """

    sampler_name = "dali"
    sampling_seed_key = "seed"
    default_kwargs: ClassVar[dict[str, Any]] = dict(
        nsamples=5000,
        seed=None,
        correct="auto",
        max_exact_calls=MAX_EXACT_CALLS,
        resume=True,
        independent=False,
    )

    def __init__(self, likelihood: Any, priors: Any, **kwargs: Any) -> None:
        # bilby's own start-up times a hundred single calls, which would take as long as our sampling.
        super().__init__(likelihood, priors, **{**kwargs, "soft_init": True})
        if self.priors.test_has_redundant_keys():
            raise IllegalSamplingSetError("Your sampling set contains redundant parameters.")
        options = self.kwargs
        options["nsamples"] = as_integer("nsamples", options["nsamples"], 1, MAX_SAMPLES)
        seed = options["seed"] if not is_none(options["seed"]) else random.rng.integers(2**31)
        options["seed"] = as_integer("seed", seed, 0)
        self._policy = Policy(
            options["correct"],
            as_integer("npool", self.npool or 1, 1),
            as_integer("max_exact_calls", options["max_exact_calls"], 1),
            checkpoint_path(self.outdir, self.label),
        )
        options["resume"] = as_flag("resume", options["resume"])
        options["independent"] = as_flag("independent", options["independent"])
        if options["independent"]:
            as_integer("With independent=True, nsamples", options["nsamples"], 1, MAX_SAMPLES // SURPLUS)
        self._problem = problem_of(likelihood, self.priors)
        prior = self._problem.prior
        self._user_prior = UserPrior(self.priors, prior.keys, options["seed"], prior.complete)
        self.use_ratio = self.result.use_ratio = (
            self._problem.is_ratio and kwargs.get("use_ratio") is not False
        )

    @property
    def external_sampler_name(self) -> str:
        """The module whose import shows that this sampler is installed."""
        return "bilby_dali"

    def _translate_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        dropped = [key for key in _DYNESTY_OPTIONS if kwargs.pop(key, None) is not None]
        if dropped:
            logger.info(f"The dali sampler has no use for dynesty's {', '.join(dropped)}.")
        self._user_pool = kwargs.pop("pool", None)  # The options go into the result, and a pool cannot.
        for alias in ("sampling_seed", "random_seed"):
            if alias in kwargs:
                kwargs.setdefault("seed", kwargs.pop(alias))
        return kwargs

    def _check_cached_result(self, result_class: Any = None) -> None:
        # bilby would reuse a result made with other sampler options or priors, or trip on a partial file.
        self.cached_result = None

    @classmethod
    def get_expected_outputs(cls, outdir: str | None = None, label: str | None = None) -> tuple[list, list]:
        """The files and folders that a scheduler must bring back: none but the result."""
        return [], []

    def run_sampler(self) -> Any:
        """Sample, check and correct, and fill in the result."""
        problem = self._problem
        count = self.kwargs["nsamples"]
        drawn = count * SURPLUS if self.kwargs["independent"] else count
        rng = np.random.default_rng(self.kwargs["seed"])
        random.seed(self.kwargs["seed"])  # Post-processing draws from bilby's generator.
        # bilby's post-processing keeps a cache there. Without marginalisation, a run may need no folder.
        with suppress(*(() if self.likelihood.marginalized_parameters else (OSError,))):
            Path(self.outdir).mkdir(parents=True, exist_ok=True)
        if not self.kwargs["resume"]:
            checkpoint_path(self.outdir, self.label).unlink(missing_ok=True)
        with borrow(self._user_pool, local_count(self._policy.npool)) as workers, threadpool_limits(1):
            policy = replace(self._policy, npool=workers)
            with warnings_shown_once():
                posterior, report = sample_and_check(
                    problem, max(drawn, CHECKED), policy, rng, self._user_prior
                )
        if self.kwargs["independent"]:
            posterior = thinned(posterior, count, rng)
        report["effective_sample_size"] = size = float(min(posterior.effective_size, count))
        logger.info(f"DALI verdict: {report['verdict']}. {report['reason']}")
        if size < _NEARLY_INDEPENDENT * count and not self.kwargs["independent"]:
            logger.info(
                f"These {count} rows are worth {size:.0f} independent ones. For a population analysis, or "
                "any other code that takes rows for independent, sample with independent=True."
            )
        noise = self.likelihood.noise_log_likelihood() if problem.is_ratio and not self.use_ratio else 0.0
        result = self.result
        points = posterior.points[:count]
        result.samples = points[:, [problem.prior.keys.index(key) for key in self.search_parameter_keys]]
        result.log_likelihood_evaluations = posterior.log_likelihood[:count] + noise
        result.log_prior_evaluations = problem.prior.log_density(points)
        result.log_evidence = float(posterior.log_evidence + noise)
        result.log_evidence_err = float(posterior.log_evidence_err)
        result.num_likelihood_evaluations = report["exact_calls"]
        result.meta_data = GuardedMetaData(result.meta_data or {}, dali=report)
        parts = result.meta_data.get("command_line_args", {}).get("n_parallel", 1)
        if parts > 1 and report["verdict"] == UNRELIABLE:
            # bilby_pipe's merge keeps only the first part's verdict, but it refuses to mix samplers.
            result.sampler = "dali_unreliable"
        if hasattr(self.likelihood, "note_samples"):
            self.likelihood.note_samples(are_exact=report["correction"] != "none")
        if hasattr(self.likelihood, "waveform_generator"):
            from .postprocessing import speed_up_conversion  # Other models need no LAL.

            speed_up_conversion(result, {key: column[:count] for key, column in posterior.columns.items()})
        _keep_older_results(Path(self.outdir), self.label)
        return result


def _keep_older_results(outdir: Path, label: str) -> None:
    """Number the ".old" files, since bilby is about to move the latest result over them."""
    for extension in _RESULT_EXTENSIONS:
        latest = outdir / f"{label}_result.{extension}"
        older = Path(f"{latest}.old")
        if latest.is_file() and older.is_file():
            names = (Path(f"{older}.{number}") for number in itertools.count(1))
            older.rename(next(name for name in names if not name.exists()))
