"""A coarse search for the time of a signal near a trigger, and for its chirp mass if nothing gives that."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import bilby
import numpy as np
from bilby.core.prior import DeltaFunction, PowerLaw, Uniform
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..data.dataset import Band, Dataset
from ..data.glitches import excess_power
from ..data.spectra import ROLL_OFF
from ..gw.search.scan import find_peak
from .band import choose_band
from .masses import MassGuess, guess_around, posterior_reach
from .options import Options
from .priors import angle_priors, time_prior
from .waveforms import make_generator

#: The network SNR below which noise alone explains the best template. It is the searches' usual threshold.
FAINTEST_SIGNAL = 8.0
#: How far from a user's trigger the signal is looked for, in s. A time in whole seconds is that far out.
LOOK_AROUND = 1.0
# A template this loud ends the search if it fits at all frequencies. Noise does not reach this SNR, and a
# glitch or a far lighter signal puts much more than this share of it into too few of the bands. Both are
# choices that trade the cost of the lighter banks against the chance of passing over a louder signal.
_CONVINCING_SNR = 12.0
_TOLERATED_MISFIT = 0.1
_FIT_BANDS = 8
# Above this chirp mass the data measure the total mass instead, so the prior must hold equal masses of it.
# It is a choice, of about where the merger enters the detectors' most sensitive band.
_MERGER_DOMINATED = 35.0


class NoSignalError(ValueError):
    """The search found nothing at the trigger time that stands out from the noise.

    Examples
    --------
    >>> with contextlib.suppress(NoSignalError):  # doctest: +SKIP
    ...     result = run(1126259000.0)
    """


@dataclass(frozen=True)
class _Bank:
    lightest: float
    heaviest: float
    longest_segment: float
    lowest_mass_ratio: float
    spin: float


@dataclass(frozen=True, order=True)
class Peak:
    """The best template: its network SNR, masses and GPS time, and whether it explains what it matched."""

    snr: float
    chirp_mass: float
    mass_ratio: float
    time: float
    fits: bool


# The banks are choices: each spans the masses that one length of segment suits.
# Light binaries are searched from a higher frequency, which costs a little SNR and saves most templates.
_BANKS = (
    _Bank(12, 200, 8, 0.15, 0.8),
    _Bank(4, 12, 8, 0.15, 0.6),
    _Bank(1.8, 4, 16, 0.1, 0.5),
    _Bank(0.9, 1.8, 32, 0.3, 0.0),
)


def search(dataset: Dataset, options: Options, reach: float) -> tuple[MassGuess, Peak]:
    """The loudest template within `reach` seconds of the trigger time, and the masses that it suggests."""
    peak, whitened = _loudest(_BANKS, dataset, options, reach)
    if peak.snr < FAINTEST_SIGNAL:
        refuse_whitened(whitened)
        raise NoSignalError(
            f"No signal at GPS {dataset.trigger_time}: the best template has a network SNR of "
            f"{peak.snr:.1f}, and noise alone reaches {FAINTEST_SIGNAL:g}. "
            "To analyse it anyway, give --chirp-mass or --prior."
        )
    return _masses_near(peak), peak


def locate(dataset: Dataset, options: Options, masses: MassGuess, reach: float) -> Peak | None:
    """The loudest template of these masses within `reach` seconds of the trigger time, if it stands out."""
    # The margin is for the templates' want of spins or tides, and makes a range of a fixed mass.
    margin = math.exp(min(posterior_reach(masses.lightest), 0.1))
    low = masses.lightest / margin
    high = masses.heaviest * margin
    banks = [
        dataclasses.replace(bank, lightest=max(bank.lightest, low), heaviest=min(bank.heaviest, high))
        for bank in _BANKS
        if low < bank.heaviest and high > bank.lightest
    ]
    nearest = _BANKS[0 if low > _BANKS[0].lightest else -1]
    try:
        peak, _ = _loudest(
            banks or [dataclasses.replace(nearest, lightest=low, heaviest=high)], dataset, options, reach
        )
    except ValueError:
        return None  # The search's segment is not the analysis's, which reports its own faults.
    return peak if peak.snr >= FAINTEST_SIGNAL else None


def refuse_whitened(detectors: Sequence[str]) -> None:
    """Name the likelier cause, if no signal was found in strain that looks whitened."""
    if detectors:
        raise ValueError(
            f"The strain of {' and '.join(detectors)} has a flat spectrum, so it seems to be whitened, "
            "and no waveform matches it. Give the strain as it was recorded."
        )


def _masses_near(peak: Peak) -> MassGuess:
    snr = peak.snr
    chirp_mass = peak.chirp_mass
    mass_ratio = peak.mass_ratio
    # The templates lack spins or tides, and make up for them with a shift in chirp mass.
    error = min(2 * posterior_reach(chirp_mass), 0.1)
    guess = guess_around(chirp_mass, f"a coarse search (SNR {snr:.1f})", error)
    if chirp_mass < _MERGER_DOMINATED:
        return guess
    total = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_total_mass(chirp_mass, mass_ratio)
    return dataclasses.replace(guess, heaviest=guess_around(total * 0.25**0.6, guess.origin, error).heaviest)


def noise_inflation(interferometers: InterferometerList) -> float:
    """How much a PSD that is rough, or too low, inflates the squared SNR of pure noise."""
    return max(1.0, sum(map(excess_power, interferometers)) / len(interferometers))


def _loudest(
    banks: Sequence[_Bank], dataset: Dataset, options: Options, reach: float
) -> tuple[Peak, list[str]]:
    """The best template of the banks, and the detectors whose strain looks whitened."""
    peaks = []
    whitened = set()
    for bank in banks:
        band = _coarse_band(bank, dataset, options)
        # Glitches ring templates more loudly than signals do, so the search never sees them.
        segment = dataset.segment(band, gate_all=True)
        peak = _best_in(bank, band, segment.interferometers, dataset.trigger_time, reach, options.seed)
        peaks.append(peak)
        whitened.update(segment.whitened)
        # Near the light end of a bank, the next one may hold a better template. The margin is a choice.
        is_inside = peak.chirp_mass > 1.25 * bank.lightest
        if peak.snr >= _CONVINCING_SNR and peak.fits and is_inside:
            break
    return max(peaks), sorted(whitened)


def _coarse_band(bank: _Bank, dataset: Dataset, options: Options) -> Band:
    coarse = dataclasses.replace(options, duration=None, minimum_frequency=None, maximum_frequency=None)
    coarse.sampling_frequency = 1024
    band, _ = choose_band(dataset, coarse, bank.lightest, math.inf, bank.longest_segment)
    minima = {
        name: options.detector_minima.get(name, options.shared_minimum or 0) for name in dataset.detectors
    }
    return dataclasses.replace(
        band,
        minimum_frequency=max(band.minimum_frequency, min(minima.values())),
        maximum_frequency=min(band.maximum_frequency, options.maximum_frequency or math.inf),
        raised=minima,
    )


def _best_in(
    bank: _Bank, band: Band, interferometers: InterferometerList, time: float, reach: float, seed: int
) -> Peak:
    start = interferometers.start_time
    spin = Uniform(-bank.spin, bank.spin) if bank.spin else DeltaFunction(0.0)
    priors = {
        "chirp_mass": Uniform(bank.lightest, min(bank.heaviest, 4000 / band.minimum_frequency)),
        "mass_ratio": Uniform(bank.lowest_mass_ratio, 1),
        "chi_1": spin,
        "chi_2": spin,
        "luminosity_distance": PowerLaw(2, 1, 20_000),
        "geocent_time": time_prior(
            max(time - reach, start + ROLL_OFF),
            min(time + reach, start + band.duration - ROLL_OFF),
        ),
    }
    generator = make_generator("IMRPhenomXAS", band)
    best, snr = find_peak(
        interferometers, generator, bilby.gw.prior.BBHPriorDict(priors | angle_priors()), seed
    )
    best = {"chi_1": 0.0, "chi_2": 0.0} | best
    return Peak(
        snr / math.sqrt(noise_inflation(interferometers)),
        best["chirp_mass"],
        best["mass_ratio"],
        best["geocent_time"],
        fits=_misfit(interferometers, generator, best) < _TOLERATED_MISFIT,
    )


def _misfit(
    interferometers: InterferometerList, generator: WaveformGenerator, best: dict[str, float]
) -> float:
    """Allen's chi-squared (gr-qc/0405045) beyond what noise gives, as a share of the squared SNR."""
    template = generator.frequency_domain_strain(best | {"luminosity_distance": 1, "theta_jn": 0, "phase": 0})
    excess = total = 0.0
    for ifo in interferometers:
        weighted = 4 / ifo.duration * template["plus"].conj() * ifo.frequency_mask
        weighted /= ifo.power_spectral_density_array
        power = np.cumsum((weighted * template["plus"]).real)
        terms = weighted * ifo.frequency_domain_strain / np.sqrt(power[-1])
        size = 4 * (len(terms) - 1)
        times = np.arange(size) * ifo.duration / size
        near = np.abs(times - (best["geocent_time"] - ifo.start_time)) < 0.045  # The Earth's diameter, in s.
        arrival = times[np.argmax(near * np.abs(np.fft.ifft(terms, size)))]
        sums = np.cumsum(terms * np.exp(2j * np.pi * ifo.frequency_array * arrival))
        ends = np.searchsorted(power, power[-1] * np.arange(1, _FIT_BANDS + 1) / _FIT_BANDS * (1 - 1e-12))
        parts = np.diff(sums[ends], prepend=0)
        excess += _FIT_BANDS * np.sum(np.abs(parts - parts.mean()) ** 2) - 2 * (_FIT_BANDS - 1)
        total += abs(sums[-1]) ** 2
    return excess / total
