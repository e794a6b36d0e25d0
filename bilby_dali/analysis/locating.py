"""Where the signal is, in mass and in time, from what the user gave, a catalogue or a search."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bilby.core.prior import Prior

from ..gw.parameters.names import DETECTOR_TIMES
from .banks import Peak
from .masses import HEAVIEST_NEUTRON_STARS, MassGuess, guess_from_catalogue, guess_from_priors
from .options import Options
from .prior_file import is_sampled
from .priors import TIME_WINDOW
from .search import LOOK_AROUND, Found, PlacedGate, locate, search
from .sources import Sources

# The catalogues cut their times down to a multiple of 0.1 s, so a merger is on average this much later.
_TRUNCATION = 0.05  # s
# How far from a catalogue's time the signal is looked for, in s. It is thrice that step, which keeps most
# glitches beside a weak event from being taken for it.
_LOOK_AROUND_EVENT = 0.3
# The peak is found in a detector, up to 0.021 s from the geocentre, so a smaller shift would mean nothing.
_LEAST_SHIFT = 0.03  # s
_TIMES = ("geocent_time", *DETECTOR_TIMES)


@dataclass(frozen=True)
class Located:
    """The masses, the gates that the search placed beside the merger, and any warnings."""

    masses: MassGuess
    gates: tuple[PlacedGate, ...]
    notes: list[str]


def locate_signal(
    sources: Sources, options: Options, given: Mapping[str, Prior], report: Callable[[str], object]
) -> Located:
    """Find the masses, and move the dataset's trigger time onto the signal."""
    dataset = sources.dataset
    trigger = dataset.trigger_time
    masses = known_masses(sources, options, given)
    is_catalogued = sources.event is not None and trigger == sources.event.gps
    reach = _LOOK_AROUND_EVENT if is_catalogued else LOOK_AROUND
    held = [given[name] for name in _TIMES if is_sampled(given, name)]
    point = options.fiducial_parameters or {}
    stated = [point[name] for name in _TIMES if name in point and abs(point[name] - trigger) <= reach]
    found: Found | None
    if masses is None:
        report("Searching for the chirp mass ...")
        masses, found = search(dataset, options, reach)
    else:
        found = None if held or stated else locate(dataset, options, masses, reach)
    peak = found.peak if found else None
    gates = found.gates if found and options.gate else ()
    notes = [
        f"{name} has a glitch beside the merger, at GPS {time:.3f}. --no-gate leaves it in."
        for name, time, _ in gates
    ]
    if held:
        return Located(masses, gates, notes + _outside(peak, held[0]))
    centre = stated[0] if stated else peak.time if peak else trigger + _TRUNCATION * is_catalogued
    if abs(centre - trigger) >= _LEAST_SHIFT:
        dataset.trigger_time = round(centre, 2)
    if peak and not stated and abs(centre - trigger) > TIME_WINDOW:
        notes.append(
            f"The best template, of SNR {peak.snr:.1f}, merges at GPS {centre:.2f}, which is "
            f"{abs(centre - trigger):.2f} s {'after' if centre > trigger else 'before'} the trigger, so the "
            "time prior is centred there. If that is not your signal, give geocent_time a prior with --prior."
        )
    return Located(masses, gates, notes)


def known_masses(sources: Sources, options: Options, given: Mapping[str, Prior]) -> MassGuess | None:
    """The masses that the options, the priors or the catalogue give."""
    masses = guess_from_priors(given)
    if options.chirp_mass:
        if masses:
            raise ValueError("--chirp-mass and --prior both set the masses. Give one.")
        low, high = options.chirp_mass
        return MassGuess(low, high, low, "--chirp-mass", neutron_stars=high < HEAVIEST_NEUTRON_STARS)
    return masses or (guess_from_catalogue(sources.event) if sources.event else None)


def _outside(peak: Peak | None, prior: Prior) -> list[str]:
    if peak and not prior.minimum - _LEAST_SHIFT < peak.time < prior.maximum + _LEAST_SHIFT:
        return [f"The best template merges at GPS {peak.time:.2f}, outside your prior of the time."]
    return []
