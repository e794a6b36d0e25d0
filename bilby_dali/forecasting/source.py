"""The forecast of one source: from its catalogue row to its row of results."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import bilby
import numpy as np
import pandas as pd
from scipy.stats import norm

from ..batch.isolation import explain, isolated
from ..batch.table import OK
from ..checking.verdict import UNCHECKED, UNRELIABLE
from ..core.arrays import Parameters, Samples
from ..core.box import free_names
from ..core.derivatives import DerivativeWarning
from ..core.digest import digest
from ..core.remote import adopt_cosmology
from ..gw.parameters.names import ORBIT, PRECESSING_SPINS
from ..gw.parameters.quantities import derive
from ..gw.waveforms.defaults import forecast_model
from ..gw.waveforms.source import quiet_lal
from .fisher import expand, fisher_errors
from .posterior import sample_source
from .priors import pressed_limits, source_priors
from .settings import Settings
from .signal import Model, SparseSignal
from .summary import intervals, sky_area
from .time_domain import for_source, named_waveform
from .truth import true_parameters
from .waveform import Waveform

BELOW_THRESHOLD = "below the SNR threshold"
#: The width of a Gaussian's central 90%, in sigmas.
WIDTH_90 = 2 * norm.ppf(0.95)
#: Reported beside the sampled parameters.
DERIVED = ("chirp_mass_source", "mass_1_source", "mass_2_source", "redshift", "chi_eff", "lambda_tilde")
# Ten times the sampling error of a width from 2000 samples, and enough to matter in a forecast.
_FISHER_TOLERANCE = 0.2
# The signal-to-noise ratio of the part of the signal that is missed, from which a posterior can change.
_NOTICEABLE = 1.0


@dataclass
class Outcome:
    """A source's cells of the table, and its bilby Result if the samples are kept.

    It is not `final` if it failed for a reason that may lie with the machine, such as a lack of memory.
    """

    cells: dict[str, Any]
    result: Any = None
    final: bool = True
    notes: list[str] = field(default_factory=list)


def source_key(row: Mapping[str, float]) -> str:
    """A name for a row's parameters, which also seeds its draws."""
    return digest({name: np.float64(value) for name, value in row.items()})


def forecast_source(settings: Settings, row: Mapping[str, float]) -> Outcome:
    """Forecast one source. Whatever goes wrong becomes its status."""
    outcome = Outcome({})
    with isolated() as caught, quiet_lal():
        warnings.simplefilter("always", DerivativeWarning)
        try:
            _fill(outcome, settings, row)
        except Exception as error:
            outcome.cells["status"] = explain(error)
            outcome.final = isinstance(error, ValueError | RuntimeError)
    outcome.notes += [str(warning.message).partition(":")[0].replace("The", "the") for warning in caught]
    if caught and outcome.cells.get("verdict") == UNCHECKED:
        outcome.cells |= {"verdict": UNRELIABLE, "reason": "The waveform is too rough here to differentiate."}
    outcome.cells["notes"] = "; ".join(dict.fromkeys(outcome.notes))
    return outcome


def _fill(outcome: Outcome, settings: Settings, row: Mapping[str, float]) -> None:
    cells = outcome.cells
    distances = settings.distances
    truth, outcome.notes = true_parameters(row, distances, settings.reference_frequency)
    truth, waveform = _choose_waveform(truth, settings, outcome.notes)
    cells["waveform_approximant"] = waveform.approximant
    model = Model(settings.detectors, waveform, distances, settings.earth_rotation)
    local = SparseSignal(model, truth, local=True)
    cells["network_snr"] = local.snr
    if not np.isfinite(local.snr):
        raise ValueError("the waveform model is not finite for this source")
    if local.snr < settings.snr_threshold or not local.snr:
        cells["status"] = BELOW_THRESHOLD
        return
    priors, point = source_priors(truth, settings.priors, settings.fixed, distances)
    local = local if point == truth else SparseSignal(model, point, local=True)
    free = free_names(priors)
    extra = [name for name in derive(point, DERIVED, distances) if name not in point]
    expansion = expand(local, priors, 1)
    errors, cells["fisher_sky_area_90"] = fisher_errors(expansion, extra, distances)
    errors = {name: error for name, error in errors.items() if error or name in free}
    cells["fisher_condition_number"] = expansion.condition_number
    cells |= {f"{name}_fisher_error": error for name, error in errors.items()}
    true_values = derive(point, errors, distances)
    cells["rotation_ignored"] = _missed_rotation(local) > _NOTICEABLE
    if settings.method == "fisher":
        found = {name: (float(true_values[name]), WIDTH_90 * error) for name, error in errors.items()}
        cells |= {"sky_area_90": cells["fisher_sky_area_90"], "verdict": UNCHECKED}
    else:
        adopt_cosmology(settings.cosmology)
        rng = np.random.default_rng([settings.seed, int(source_key(row), 16)])
        signal = SparseSignal(model, point)
        drawn, report = sample_source(signal, priors, settings, rng)
        samples = derive({**point, **drawn}, errors, distances)
        found = intervals(samples, true_values, waveform.has_higher_modes)
        cells["sky_area_90"] = (
            sky_area(drawn["ra"], drawn["dec"], rng) if {"ra", "dec"} <= set(free) else np.nan
        )
        cells |= _judged(report, local, settings) | _compared(found, errors, cells)
        outcome.notes += pressed_limits(drawn, priors, settings.priors)
        if settings.keep_samples:
            outcome.result = _result(samples, point, priors, report)
    for name, (median, width) in found.items():
        cells |= {f"{name}_median": median, f"{name}_width_90": width}
    cells["status"] = OK


def _choose_waveform(
    truth: dict[str, float], settings: Settings, notes: list[str]
) -> tuple[dict[str, float], Waveform]:
    """The model, and the source without whatever the user's choice of model or priors cannot hold."""
    named = {*truth, *settings.priors}
    precesses = not named.isdisjoint({"tilt_1", "cos_tilt_1"}) and "chi_1" not in settings.priors
    default = forecast_model(precesses, any("lambda" in name for name in named))
    waveform = named_waveform(settings.waveform_approximant or default, settings.reference_frequency)
    masses = derive(truth, ("mass_1", "mass_2", "chirp_mass"), settings.distances)
    waveform = for_source(waveform, masses, settings.detectors)
    if waveform.is_eccentric:
        truth = truth | {name: truth.get(name, 0.0) for name in ORBIT}
    elif not settings.priors.keys().isdisjoint(ORBIT):
        raise ValueError(f"{waveform.approximant} has no eccentricity, on which there is a prior")
    elif "eccentricity" in truth:
        truth = {name: value for name, value in truth.items() if name not in ORBIT}
        notes.append(f"{waveform.approximant} leaves out the eccentricity")
    if "tilt_1" in truth and not (precesses and waveform.precesses):
        aligned = derive(truth, ("chi_1", "chi_2"), settings.distances)
        truth = {name: value for name, value in truth.items() if name not in PRECESSING_SPINS} | aligned
        notes.append("only the spins along the orbit are kept, as the waveform model or the priors ask")
    if truth.keys() & {"lambda_1", "lambda_2"} and not waveform.is_tidal:
        truth = {name: value for name, value in truth.items() if "lambda" not in name}
        notes.append(f"{waveform.approximant} leaves out the tides")
    return truth, waveform


def _missed_rotation(signal: SparseSignal) -> float:
    """The signal-to-noise ratio of the effect of the Earth's rotation that the signal itself lacks."""
    if not signal.model.rotates:
        return signal.norm(signal.rotation(signal.truth))
    if not signal.model.waveform.has_higher_modes:
        return 0.0
    # Every harmonic is timed as the dominant one, although (3, 3) arrives three times as early.
    # A quarter turn of the phase cancels the dominant one, and leaves the others a little amplified.
    turned = {**signal.truth, "phase": signal.truth["phase"] + np.pi / 2}
    return 1.5 * signal.norm(signal.rotation(signal.truth) + signal.rotation(turned))


def _judged(report: dict[str, Any], local: SparseSignal, settings: Settings) -> dict[str, Any]:
    cells = {"verdict": report["verdict"], "reason": report["reason"]}
    if settings.method != "natural":
        cells["reason"] += " The all-parameter form sees only the mode about the true parameters."
    elif report["verdict"] == UNRELIABLE and local.norm(local.rotation(local.truth)) > _NOTICEABLE:
        cells["rotation_ignored"] = True
    return cells


def _compared(
    found: dict[str, tuple[float, float]], errors: dict[str, float], cells: dict[str, Any]
) -> dict[str, Any]:
    pairs = {name: (WIDTH_90 * errors[name], width) for name, (_, width) in found.items()}
    # An area goes as a width squared.
    pairs["sky_area"] = np.sqrt(cells["fisher_sky_area_90"]), np.sqrt(cells["sky_area_90"])
    off = [name for name, (fisher, real) in pairs.items() if abs(fisher - real) > _FISHER_TOLERANCE * real]
    return {"fisher_off": bool(off), "fisher_off_in": " ".join(off)}


def _result(samples: Samples, point: Parameters, priors: Any, report: dict[str, Any]) -> Any:
    return bilby.core.result.Result(
        sampler="dali",
        search_parameter_keys=free_names(priors),
        fixed_parameter_keys=priors.fixed_keys,
        constraint_parameter_keys=priors.constraint_keys,
        priors=bilby.core.prior.PriorDict(dict(priors)),
        injection_parameters=dict(point),
        posterior=pd.DataFrame({**point, **samples}),
        parameter_labels=[priors[name].latex_label for name in free_names(priors)],
        parameter_labels_with_unit=[priors[name].latex_label_with_unit for name in free_names(priors)],
        meta_data={"dali": report},
    )
