"""Choosing a segment and a frequency band that hold the signal."""

import math

import bilby

from ..data.archive import USUAL_LONGEST_DURATION
from ..data.dataset import Band, Dataset, segment_start
from ..data.spectra import ROLL_OFF
from .options import LONGEST_DURATION, Options

USUAL_MINIMUM_FREQUENCY = 20.0  # Hz
_HIGHEST_CHOSEN_MINIMUM = 100.0  # Hz; starting any higher throws most of a signal away
_SHORTEST_DURATION = 4  # s
_MARGIN = ROLL_OFF + 0.1  # s from a segment's start to the earliest signal: the window and the time prior
_USABLE_FRACTION = 0.875  # of the Nyquist frequency, above which recorded strain has been filtered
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
    """Fill in what `options` leaves open, and return the band with any warnings.

    A segment that we choose holds the chirp mass `lightest`, and lasts at most `longest` seconds unless the
    user set the minimum frequency. One that the user chose need only hold `likeliest`.
    """
    low = options.minimum_frequency or USUAL_MINIMUM_FREQUENCY
    needed = signal_duration(lightest, low) + _MARGIN
    longest = LONGEST_DURATION if options.minimum_frequency else longest
    duration = options.duration or _SHORTEST_DURATION
    while not options.duration and duration - 2 < needed and 2 * duration <= longest:
        duration *= 2
    first, last, native_rate = dataset.extent(duration)
    if not options.duration:
        duration = max(min(duration, math.floor(last - first + 1e-6)), 2)
    room = dataset.trigger_time - segment_start(dataset.trigger_time, duration, first, last) - _MARGIN
    notes = []
    if not options.duration and not options.minimum_frequency and signal_duration(lightest, low) > room:
        low = min(_lowest_frequency(lightest, room), _HIGHEST_CHOSEN_MINIMUM)
        notes.append(
            f"The band starts at {low:g} Hz, since a chirp mass of {lightest:.3g} lasts longer than the "
            f"segment from any lower. With enough data, --minimum-frequency brings in the rest."
        )
    if signal_duration(likeliest, low) > room and duration <= last - first + 1e-6:
        raise ValueError(
            f"The signal is longer than the segment: a chirp mass of {likeliest:.3g} lasts "
            f"{signal_duration(likeliest, low):.1f} s from {low:g} Hz, and there is room for {room:.1f} s. "
            f"Use {'a longer --duration' if options.duration else 'more data'}, or --minimum-frequency "
            f"{_lowest_frequency(lightest, room):g}."
        )
    rate = options.sampling_frequency or _sampling_frequency(dataset, options, lightest, native_rate)
    high = options.maximum_frequency or _USABLE_FRACTION * min(rate, native_rate) / 2
    if high <= low:
        raise ValueError(f"The band from {low:g} to {high:g} Hz is empty. Set both of its ends.")
    return Band(duration, rate, low, high), notes


def _lowest_frequency(chirp_mass: float, room: float) -> float:
    return float(next((f for f in range(5, 1000) if signal_duration(chirp_mass, f) <= room), 1000))


def _sampling_frequency(dataset: Dataset, options: Options, lightest: float, native_rate: float) -> int:
    if options.maximum_frequency:
        return max(2 ** math.ceil(math.log2(2 * options.maximum_frequency)), 128)
    if _RINGDOWN / lightest <= _USABLE_FRACTION * 512 or native_rate <= 1024:
        return 1024
    # Only tides make the band above a kilohertz worth its cost, and many published PSDs stop there.
    reach = min([native_rate / 2, *(spectrum.frequencies[-1] for spectrum in dataset.spectra.values())])
    return 4096 if lightest < 2 and reach >= _USABLE_FRACTION * 2048 else 2048
