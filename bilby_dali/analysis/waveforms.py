"""Choosing a waveform model, and making bilby's generator for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import bilby
import lalsimulation
import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..core.arrays import Array, Parameters
from ..core.spelling import suggestion
from ..data.dataset import Band
from ..gw.parameters.names import ALL_TIDES, PRECESSION
from ..gw.waveforms.defaults import analysis_model
from ..gw.waveforms.lal_limits import require_safe_priors
from ..gw.waveforms.source import quiet_lal
from ..sampling.priors import VectorPrior
from .masses import MassGuess
from .prior_file import has_precession, is_sampled, trial_points
from .priors import VALID_MASS_RATIO

_FAINTEST_SNR = 4.0  # Half of what can be detected.
_FARTHEST = 50_000.0  # Mpc; a redshift of 5, beyond which an analysis goes only if its posterior does
# LAL refuses this model at more unequal masses.
_VALID_MASS_RATIOS = {"NRSur7dq4": 1 / 6}


@dataclass(frozen=True)
class BestFit:
    """The sample of highest likelihood of a run, with the model that gives it meaning.

    Attributes
    ----------
    waveform : str
    tides : bool
    reference_frequency : float
        In Hz.
    parameters : dict
        With ra, dec and geocent_time.
    """

    waveform: str
    tides: bool
    reference_frequency: float
    parameters: Parameters

    def signals(self, interferometers: InterferometerList) -> dict[str, Array]:
        """Its frequency-domain signal in each detector, by name, on any segment."""
        low = min(self.reference_frequency, *(ifo.minimum_frequency for ifo in interferometers))
        rate = interferometers.sampling_frequency
        band = Band(interferometers.duration, rate, low, rate / 2)
        generator = make_generator(self.waveform, band, self.tides, self.reference_frequency)
        parameters = dict(self.parameters)
        polarisations = generator.frequency_domain_strain(parameters)
        return {ifo.name: ifo.get_detector_response(polarisations, parameters) for ifo in interferometers}


def valid_mass_ratio(waveform: str) -> float:
    """The least mass ratio to which a prior of our choosing may be widened."""
    return _VALID_MASS_RATIOS.get(waveform, VALID_MASS_RATIO)


def is_quick(waveform: str) -> bool:
    """Whether an aligned-spin run with this model costs about as little as a pilot run."""
    return waveform.startswith(("IMRPhenomD", "IMRPhenomXAS", "TaylorF2", "SEOBNRv4_ROM"))


def check_waveform(name: str) -> None:
    """Raise ValueError unless LAL has an approximant of this name."""
    known = [
        lalsimulation.GetStringFromApproximant(number)
        for number in range(lalsimulation.NumApproximants)
        if lalsimulation.SimInspiralImplementedFDApproximants(number)
        or lalsimulation.SimInspiralImplementedTDApproximants(number)
    ]
    if name not in known:
        raise ValueError(f"LAL has no waveform {name}. {suggestion(name, known, 3, 'Try IMRPhenomXAS.')}")


def has_tides(waveform: str | None, given: Mapping[str, Any], masses: MassGuess) -> bool:
    """Whether the analysis has tidal parameters. Priors that set the masses but no tides mean none."""
    if any(is_sampled(given, name) for name in ALL_TIDES):
        return True
    if waveform is None or waveform == "TaylorF2":
        return masses.neutron_stars and masses.origin != "the priors"
    return "Tidal" in waveform


def choose_waveform(given: Mapping[str, Any], masses: MassGuess, tides: bool, precessing: bool) -> str:
    """The cheapest model that has the physics which the priors and the masses call for."""
    precesses = precessing or any(is_sampled(given, name) for name in PRECESSION)
    return analysis_model(precesses, tides, masses.mass_ratio)


def make_generator(
    waveform: str, band: Band, tides: bool = False, reference_frequency: float | None = None
) -> WaveformGenerator:
    """A bilby waveform generator on the band's frequency grid.

    Parameters
    ----------
    waveform : str
        The approximant's name.
    band : Band
    tides : bool
        Whether to use bilby's source model for neutron stars.
    reference_frequency : float or None
        In Hz. By default the band's lowest.
    """
    source = bilby.gw.source
    conversion = bilby.gw.conversion
    return WaveformGenerator(
        duration=band.duration,
        sampling_frequency=band.sampling_frequency,
        frequency_domain_source_model=source.lal_binary_neutron_star
        if tides
        else source.lal_binary_black_hole,
        parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters
        if tides
        else conversion.convert_to_lal_binary_black_hole_parameters,
        waveform_arguments={
            "waveform_approximant": waveform,
            "minimum_frequency": band.minimum_frequency,
            "reference_frequency": reference_frequency or band.minimum_frequency,
        },
    )


def try_generator(generator: WaveformGenerator, priors: PriorDict) -> None:
    """Raise ValueError if the model fails at a typical point of the priors, or could crash at any."""
    name = generator.waveform_arguments["waveform_approximant"]
    spins = lalsimulation.SimInspiralGetSpinSupportFromApproximant
    aligned = (lalsimulation.SIM_INSPIRAL_SPINLESS, lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN)
    points = trial_points(priors)
    convert = generator.parameter_conversion
    try:
        with quiet_lal(), np.errstate(all="ignore"):
            if has_precession(priors) and spins(lalsimulation.GetApproximantFromString(name)) in aligned:
                raise ValueError(
                    f"{name} has no precession. Choose another --waveform, such as IMRPhenomXPHM."
                )
            binaries, _ = convert(points)
            if any(np.any(binaries.get(tide, 0) < 0) for tide in ("lambda_1", "lambda_2")):
                raise ValueError(
                    "The priors allow negative tidal deformabilities. Add lambda_1 = Constraint(0, 5000), "
                    "and the same for lambda_2."
                )
            require_safe_priors(generator, VectorPrior(priors), lambda given: convert(given)[0])
            generator.frequency_domain_strain({key: float(values[0]) for key, values in points.items()})
    except KeyError as error:
        raise ValueError(f"The priors do not set {error}, which {name} needs.") from None
    except (RuntimeError, TypeError) as error:
        raise ValueError(
            f"{name} cannot make a waveform for these priors ({error}). It may lack their tides or "
            "precession, or end below the band: choose another --waveform."
        ) from None


def farthest_distance(interferometers: InterferometerList, band: Band, masses: MassGuess) -> float:
    """The distance in Mpc beyond which even a face-on, overhead binary would be lost in the noise."""
    generator = make_generator("IMRPhenomD", band)
    reach = 0.0
    for chirp_mass in np.geomspace(masses.lightest, masses.heaviest, 3):
        binary = {"chirp_mass": min(chirp_mass, 3000 / band.minimum_frequency), "mass_ratio": 1.0}
        binary |= {"chi_1": 0.0, "chi_2": 0.0, "luminosity_distance": 1.0, "theta_jn": 0.0, "phase": 0.0}
        plus = generator.frequency_domain_strain(binary)["plus"]
        reach = max(reach, np.sqrt(sum(ifo.optimal_snr_squared(plus).real for ifo in interferometers)))
    return float(f"{np.clip(reach / _FAINTEST_SNR, 10, _FARTHEST):.2g}")
