"""Choosing a waveform model, and making bilby's generator for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..core.arrays import Array, Parameters
from ..data.dataset import Band
from ..gw.parameters.names import ALL_TIDES, ORBIT, PRECESSION
from ..gw.waveforms.defaults import analysis_model
from ..gw.waveforms.lal_limits import require_safe_priors
from ..gw.waveforms.named_models import USUAL_ECCENTRIC_MODEL, can_precess, named_generator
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
        eccentric = ORBIT[0] in self.parameters
        generator = make_generator(self.waveform, band, self.tides, self.reference_frequency, eccentric)
        parameters = dict(self.parameters)
        polarisations = generator.frequency_domain_strain(parameters)
        return {ifo.name: ifo.get_detector_response(polarisations, parameters) for ifo in interferometers}


def valid_mass_ratio(waveform: str) -> float:
    """The least mass ratio to which a prior of our choosing may be widened."""
    return _VALID_MASS_RATIOS.get(waveform, VALID_MASS_RATIO)


def is_quick(waveform: str) -> bool:
    """Whether an aligned-spin run with this model costs about as little as a pilot run."""
    return waveform == "TaylorF2" or waveform.startswith(("IMRPhenomD", "IMRPhenomXAS", "SEOBNRv4_ROM"))


def has_tides(waveform: str | None, given: Mapping[str, Any], masses: MassGuess) -> bool:
    """Whether the analysis has tidal parameters. Priors that set the masses but no tides mean none."""
    if any(is_sampled(given, name) for name in ALL_TIDES):
        return True
    if "eccentricity" in given:
        return False
    if waveform is None or waveform == "TaylorF2":
        return masses.neutron_stars and masses.origin != "the priors"
    return "Tidal" in waveform


def choose_waveform(given: Mapping[str, Any], masses: MassGuess, tides: bool, precessing: bool) -> str:
    """The cheapest model that has the physics which the priors and the masses call for."""
    if "eccentricity" in given:
        return USUAL_ECCENTRIC_MODEL
    precesses = precessing or any(is_sampled(given, name) for name in PRECESSION)
    return analysis_model(precesses, tides, masses.mass_ratio)


def make_generator(
    waveform: str,
    band: Band,
    tides: bool = False,
    reference_frequency: float | None = None,
    eccentric: bool = False,
) -> WaveformGenerator:
    """A bilby waveform generator on the band's frequency grid."""
    arguments = {
        "waveform_approximant": waveform,
        "minimum_frequency": band.minimum_frequency,
        "reference_frequency": reference_frequency or band.minimum_frequency,
    }
    return named_generator(arguments, band.duration, band.sampling_frequency, tides, eccentric)


def try_generator(generator: WaveformGenerator, priors: PriorDict) -> None:
    """Raise ValueError if the model fails at a typical point of the priors, or could crash at any."""
    name = generator.waveform_arguments["waveform_approximant"]
    points = trial_points(priors)
    convert = generator.parameter_conversion
    try:
        with quiet_lal(), np.errstate(all="ignore"):
            if has_precession(priors) and not can_precess(name):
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
