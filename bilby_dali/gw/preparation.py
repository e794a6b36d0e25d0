"""From a likelihood's inputs to its expansion: loaded, handed over by bilby_pipe, or built."""

import copy
import os
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.core.utils import logger
from threadpoolctl import threadpool_limits

from ..core.arrays import Parameters
from ..sampling.priors import VectorPrior
from . import handover
from .fiducial import read_point
from .identity import describe_data, describe_priors, describe_waveform, digest
from .names import is_calibration
from .natural.build import Built, build_natural
from .natural.expansion import NaturalExpansion
from .natural.form import NaturalForm
from .natural.network import Network
from .natural.parameters import ParameterMap
from .observation import Observation
from .storage import Stored
from .taylor.build import build_taylor, check_coordinates
from .taylor.chart import name_of
from .taylor.expansion import TaylorExpansion
from .taylor.form import TaylorForm
from .taylor.signal import DetectorSignal


@dataclass(frozen=True)
class Recipe:
    """The DALI options of a likelihood. `coordinates` is None for the natural form."""

    point: Parameters | None
    order: int
    seed: int
    coordinates: list[Any] | None
    average_noise: bool

    @staticmethod
    def parse_coordinates(coordinates: Any) -> list[Any] | None:
        """None for "natural", or else the list."""
        if isinstance(coordinates, str):
            if coordinates.lower() == "natural":
                return None
            if "," in coordinates:
                return [name.strip("[]'\" ") for name in coordinates.split(",")]
        elif isinstance(coordinates, list | tuple) and coordinates:
            return list(coordinates)
        raise ValueError(f"coordinates must be 'natural' or a list of names, not {coordinates!r}")

    def describe(self) -> dict[str, Any]:
        """The options as plain values."""
        names = map(name_of, self.coordinates or ["natural"])
        return dict(
            order=self.order, seed=self.seed, coordinates=" ".join(names), average_noise=self.average_noise
        )


@dataclass(frozen=True)
class Prepared:
    """An expansion that is ready to evaluate.

    Attributes
    ----------
    form : NaturalForm or TaylorForm
    point : dict
        The expansion point.
    interferometers : bilby.gw.detector.InterferometerList
        The data that it expands against: noise-free copies if the noise is averaged.
    """

    form: Any
    point: dict[str, float]
    interferometers: Any
    stored: Stored
    digest: str
    timings: dict[str, float]
    precesses: bool
    start_was_wrong: bool


def prepare(likelihood: Any, recipe: Recipe, path: str | os.PathLike[str] | None) -> Prepared:
    """The expansion for a likelihood whose bilby part is set up, from the file at `path` if there is one."""
    began = time.process_time()
    maker = _Maker(likelihood, recipe)
    options = digest({key: str(value) for key, value in (recipe.describe() | maker.given).items()})
    stored = (
        Stored.load(path) if path else handover.collect(likelihood.interferometers, options, maker.identity)
    )
    if stored:
        stored.require(maker.identity)
        maker.require_same_point(stored.point)
        logger.info("Using the stored DALI expansion.")
    else:
        logger.info("Building the DALI expansion.")
        with threadpool_limits(1):
            stored = maker.build()
        handover.offer(likelihood.interferometers, options, stored)
    form = maker.restore(stored)
    search = maker.search_time
    timings = {"search": search, "build": time.process_time() - began - search}
    name = digest(maker.identity, stored.arrays)
    interferometers = maker.interferometers(stored.point)
    precesses = isinstance(form, NaturalForm) and form.parameter_map.precesses
    return Prepared(
        form, stored.point, interferometers, stored, name, timings, precesses, maker.start_was_wrong
    )


class _Maker:
    def __init__(self, likelihood: Any, recipe: Recipe) -> None:
        self.likelihood, self.recipe = likelihood, recipe
        self.generator = likelihood.waveform_generator
        self.prior = VectorPrior(likelihood.priors)
        self.given = {} if recipe.point is None else read_point(recipe.point, self.prior, self.generator)
        self.observation = Observation.from_interferometers(likelihood.interferometers)
        self.search_time, self.start_was_wrong = 0.0, False
        options = {
            f"the option {key}": str(value) for key, value in recipe.describe().items() if key != "seed"
        }
        frame = likelihood.reference_frame
        options["the option reference_frame"] = (
            frame if frame == "sky" else "".join(ifo.name for ifo in frame)
        )
        options["the option time_reference"] = likelihood.time_reference
        options["the option time_marginalization"] = str(likelihood.time_marginalization)
        self.identity = (
            describe_data(self.observation)
            | describe_waveform(self.generator)
            | describe_priors(likelihood.priors, with_calibration=recipe.coordinates is not None)
            | options
        )

    @cached_property
    def parameter_map(self) -> ParameterMap:
        likelihood = self.likelihood
        sky_keys = ("ra", "dec") if likelihood.reference_frame == "sky" else ("azimuth", "zenith")
        if sky_keys[0] not in likelihood.priors and {"ra", "dec"} <= likelihood.priors.keys():
            sky_keys = ("ra", "dec")  # bilby falls back in the same way.
        return ParameterMap(self.generator, likelihood.priors, sky_keys, f"{likelihood.time_reference}_time")

    @property
    def network(self) -> Network:
        likelihood = self.likelihood
        return Network.of(
            likelihood.interferometers,
            self.parameter_map.reference_time,
            "sky" if self.parameter_map.sky_keys[0] == "ra" else likelihood.reference_frame,
            likelihood.reference_ifo,
            likelihood.interferometers.start_time if likelihood.time_marginalization else None,
        )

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
        # Calibration starts from its prior's median; a search finds whatever else was not given.
        calibration = {
            k: float(self.prior.priors[k].rescale(0.5)) for k in self.prior.keys if is_calibration(k)
        }
        point = {key: float(value) for key, value in self.prior.fixed.items()} | calibration | self.given
        if recipe.coordinates:
            priors = self._series_priors({"luminosity_distance": 100.0})
            frame = self.likelihood.reference_frame
            check_coordinates(self.observation, priors, recipe.coordinates, recipe.order, frame)
        on_data = recipe.coordinates is None and not recipe.average_noise
        if on_data or not set(self.prior.keys) <= point.keys():
            built = self._natural(self.observation, self.given or None, recipe.order if on_data else 3)
            peak = dict(zip(built.expansion.keys, built.expansion.guide[0].tolist(), strict=True))
            if on_data:
                self.start_was_wrong = built.start_was_wrong
                point = point | peak if built.start_was_wrong else peak | point
                return Stored(built.expansion.to_arrays(), point, self.identity)
            point = peak | point
        interferometers = self.interferometers(point)
        observation = replace(
            self.observation, strain=Observation.from_interferometers(interferometers).strain
        )
        if recipe.coordinates is None:
            arrays = self._natural(observation, point, recipe.order).expansion.to_arrays()
        else:
            arrays = self._taylor(observation, point, recipe.coordinates).to_arrays()
        return Stored(arrays, point, self.identity)

    def _natural(self, observation: Observation, start: Parameters | None, order: int) -> Built:
        rng = np.random.default_rng(self.recipe.seed)
        over_phase = self.likelihood.phase_marginalization
        built = build_natural(
            observation,
            self.generator,
            self.parameter_map,
            self.network,
            order,
            rng,
            start,
            over_phase=over_phase,
        )
        self.search_time += built.search_time
        return built

    def _series_priors(self, point: Parameters) -> dict[str, Any]:
        """The priors with what is marginalised held at `point`, since it stays outside the series."""
        held = self.likelihood._stand_ins
        return {k: DeltaFunction(point.get(k, 0.0)) if k in held else p for k, p in self.prior.priors.items()}

    def _taylor(self, observation: Observation, point: Parameters, coordinates: list[Any]) -> Any:
        likelihood = self.likelihood
        signal = DetectorSignal(
            likelihood.interferometers,
            self.generator,
            observation.frequencies,
            likelihood.get_sky_frame_parameters,
            likelihood.reference_ifo,
        )
        priors, order = self._series_priors(point), self.recipe.order
        return build_taylor(
            observation, signal, priors, point, coordinates, order, likelihood.reference_frame
        )

    def restore(self, stored: Stored) -> Any:
        if self.recipe.coordinates is None:
            return NaturalForm(NaturalExpansion.from_arrays(stored.arrays), self.parameter_map, self.network)
        expansion = TaylorExpansion.from_arrays(stored.arrays, self.recipe.coordinates)
        return TaylorForm(expansion, self.prior.fixed, self.likelihood.distance_marginalization)

    def interferometers(self, point: Parameters) -> Any:
        """The data, or if the noise is averaged, copies that hold just the signal at `point`."""
        if not self.recipe.average_noise:
            return self.likelihood.interferometers
        polarisations = self.generator.frequency_domain_strain(dict(point))
        if polarisations is None:
            raise ValueError("The waveform fails at fiducial_parameters. Choose another point.")
        copies = copy.deepcopy(self.likelihood.interferometers)
        parameters = {**point, **self.likelihood.get_sky_frame_parameters(dict(point))}
        for ifo in copies:
            ifo.strain_data.frequency_domain_strain = ifo.get_detector_response(polarisations, parameters)
        return copies
