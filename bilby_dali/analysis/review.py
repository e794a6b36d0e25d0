"""What can be said against a run only once it has its posterior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from bilby.core.result import Result

from ..checking.reasons import Reason
from ..checking.verdict import UNRELIABLE
from ..core.arrays import Array, Parameters
from ..data.glitches import find_glitches
from ..data.spectra import ROLL_OFF
from .band import signal_duration
from .derived import signal_to_noise
from .edges import edge_warnings
from .options import Options
from .plan import Plan
from .search import lone_excursion, second_candidate

# Once a sky position has been fitted, noise alone gives a detector about this matched-filter SNR.
_UNSEEN_SNR = 3.5


def review(plan: Plan, posterior: pd.DataFrame, signals: Mapping[str, Array]) -> list[str]:
    """The warnings that need the posterior, and the best sample's `signals`."""
    notes = edge_warnings(posterior, plan.chosen, plan.valid_ratio)
    for ifo in plan.interferometers:
        known = [glitch.time for glitch in find_glitches(ifo, plan.trigger_time)]
        notes += [
            f"{ifo.name} has a glitch on top of the signal, at GPS {glitch.time:.3f} "
            f"({glitch.height:.0f} sigma with the best waveform taken out). A gate would remove the signal "
            "too. Use strain from which it has been subtracted, or leave that detector out."
            for glitch in find_glitches(ifo, None, signals[ifo.name])
            if not np.isclose(known, glitch.time, rtol=0, atol=0.1).any()
        ]
    snrs = signal_to_noise(plan.interferometers, dict(signals))
    seen = [ifo.name for ifo in plan.interferometers if snrs[ifo.name] > _UNSEEN_SNR]
    if len(seen) == 1 and plan.masses and plan.masses.snr is not None:
        notes.append(
            f"Only {seen[0]} sees this, and the evidence is against Gaussian noise, not against a glitch. "
            "Unless a search has found an event here, it may well be one."
        )
    first = min(plan.interferometers, key=lambda ifo: ifo.minimum_frequency)
    length = signal_duration(np.quantile(posterior["chirp_mass"], 0.05), first.minimum_frequency)
    if length > plan.trigger_time - first.start_time - ROLL_OFF:
        notes.append(f"The lightest samples last {length:.1f} s, longer than the segment. Raise --duration.")
    return notes


def doubt_lone_merger(result: Result, plan: Plan, options: Options, best: Parameters) -> None:
    """Withdraw the verdict if the merger is a peak in one detector, and the residual holds another signal.

    A blip can look so like a heavy binary that it leaves no residual of its own.
    """
    report = result.meta_data["dali"]
    if plan.planner is None or report["verdict"] == UNRELIABLE:
        return
    suspect = lone_excursion(plan.interferometers, plan.trigger_time)
    peak = suspect and second_candidate(plan.planner.sources.dataset, options, plan.best_fit(best))
    if not (suspect and peak):
        return
    detector, time, width = suspect
    reason = Reason.SECOND_CANDIDATE(detector=detector, snr=peak.snr, time=peak.time)
    report.update(
        verdict=UNRELIABLE,
        reason=f"The DALI posterior is unreliable: {reason}. If the peak in {detector} is a glitch, add "
        f"--gate-at {detector}:{time:.3f}:{width:g}.",
        codes=[reason.code],
        reasons={reason.code: str(reason)},
    )
