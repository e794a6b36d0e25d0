"""From a set-up to its form: loaded, handed over by bilby_pipe, or built."""

import copy
import os
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from bilby.core.prior import DeltaFunction, Prior
from bilby.core.utils import logger
from bilby.gw.detector import InterferometerList
from threadpoolctl import threadpool_limits

from ..core.arrays import Parameters
from ..core.digest import digest
from ..core.model_warnings import warnings_shown_once
from ..gw.default_form import build_form, restore_form
from ..gw.detectors.observation import Observation
from ..gw.form import Built, Form
from ..gw.parameters.fiducial import read_point
from ..gw.parameters.names import is_calibration
from ..gw.pilot_run import pilot_run
from ..gw.setup import Setup
from ..gw.taylor.build import build_taylor, check_coordinates
from ..gw.taylor.expansion import TaylorExpansion
from ..gw.taylor.form import TaylorForm
from ..gw.taylor.signal import DetectorSignal
from ..gw.waveforms.lal_limits import require_safe_priors
from ..sampling.priors import VectorPrior
from . import job_cache
from .identity import describe_setup
from .recipe import Recipe
from .refusals import check_phase_marginalisation, check_setup
from .storage import Stored

#: bilby's `get_sky_frame_parameters`: from any frame's parameters to ra, dec and geocent_time.
ToSkyFrame = Callable[[Parameters], dict[str, float]]
_PEAK_FINDING_ORDER = 3


@dataclass(frozen=True)
class Prepared:
    """A form that is ready to evaluate.

    Attributes
    ----------
    form : Form
    setup : Setup
        What it expands against. If the noise is averaged, the interferometers are noise-free copies.
    stored : Stored
        The contents of its file, with the expansion point.
    digest : str
    timings : dict
        CPU seconds of the search and of the build.
    start_was_wrong : bool
        Whether the given point was far from the signal.
    """

    form: Form
    setup: Setup
    stored: Stored
    digest: str
    timings: dict[str, float]
    start_was_wrong: bool

    def truncated(self, order: int) -> "Prepared":
        """The same at a lower order."""
        form = self.form.truncated(order)
        identity = {**self.stored.identity, "the option order": str(order)}
        stored = replace(self.stored, arrays=form.expansion.to_arrays(), identity=identity)
        return replace(self, form=form, stored=stored, digest=digest(identity, stored.arrays))


def prepare(
    setup: Setup,
    recipe: Recipe,
    held: Collection[str],
    to_sky_frame: ToSkyFrame,
    path: str | os.PathLike[str] | None = None,
) -> Prepared:
    """The form of a set-up, loaded or built.

    Parameters
    ----------
    setup : Setup
    recipe : Recipe
    held : collection of str
        The parameters that are marginalised, and so stay outside an all-parameter series.
    to_sky_frame : callable
        From any frame's parameters to ra, dec and geocent_time.
    path : path or None
        An expansion's file, to load in place of a build.
    """
    began = time.process_time()
    check_setup(setup, recipe.coordinates is not None)
    maker = _Maker(setup, recipe, held, to_sky_frame)
    interferometers = setup.observation.interferometers
    options = digest({key: str(value) for key, value in (recipe.describe() | maker.given).items()})
    stored = Stored.load(path) if path else job_cache.collect(interferometers, options, maker.identity)
    if stored:
        stored.require(maker.identity)
        maker.require_same_point(stored.point)
        if path and recipe.coordinates is None:
            check_phase_marginalisation(setup)  # A build would have done so.
        logger.info("Using the stored DALI expansion.")
    else:
        logger.info("Building the DALI expansion.")
        with threadpool_limits(1), warnings_shown_once():
            stored = maker.build()
        job_cache.offer(interferometers, options, stored)
    expanded = maker.expanded_setup(stored.point)
    form = maker.restore(expanded, stored)
    timings = {"search": maker.search_time, "build": time.process_time() - began - maker.search_time}
    # The stored values, since today's may differ in their last digits and so disown a checkpoint.
    name = digest({**maker.identity, **stored.identity}, stored.arrays)
    return Prepared(form, expanded, stored, name, timings, maker.start_was_wrong)


class _Maker:
    def __init__(self, setup: Setup, recipe: Recipe, held: Collection[str], to_sky_frame: ToSkyFrame) -> None:
        self.setup = setup
        self.recipe = recipe
        self.held = held
        self.to_sky_frame = to_sky_frame
        self.prior = VectorPrior(setup.priors)
        if recipe.coordinates or recipe.average_noise:  # These call the generator directly.
            convert = setup.generator.parameter_conversion
            require_safe_priors(setup.generator, self.prior, lambda values: convert(dict(values))[0])
        self.given = {} if recipe.point is None else read_point(recipe.point, self.prior, setup.generator)
        self.search_time = 0.0
        self.start_was_wrong = False
        self.identity = describe_setup(setup, with_calibration=recipe.coordinates is not None) | {
            f"the option {key}": str(value) for key, value in recipe.describe().items() if key != "seed"
        }

    def require_same_point(self, stored: Parameters) -> None:
        """Where the point defines the likelihood, a file made at another one is refused."""
        moved = [key for key, value in self.given.items() if abs(stored[key] - value) > 1e-14 * abs(value)]
        if moved and (self.recipe.average_noise or self.recipe.coordinates):
            raise ValueError(
                f"The expansion was built at other fiducial_parameters: {', '.join(moved)} differ. "
                "Restore them, or leave out `expansion` to build a new one."
            )

    def build(self) -> Stored:
        recipe = self.recipe
        setup = self.setup
        # Calibration starts from its prior's median; a search finds whatever else was not given.
        calibration = {
            k: float(self.prior.priors[k].rescale(0.5)) for k in self.prior.keys if is_calibration(k)
        }
        point = {key: float(value) for key, value in self.prior.fixed.items()} | calibration | self.given
        if recipe.coordinates:
            priors = self._series_priors({"luminosity_distance": 100.0})
            frame = setup.reference_frame
            check_coordinates(setup.observation, priors, recipe.coordinates, recipe.order, frame)
        elif not recipe.average_noise:
            built = self._default_form(setup, self.given or None, recipe.order)
            self.start_was_wrong = built.start_was_wrong
            point = point | built.peak if built.start_was_wrong else built.peak | point
            return Stored(built.form.expansion.to_arrays(), point, self.identity)
        if not set(self.prior.keys) <= point.keys():
            point = self._default_form(setup, self.given or None, _PEAK_FINDING_ORDER).peak | point
        setup = self.expanded_setup(point)
        if recipe.coordinates:
            return Stored(self._taylor(setup, point, recipe).to_arrays(), point, self.identity)
        form = self._default_form(setup, point, recipe.order).form
        return Stored(form.expansion.to_arrays(), point, self.identity)

    def _default_form(self, setup: Setup, start: Parameters | None, order: int) -> Built:
        built = build_form(setup, order, np.random.default_rng(self.recipe.seed), start)
        self.search_time += built.search_time
        return built

    def _series_priors(self, point: Parameters) -> dict[str, Prior]:
        """The priors with what is marginalised held at `point`, since it stays outside the series."""
        priors = self.prior.priors
        return {k: DeltaFunction(point.get(k, 0.0)) if k in self.held else p for k, p in priors.items()}

    def _taylor(self, setup: Setup, point: Parameters, recipe: Recipe) -> TaylorExpansion:
        observation = setup.observation
        priors = self._series_priors(point)
        signal = DetectorSignal(
            observation.interferometers,
            setup.generator,
            observation.frequencies,
            self.to_sky_frame,
            setup.reference_ifo,
        )
        coordinates = recipe.coordinates or ()
        frame = setup.reference_frame
        return build_taylor(observation, signal, priors, point, coordinates, recipe.order, frame)

    def restore(self, setup: Setup, stored: Stored) -> Form:
        if self.recipe.coordinates is None:
            return restore_form(setup, stored.arrays)
        expansion = TaylorExpansion.from_arrays(stored.arrays, self.recipe.coordinates)
        return TaylorForm(
            expansion, self.prior.fixed, setup.marginalised, partial(pilot_run, setup, stored.point, True)
        )

    def expanded_setup(self, point: Parameters) -> Setup:
        """The set-up, or if the noise is averaged, one whose data hold just the signal at `point`."""
        if not self.recipe.average_noise:
            return self.setup
        polarisations = self.setup.generator.frequency_domain_strain(dict(point))
        if polarisations is None:
            raise ValueError("The waveform fails at fiducial_parameters. Choose another point.")
        copies: InterferometerList = copy.deepcopy(self.setup.observation.interferometers)
        parameters = {**point, **self.to_sky_frame(dict(point))}
        for ifo in copies:
            ifo.strain_data.frequency_domain_strain = ifo.get_detector_response(polarisations, parameters)
        return replace(self.setup, observation=Observation.from_interferometers(copies))
