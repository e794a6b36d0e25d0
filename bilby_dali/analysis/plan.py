"""The choices an expert would make for an analysis, wherever the user has made none."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import Prior, PriorDict
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..core.arrays import Parameters
from ..data.dataset import Band, Segment
from ..gw.parameters.names import ORBIT, PRECESSING_SPINS, PRECESSION, is_calibration
from ..gw.waveforms.defaults import analysis_model
from ..gw.waveforms.named_models import check_model
from .calibration import NODES, calibrate, read_envelope, usual_correction_type
from .data_step import cut_segment
from .eccentricity import is_eccentric, orbit_priors
from .locating import locate_signal
from .masses import MassGuess
from .options import Options
from .prior_file import has_precession, is_sampled, read_priors
from .priors import VALID_MASS_RATIO, Limits, default_priors, missing_priors
from .sources import open_sources
from .waveforms import (
    BestFit,
    choose_waveform,
    farthest_distance,
    has_tides,
    is_quick,
    make_generator,
    try_generator,
    valid_mass_ratio,
)

Report = Callable[[str], object]

# A faint template is mostly noise. Leaving out the lowest mass ratios halves the time to find that out, and
# raises the ln Bayes factor of a signal by under one.
_FAINT_PILOT_RATIOS = (0.2, 1.0)


@dataclass(frozen=True)
class Draft:
    """What sets one plan of an analysis apart from the others, which have the same data and options.

    Attributes
    ----------
    limits : dict
        Replace those of the default priors.
    fit : BestFit, optional
        From an earlier run. Its signal is left in the gates.
    is_pilot : bool
        Whether to take a quick model with aligned spins, and no calibration.
    waveform : str, optional
        Which of several models to take. By default it is the first.
    """

    limits: Limits = field(default_factory=dict)
    fit: BestFit | None = None
    is_pilot: bool = False
    waveform: str | None = None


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
    whitened : list of str
        The detectors whose strain looks whitened.
    movable : dict
        Those of `chosen` whose limits the user did not give either.
    masses : MassGuess, optional
    valid_ratio : float
        The least mass ratio at which the waveform model is valid.
    draft : Draft
    planner : Planner, optional
        Makes the plan of another draft.
    """

    label: str
    trigger_time: float
    interferometers: InterferometerList
    generator: WaveformGenerator
    priors: PriorDict
    chosen: dict[str, Prior]
    choices: dict[str, str]
    frames: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    whitened: list[str] = field(default_factory=list)
    movable: dict[str, Prior] = field(default_factory=dict)
    masses: MassGuess | None = None
    valid_ratio: float = VALID_MASS_RATIO
    draft: Draft = field(default_factory=Draft)
    planner: "Planner | None" = None

    def revised(self, limits: Limits | None = None, **changes: Any) -> "Plan":
        """The same plan with further `limits` for some of `movable`, and other `changes` to its draft."""
        assert self.planner is not None
        merged = {**self.draft.limits, **(limits or {})}
        return self.planner.plan(dataclasses.replace(self.draft, limits=merged, **changes))

    @property
    def needs_waveforms(self) -> bool:
        """Whether it has physics that no polynomial follows."""
        has_anomaly = is_eccentric(self.priors) and not self.priors["mean_per_ano"].is_fixed
        return has_precession(self.priors) or any(map(is_calibration, self.priors)) or has_anomaly

    @property
    def is_quick(self) -> bool:
        """Whether its run costs about as little as a pilot run."""
        return (
            is_quick(self.generator.waveform_arguments["waveform_approximant"]) and not self.needs_waveforms
        )

    def outdir(self, options: Options) -> Path:
        """Where its files go."""
        return Path(options.outdir or f"outdir_{self.label}").expanduser()

    def command(self, options: Options, label: str | None = None) -> str:
        """The command line that repeats its run. Priors from Python become the file of the run `label`."""
        written = self.outdir(options) / f"{label or self.label}_priors.prior"
        return dataclasses.replace(
            options, prior=written if isinstance(options.prior, Mapping) else options.prior
        ).command()

    def best_fit(self, point: Parameters) -> BestFit:
        """A sample of this plan's run, in a form that other plans can use."""
        arguments = self.generator.waveform_arguments
        tides = isinstance(self.priors, bilby.gw.prior.BNSPriorDict)
        source = {name: value for name, value in point.items() if not is_calibration(name)}
        return BestFit(arguments["waveform_approximant"], tides, arguments["reference_frequency"], source)


def make_plan(options: Options, report: Report) -> Plan:
    """Get the data, and choose the band, the waveform and the priors."""
    return Planner(options, report).plan(Draft())


class Planner:
    """What all plans of an analysis share: the options, the data and where the signal is."""

    def __init__(self, options: Options, report: Report) -> None:
        self.options = options
        self.given = read_priors(options.prior, options.calibration_envelope)
        _check_spins(options.spins, self.given)
        for name in options.waveforms:
            check_model(name)
        self.given |= orbit_priors(self.given, options)
        self.envelopes = {name: read_envelope(path) for name, path in options.calibration_envelope.items()}
        self.sources = open_sources(options)
        dataset = self.sources.dataset
        event = self.sources.event
        for name in self.envelopes.keys() - set(dataset.detectors):
            if not options.detectors:
                known = ", ".join(dataset.detectors)
                raise ValueError(f"--calibration-envelope names {name}, but the detectors are {known}.")
        self.label = options.label or (event.name if event else f"GPS{math.floor(dataset.trigger_time)}")
        self.trigger = f"GPS {dataset.trigger_time}" + (f" ({event.release})" if event else "")
        self.located = locate_signal(self.sources, options, self.given, report)

    def plan(self, draft: Draft) -> Plan:
        """Cut the data, and choose the band, the waveform and the priors."""
        options = self.options
        given = self.given
        masses = self.located.masses
        limits = draft.limits
        if "chirp_mass" in limits:
            low, high = limits["chirp_mass"]
            masses = dataclasses.replace(
                masses, lightest=low, heaviest=high, origin=f"{masses.origin} and a first run"
            )
        band, segment = cut_segment(self.sources, options, masses, self.located.gates, draft.fit)
        interferometers = segment.interferometers
        trigger_time = self.sources.dataset.trigger_time
        named = draft.waveform or next(iter(options.waveforms), None)
        tides = has_tides(named, given, masses)
        precessing = options.spins == "precessing"
        waveform = named or choose_waveform(given, masses, tides, precessing)
        # Several models are compared under the same priors.
        valid_ratio = max(map(valid_mass_ratio, [waveform, *options.waveforms]))
        if draft.is_pilot:
            given = _aligned_part(given)
            precessing = False
            limits = {**limits, "mass_ratio": _FAINT_PILOT_RATIOS} if masses.is_faint else limits
            waveform = analysis_model(False, tides, mass_ratio=1.0)
        generator = make_generator(
            waveform, band, tides, options.reference_frequency, "eccentricity" in given
        )
        generator.start_time = interferometers.start_time
        farthest = farthest_distance(interferometers, band, masses)
        chosen = missing_priors(
            given, default_priors(masses, tides, trigger_time, farthest, precessing, limits, valid_ratio)
        )
        priors = (bilby.gw.prior.BNSPriorDict if tides else bilby.gw.prior.BBHPriorDict)(given | chosen)
        try_generator(generator, priors)
        calibration = "" if draft.is_pilot else self._calibrate(segment, priors)
        spins = "precessing" if has_precession(priors) else "aligned"
        extras = ", tides" * tides + ", eccentricity" * ("eccentricity" in given)
        # The whole prior must be covered for a faint signal, which extreme mass ratios put out of reach.
        held = ["chirp_mass"] * bool(options.chirp_mass) + ["mass_ratio"] * masses.is_faint
        choices = {
            "Trigger": self.trigger,
            "Detectors": f"{', '.join(segment.origins)}, from {self._source()}",
            **describe_band(band, interferometers.start_time, list(segment.origins)),
            "PSDs": "; ".join(f"{name}: {origin}" for name, origin in segment.origins.items()),
            **({"Calibration": calibration} if self.envelopes else {}),
            "Waveform": f"{waveform}, {spins} spins{extras}, reference frequency "
            f"{generator.waveform_arguments['reference_frequency']:g} Hz",
            "Chirp mass": f"{masses.lightest:.4g} to {masses.heaviest:.4g} solar masses, "
            f"from {masses.origin}",
        }
        return Plan(
            *(self.label, trigger_time, interferometers, generator, priors, chosen, choices),
            frames=_frames(priors, interferometers),
            notes=self.located.notes + segment.notes,
            files=list(dict.fromkeys(segment.files)),
            whitened=segment.whitened,
            movable={name: prior for name, prior in chosen.items() if name not in held},
            masses=masses,
            valid_ratio=valid_ratio,
            draft=draft,
            planner=self,
        )

    def _source(self) -> str:
        if self.options.strain:
            return "your files"
        return "GWOSC" + " (glitch-cleaned release)" * bool(self.sources.event and self.sources.event.cleaned)

    def _calibrate(self, segment: Segment, priors: PriorDict) -> str:
        """Add the calibration models and their priors, and describe them."""
        described = []
        known: set[str] = set()
        for ifo in segment.interferometers:
            if ifo.name not in self.envelopes:
                described.append(f"{ifo.name}: taken to be exact")
                continue
            path = Path(self.options.calibration_envelope[ifo.name]).expanduser()
            kind = self.options.correction_type(ifo.name) or usual_correction_type(ifo.name)
            nodes = calibrate(ifo, self.envelopes[ifo.name], str(path), kind)
            priors.update({name: self.given.get(name, prior) for name, prior in nodes.items()})
            known.update(nodes)
            segment.files.append(path)
            described.append(f"{ifo.name}: {path.name}, a correction of the {kind}, {NODES} nodes")
        for name in filter(is_calibration, self.given.keys() - known):
            raise ValueError(f"The priors name {name}, which is no node of a detector that is in use.")
        return "; ".join(described)


def describe_band(band: Band, start_time: float, detectors: Sequence[str] = ()) -> dict[str, str]:
    """The lines on the segment and the band, by topic."""
    raised = "".join(
        f"; {name} from {band.minimum_of(name):g} Hz" for name in detectors if name in band.raised
    )
    return {
        "Segment": f"{band.duration:g} s from GPS {start_time:.3f}, at {band.sampling_frequency:g} Hz",
        "Band": f"{band.minimum_frequency:g} to {band.maximum_frequency:g} Hz{raised}",
    }


def _aligned_part(given: Mapping[str, Prior]) -> dict[str, Prior]:
    """A user's priors without those that a pilot run has no parameters for."""
    left_out = (*PRECESSING_SPINS, *PRECESSION, "chi_p", *ORBIT)
    return {name: prior for name, prior in given.items() if name not in left_out and not is_calibration(name)}


def _check_spins(spins: str | None, given: Mapping[str, Prior]) -> None:
    if spins == "aligned" and has_precession(given):
        raise ValueError("--spins is aligned, but the priors tilt the spins. Leave out one or the other.")
    for body in "12":
        name = f"chi_{body}"
        if spins == "precessing" and is_sampled(given, name) and f"{name}_in_plane" not in given:
            raise ValueError(
                f"--spins is precessing, but the priors align a spin with {name}. Give a_{body}."
            )


def _frames(priors: PriorDict, interferometers: InterferometerList) -> dict[str, str]:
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
    start = interferometers.start_time
    end = interferometers.start_time + interferometers.duration
    if not start < first <= last < end:
        raise ValueError(
            f"The prior of {name}, {first:.3f} to {last:.3f}, is not inside the segment, GPS {start:.3f} to "
            f"{end:.3f}. Mend it, or leave it out to have it centred on the trigger."
        )
    return frames
