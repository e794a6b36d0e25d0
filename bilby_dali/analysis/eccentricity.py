"""The priors of an eccentric orbit."""

from collections.abc import Mapping

import numpy as np
from bilby.core.prior import DeltaFunction, Prior, Uniform

from ..gw.waveforms.named_models import ECCENTRIC_MODELS, USUAL_ECCENTRIC_MODEL, check_model
from .options import Options
from .prior_file import has_precession, is_sampled


def orbit_priors(given: Mapping[str, Prior], options: Options) -> dict[str, Prior]:
    """What `--eccentricity`, or a prior on it, adds to the `given` priors. The models must take it."""
    added: dict[str, Prior] = {}
    if options.eccentricity:
        if "eccentricity" in given:
            raise ValueError("--eccentricity and --prior both set the eccentricity. Give one.")
        added["eccentricity"] = Uniform(0, options.eccentricity, name="eccentricity")
    elif not is_sampled(given, "eccentricity"):
        if "eccentricity" in given or "mean_per_ano" in given:
            raise ValueError("The priors need one on the eccentricity itself. Add it, or use --eccentricity.")
        return {}
    prior = {**given, **added}["eccentricity"]
    if not 0 <= prior.minimum <= prior.maximum < 1:
        raise ValueError(
            f"The eccentricity must lie from 0 to below 1, not {prior.minimum} to {prior.maximum}."
        )
    if options.spins == "precessing" or has_precession(given):
        raise ValueError("No model here has both eccentricity and precession. Leave out one of them.")
    models = options.waveforms or [USUAL_ECCENTRIC_MODEL]
    for name in models:
        if name not in ECCENTRIC_MODELS:
            raise ValueError(f"{name} has no eccentricity. Use --waveform {' or '.join(ECCENTRIC_MODELS)}.")
        check_model(name)
    if "mean_per_ano" not in given:
        has_anomaly = is_eccentric({"eccentricity": prior}) and any(ECCENTRIC_MODELS[name] for name in models)
        anomaly = Uniform(0, 2 * np.pi, name="mean_per_ano", boundary="periodic")
        added["mean_per_ano"] = anomaly if has_anomaly else DeltaFunction(0.0, name="mean_per_ano")
    return added


def is_eccentric(priors: Mapping[str, Prior]) -> bool:
    """Whether the priors allow an orbit that is not circular."""
    return is_sampled(priors, "eccentricity") and priors["eccentricity"].maximum > 0
