"""The text that an analysis prints: its choices before it runs, and its findings after."""

import math
from collections.abc import Mapping
from typing import Any

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Prior
from bilby.core.result import Result

from ..comparison.distances import Marginal
from ..gw.parameters.names import PERIODS, is_calibration

_SHOWN = {
    "chirp_mass": "solar masses, detector frame",
    "chirp_mass_source": "solar masses",
    "mass_1_source": "solar masses",
    "mass_2_source": "solar masses",
    "mass_ratio": "",
    "chi_eff": "",
    "chi_p": "",
    "lambda_tilde": "",
    "eccentricity": "at the reference frequency",
    "luminosity_distance": "Mpc",
    "theta_jn": "rad",
    "ra": "rad",
    "dec": "rad",
    "geocent_time": "GPS s",
}


def describe_choices(choices: Mapping[str, str], priors: Mapping[str, Prior]) -> str:
    """The settings and the priors of an analysis."""
    lines = [f"{topic:<12}{text}" for topic, text in choices.items()]
    lines += [
        "Priors",
        *(f"  {k:<21}{_prior(prior)}" for k, prior in priors.items() if not is_calibration(k)),
    ]
    return "\n".join(lines)


def describe_result(result: Result) -> str:
    """The medians, 90% intervals, SNR and verdict of an analysis."""
    run = result.meta_data["run"]
    dali = result.meta_data["dali"]
    snr = dict(run["snr"])
    network = snr.pop("network")
    evidence = f"{result.log_bayes_factor:.2f} +/- {result.log_evidence_err:.2f}, signal against noise"
    lines = []
    if run["signal_found"]:
        lines += [*_intervals(result.posterior, result.injection_parameters or {}), ""]
    lines += [
        f"{'SNR':<12}{network:.1f} ({', '.join(f'{name} {value:.1f}' for name, value in snr.items())})",
        f"{'ln B':<12}{'not given by this sampler' if np.isnan(result.log_bayes_factor) else evidence}",
        *([_against_circular(run["eccentric"])] if "eccentric" in run else []),
        f"{'Verdict':<12}{dali['verdict']}: {dali['reason']}",
    ]
    if not run["signal_found"] and dali["verdict"] == "unreliable":
        lines.append("No signal was found, but an unreliable run may have missed one.")
    elif not run["signal_found"]:
        lines.append("No signal: noise alone explains these data, so the posterior measures no source.")
    return "\n".join(lines)


def _against_circular(found: Mapping[str, Any]) -> str:
    value = f"{found['log_bayes_factor']:.2f} +/- {found['error']:.2f}"
    doubt = f"; but the circular run is unreliable ({found['doubts']})" if found["doubts"] else ""
    return f"{'ln B':<12}{value}, eccentric against circular orbits{doubt}"


def varies(posterior: pd.DataFrame, name: str) -> bool:
    """Whether the samples of a parameter differ by more than rounding."""
    return name in posterior and bool(np.ptp(posterior[name].to_numpy()) > 1e-9)


def _intervals(posterior: pd.DataFrame, truth: Mapping[str, float]) -> list[str]:
    lines = [f"{'':<21}{'median':>16}  {'90% interval':<37}{'injected' if truth else ''}".rstrip()]
    for name, unit in _SHOWN.items():
        if varies(posterior, name):
            low, median, high = np.quantile(marginal_of(posterior, name).values, [0.05, 0.5, 0.95])
            decimals = max(0, 1 - math.floor(math.log10(max(high - low, 1e-9) / 2)))
            if name in PERIODS:
                low, median, high = np.mod([low, median, high], PERIODS[name])
            interval = f"{low:.{decimals}f} to {high:.{decimals}f}" + ", through 0" * bool(low > high)
            injected = f"{truth[name]:<17.{decimals}f}" if name in truth else " " * 17 * bool(truth)
            lines.append(f"{name:<21}{median:>16.{decimals}f}  {interval:<37}{injected}{unit}".rstrip())
    return lines


def marginal_of(posterior: pd.DataFrame, name: str, cut_as: pd.DataFrame | None = None) -> Marginal:
    """The samples of one parameter.

    A circle is cut opposite them, or opposite those of `cut_as`, so that a mode at zero stays whole.
    """
    marginal = _equally_weighted(posterior[name])
    period = PERIODS.get(name)
    guide = marginal if cut_as is None else _equally_weighted(cut_as[name])
    return marginal.about(guide.centre_on_circle(period), period) if period else marginal


def _equally_weighted(values: pd.Series) -> Marginal:
    return Marginal(values.to_numpy(), np.full(len(values), 1 / len(values)))


def _prior(prior: Prior) -> str:
    if isinstance(prior, bilby.core.prior.DeltaFunction):
        return f"fixed at {prior.peak:.13g}"
    low, high = (
        f"{end:.3f}" if abs(end) > 1e6 else f"{end:.4g}" if abs(end) < 1e4 else f"{end:.0f}"
        for end in (prior.minimum, prior.maximum)
    )
    return f"{type(prior).__name__}, {low} to {high}"
