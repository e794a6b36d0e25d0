"""Quick models that go through gwsignal as SEOBNRv5 does: eccentric, asymmetric, or with a jittery time.

All change IMRPhenomT's modes by hand. Their polarisations are made here as pyseobnr makes them, by sums of
LAL's spherical harmonics, and owe nothing to the package.
"""

import logging

import lal
import lalsimulation
import numpy as np
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from lalsimulation.gwsignal.core.waveform import CompactBinaryCoalescenceGenerator

from benchmarks import simulations


class Toy(CompactBinaryCoalescenceGenerator):
    @property
    def metadata(self):
        return dict(implemented_domain="time", implementation="", conditioning_routines="")

    def modes(self, given):
        """The modes of IMRPhenomT without precession, their times, and the orbital phase."""
        masses = given["mass1"] * lal.MSUN_SI, given["mass2"] * lal.MSUN_SI
        first = node = lalsimulation.SimInspiralChooseTDModes(
            *(
                0.0,
                given["deltaT"],
                *masses,
                0,
                0,
                given["spin1z"],
                0,
                0,
                given["spin2z"],
                given["f22_start"],
            ),
            *(given["f22_ref"], given["distance"] * lal.PC_SI, None, 3, lalsimulation.IMRPhenomTHM),
        )
        modes = {}
        while node is not None:
            if (node.l, abs(node.m)) in ((2, 2), (3, 3)):
                modes[node.l, node.m] = node.mode.data.data.copy()
            node = node.next
        phase = -np.unwrap(np.angle(modes[2, 2])) / 2
        times = float(first.mode.epoch) + given["deltaT"] * np.arange(len(phase))
        return modes, times, phase - phase[0]

    def generate_td_modes(self, **parameters):
        modes, times, _ = self.modes(_plain(parameters))
        return {
            mode: TimeSeries(values, t0=times[0], dt=times[1] - times[0]) for mode, values in modes.items()
        }

    def generate_fd_waveform(self, **parameters):
        given = _plain(parameters)
        modes, times, _ = self.modes(given)
        angles = given["inclination"], np.pi / 2 - given["phi_ref"]
        strain = sum(lal.SpinWeightedSphericalHarmonic(*angles, -2, *mode) * modes[mode] for mode in modes)
        length, spectra = round(1 / given["deltaF"] / given["deltaT"]), []
        for values in (strain.real, -strain.imag):
            vector = lal.CreateREAL8Vector(len(values))
            vector.data = values
            lalsimulation.SimInspiralREAL8WaveTaper(vector, lalsimulation.SIM_INSPIRAL_TAPER_START)
            spectrum = np.fft.rfft(vector.data, length) * given["deltaT"]
            spectra.append(FrequencySeries(spectrum, df=given["deltaF"], epoch=times[0]))
        return spectra


class Eccentric(Toy):
    """The orbit breathes at about six tenths of its own frequency, less and less."""

    def modes(self, given):
        modes, times, phase = super().modes(given)
        anomaly = given["meanPerAno"] + 0.6 * phase
        eccentricity = given["eccentricity"] * np.exp(-phase / 40)
        for (_, m), values in modes.items():
            values *= (1 + eccentricity * np.cos(anomaly)) * np.exp(-2j * m * eccentricity * np.sin(anomaly))
        return modes, times, phase


class Asymmetric(Toy):
    """The in-plane spin gives (2, 2) an antisymmetric part, which depends on its azimuth in two ways."""

    def modes(self, given):
        modes, times, phase = super().modes(given)
        spin = given["spin1x"] + 1j * given["spin1y"]
        part = 0.25 * (spin.conjugate() + 0.7 * spin) * np.exp(1j * phase) * modes[2, 2]
        return modes | {(2, 2): modes[2, 2] + part, (2, -2): modes[2, -2] - part.conj()}, times, phase


class Jittery(Toy):
    """Its origin of time errs by up to a twentieth of a sample, by where between two samples it falls."""

    def modes(self, given):
        modes, times, phase = super().modes(given)
        error = 0.05 * given["deltaT"] * np.sin(2 * np.pi * times[0] / given["deltaT"])
        return modes, times + error, phase


class Talkative(Toy):
    """It logs a warning at every call, as pyseobnr does if the reference frequency is below its start."""

    logger = logging.getLogger("lalsimulation.talkative")

    def modes(self, given):
        self.logger.warning(f"The start was moved for a mass of {given['mass1']:.3f}")
        return super().modes(given)


class HoleyEccentric(Eccentric):
    """Its modes fail at some eccentricities, where its polarisations exist."""

    def generate_td_modes(self, **parameters):
        if int(parameters["eccentricity"].value * 200) % 4 == 1:
            raise RuntimeError("no modes")
        return super().generate_td_modes(**parameters)


def _plain(parameters):
    return {name: getattr(value, "value", value) for name, value in parameters.items()}


class ToyGenerator(GWSignalWaveformGenerator):
    def _create_generator(self, waveform_approximant=None):
        return globals()[waveform_approximant or self.waveform_approximant]()


def simulate(name, injection, snr):
    """As `simulations.simulate`, in 2 s at 1024 Hz."""
    arguments = dict(waveform_approximant=name, reference_frequency=20.0, minimum_frequency=20.0)
    generator = ToyGenerator(
        eccentric="eccentricity" in injection,
        duration=2,
        sampling_frequency=1024,
        waveform_arguments=arguments,
    )
    return simulations.simulate(injection, generator, duration=2, sampling_frequency=1024, snr=snr)
