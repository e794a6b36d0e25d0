"""The drop-in likelihood: a thin adapter between bilby and a built expansion."""

import copy
import os
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from bilby.core.prior import DeltaFunction, PriorDict
from bilby.core.utils import logger
from bilby.gw.detector import InterferometerList

from ..checking import seams
from ..core.arrays import Array, Parameters, Samples
from ..core.digest import digest
from ..core.model_warnings import warnings_shown_once
from ..core.options import as_flag, as_integer, is_none, parse_order
from ..core.user_pool import Parallelism, borrow
from ..gw.derived.draws import at_whole_samples
from ..gw.detectors.observation import Observation
from ..gw.inner_products.full_waveforms import FullWaveforms
from ..gw.inner_products.marginalisation import Marginalisation
from ..gw.inner_products.shortcut import BinnedShortcut
from ..gw.parameters.names import is_calibration
from ..gw.setup import Setup
from ..sampling.priors import copy_priors, private_priors
from ..sampling.problem import Problem, omission
from .change_detection import WatchedTransient
from .exact_likelihood import ExactTransient
from .identity import constrain_differently, describe_calibration, describe_priors, differences
from .other_likelihoods import Original, drop_foreign_options, plain_generator
from .pipe_job import in_job, prepare_reweighting, read_ini, refuse_ignored_calibration
from .preparation import Prepared, prepare
from .recipe import Recipe
from .refusals import check_marginalised_priors

_MOVED = "fiducial_parameters is far from the signal, so the expansion moved to the peak."


class DALIGravitationalWaveTransient(WatchedTransient):
    """bilby's `GravitationalWaveTransient`, with the waveform replaced by a precomputed expansion.

    The constructor finds the signal and builds the expansion. With aligned spins that is a polynomial, and
    a call generates no waveform. With precession or calibration, a call makes one at a few frequencies.
    The arguments up to `time_reference` are bilby's, except that `priors` is required.

    Parameters
    ----------
    fiducial_parameters : dict, optional
        The expansion point. The natural form starts from it and needs it only roughly; the all-parameter
        form expands exactly there. Whatever it leaves out is found from the data.
    order : int or {"fisher", "doublet", "triplet"}
        The order of the series, from 1 to 8. With precession or calibration, the natural form has no series.
    seed : int, optional
        For the search and the training sets. The default is 0, so that equal inputs give equal expansions.
    coordinates : "natural" or list
        A list of names, or of transforms, gives the Taylor series of Wang et al. (2022) in all of them.
    average_noise : bool
        Replace the data by the noise-free signal at the expansion point.
    expansion : str or path, optional
        A file from `save_expansion`, to load in place of a build.
    npool : int
        How many processes the build may use. It does not change the result.
    pool : object with a ``map`` method, optional
        Your own workers for the build, in place of `npool` new ones. See the ``dali`` sampler. It is not
        used after the constructor returns.
    **ignored
        The options of bilby's multiband, ROQ and relative-binning likelihoods, which DALI does not need.

    Attributes
    ----------
    fiducial_parameters : dict
        The expansion point, complete, in the priors' names.
    expansion
        The built arrays. In the all-parameter form it has the Fisher matrix and the higher tensors.

    References
    ----------
    Sellentin, Quartin and Amendola (2014), arXiv:1401.6892.

    Wang, Liu, Zhao and Shao (2022), arXiv:2203.02670.

    Examples
    --------
    >>> likelihood = DALIGravitationalWaveTransient(ifos, generator, priors=priors)  # doctest: +SKIP
    >>> result = bilby.run_sampler(likelihood, priors, sampler="dali", seed=1)  # doctest: +SKIP
    >>> result.meta_data["dali"]["verdict"]  # doctest: +SKIP
    'good'
    """

    def __init__(
        self,
        interferometers: Any,
        waveform_generator: Any,
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
        priors: Any = None,
        distance_marginalization_lookup_table: Any = None,
        calibration_lookup_table: Any = None,
        number_of_response_curves: int = 1000,
        starting_index: int = 0,
        jitter_time: bool = True,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        fiducial_parameters: Parameters | None = None,
        order: int | str = 3,
        seed: int | None = None,
        coordinates: Any = "natural",
        average_noise: bool = False,
        expansion: str | os.PathLike[str] | None = None,
        npool: int = 1,
        pool: Any = None,
        **ignored: object,
    ) -> None:
        drop_foreign_options(ignored, type(self))
        if priors is None:
            raise ValueError("DALI searches the priors for the signal, so pass them: priors=priors.")
        jitter_time, fiducial_parameters, expansion = read_ini(
            type(self), jitter_time, fiducial_parameters, expansion
        )
        self._evaluates_exactly = prepare_reweighting()
        self._in_job = in_job()
        self._samples_are_exact = False
        self._npool = as_integer("npool", npool, 1)
        self._recipe = Recipe(
            None if is_none(fiducial_parameters) else fiducial_parameters,
            parse_order(order),
            0 if is_none(seed) else as_integer("seed", seed, 0),
            Recipe.parse_coordinates(coordinates),
            as_flag("average_noise", average_noise),
        )
        # bilby fixes the marginalised parameters in the priors it is given. A failure must leave them whole.
        sampled = private_priors(priors)
        unchanged = dict(sampled)
        super().__init__(
            interferometers,
            plain_generator(waveform_generator, interferometers),
            time_marginalization=as_flag("time_marginalization", time_marginalization),
            distance_marginalization=as_flag("distance_marginalization", distance_marginalization),
            phase_marginalization=as_flag("phase_marginalization", phase_marginalization),
            calibration_marginalization=as_flag("calibration_marginalization", calibration_marginalization),
            priors=sampled,
            distance_marginalization_lookup_table=distance_marginalization_lookup_table,
            calibration_lookup_table=calibration_lookup_table,
            number_of_response_curves=as_integer("number_of_response_curves", number_of_response_curves, 1),
            starting_index=as_integer("starting_index", starting_index, 0),
            jitter_time=as_flag("jitter_time", jitter_time),
            reference_frame=reference_frame,
            time_reference=time_reference,
        )
        if self.waveform_generator is not waveform_generator:
            self._original = Original(waveform_generator)
        self._placeholders = {key: prior for key, prior in sampled.items() if prior is not unchanged.get(key)}
        self._data = InterferometerList(interferometers)
        with borrow(pool, self._npool) as workers:
            self._adopt(self._prepare(self.priors, None if is_none(expansion) else expansion, workers))
        if "calibration" in self._form.omitted_physics:
            refuse_ignored_calibration()
        for key in unchanged.keys() - sampled.keys():
            del priors[key]
        priors.update(self._placeholders)
        self._warn()

    def _prepare(
        self,
        priors: PriorDict,
        path: str | os.PathLike[str] | None = None,
        workers: Parallelism | None = None,
    ) -> Prepared:
        summed = frozenset(
            name
            for name in ("time", "phase", "distance", "calibration")
            if getattr(self, f"{name}_marginalization")
        )
        observation = Observation.from_interferometers(self._data)
        generator = self.waveform_generator
        priors = seams.SAMPLED_PRIORS(priors)
        setup = Setup(observation, generator, priors, self.reference_frame, self.reference_ifo, summed)
        curves = self.calibration_draws if self.calibration_marginalization else None
        setup = replace(setup, response_curves=curves, npool=workers or self._npool)
        return prepare(setup, self._recipe, self._placeholders.keys(), self.get_sky_frame_parameters, path)

    def _adopt(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self._form = prepared.form
        setup = prepared.setup
        self.priors = setup.priors
        self.interferometers = setup.observation.interferometers
        self._observation = setup.observation
        self._noise_log_likelihood_value = None
        self.fiducial_parameters = prepared.stored.point
        self.expansion = prepared.form.expansion
        self._is_plain = not setup.marginalised
        self._marginalisation = Marginalisation(setup, self._distance_table, self.jitter_time)
        self._defers = prepared.form.defers_to_exact
        self._start_watching(can_follow=not self._recipe.average_noise)

    def _follow_changes(self, closely: bool = False) -> None:
        """Build again if the generator or the data have changed."""
        if self._has_changed(closely, warn=False):
            logger.warning(f"Building the expansion again: {'; '.join(self._known_changes)} changed.")
            self._data = self.interferometers
            self._adopt(self._prepare(self.priors))

    def _warn(self) -> None:
        if self._prepared.start_was_wrong:
            warnings.warn(_MOVED, stacklevel=3)
        if failures := self._form.build_failures:
            warnings.warn(f"The DALI expansion is unreliable: {'; '.join(failures)}.", stacklevel=3)
        samples = self._form.inexact_samples
        if samples and samples.keys() - self._placeholders.keys():
            problem = self._problem(self._built_for(self.priors)[1])
            with warnings_shown_once():
                error = problem.measure_error(samples, np.random.default_rng(self._recipe.seed))
            warnings.warn(
                f"{problem.omitted_physics} Over the posterior, ln L errs by {error:.2g} "
                "(root mean square). sampler='dali' corrects that itself. Any other sampler's result "
                "needs bilby_dali.correct(result, likelihood).".strip(),
                stacklevel=3,
            )

    @property
    def order(self) -> int:
        """The order of the series."""
        return self._recipe.order

    def truncated(self, order: int | str) -> Self:
        """The same all-parameter likelihood at a lower order, with no further waveforms."""
        self._follow_changes()
        lower = copy.copy(self)
        lower._recipe = replace(self._recipe, order=parse_order(order))
        lower._adopt(self._prepared.truncated(lower.order))
        return lower

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        """The log likelihood ratio at one point, from the expansion."""
        if parameters is None:
            parameters = self.parameters
        if self._evaluates_exactly or self._has_changed():
            return self.exact_log_likelihood_ratio(parameters)
        if self._is_plain:
            value = self._form.log_likelihood_ratio(parameters)
        elif self._has_switched():
            return self.exact_log_likelihood_ratio(parameters)
        else:
            value = self._marginalisation.from_form(self._form, parameters).item()
        if value == value:
            return value
        return self.exact_log_likelihood_ratio(parameters) if self._defers else float(np.nan_to_num(-np.inf))

    def _has_switched(self) -> bool:
        """Whether a marginalisation has been switched off since the build, as scripts do to reweight."""
        return not all(getattr(self, f"{name}_marginalization") for name in self._prepared.setup.marginalised)

    def log_likelihood(self, parameters: Parameters | None = None) -> float:
        """The log likelihood at one point: the ratio, plus that of noise alone."""
        # bilby's `reweight` calls this, with whole rows of a posterior.
        if parameters is not None and "log_prior" in parameters and not self._in_job:
            if self._samples_are_exact:
                return self.exact_log_likelihood_ratio(parameters) + self.noise_log_likelihood()
            # `run_sampler` gives a likelihood its label.
            if self._form.omitted_physics and not hasattr(self, "label") and not self._has_changed():
                raise ValueError(
                    f"{omission(self._form.omitted_physics)} So do not reweight with it. Use "
                    "bilby's GravitationalWaveTransient as the new likelihood, or bilby_dali.correct."
                )
        return self.log_likelihood_ratio(parameters) + self.noise_log_likelihood()

    def note_samples(self, are_exact: bool) -> None:
        """Hear from the `dali` sampler what its samples follow, which `reweight` must divide by."""
        self._samples_are_exact = are_exact

    def log_likelihood_ratio_batch(self, parameters: Any) -> Array:
        """The log likelihood ratio at many points, from the expansion, or from bilby where that fails.

        Parameters
        ----------
        parameters : dict of array_like, or pandas.DataFrame
            One value per point, or a single one for all. Fixed parameters may be left out.

        Returns
        -------
        ndarray, shape (points,)
        """
        arrays = {key: np.asarray(parameters[key]) for key in parameters}
        arrays = {
            key: value.astype(float, copy=False) for key, value in arrays.items() if value.dtype.kind in "fiu"
        }
        shapes = {value.shape for value in arrays.values()} - {(), (1,)}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise ValueError(f"Give one-dimensional arrays of one length, not shapes {sorted(shapes)}.")
        if shapes == {(0,)}:
            return np.empty(0)
        self._follow_changes()
        placeholders = {key: value for key, value in self._placeholders.items() if isinstance(value, float)}
        values = self._marginalisation.from_form(self._form, placeholders | arrays)
        if self._has_switched():
            values[:] = np.nan
        for row in np.flatnonzero(np.isnan(values)) if self._defers or self._has_switched() else ():
            point = {key: value.item(row if value.size > 1 else 0) for key, value in arrays.items()}
            fixed = {
                key: prior.peak for key, prior in self.priors.items() if isinstance(prior, DeltaFunction)
            }
            values[row] = self.exact_log_likelihood_ratio(fixed | placeholders | point)
        return np.where(np.isnan(values), np.nan_to_num(-np.inf), values)

    def exact_log_likelihood_ratio(self, parameters: Parameters) -> float:
        """Bilby's own log likelihood ratio at one point, from the full waveform."""
        return ExactTransient.log_likelihood_ratio(self, parameters=self._with_jitter(parameters))

    def _exact_columns(self, samples: Samples) -> Samples:
        """`at_whole_samples` from one full waveform for each of the `samples`, which hold every parameter."""
        source = FullWaveforms(self._prepared.setup, self.get_sky_frame_parameters)
        return at_whole_samples(self._marginalisation, source, samples)

    def save_expansion(self, path: str | os.PathLike[str]) -> None:
        """Write the expansion to a versioned HDF5 file. Pass that as `expansion` to skip the build."""
        self._follow_changes(closely=True)
        self._prepared.stored.save(path)

    def sampling_problem(self, priors: Any) -> Problem:
        """The `dali` sampler's view of this likelihood. Priors other than its own get a new build."""
        likelihood, sampled = self._built_for(priors)
        if self._recipe.coordinates is None:
            check_marginalised_priors(likelihood._prepared.setup)
        return likelihood._problem(sampled)

    def _built_for(self, priors: Any) -> tuple[Self, PriorDict]:
        """The likelihood, rebuilt if need be, and the priors with what is marginalised held fixed."""
        self._follow_changes(closely=True)
        given = private_priors(priors)
        if not isinstance(priors, PriorDict):
            given.conversion_function = self.priors.conversion_function
        whole = copy_priors(given)
        whole.pop("time_jitter", None)
        whole.update({key: self.priors[key] for key in self._placeholders if key in self.priors})
        changed = differences(describe_priors(self.priors), describe_priors(whole))
        if isinstance(priors, PriorDict) and constrain_differently(self.priors, whole):
            changed.append("the constraints, through the priors' conversion function")
        likelihood = self
        if changed:
            logger.warning(f"Building the expansion again, since these differ: {'; '.join(changed)}.")
            likelihood = copy.copy(self)
            likelihood._adopt(self._prepare(whole))
        sampled = copy_priors(likelihood.priors)
        for key in list(filter(is_calibration, sampled)):
            del sampled[key]
        sampled.update({key: prior for key, prior in given.items() if is_calibration(key)})
        sampled.update(
            {k: DeltaFunction(v) if isinstance(v, float) else v for k, v in self._placeholders.items()}
        )
        return likelihood, sampled

    def _problem(self, priors: PriorDict) -> Problem:
        problem = self._form.problem(self, priors)
        prepared = self._prepared
        problem.timings = dict(prepared.timings)
        if prepared.start_was_wrong:
            problem.omitted_physics = f"{problem.omitted_physics} {_MOVED}".strip()
        problem.digest = digest(
            {"likelihood": prepared.digest},
            describe_priors(problem.prior.priors, True),
            describe_calibration(prepared.setup.observation),
            self.calibration_draws if self.calibration_marginalization else {},
        )
        problem.shortcut = BinnedShortcut(self._marginalisation, self.get_sky_frame_parameters, problem.prior)
        if self.time_marginalization and not self.jitter_time:
            # The samples follow the integral over time. bilby's sum on a fixed grid does not, so the audit's
            # moves under that sum would make them drift.
            problem.audit_ration = replace(problem.audit_ration, approximate=0)
        problem.fall_back = "Narrow the priors, or use bilby's GravitationalWaveTransient with dynesty."
        return problem

    @property
    def meta_data(self) -> dict[str, Any]:
        """Bilby's description of the likelihood, with the DALI options and a digest of the expansion."""
        self._follow_changes()
        return super().meta_data | {"dali": self._recipe.describe() | {"digest": self._prepared.digest}}
