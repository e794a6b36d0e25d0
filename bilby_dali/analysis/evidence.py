"""Whether the data hold a signal, by the Bayes factor of a signal against noise."""

import numpy as np
from bilby.core.result import Result

from ..checking.verdict import UNRELIABLE
from .banks import noise_inflation
from .masses import FAINTEST_SIGNAL
from .plan import Plan

#: The ln Bayes factor below which the data are said to hold no signal: "very strong" evidence to Kass and
#: Raftery (1995).
SIGNIFICANT = 5.0


def net_evidence(log_bayes_factor: float, snr: float, plan: Plan) -> float:
    """The ln Bayes factor, less what noise gains from a PSD that is too low and from the search's choice.

    Priors that were centred on the best template favour it, by the number of other places where it could
    have been.
    """
    from_psd = snr**2 / 2 * (1 - 1 / noise_inflation(plan.interferometers))
    return float(log_bayes_factor - from_psd - np.log(plan.masses.trials if plan.masses else 1.0))


def holds_signal(result: Result, snr: float, plan: Plan) -> bool:
    """Whether a run has found a signal. `snr` is the network's, at its best sample."""
    if net_evidence(result.log_bayes_factor, snr, plan) > SIGNIFICANT:
        return True
    # An MCMC sampler gives no evidence, and an unreliable run may have missed some.
    if np.isnan(result.log_bayes_factor) or result.meta_data["dali"]["verdict"] == UNRELIABLE:
        return bool(snr / np.sqrt(noise_inflation(plan.interferometers)) >= FAINTEST_SIGNAL)
    return False
