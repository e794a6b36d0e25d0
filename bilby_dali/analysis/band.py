"""Choosing a segment and a frequency band that hold the signal."""

import math

import bilby

from ..data.archive import USUAL_LONGEST_DURATION
from ..data.dataset import Band, Dataset, segment_start
from ..data.spectra import ROLL_OFF
from .options import LONGEST_DURATION, Options

USUAL_MINIMUM_FREQUENCY = 20.0  # Hz; as in the catalogues
_HIGHEST_CHOSEN_MINIMUM = 100.0  # Hz; starting any higher throws most of a signal away
_SHORTEST_DURATION = 4  # s; as in the catalogues
_MARGIN = ROLL_OFF + 0.1  # s from a segment's start to the earliest signal: the window and the time prior
_USABLE_FRACTION = 0.875  # of the Nyquist frequency, as in the catalogues, which leave room for a filter
# By sampling rate, the frequency in Hz up to which GWOSC's files are unfiltered. In those of GW150914, 5% of
# the power is lost at 1650 Hz, 40% at 1700 Hz and 80% at 1750 Hz.
_UNFILTERED = {4096: 1600.0}
_RINGDOWN = 10_000.0  # Hz times chirp mass: a little above the ringdown of an equal-mass binary


def signal_duration(chirp_mass: float, frequency: float) -> float:
    """Seconds from `frequency` in Hz to the merger, for a detector-frame chirp mass in solar masses."""
    if math.isinf(chirp_mass):
        return 0.0
    # Unequal masses and aligned spins lengthen a signal, so take some of each.
    masses = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_component_masses(chirp_mass, 0.5)
    return max(bilby.gw.utils.calculate_time_to_merger(frequency, *masses, chi=0.3, safety=1.0), 0.0)


def choose_band(
    dataset: Dataset,
    options: Options,
    lightest: float,
    likeliest: float,
    longest: float = USUAL_LONGEST_DURATION,
) -> tuple[Band, list[str]]:
    """The segment's duration and frequencies, wherever the options leave them open, and any warnings.

    Parameters
    ----------
    dataset : Dataset
    options : Options
    lightest : float
        The chirp mass, in solar masses, whose signal a segment that we choose must hold.
    likeliest : float
        The chirp mass whose signal a segment that the user chose must hold.
    longest : float
        The most that we choose, in s, unless the user set the minimum frequency.
    """
    own = {name: value for name, value in options.detector_minima.items() if name in dataset.detectors}
    shared = options.shared_minimum or USUAL_MINIMUM_FREQUENCY
    minima = dict.fromkeys(dataset.detectors, shared) | own
    low = min(minima.values())
    is_given = bool(options.shared_minimum) or low in own.values()
    needed = signal_duration(lightest, low) + _MARGIN
    longest = LONGEST_DURATION if is_given else longest
    duration = options.duration or _SHORTEST_DURATION
    while not options.duration and duration - 2 < needed and 2 * duration <= longest:
        duration *= 2
    first, last, native_rate = dataset.extent(duration)
    if not options.duration:
        duration = max(min(duration, math.floor(last - first + 1e-6)), 2)
    room = dataset.trigger_time - segment_start(dataset.trigger_time, duration, first, last) - _MARGIN
    notes = []
    if not options.duration and not is_given and signal_duration(lightest, low) > room:
        low = min(_lowest_frequency(lightest, room), _HIGHEST_CHOSEN_MINIMUM)
        notes.append(
            f"The band starts at {low:g} Hz, since a chirp mass of {lightest:.3g} lasts longer than the "
            f"segment from any lower. With enough data, --minimum-frequency brings in the rest."
        )
    if signal_duration(likeliest, low) > room and duration <= last - first + 1e-6:
        length = signal_duration(likeliest, low)
        raise ValueError(
            f"The signal is longer than the segment: a chirp mass of {likeliest:.3g} lasts {length:.1f} s "
            f"from {low:g} Hz, which is {length - room:.2g} s too long. "
            f"Use {'a longer --duration' if options.duration else 'more data'}, or --minimum-frequency "
            f"{_lowest_frequency(lightest, room):g}."
        )
    rate = options.sampling_frequency or _sampling_frequency(
        dataset, options, lightest, native_rate, duration
    )
    unfiltered = _UNFILTERED.get(round(native_rate), math.inf)
    high = options.maximum_frequency or min(_USABLE_FRACTION * min(rate, native_rate) / 2, unfiltered)
    if high > unfiltered:
        notes.append(
            f"GWOSC's {native_rate:g} Hz files are filtered above {unfiltered:g} Hz, which the band passes. "
            "Unless this strain is not, lower --maximum-frequency or use the 16 kHz files."
        )
    if high <= (highest := max(low, *minima.values())):
        raise ValueError(f"The band from {highest:g} to {high:g} Hz is empty. Set both of its ends.")
    return Band(
        duration, rate, low, high, {name: start for name, start in minima.items() if start > low}
    ), notes


def _lowest_frequency(chirp_mass: float, room: float) -> float:
    return float(next((f for f in range(5, 1000) if signal_duration(chirp_mass, f) <= room), 1000))


def _sampling_frequency(
    dataset: Dataset, options: Options, lightest: float, native_rate: float, duration: float
) -> int:
    if options.maximum_frequency:
        return max(2 ** math.ceil(math.log2(2 * options.maximum_frequency)), 128)
    if _RINGDOWN / lightest <= _USABLE_FRACTION * 512 or native_rate <= 1024:
        return 1024
    # Only tides make the band above a kilohertz worth its cost, and many published PSDs stop there.
    if lightest >= 2:
        return 2048
    return 4096 if min(native_rate / 2, dataset.spectra_reach(duration)) >= _UNFILTERED[4096] else 2048
