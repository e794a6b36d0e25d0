"""The Bayes factor of eccentric against circular orbits.

It comes from a second run of the same model with no eccentricity. The Savage-Dickey ratio would spare that,
but has no samples to go on when the orbit is clearly eccentric, and a log-uniform prior does not reach zero.
"""

import copy
import dataclasses
import warnings
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.gw.result import CBCResult

from ..checking.reasons import Reason
from ..checking.verdict import UnreliableResultWarning
from ..gw.parameters.names import ORBIT
from .options import Options
from .plan import Plan, Report
from .sampling import build_likelihood, sample

_SAMPLES = 1000  # Only the evidence is kept, which more samples would hardly improve.


def against_circular(result: CBCResult, plan: Plan, options: Options, report: Report) -> dict[str, Any]:
    """The entry "eccentric" of the run's record, or nothing if the `result` has no evidence.

    It holds the `log_bayes_factor`, its `error`, and as `doubts` the codes of the circular run's failures.
    """
    if np.isnan(result.log_bayes_factor):
        return {}
    report("Sampling circular orbits, for the Bayes factor ...")
    priors = copy.deepcopy(plan.priors)
    priors.update({name: DeltaFunction(0.0, name=name) for name in ORBIT})
    circular_plan = dataclasses.replace(plan, priors=priors, label=f"{plan.label}_circular")
    plain = Options(trigger_time=plan.trigger_time, seed=options.seed, npool=options.npool, nsamples=_SAMPLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnreliableResultWarning)
        likelihood = build_likelihood(circular_plan, plain)
        circular = sample(likelihood, circular_plan, plain, plan.outdir(options), report)
    # A circular waveform leaves a residual in an eccentric signal, and that is what its evidence measures.
    doubts = [code for code in circular.meta_data["dali"]["codes"] if code != Reason.EXCESS_POWER.code]
    found = {
        "log_bayes_factor": float(result.log_bayes_factor - circular.log_bayes_factor),
        "error": float(np.hypot(result.log_evidence_err, circular.log_evidence_err)),
        "doubts": ", ".join(doubts),
    }
    return {"eccentric": found}
