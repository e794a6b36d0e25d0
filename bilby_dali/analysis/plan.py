"""The choices an expert would make for an analysis, wherever the user has made none."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bilby

from ..data.dataset import Band, Segment
from .band import choose_band
from .options import Options
from .prior_file import PRECESSION, is_sampled, read_priors
from .priors import (
    HEAVIEST_NEUTRON_STARS,
    MassGuess,
    default_priors,
    guess_from_catalogue,
    guess_from_priors,
    missing_priors,
)
from .search import search
from .sources import Sources, open_sources
from .waveforms import (
    check_waveform,
    choose_waveform,
    farthest_distance,
    has_tides,
    make_generator,
    try_generator,
)

Report = Callable[[str], object]


@dataclass
class Plan:
    """All that a likelihood needs, and an account of it.

    Attributes
    ----------
    chosen : dict
        The priors that the user did not set.
    frames : dict
        The likelihood's `reference_frame` and `time_reference`, if the priors call for them.
    choices : dict
        Topic to a line of text.
    notes : list of str
        Warnings.
    files : list of pathlib.Path
        The files that were read.
    """

    label: str
    trigger_time: float
    interferometers: Any
    generator: Any
    priors: Any
    chosen: dict[str, Any]
    choices: dict[str, str]
    frames: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


def make_plan(options: Options, report: Report) -> Plan:
    """Get the data, and choose the band, the waveform and the priors."""
    given = read_priors(options.prior)
    if options.waveform:
        check_waveform(options.waveform)
    sources = open_sources(options)
    masses = _guess_masses(sources, options, given, report)
    band, segment = _cut(sources, options, masses)
    interferometers, trigger_time, event = (
        segment.interferometers,
        sources.dataset.trigger_time,
        sources.event,
    )
    tides = has_tides(options.waveform, given, masses)
    waveform = options.waveform or choose_waveform(given, masses, tides)
    generator = make_generator(waveform, band, tides, options.reference_frequency)
    generator.start_time = interferometers.start_time
    farthest = farthest_distance(interferometers, band, masses)
    chosen = missing_priors(given, default_priors(masses, tides, trigger_time, farthest))
    priors = (bilby.gw.prior.BNSPriorDict if tides else bilby.gw.prior.BBHPriorDict)(given | chosen)
    try_generator(generator, priors)
    frames = _frames(priors, interferometers)
    spins = "precessing" if any(is_sampled(priors, name) for name in PRECESSION) else "aligned"
    source = "your files" if options.strain else "GWOSC"
    choices = {
        "Trigger": f"GPS {trigger_time}" + (f" ({event.release})" if event else ""),
        "Detectors": f"{', '.join(segment.origins)}, from {source}" + _release_remark(sources, options),
        **describe_band(band, interferometers.start_time),
        "PSDs": "; ".join(f"{name}: {origin}" for name, origin in segment.origins.items()),
        "Waveform": f"{waveform}, {spins} spins{', tides' if tides else ''}, reference frequency "
        f"{generator.waveform_arguments['reference_frequency']:g} Hz",
        "Chirp mass": f"{masses.lightest:.4g} to {masses.heaviest:.4g} solar masses, from {masses.origin}",
    }
    label = options.label or (event.name if event else f"GPS{math.floor(trigger_time)}")
    files = list(dict.fromkeys(segment.files))
    return Plan(
        label, trigger_time, interferometers, generator, priors, chosen, choices, frames, segment.notes, files
    )


def load_interferometers(event: str | float | None = None, **options: Any) -> Any:
    """The data step of `run` alone.

    Parameters
    ----------
    event : str or float, optional
        An event's name, or a GPS time in s.
    **options
        Any argument of `run`; those on the data, the band and the masses matter. Without `duration`, the
        segment is chosen to hold the signal, whose masses are searched for if nothing gives them.

    Returns
    -------
    bilby.gw.detector.InterferometerList
        With strain, PSDs and the band set. Warnings about the data go to bilby's log.
    """
    asked = Options(event=event, **options)
    given = read_priors(asked.prior)
    sources = open_sources(asked)
    if asked.duration and not (asked.chirp_mass or given or sources.event):
        # With no masses to hold, any segment will do: sample it as for a light black hole.
        masses = MassGuess(5, math.inf, math.inf, "nothing")
    else:
        masses = _guess_masses(sources, asked, given, lambda _: None)
    _, segment = _cut(sources, asked, masses)
    for note in segment.notes:
        bilby.core.utils.logger.warning(note)
    return segment.interferometers


def describe_band(band: Band, start_time: float) -> dict[str, str]:
    """The lines on the segment and the band, by topic."""
    return {
        "Segment": f"{band.duration:g} s from GPS {start_time:.3f}, at {band.sampling_frequency:g} Hz",
        "Band": f"{band.minimum_frequency:g} to {band.maximum_frequency:g} Hz",
    }


def _guess_masses(sources: Sources, options: Options, given: Mapping[str, Any], report: Report) -> MassGuess:
    masses = guess_from_priors(given)
    if options.chirp_mass:
        if masses:
            raise ValueError("--chirp-mass and --prior both set the masses. Give one.")
        low, high = options.chirp_mass
        return MassGuess(low, high, low, "--chirp-mass", neutron_stars=high < HEAVIEST_NEUTRON_STARS)
    masses = masses or (guess_from_catalogue(sources.event) if sources.event else None)
    if masses is None:
        report("Searching for the chirp mass ...")
        return search(sources.dataset, options)
    return masses


def _cut(sources: Sources, options: Options, masses: MassGuess) -> tuple[Band, Segment]:
    band, notes = choose_band(sources.dataset, options, masses.lightest, masses.likeliest)
    segment = sources.dataset.segment(band, options.gate, options.gate_at)
    segment.notes += notes + (sources.event.notes if sources.event and not options.strain else [])
    return band, segment


def _release_remark(sources: Sources, options: Options) -> str:
    return (
        " (glitch-cleaned release)" if sources.event and sources.event.cleaned and not options.strain else ""
    )


def _frames(priors: Any, interferometers: Any) -> dict[str, str]:
    """The frames that the priors' names imply. Also checks that the time prior lies in the segment."""
    frames = {}
    if is_sampled(priors, "azimuth") or is_sampled(priors, "zenith"):
        if len(interferometers) < 2:
            raise ValueError("Priors on azimuth and zenith need two detectors. Use ra and dec.")
        frames["reference_frame"] = interferometers[0].name + interferometers[1].name
    name = next(name for name in priors if name.endswith("_time") and is_sampled(priors, name))
    if name != "geocent_time":
        frames["time_reference"] = name.removesuffix("_time")
    first, last = (float(priors[name].rescale(end)) for end in (1e-9, 1 - 1e-9))
    start, end = interferometers.start_time, interferometers.start_time + interferometers.duration
    if not start < first <= last < end:
        raise ValueError(
            f"The prior of {name}, {first:.3f} to {last:.3f}, is not inside the segment, GPS {start:.3f} to "
            f"{end:.3f}. Mend it, or leave it out to have it centred on the trigger."
        )
    return frames
