"""One trial for each seed: a set-up, a second answer that it must match, and the judgement."""

import copy
import tempfile
import time
import traceback
from dataclasses import dataclass
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

import bilby_dali

from ..measure import sample
from . import twins
from .setups import MODELS, draw_setup, marginalisable, pick, simulate

SAMPLES = 1000
# Tolerances never come from the run under test. Its rows must be worth this many independent samples.
ASSUMED_SIZE = 500
KOLMOGOROV = 2.4  # Chance passes this in one comparison of 50,000, and 300 trials make about 3000.
EVIDENCE_TOLERANCE = 0.3  # In ln B, about the error of nested sampling.
_PRIOR_DRAWS = 4000
_DIRECT_DRAWS = 3000
_FAMILIES = dict(aligned=10, precessing=8, aligned_stars=1, precessing_stars=1)


@dataclass
class Answer:
    """Samples with `weights` that are worth `size` independent ones, and ln B with its error."""

    samples: pd.DataFrame
    log_bayes_factor: float
    error: float
    size: float
    weights: np.ndarray | None = None
    report: dict | None = None


def analyse(setup, interferometers, seed):
    interferometers = copy.deepcopy(interferometers)
    priors = setup.priors()
    priors.update(setup.calibrate(interferometers) if setup.calibrate else {})
    likelihood = bilby_dali.DALIGravitationalWaveTransient(
        interferometers, setup.generator(), priors=priors, **setup.options
    )
    result = sample(likelihood, priors, nsamples=SAMPLES, correct="auto", seed=seed, max_exact_calls=30_000)
    samples = result.posterior[result.search_parameter_keys]
    report = result.meta_data["dali"]
    return Answer(samples, result.log_bayes_factor, result.log_evidence_err, ASSUMED_SIZE, report=report)


def _any_setup(rng, folder):
    return draw_setup(rng, folder, pick(rng, list(_FAMILIES), list(_FAMILIES.values())))


def _loud(rng):
    return float(np.exp(rng.uniform(np.log(5), np.log(25))))


def inaudible(rng, folder, notes):
    """An inaudible source returns its prior, with ln B of zero."""
    setup = _any_setup(rng, folder)
    drawn = pd.DataFrame(setup.priors().sample(_PRIOR_DRAWS))
    interferometers, _ = simulate(setup, 1e-3)
    setup.options |= {name: True for name in marginalisable(setup) if rng.random() < 0.25}
    notes += setup.describe()
    return analyse(setup, interferometers, 1), Answer(drawn, 0.0, 0.0, _PRIOR_DRAWS)


def faint(rng, folder, notes):
    """A faint source has the posterior of draws from the prior, weighted by bilby's likelihood."""
    setup = _any_setup(rng, folder)
    drawn = pd.DataFrame(setup.priors().sample(_DIRECT_DRAWS))
    interferometers, _ = simulate(setup, 1.0)
    notes += setup.describe()
    found = analyse(setup, interferometers, 1)
    exact = bilby.gw.GravitationalWaveTransient(interferometers, setup.generator(), **setup.options)
    values = np.array([exact.log_likelihood_ratio(point) for point in drawn.to_dict("records")])
    weights = softmax(values)
    size = 1 / np.sum(weights**2)
    error = np.sqrt(1 / size - 1 / len(values))
    return found, Answer(drawn, logsumexp(values) - np.log(len(values)), error, size, weights)


def _twins(setup, change, snr, notes):
    interferometers, truth = simulate(setup, snr)
    twin = setup.copy()
    notes += [*setup.describe(), f"SNR {snr:.1f}", f"twin: {change(twin, truth)}"]
    return analyse(twin, interferometers, 1), analyse(setup, interferometers, 2)


def rewritten(rng, folder, notes):
    """Two ways of writing one analysis agree."""

    def rewrite(twin, truth):
        order = rng.permutation(len(twins.REWRITINGS))
        return next(filter(None, (twins.REWRITINGS[index](twin, rng) for index in order)))

    return _twins(_any_setup(rng, folder), rewrite, _loud(rng), notes)


def calibrated(rng, folder, notes):
    """A negligible calibration error changes nothing. With aligned spins it also changes the form."""
    setup = draw_setup(rng, folder, pick(rng, ["aligned", "precessing"], [3, 1]))
    return _twins(setup, lambda twin, truth: twins.with_calibration(twin, rng, folder), _loud(rng), notes)


def barely_precessing(rng, folder, notes):
    """The mode-by-mode form, with a spin tilted by a milliradian, agrees with the polynomial."""

    def tilt(twin, truth):
        twin.entries["tilt_1"] = bilby.core.prior.DeltaFunction(1e-3)
        return "tilt_1 of 0.001"

    # Other precession angles jump as the tilt leaves zero. Even these redefine the phase and psi.
    models = [("IMRPhenomPv2", {}, False, 1), ("IMRPhenomXP", dict(PhenomXPrecVersion=102), False, 1)]
    setup = draw_setup(rng, folder, "aligned", models, plain=("a_1", "phase", "psi"))
    found, expected = _twins(setup, tilt, _loud(rng), notes)
    found.samples = found.samples.drop(columns=["phase", "psi"])
    return found, expected


def all_parameter(rng, folder, notes):
    """The series in all the parameters agrees with the natural form, where there is one mode."""
    free = ["chirp_mass", "luminosity_distance", *pick(rng, [[], ["mass_ratio"]])]

    def expand(twin, truth):
        twin.options |= dict(coordinates=free, fiducial_parameters=truth)
        return "all-parameter form"

    setup = draw_setup(rng, folder, "aligned", MODELS["aligned"][:2], plain=("phase",), free=free)
    return _twins(setup, expand, rng.uniform(25, 50), notes)


KINDS = {inaudible: 52, faint: 8, rewritten: 15, calibrated: 11, barely_precessing: 6, all_parameter: 8}


def _with_angles(samples):
    cosines = [key for key in samples if key.startswith("cos_")]
    return samples.assign(**{key[4:]: np.arccos(samples[key]) for key in cosines}).drop(columns=cosines)


def largest_gap(found, expected):
    """The parameter whose distribution function differs most, and by how much."""
    ours = _with_angles(found.samples)
    theirs = _with_angles(expected.samples)
    weights = np.full(len(theirs), 1 / len(theirs)) if expected.weights is None else expected.weights
    gaps = {"none": 0.0}
    for key in sorted(set(ours) & set(theirs)):
        order = np.argsort(theirs[key].to_numpy())
        below = np.searchsorted(np.sort(ours[key]), theirs[key].to_numpy()[order]) / len(ours)
        gaps[key] = float(np.abs(below - np.cumsum(weights[order])).max())
    worst = max(gaps, key=gaps.get)
    return worst, gaps[worst]


def judge(found, expected):
    reports = [answer.report for answer in (found, expected) if answer.report]
    key, gap = largest_gap(found, expected)
    limit = KOLMOGOROV * np.sqrt(1 / found.size + 1 / expected.size)
    offset = found.log_bayes_factor - expected.log_bayes_factor
    # A direct sum has an error of its own, which owes nothing to the run under test.
    tolerance = EVIDENCE_TOLERANCE + (0 if expected.report else 3 * expected.error)
    doubts = [report["reason"] for report in reports if report["verdict"] == "unreliable"]
    is_right = gap < limit and abs(offset) < tolerance
    return dict(
        outcome="unreliable" if doubts else "right" if is_right else "wrong",
        message=" ".join(doubts),
        verdicts=[report["verdict"] for report in reports],
        worst=key,
        gap=gap,
        limit=float(limit),
        offset=float(offset),
        error=float(np.hypot(found.error, expected.error)),
        audit_seconds=sum(report["timings"]["audit"] for report in reports),
        run_seconds=sum(sum(report["timings"].values()) for report in reports),
    )


def _is_refusal(error):
    """Whether the package itself raised this, with a message of its own."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(bilby_dali.__file__).parent in Path(frame.filename).parents
    return isinstance(error, NotImplementedError | ValueError) and is_ours and frame.line.startswith("raise")


def run_trial(seed):
    """The record of one trial. Its outcome is right, wrong, unreliable, refused or crashed."""
    rng = np.random.default_rng(seed)
    bilby.core.utils.random.seed(seed)
    kind = pick(rng, list(KINDS), list(KINDS.values()))
    notes = []
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            record = judge(*kind(rng, Path(folder), notes))
        except Exception as error:
            if _is_refusal(error):
                record = dict(outcome="refused", message=str(error))
            else:
                record = dict(outcome="crashed", message=traceback.format_exc(limit=-4))
    return dict(seed=seed, kind=kind.__name__, notes=notes, seconds=time.process_time() - began) | record
