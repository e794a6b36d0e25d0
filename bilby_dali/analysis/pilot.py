"""A quick aligned-spin run before the real one, so that the real one is made only once.

It shows whether a faint template is a signal, which edges of our priors must move, and what signal the gates
must leave in place.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.arrays import Samples
from ..data.gates import gates_of
from ..sampling.posterior import Allowance
from .banks import PRIOR_SEED
from .edges import WARY_SHARE, pressed_edges, widen
from .evidence import SIGNIFICANT, net_evidence
from .options import Options
from .plan import Plan, Report
from .priors import Limits
from .sampling import build_likelihood
from .search import ANALYSE_ANYWAY, NoSignalError, gates_on_trigger, refuse_whitened
from .waveforms import BestFit

#: Each about doubles a range, and costs another run.
MOST_WIDENINGS = 3
_SAMPLES = 2000  # The fewest that the sampler draws. They place an edge's share of 0.2% to within a half.
# In ln B, what higher modes and precession may add to a marginal signal. A larger margin would spend the
# real run on more noise.
_EVIDENCE_MARGIN = 2.0
_LIGHT_MARGIN = 1.2  # In chirp mass, below the pilot's lightest samples. It is about a faint signal's sigma.


@dataclass(frozen=True)
class _Outcome:
    samples: Samples
    fit: BestFit
    evidence: float
    may_have_missed: bool


def settled(plan: Plan, options: Options, report: Report) -> Plan:
    """The plan with its priors as wide as a pilot run shows that they must be, if one is worth its time.

    Raises
    ------
    NoSignalError
        If the masses were searched for, and the evidence is clearly that of noise.
    """
    is_costly = not plan.is_quick or options.sampler.lower() != "dali" or len(options.waveforms) > 1
    has_gates = any(map(gates_of, plan.interferometers))
    if plan.planner is None or not (_is_faint(plan) or has_gates or (is_costly and plan.movable)):
        return plan
    report("Choosing the priors with a quick run ...")
    try:
        pilot = plan.revised(is_pilot=True)
    except ValueError:
        return plan  # The user's priors suit only the user's model.
    outcome = _run(pilot, options)
    if outcome.evidence < SIGNIFICANT - _EVIDENCE_MARGIN:
        _refuse_noise(plan, outcome)
        return plan.revised(fit=outcome.fit)
    for _ in range(MOST_WIDENINGS):
        edges = pressed_edges(outcome.samples, pilot.movable)
        wider = _widened(pilot, widen(edges, pilot.movable, plan.valid_ratio), outcome.fit)
        if wider is None:
            break
        pilot = wider
        outcome = _run(pilot, options)
    chosen = plan.revised(_for_any_spins(pilot.draft.limits), fit=outcome.fit)
    if _is_faint(plan):
        return _without_empty_light_end(chosen, outcome)
    edges = pressed_edges(outcome.samples, pilot.movable, WARY_SHARE)
    limits = _for_any_spins(widen(edges, pilot.movable, plan.valid_ratio))
    return _widened(chosen, limits, outcome.fit) or chosen


def _is_faint(plan: Plan) -> bool:
    return plan.masses is not None and plan.masses.is_faint


def _without_empty_light_end(plan: Plan, outcome: _Outcome) -> Plan:
    """For a faint signal the whole prior must be covered, and the lightest masses cost the most."""
    prior = plan.movable["chirp_mass"]
    lightest = float(f"{np.quantile(outcome.samples['chirp_mass'], WARY_SHARE) / _LIGHT_MARGIN:.3g}")
    return plan.revised({"chirp_mass": (lightest, prior.maximum)}) if lightest > prior.minimum else plan


def _run(plan: Plan, options: Options) -> _Outcome:
    """Sample the polynomial. Nothing is checked, since the real run does not rely on these samples."""
    plain = Options(trigger_time=plan.trigger_time, seed=PRIOR_SEED, npool=options.npool)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        likelihood = build_likelihood(plan, plain)
        problem = likelihood.sampling_problem(plan.priors)
        posterior = problem.sample(_SAMPLES, np.random.default_rng(PRIOR_SEED), Allowance(options.npool))
    prior = problem.prior
    samples = prior.as_samples(posterior.points)
    best = int(np.argmax(posterior.log_likelihood))
    point = prior.fixed | {name: float(values[best]) for name, values in samples.items()}
    point |= likelihood.get_sky_frame_parameters(point)
    snr = np.sqrt(2 * max(posterior.log_likelihood[best], 0.0))
    evidence = net_evidence(posterior.log_evidence, snr, plan)
    reasons, _ = problem.failure_reasons(posterior.points)
    return _Outcome(samples, plan.best_fit(point), evidence, bool(reasons))


def _refuse_noise(plan: Plan, outcome: _Outcome) -> None:
    snr = plan.masses and plan.masses.snr
    if snr is None or (outcome.may_have_missed and not _is_faint(plan)):
        return
    refuse_whitened(plan.whitened)
    raise NoSignalError(
        f"No signal at GPS {plan.trigger_time}: the best template has a network SNR of {snr:.1f} and a ln "
        f"Bayes factor of {outcome.evidence:.1f}, where a signal needs {SIGNIFICANT:g}."
        f"{gates_on_trigger(plan.notes)} {ANALYSE_ANYWAY}"
    )


def _widened(plan: Plan, limits: Limits, fit: BestFit) -> Plan | None:
    """None if nothing moves, or the data are too short for it. The real run then warns of the edge."""
    try:
        return plan.revised(limits, fit=fit) if limits else None
    except ValueError:
        return None


def _for_any_spins(limits: Limits) -> Limits:
    """The same limits, with those of aligned spins also given to the spins' magnitudes."""
    return {**limits, **{f"a_{body}": limits[f"chi_{body}"] for body in "12" if f"chi_{body}" in limits}}
