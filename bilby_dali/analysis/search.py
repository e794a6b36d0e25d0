"""A coarse search for the time of a signal near a trigger, and for its chirp mass if nothing gives that.

It only says where to look. Whether there is a signal is left to the evidence.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import bilby
from bilby.gw.detector import InterferometerList

from ..data.dataset import ON_TRIGGER, Dataset
from ..data.glitches import find_glitches, is_at_merger, is_coincident
from .banks import BANKS, Bank, Peak, best_in, coarse_band
from .masses import FAINTEST_SIGNAL, WIDEST_RANGE, MassGuess, guess_around, posterior_reach
from .options import Options
from .waveforms import BestFit

#: How far from a user's trigger the signal is looked for, in s. A time in whole seconds is that far out.
LOOK_AROUND = 1.0
#: What a NoSignalError advises.
ANALYSE_ANYWAY = "To analyse it anyway, give --chirp-mass or --prior."
# The rank does not yet pay for the extrinsic parameters, so a signal's ln Bayes factor lies about 11 below
# it. At this rank that is far from significant, and no run is made to find out. A lower one would spend a run
# on most noise.
_HOPELESS_RANK = 13.0
# A template this loud ends the search if it fits at all frequencies. A higher SNR would search the costly
# lighter banks more often, and a lower one could pass over a louder signal in them.
_CONVINCING_SNR = 12.0
# Above this chirp mass the data measure the total mass instead, so the prior must hold equal masses of it.
# It is about where the merger enters the detectors' most sensitive band.
_MERGER_DOMINATED = 35.0
# A posterior reaches beyond the best templates, by this factor in the chirp mass of a heavy binary. If they
# come down to this mass ratio, it passes the usual edge of the prior.
_BEYOND_TEMPLATES = 1.4
_UNEQUAL_TEMPLATES = 0.2
# In s: the gate for a glitch beside a merger, and how far apart the two must be for it to spare the merger.
_NARROW_GATE = 0.1
_APART = 0.08
_SECOND_REACH = 0.35  # s; as far as a glitch can be from a trigger and yet be taken for its merger

#: A detector, a GPS time and a width in s.
PlacedGate = tuple[str, float, float]


class NoSignalError(ValueError):
    """The masses had to be searched for, and noise alone explains what the search found.

    Examples
    --------
    >>> with contextlib.suppress(NoSignalError):  # doctest: +SKIP
    ...     result = run(1126259000.0)
    """


@dataclass(frozen=True)
class Found:
    """The best template, the gates beside the merger that it needed, and the detectors that look whitened.

    `gated` tells of any gate on top of the trigger, which may have removed the signal.
    """

    peak: Peak
    gates: tuple[PlacedGate, ...]
    whitened: list[str]
    gated: str


def search(dataset: Dataset, options: Options, reach: float) -> tuple[MassGuess, Found]:
    """The best template within `reach` seconds of the trigger time, and the masses that it suggests."""
    found = _find(BANKS, dataset, options, reach)
    if found.peak.snr < FAINTEST_SIGNAL:
        refuse_whitened(found.whitened)
    if found.peak.rank < _HOPELESS_RANK:
        raise NoSignalError(
            f"No signal at GPS {dataset.trigger_time}: the best template has a network SNR of "
            f"{found.peak.snr:.1f}, too low for any evidence against noise.{found.gated} {ANALYSE_ANYWAY}"
        )
    return _masses_near(found.peak), found


def locate(dataset: Dataset, options: Options, masses: MassGuess, reach: float) -> Found | None:
    """The best template of these masses within `reach` seconds of the trigger time, if it stands out."""
    # The margin is for the templates' want of spins or tides, and makes a range of a fixed mass.
    margin = math.exp(min(posterior_reach(masses.lightest), 0.1))
    low = masses.lightest / margin
    high = masses.heaviest * margin
    banks = [
        dataclasses.replace(bank, lightest=max(bank.lightest, low), heaviest=min(bank.heaviest, high))
        for bank in BANKS
        if low < bank.heaviest and high > bank.lightest
    ]
    nearest = BANKS[0 if low > BANKS[0].lightest else -1]
    try:
        found = _find(
            banks or [dataclasses.replace(nearest, lightest=low, heaviest=high)], dataset, options, reach
        )
    except ValueError:
        return None  # The search's segment is not the analysis's, which reports its own faults.
    return found if found.peak.snr >= FAINTEST_SIGNAL else None


def second_candidate(dataset: Dataset, options: Options, fit: BestFit) -> Peak | None:
    """Another signal beside the one that was fitted, which may then be a glitch that looks like one."""
    peaks = []
    for bank in BANKS[:2]:
        band = coarse_band(bank, dataset, options)
        gates = _near(options.gate_at, dataset.trigger_time)
        interferometers = dataset.segment(band, True, gates, fit.signals).interferometers
        signals = fit.signals(interferometers)
        for ifo in interferometers:
            ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain - signals[ifo.name]
        peaks.append(best_in(bank, band, interferometers, dataset.trigger_time, _SECOND_REACH))
    peak = max(peaks)
    # What a model lacks of a loud signal is at the same time.
    is_other = abs(peak.time - fit.parameters["geocent_time"]) > _APART / 2
    return peak if peak.snr >= FAINTEST_SIGNAL and is_other else None


def lone_excursion(interferometers: InterferometerList, trigger_time: float) -> PlacedGate | None:
    """A gate for the tallest peak about the trigger that one detector alone sees: a glitch or a merger."""
    candidates = [
        (glitch.height, (ifo.name, glitch.time, _NARROW_GATE))
        for ifo in interferometers
        for glitch in find_glitches(ifo, None)
        if is_at_merger(glitch.time, trigger_time)
        and not is_coincident(glitch, (other for other in interferometers if other is not ifo))
    ]
    return max(candidates)[1] if candidates else None


def gates_on_trigger(notes: Sequence[str]) -> str:
    """Those of a segment's notes that could explain why it shows no signal, each after a space."""
    return "".join(f" {note}" for note in notes if ON_TRIGGER in note)


def refuse_whitened(detectors: Sequence[str]) -> None:
    """Name the likelier cause, if no signal was found in strain that looks whitened."""
    if detectors:
        raise ValueError(
            f"The strain of {' and '.join(detectors)} has a flat spectrum, so it seems to be whitened, "
            "and no waveform matches it. Give the strain as it was recorded."
        )


def _masses_near(peak: Peak) -> MassGuess:
    chirp_mass = peak.chirp_mass
    # The templates lack spins or tides, and make up for them with a shift in chirp mass.
    error = min(2 * posterior_reach(chirp_mass), 0.1)
    guess = guess_around(chirp_mass, f"a coarse search (SNR {peak.snr:.1f})", error)
    heaviest = guess.heaviest
    if chirp_mass >= _MERGER_DOMINATED:
        total = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_total_mass(chirp_mass, peak.mass_ratio)
        heaviest = guess_around(total * 0.25**0.6, guess.origin, error).heaviest
    is_heavy = chirp_mass >= BANKS[0].lightest
    if is_heavy:
        heaviest = max(heaviest, float(f"{_BEYOND_TEMPLATES * peak.heaviest_near:.3g}"))
    # All of the prior must be covered for a faint signal, and its light and unequal parts cost the most.
    is_faint = peak.snr < FAINTEST_SIGNAL
    lightest = guess.lightest
    if is_heavy and is_faint:
        lightest = max(lightest, float(f"{min(peak.lightest_near, chirp_mass / _BEYOND_TEMPLATES):.3g}"))
    mass_trials = max(WIDEST_RANGE / math.log(heaviest / lightest), 1.0)
    return dataclasses.replace(
        guess,
        lightest=lightest,
        heaviest=heaviest,
        may_be_unequal=is_heavy and not is_faint and peak.lowest_ratio_near < _UNEQUAL_TEMPLATES,
        snr=peak.snr,
        trials=mass_trials * peak.time_trials,
    )


def _find(banks: Sequence[Bank], dataset: Dataset, options: Options, reach: float) -> Found:
    """The best template, with a glitch beside the merger gated if the templates show that it is one."""
    found, suspect = _best_of(banks, dataset, options, reach, ())
    peak = found.peak
    if suspect is None or (peak.fits and abs(peak.time - suspect[1]) < _APART):
        return found
    without, _ = _best_of(banks, dataset, options, reach, (suspect,))
    peak = without.peak
    is_glitch = peak.snr >= FAINTEST_SIGNAL and peak.fits and abs(peak.time - suspect[1]) >= _APART
    return without if is_glitch else found


def _best_of(
    banks: Sequence[Bank], dataset: Dataset, options: Options, reach: float, gates: tuple[PlacedGate, ...]
) -> tuple[Found, PlacedGate | None]:
    """The best template of the banks, and the `lone_excursion` of the first bank's segment."""
    peaks: list[Peak] = []
    whitened = set()
    suspect = None
    for bank in banks:
        band = coarse_band(bank, dataset, options)
        # Glitches ring templates more loudly than signals do, so the search never sees them.
        segment = dataset.segment(band, True, [*gates, *_near(options.gate_at, dataset.trigger_time)])
        if not peaks:
            suspect = lone_excursion(segment.interferometers, dataset.trigger_time)
        peak = best_in(bank, band, segment.interferometers, dataset.trigger_time, reach)
        peaks.append(peak)
        whitened.update(segment.whitened)
        # Near the light end of a bank, the next one may hold a better template.
        is_inside = peak.chirp_mass > 1.25 * bank.lightest
        if peak.snr >= _CONVINCING_SNR and peak.fits and is_inside:
            break
    return Found(max(peaks), gates, sorted(whitened), gates_on_trigger(segment.notes)), suspect


def _near(gates: Sequence[PlacedGate], trigger_time: float) -> list[PlacedGate]:
    """The user's gates where the search would spare a glitch. Others may lie outside its short segments."""
    return [gate for gate in gates if is_at_merger(gate[1], trigger_time)]
