"""The template banks of the coarse search, and the best template of one of them."""

import dataclasses
import math
from dataclasses import dataclass

import bilby
import numpy as np
from bilby.core.prior import DeltaFunction, PowerLaw, Uniform
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..data.dataset import Band, Dataset
from ..data.glitches import excess_power
from ..data.spectra import ROLL_OFF
from ..gw.search.scan import filter_bank
from .band import choose_band
from .options import Options
from .priors import TIME_WINDOW, angle_priors, time_prior
from .waveforms import make_generator

# A glitch, or a far lighter signal, puts much more than this share of its squared SNR into too few of the
# frequency bands. A lower limit would fail loud signals that lie between the templates.
_TOLERATED_MISFIT = 0.1
_FIT_BANDS = 8
# Templates this far below the best in ln L outline the posterior. Noise would add others to a wider margin.
_NEAR_PEAK = 6.0
# How far from a trigger its signal is expected, in s: the catalogues' step of 0.1, and the Earth's diameter.
_ON_TIME = 0.15
#: Of the search and the pilot run, which choose the priors. With the user's seed, the priors would follow it,
#: and the evidence would differ between seeds by far more than its error.
PRIOR_SEED = 1


@dataclass(frozen=True)
class Bank:
    """Chirp masses in solar masses, their segment in s, and the least mass ratio and greatest spin.

    `share` is about that of the events of GWTC-3 which lie in it. Noise fills every bank alike.
    """

    lightest: float
    heaviest: float
    longest_segment: float
    lowest_mass_ratio: float
    spin: float
    share: float


#: Each spans the masses that one length of segment suits. Light binaries are searched from a higher
#: frequency, which costs a little SNR and saves most templates.
BANKS = (
    Bank(12, 200, 8, 0.15, 0.8, 0.75),
    Bank(4, 12, 8, 0.15, 0.6, 0.21),
    Bank(1.8, 4, 16, 0.1, 0.5, 0.02),
    Bank(0.9, 1.8, 32, 0.3, 0.0, 0.02),
)


@dataclass(frozen=True, order=True)
class Peak:
    """The best template of a bank.

    Attributes
    ----------
    rank : float
        Its ln L, less the logarithm of the trials in which noise could have given it, and of how rare its
        bank's events are.
    snr : float
        Of the network.
    chirp_mass, mass_ratio : float
    time : float
        In GPS seconds.
    fits : bool
        Whether it explains what it matched.
    time_trials : float
        How many time priors the search spans, if it is not at the trigger, and else one.
    lightest_near, heaviest_near, lowest_ratio_near : float
        The range of chirp masses and the least mass ratio of the templates that are nearly as good.
    """

    rank: float
    snr: float
    chirp_mass: float
    mass_ratio: float
    time: float
    fits: bool
    time_trials: float
    lightest_near: float
    heaviest_near: float
    lowest_ratio_near: float


def noise_inflation(interferometers: InterferometerList) -> float:
    """How much a PSD that is rough, or too low, inflates the squared SNR of pure noise."""
    return max(1.0, sum(map(excess_power, interferometers)) / len(interferometers))


def coarse_band(bank: Bank, dataset: Dataset, options: Options) -> Band:
    """The segment and the band in which a bank is filtered."""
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


def best_in(
    bank: Bank, band: Band, interferometers: InterferometerList, trigger_time: float, reach: float
) -> Peak:
    """The best template that merges within `reach` seconds of a GPS time."""
    start = interferometers.start_time
    spin = Uniform(-bank.spin, bank.spin) if bank.spin else DeltaFunction(0.0)
    priors = {
        "chirp_mass": Uniform(bank.lightest, min(bank.heaviest, 4000 / band.minimum_frequency)),
        "mass_ratio": Uniform(bank.lowest_mass_ratio, 1),
        "chi_1": spin,
        "chi_2": spin,
        "luminosity_distance": PowerLaw(2, 1, 20_000),
        "geocent_time": time_prior(
            max(trigger_time - reach, start + ROLL_OFF),
            min(trigger_time + reach, start + band.duration - ROLL_OFF),
        ),
    }
    generator = make_generator("IMRPhenomXAS", band)
    templates, snrs = filter_bank(
        interferometers, generator, bilby.gw.prior.BBHPriorDict(priors | angle_priors()), PRIOR_SEED
    )
    snrs = snrs / math.sqrt(noise_inflation(interferometers))
    times = templates["geocent_time"]
    time_trials = np.where(np.abs(times - trigger_time) < _ON_TIME, 1.0, max(reach / TIME_WINDOW, 1.0))
    ranks = snrs**2 / 2 - np.log(len(snrs) * time_trials / bank.share)
    row = np.argmax(ranks)
    best = {"chi_1": 0.0, "chi_2": 0.0} | {key: float(values[row]) for key, values in templates.items()}
    is_near = (ranks > ranks[row] - _NEAR_PEAK) & (np.abs(times - times[row]) < TIME_WINDOW)
    return Peak(
        rank=float(ranks[row]),
        snr=float(snrs[row]),
        chirp_mass=best["chirp_mass"],
        mass_ratio=best["mass_ratio"],
        time=best["geocent_time"],
        fits=_misfit(interferometers, generator, best) < _TOLERATED_MISFIT,
        time_trials=float(time_trials[row]),
        lightest_near=float(templates["chirp_mass"][is_near].min()),
        heaviest_near=float(templates["chirp_mass"][is_near].max()),
        lowest_ratio_near=float(templates["mass_ratio"][is_near].min()),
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
