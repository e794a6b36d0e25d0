"""Changes to a set-up that must leave its posterior and its evidence as they are.

Each edits the set-up that it is given, and returns what it did, or None if it does not apply.
"""

from functools import partial

import numpy as np
from bilby.core import prior as core
from bilby.gw.detector import calibration
from bilby.gw.prior import CalibrationPriorDict

from .prior_classes import DISTANCES, conditional
from .setups import marginalisable, pick

_NEGLIGIBLE = 1e-4  # The calibration error, in amplitude and in rad.
_CURVES = 20


def _untied(setup, *kinds):
    """The free parameters that stand alone and have a prior of one of these classes."""
    return [key for key in setup.free if key not in setup.tied and type(setup.entries[key]) in kinds]


def _rename(setup, old, new, prior):
    del setup.entries[old]
    setup.spans[new] = setup.spans.pop(old)
    setup.entries[new] = prior
    return f"{new} for {old}"


def by_cosine(setup, rng):
    keys = [key for key in _untied(setup, core.Sine) if key in ("theta_jn", "tilt_1", "tilt_2")]
    if keys:
        key = pick(rng, keys)
        return _rename(setup, key, f"cos_{key}", core.Uniform(-1, 1))


def by_delta_phase(setup, rng):
    if "phase" in _untied(setup, core.Uniform) and setup.entries["phase"].boundary == "periodic":
        return _rename(setup, "phase", "delta_phase", setup.entries["phase"])


def in_detector_frame(setup, rng):
    is_isotropic = {"ra", "dec"} <= set(_untied(setup, core.Uniform, core.Cosine))
    is_isotropic = is_isotropic and setup.entries["ra"].boundary and type(setup.entries["dec"]) is core.Cosine
    if is_isotropic and len(setup.detectors) > 1:
        setup.options["reference_frame"] = "".join(setup.detectors[:2])
        _rename(setup, "ra", "azimuth", setup.entries["ra"])
        return _rename(setup, "dec", "zenith", core.Sine())


def as_table(setup, rng):
    kinds = (core.Uniform, core.Sine, core.Cosine, core.PowerLaw, core.TruncatedGaussian, core.Triangular)
    if keys := _untied(setup, *kinds):
        key = pick(rng, keys)
        prior = setup.entries[key]
        values = np.linspace(prior.minimum, prior.maximum, 1000)
        setup.entries[key] = core.Interped(values, prior.prob(values))
        return f"{key} as a table"


def by_constraint(setup, rng):
    if keys := [key for key in _untied(setup, core.Uniform) if setup.spans[key].is_open or "time" in key]:
        key = pick(rng, keys)
        low = setup.entries[key].minimum
        high = setup.entries[key].maximum
        setup.entries[key] = core.Uniform(low - (high - low) / 3, high + (high - low) / 2)
        setup.constrain(f"{key}_copy", lambda sample: sample[key], low, high, [key])
        return f"the ends of {key} as a constraint"


def as_conditional(setup, rng):
    kinds = {
        core.Uniform: core.ConditionalUniform,
        core.Sine: core.ConditionalSine,
        core.Cosine: core.ConditionalCosine,
    }
    keys = _untied(setup, *kinds)
    if len(keys) > 1:
        key, parent = rng.choice(keys, 2, replace=False).tolist()
        prior = setup.entries[key]
        ends = dict(minimum=prior.minimum, maximum=prior.maximum)
        setup.entries[key] = conditional(kinds[type(prior)], parent, lambda _: ends, **ends)
        setup.tied |= {key, parent}
        return f"{key} with an idle condition on {parent}"


def with_idle_constraint(setup, rng):
    """A constraint on a mass and the distance, which no point of the prior breaks."""
    keys = [next(iter(setup.spans)), next(key for key in DISTANCES if key in setup.spans)]
    setup.constrain("product", lambda sample: sample[keys[0]] * sample[keys[1]], 0, np.inf, keys)
    return "an idle constraint"


def marginalised(setup, rng):
    if names := marginalisable(setup):
        chosen = rng.choice(names, rng.integers(len(names)) + 1, replace=False).tolist()
        setup.options |= dict.fromkeys(chosen, True)
        return " ".join(chosen)


REWRITINGS = [
    by_cosine,
    by_delta_phase,
    in_detector_frame,
    as_table,
    by_constraint,
    as_conditional,
    with_idle_constraint,
    marginalised,
    marginalised,
]


def with_calibration(setup, rng, folder):
    """A calibration error too small to matter, as a spline, as a table of curves, or marginalised."""
    kind = pick(rng, ["spline", "curves", "marginalised spline", "marginalised curves"], [3, 2, 1, 1])
    setup.calibrate = partial(_calibrate, kind.endswith("curves"))
    if kind.startswith("marginalised"):
        tables = {name: str(folder / f"{name}_calibration.h5") for name in setup.detectors}
        setup.options |= dict(calibration_marginalization=True, number_of_response_curves=_CURVES)
        setup.options["calibration_lookup_table"] = tables
    return f"calibration by {kind}"


def _calibrate(as_curves, interferometers):
    priors = {}
    for ifo in interferometers:
        band = ifo.frequency_array[ifo.frequency_mask]
        if as_curves:
            ifo.calibration_model = calibration.Precomputed.constant_uncertainty_spline(
                _NEGLIGIBLE, _NEGLIGIBLE, band, 4, ifo.name, _CURVES
            )
            priors[f"recalib_index_{ifo.name}"] = core.Categorical(_CURVES)
        else:
            ifo.calibration_model = calibration.CubicSpline(f"recalib_{ifo.name}_", band[0], band[-1], 4)
            priors |= CalibrationPriorDict.constant_uncertainty_spline(
                _NEGLIGIBLE, _NEGLIGIBLE, band[0], band[-1], 4, ifo.name
            )
    return priors
