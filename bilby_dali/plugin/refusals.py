"""Set-ups that would give a wrong posterior in silence, caught before any long work."""

import warnings
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction

from ..gw.parameters.constants import SIDEREAL_RATE
from ..gw.parameters.names import is_calibration
from ..gw.setup import Setup
from ..sampling.extent import extent
from ..sampling.priors import VectorPrior

_NOTABLE_ROTATION = 15.0  # s; the Earth turns by a milliradian
_MAX_TIME_PRIOR = 16.0  # s; it bounds the memory of the scan's time series
_HIGHER_MODES = 3e-3  # Of the amplitude. Below it, they reach an SNR of one only in a signal of 300.
_MARGINALISED_KEYS = {"time": "geocent_time", "phase": "phase", "distance": "luminosity_distance"}
_TRIALS = 3  # Draws from the prior, lest one be face-on.


def check_setup(setup: Setup, all_parameter: bool) -> None:
    """Refuse what DALI cannot do. `all_parameter` says whether the user chose the coordinates."""
    priors = setup.priors
    marginalised = setup.marginalised
    if "time" in marginalised and all_parameter:
        raise NotImplementedError(
            "The all-parameter form has time among its coordinates and cannot marginalise it. "
            "Use coordinates='natural', or time_marginalization=False."
        )
    if "distance" in marginalised and any(key.endswith("_source") and _is_set(priors, key) for key in priors):
        raise NotImplementedError(
            "With source-frame masses the waveform's shape depends on distance. "
            "Set distance_marginalization=False."
        )
    _check_time(setup)
    modelled = setup.observation.calibrated_detectors
    named = {ifo.name for ifo in setup.observation.interferometers}
    for key in filter(is_calibration, priors):
        detector = next((part for part in key.split("_") if part in named), None)
        idle = detector and detector not in modelled and "calibration" not in marginalised
        if idle and not priors[key].is_fixed:
            raise ValueError(
                f"{key} is free but {detector} has no calibration model, so it would return its prior. "
                "Set interferometer.calibration_model, or remove the prior."
            )


def check_phase_marginalisation(setup: Setup) -> None:
    """Refuse to marginalise the phase if, with the spins aligned, it does more than turn the whole signal."""
    if "phase" not in setup.marginalised:
        return
    prior = setup.parameter_map.prior
    band = setup.observation
    index = np.rint(band.frequencies * setup.generator.duration).astype(int)
    weights = band.weights.sum(axis=0)
    for row in setup.parameter_map.survey[:_TRIALS]:
        point = prior.fixed | dict(zip(prior.keys, row.tolist(), strict=True))
        for body in "12":
            aligned = {f"tilt_{body}": 0.0, f"cos_tilt_{body}": 1.0, f"chi_{body}_in_plane": 0.0}
            point |= {key: value for key, value in aligned.items() if key in point}
        pair = [setup.generator.frequency_domain_strain(point | {"phase": phase}) for phase in (0.0, 1.0)]
        if None in pair:
            continue
        first, second = (waveform["plus"][index] * np.sqrt(weights) for waveform in pair)
        match = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
        setup.require_sound_marginalisation(modes=2 if 2 * (1 - match) > _HIGHER_MODES**2 else 1)


def check_marginalised_priors(setup: Setup) -> None:
    """Refuse priors that bilby's marginalisation would not apply, and that our samplers would.

    bilby sums over each parameter's prior as if it stood alone, and takes that of the phase to be uniform.
    """
    prior = setup.parameter_map.prior
    for name, key in _MARGINALISED_KEYS.items():
        if name not in setup.marginalised or key not in prior.keys:
            continue
        advice = f"Set {name}_marginalization=False, which costs the dali sampler nothing."
        tied = [*prior.inputs_of(key), *(other for other in prior.keys if key in prior.inputs_of(other))]
        tied += prior.constraints_on([key], setup.parameter_map.survey)
        if tied:
            raise NotImplementedError(
                f"The priors tie {key} to {', '.join(sorted(set(tied)))}, which bilby's marginalisation "
                f"would ignore. {advice}"
            )
        if name == "phase" and not prior.repeats_in(key, np.pi, np.random.default_rng(0)):
            raise NotImplementedError(
                f"bilby's marginalisation takes the prior of phase to be uniform over whole turns. {advice}"
            )


def _is_set(priors: Any, key: str) -> bool:
    return isinstance(priors[key], DeltaFunction) or not priors[key].is_fixed


def _check_time(setup: Setup) -> None:
    key = f"{setup.time_reference}_time"
    if key not in setup.priors:
        return
    prior = setup.priors[key]
    start = setup.observation.interferometers.start_time
    early, late = (
        (prior.peak,) * 2 if isinstance(prior, DeltaFunction) else extent(VectorPrior(setup.priors), key)
    )
    end = start + setup.observation.interferometers.duration
    if start == 0 and early > end + 0.1 and "time" not in setup.marginalised:
        warnings.warn(
            f"The data's start_time is unset, so {key} is wrapped round the segment, as in bilby. "
            "Set start_time if these are real data.",
            stacklevel=5,
        )
    elif late < start - 0.1 or early > end + 0.1:
        raise ValueError(
            f"The prior of {key}, {early:.2f} to {late:.2f}, is outside the data, {start:.2f} to {end:.2f}. "
            "Check the trigger time and the data's start_time."
        )
    if late - early > _MAX_TIME_PRIOR:
        raise ValueError(
            f"The prior of {key} spans {late - early:.0f} s, and the limit is {_MAX_TIME_PRIOR:.0f} s. "
            "Narrow it about the trigger; 0.2 s is usual."
        )
    if "time" in setup.marginalised and setup.reference_frame == "sky" and early - start > _NOTABLE_ROTATION:
        warnings.warn(
            "bilby's time marginalisation, which DALI reproduces, holds the Earth as it stood at the "
            f"segment's start. That shifts ra by {SIDEREAL_RATE * (early - start):.3f} rad. Use a detector "
            "reference_frame, or time_marginalization=False, which costs the dali sampler nothing.",
            stacklevel=5,
        )
