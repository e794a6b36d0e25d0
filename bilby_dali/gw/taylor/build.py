"""Building the all-parameter form from a signal model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bilby.core.utils import logger

from ...core.arrays import Array, Parameters
from ...core.box import central_interval, fixed_values, free_names, period_of
from ...core.derivatives import check_size, differentiate
from ...core.options import parse_order
from ..detectors.observation import Observation
from ..parameters.names import INCLINATIONS, PERIODS
from .chart import Chart, Coordinate
from .domain import Domain, prior_ranges
from .expansion import TaylorExpansion
from .signal import Signal
from .sky import SkyFrames

# These come first, so that a signal that keeps its last polarisations can reuse them.
_DETECTOR_ONLY = ("geocent_time", "psi", "ra", "dec", "azimuth", "zenith")
_EXTRINSIC = ("luminosity_distance", "phase", *INCLINATIONS)


def build_taylor(
    observation: Observation,
    signal: Signal,
    priors: Mapping[str, Any],
    point: Parameters,
    coordinates: Sequence[Coordinate],
    order: int | str,
    reference_frame: Any = "sky",
) -> TaylorExpansion:
    """Expand the signal about `point` in all the free parameters.

    Parameters
    ----------
    observation : Observation
    signal : callable
        Parameters to the strain on the observation's grid, or None if the waveform fails. A later time
        must delay the signal as ``exp(-2 pi i f t)``, which is used to undo the rounding of GPS times.
    priors : dict of bilby priors
        They say which parameters are free, bound the steps, and set the scale where the data do not.
    point : dict
        A value for each free parameter. A value given for a fixed one overrides the prior's.
    coordinates : list of str or callable
    order : int or str
    reference_frame : "sky" or a pair of interferometers
        The baseline of zenith and azimuth. With "sky", that of the first two detectors.
    """
    order = parse_order(order)
    chart = make_chart(observation, priors, point, coordinates, reference_frame)
    check_size(len(chart.free), order)
    ranges = prior_ranges(chart, priors)
    domain = Domain(chart, ranges)
    model = _WhitenedModel(observation, signal, chart, domain)
    data = model.whiten(observation.strain)
    fields = differentiate(model, domain.box, order, [data.view(float), (1j * data).view(float)])
    fields["basis"] = domain.jacobian @ fields["basis"]
    expansion = TaylorExpansion(names=chart.names, chart=chart, ranges=ranges, **fields)
    expansion.warn_if_singular()
    return expansion


def check_coordinates(
    observation: Observation,
    priors: Mapping[str, Any],
    coordinates: Sequence[Coordinate],
    order: int | str,
    reference_frame: Any = "sky",
) -> None:
    """Raise what `build_taylor` would for the same arguments, before the expansion point is known."""
    free = free_names(priors)
    check_size(len(free), parse_order(order))
    # Off centre, and differently for each, so as to miss special points such as equal masses.
    shares = np.linspace(0.7, 0.3, len(free))
    point = {
        key: np.interp(x, [0, 1], central_interval(priors[key])) for key, x in zip(free, shares, strict=True)
    }
    chart = make_chart(observation, priors, point, coordinates, reference_frame)
    Domain(chart, prior_ranges(chart, priors))


def make_chart(
    observation: Observation,
    priors: Mapping[str, Any],
    point: Parameters,
    coordinates: Sequence[Coordinate],
    reference_frame: Any = "sky",
) -> Chart:
    """The chart of those coordinates that depend on a free parameter. See `build_taylor`."""
    free = free_names(priors)
    check_size(len(free), 1)
    if missing := [key for key in free if key not in point]:
        raise ValueError(f"The expansion point lacks {', '.join(missing)}.")
    values = {key: float(point.get(key, value)) for key, value in fixed_values(priors).items()}
    values |= {key: float(point[key]) for key in free}
    if broken := [key for key, value in values.items() if not np.isfinite(value)]:
        raise ValueError(f"{', '.join(broken)} is not finite at the expansion point.")
    sky = _sky_frames(observation.interferometers, reference_frame, values)
    sequence = [key for key in (sky.clock, *_DETECTOR_ONLY, *_EXTRINSIC, *free) if key in free]
    periods = {key: PERIODS.get(key) or period_of(priors[key]) for key in sequence}
    chart = Chart(coordinates, values, periods, sky)
    varying = [coordinate for index, coordinate in enumerate(chart.coordinates) if chart.inputs(index)]
    if not varying:
        raise ValueError(f"The coordinates do not determine the free parameters {', '.join(free)}.")
    if len(varying) < len(coordinates):
        names = chart.names
        chart = Chart(varying, values, periods, sky)
        logger.info(
            f"These coordinates are held fixed: {', '.join(n for n in names if n not in chart.names)}."
        )
    return chart


def _sky_frames(interferometers: Any, reference_frame: Any, point: Parameters) -> SkyFrames:
    pair = list(interferometers if isinstance(reference_frame, str) else reference_frame)[:2]
    detectors = {ifo.name: ifo.vertex for ifo in (*interferometers, *pair)}
    # Detector names are two characters long, unlike any other parameter that ends in _time.
    times = [key for key in point if key.endswith("_time") and (key[:-5] in detectors or len(key) == 7)]
    clock = times[0] if times else "geocent_time"
    return SkyFrames(
        tuple(detectors),
        np.array(list(detectors.values())),
        pair[0].vertex - pair[-1].vertex,
        point.get(clock, 0.0),
        clock,
    )


class _WhitenedModel:
    """The signal in units of the noise, as real numbers, at aligned offsets."""

    def __init__(self, observation: Observation, signal: Signal, chart: Chart, domain: Domain) -> None:
        self._signal = signal
        self._chart = chart
        self._domain = domain
        self._frequencies = observation.frequencies
        self._scale = np.sqrt(observation.weights)

    def whiten(self, strain: Array) -> Array:
        return (self._scale * strain).astype(complex, copy=False).ravel()

    def __call__(self, aligned: Array) -> Array | None:
        at_point = not aligned.any()
        shifts, solved = (aligned, np.array(True)) if at_point else self._domain.shifts(aligned)
        if not solved.all():
            return None
        values = np.empty((len(aligned), self._scale.size), dtype=complex)
        for row, shift in zip(values, shifts.tolist(), strict=True):
            try:
                strain = self._strain(dict(zip(self._chart.free, shift, strict=True)))
            except RuntimeError:  # LAL's way of saying that parameters are out of its range
                if at_point:
                    raise
                return None
            if strain is None:
                return None
            row[:] = self.whiten(strain)
        return values.view(float)

    def _strain(self, shifts: dict[str, float]) -> Array | None:
        point = self._chart.point
        clock = self._chart.sky.clock
        parameters = point | {key: point[key] + shift for key, shift in shifts.items()}
        strain = self._signal(parameters)
        lost = shifts[clock] - (parameters[clock] - point[clock]) if clock in shifts else 0.0
        if strain is None or not lost:
            return strain
        return strain * np.exp(-2j * np.pi * lost * self._frequencies)
