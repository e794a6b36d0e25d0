"""Simulated strain in files, shared by the benchmarks and the tests."""

import bilby
import numpy as np

from .gwosc_server import write_gwosc_file

START = 1_200_000_000  # 2018-01-14 21:19:42 UTC
BINARY = {"chirp_mass": 40.0, "mass_ratio": 0.8, "chi_1": 0.0, "chi_2": 0.0, "luminosity_distance": 1500.0}
BINARY |= {"ra": 1.0, "dec": 0.5, "theta_jn": 0.5, "psi": 0.3, "phase": 1.0}


def psd(frequencies):
    """A smooth curve like Advanced LIGO's, flat below 12 Hz."""
    frequencies = np.maximum(frequencies, 12)
    return 1e-47 * (1 + (45 / frequencies) ** 6 + (frequencies / 400) ** 2)


def noise(duration, rate, seed):
    frequencies = np.fft.rfftfreq(duration * rate, 1 / rate)
    draws = np.random.default_rng(seed).normal(size=(len(frequencies), 2)) @ [1, 1j]
    return np.fft.irfft(draws * np.sqrt(psd(frequencies) * duration / 4)) * rate


def glitch(duration, rate, time, height, frequency=90.0, width=0.008):
    """A sine-Gaussian `time` seconds after START, whose whitened peak is `height` standard deviations."""
    elapsed = np.arange(duration * rate) / rate - time
    shape = np.exp(-((elapsed / width) ** 2)) * np.cos(2 * np.pi * frequency * elapsed)
    frequencies = np.fft.rfftfreq(len(shape), 1 / rate)
    band = (frequencies >= 20) & (frequencies <= 448)
    whitened = np.fft.irfft(np.fft.rfft(shape) * band / np.sqrt(psd(frequencies) * (448 - 20)))
    return shape * height / np.abs(whitened).max()


def signal(detector, duration, rate, merger, **changes):
    """A binary that merges `merger` seconds after START, as bilby projects it."""
    generator = bilby.gw.WaveformGenerator(
        duration,
        rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS",
            "minimum_frequency": changes.pop("f_low", 15),
        },
    )
    interferometer = bilby.gw.detector.get_empty_interferometer(detector)
    interferometer.set_strain_data_from_zero_noise(rate, duration, START)
    interferometer.minimum_frequency = 10
    binary = BINARY | {"geocent_time": START + merger} | changes
    return (
        np.fft.irfft(interferometer.get_detector_response(generator.frequency_domain_strain(binary), binary))
        * rate
    )


def strain_files(folder, duration=32, rate=1024, merger=None, tag="TEST", seed=0, **changes):
    """H1 and L1 files in GWOSC's layout, with a signal if `merger` is given."""
    files = {}
    for index, detector in enumerate(("H1", "L1")):
        values = noise(duration, rate, 2 * seed + index)
        if merger is not None:
            values += signal(detector, duration, rate, merger, **changes)
        files[detector] = write_gwosc_file(folder, detector, START, values, rate, tag)
    return files


def psd_file(path, low=10, high=512):
    frequencies = np.arange(low, high + 0.1, 0.25)
    np.savetxt(path, np.c_[frequencies, psd(frequencies)])
    return path
