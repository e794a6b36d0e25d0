"""Simulated analyses in Gaussian noise, shared by the benchmarks and the tests."""

from dataclasses import dataclass

import bilby
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform
from bilby.gw import conversion, source
from bilby.gw.prior import AlignedSpin

TRIGGER = 1126259642.4
VIEW = dict(ra=1.375, dec=-1.2, psi=2.6, theta_jn=0.9, phase=1.3, geocent_time=TRIGGER + 0.013)
BBH = dict(chirp_mass=28.0, mass_ratio=0.7, chi_1=0.2, chi_2=-0.1, luminosity_distance=1500.0, **VIEW)
PRECESSING = dict(
    chirp_mass=28.0, mass_ratio=0.4, a_1=0.8, a_2=0.2, tilt_1=1.3, tilt_2=0.5, phi_12=1.0, phi_jl=2.0
)
PRECESSING |= dict(luminosity_distance=1500.0, **VIEW)
BNS = BBH | dict(chirp_mass=1.2, mass_ratio=0.85, chi_1=0.02, chi_2=-0.01, lambda_1=300.0, lambda_2=600.0)


def priors(chirp_mass=(20, 40), mass_ratio=(0.125, 1), spin=0.9, distance=(100, 5000), tides=False, **others):
    """The priors that users commonly write, with `others` replacing or, if None, removing some."""
    entries = dict(
        chirp_mass=Uniform(*chirp_mass),
        mass_ratio=Uniform(*mass_ratio),
        chi_1=AlignedSpin(a_prior=Uniform(0, spin), num_interp=2000) if spin else 0.0,
        chi_2=AlignedSpin(a_prior=Uniform(0, spin), num_interp=2000) if spin else 0.0,
        luminosity_distance=PowerLaw(2, *distance),
        ra=Uniform(0, 2 * np.pi, boundary="periodic"),
        dec=Cosine(),
        psi=Uniform(0, np.pi, boundary="periodic"),
        theta_jn=Sine(),
        phase=Uniform(0, 2 * np.pi, boundary="periodic"),
        geocent_time=Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
    )
    if tides:
        entries |= dict(lambda_1=Uniform(0, 5000), lambda_2=Uniform(0, 5000))
    kind = bilby.gw.prior.BNSPriorDict if tides else bilby.gw.prior.BBHPriorDict
    return kind({key: prior for key, prior in (entries | others).items() if prior is not None})


def precessing_spins():
    """bilby's default spin priors, to pass to `priors`."""
    default = bilby.gw.prior.BBHPriorDict()
    keys = ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")
    return dict(chi_1=None, chi_2=None) | {key: default[key] for key in keys}


def waveform_generator(approximant, duration, sampling_frequency, minimum_frequency, tides=False):
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=sampling_frequency,
        frequency_domain_source_model=source.lal_binary_neutron_star
        if tides
        else source.lal_binary_black_hole,
        parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters if tides else None,
        waveform_arguments=dict(
            waveform_approximant=approximant,
            reference_frequency=minimum_frequency,
            minimum_frequency=minimum_frequency,
        ),
    )


def dephased(
    frequencies,
    mass_1,
    mass_2,
    luminosity_distance,
    a_1,
    tilt_1,
    phi_12,
    a_2,
    tilt_2,
    phi_jl,
    theta_jn,
    phase,
    beta,
    **arguments,
):
    """A source model with a further phase of `beta` rad at 50 Hz, as modified dispersion gives."""
    binary = mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl, theta_jn, phase
    waveform = source.lal_binary_black_hole(frequencies, *binary, **arguments)
    turn = np.exp(-50j * beta / np.maximum(frequencies, 1))
    return waveform and {key: value * turn for key, value in waveform.items()}


def dispersed(
    frequencies,
    mass_1,
    mass_2,
    luminosity_distance,
    a_1,
    tilt_1,
    phi_12,
    a_2,
    tilt_2,
    phi_jl,
    theta_jn,
    phase,
    beta,
    **arguments,
):
    """The same with a phase that gathers on the way, and is `beta` at 1400 Mpc."""
    binary = mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl, theta_jn, phase
    return dephased(frequencies, *binary, beta * luminosity_distance / 1400, **arguments)


@dataclass
class Simulation:
    interferometers: bilby.gw.detector.InterferometerList
    generator: bilby.gw.WaveformGenerator
    injection: dict
    snr: float

    def exact(self, **options):
        return bilby.gw.GravitationalWaveTransient(self.interferometers, self.generator, **options)


def simulate(
    injection=BBH,
    approximant="IMRPhenomD",
    detectors=("H1", "L1"),
    duration=4,
    sampling_frequency=1024,
    minimum_frequency=20.0,
    snr=None,
    seed=1,
):
    """Inject into design-sensitivity noise. With `snr`, the distance is set to give that optimal value."""
    bilby.core.utils.random.seed(seed)
    generator = approximant  # Or the name of one of LAL's.
    if isinstance(approximant, str):
        tides = "lambda_1" in injection
        generator = waveform_generator(approximant, duration, sampling_frequency, minimum_frequency, tides)
    interferometers = bilby.gw.detector.InterferometerList(list(detectors))
    for ifo in interferometers:
        ifo.minimum_frequency = minimum_frequency
    interferometers.set_strain_data_from_power_spectral_densities(
        sampling_frequency, duration, round(TRIGGER) + 2 - duration
    )
    polarisations = generator.frequency_domain_strain(dict(injection))
    signals = [ifo.get_detector_response(polarisations, injection) for ifo in interferometers]
    found = (
        sum(ifo.optimal_snr_squared(h).real for ifo, h in zip(interferometers, signals, strict=True)) ** 0.5
    )
    gain = 1.0 if snr is None else snr / found
    for ifo, signal in zip(interferometers, signals, strict=True):
        ifo.strain_data.frequency_domain_strain += gain * signal
    injection = injection | {"luminosity_distance": injection["luminosity_distance"] / gain}
    return Simulation(interferometers, generator, injection, found * gain)
