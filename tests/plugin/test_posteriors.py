"""Whole posteriors and evidences against answers that do not come from this package."""

import numpy as np
import pytest
from bilby.core.prior import Uniform
from scipy import special, stats

import bilby_dali
from benchmarks import cases
from benchmarks.measure import analyse, distances, sample
from benchmarks.simulations import BBH, priors, simulate
from bilby_dali.sampling.priors import VectorPrior

pytestmark = pytest.mark.slow
# Under half of ln 2, so that no run can pass both with and without a lost factor of two.
EVIDENCE_TOLERANCE = 0.34


@pytest.mark.parametrize(("name", "efficiency"), [("GW150914", 0.9), ("GW170817", 0.9), ("GW151012", 0.7)])
def test_real_events_match_nested_sampling(shared, name, efficiency):
    analysis = analyse(*cases.load(name))
    reference, log_bayes_factor = cases.reference(name)
    found = list(distances(analysis.result.posterior, reference).values())
    assert np.mean(found) <= 0.08
    assert max(found) <= 0.2
    assert analysis.result.log_bayes_factor == pytest.approx(log_bayes_factor, abs=EVIDENCE_TOLERANCE)
    assert analysis.report["efficiency"] >= efficiency
    if name == "GW150914":
        face_on = [
            np.mean(samples["theta_jn"] < np.pi / 2) for samples in (analysis.result.posterior, reference)
        ]
        assert face_on[0] == pytest.approx(face_on[1], abs=0.017)
    if name == "GW151012":
        assert np.mean(analysis.result.posterior.chirp_mass > 22) == pytest.approx(0.11, abs=0.04)


def test_the_simulated_case_matches_nested_sampling():
    analysis = analyse(*cases.load(cases.SIMULATED))
    reference, log_bayes_factor = cases.reference(cases.SIMULATED)
    found = list(distances(analysis.result.posterior, reference).values())
    assert len(found) == 11
    assert np.mean(found) <= 0.08
    assert max(found) <= 0.2
    assert analysis.result.log_bayes_factor == pytest.approx(log_bayes_factor, abs=EVIDENCE_TOLERANCE)
    assert analysis.report["verdict"] == "good"


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXHM"])
def test_an_inaudible_source_returns_the_prior(approximant):
    """Any slip in a coordinate's Jacobian, or in a move's, shows here."""
    simulation = simulate(approximant=approximant, detectors=("H1", "L1", "V1"), snr=1e-3)
    chosen = priors((28, 29), (0.7, 1), 0.1, (1e6, 2e6))
    result = analyse(simulation.interferometers, simulation.generator, chosen).result
    assert result.log_bayes_factor == pytest.approx(0, abs=0.06)
    for key, prior in chosen.items():
        assert stats.kstest(result.posterior[key], prior.cdf).statistic < 0.035, key


def test_the_modes_of_sky_and_inclination_match_brute_force():
    simulation = simulate(snr=7)
    time = BBH["geocent_time"]
    known = {key: BBH[key] for key in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")}
    chosen = priors(distance=(500, 6000), geocent_time=Uniform(time - 0.025, time + 0.025))
    chosen.update(known)
    chosen.convert_floats_to_delta_functions()
    analysis = analyse(simulation.interferometers, simulation.generator, chosen)

    # The likelihood is tested against bilby's elsewhere. Here it is summed over prior draws, with no sampler.
    rng = np.random.default_rng(1)
    free = [key for key in analysis.result.search_parameter_keys if key != "phase"]
    draws = {key: chosen[key].rescale(rng.random(4_000_000)) for key in free}
    at = [
        analysis.likelihood.log_likelihood_ratio_batch(draws | {"phase": p})
        for p in (0, np.pi / 4, np.pi / 2)
    ]
    power = (at[0] + at[2]) / 2
    size = np.hypot(at[0] - power, at[1] - power)
    log_weights = power + size + np.log(special.i0e(size))
    weights = special.softmax(log_weights)
    assert 1 / np.sum(weights**2) > 300
    expected = special.logsumexp(log_weights) - np.log(len(weights))
    assert analysis.result.log_bayes_factor == pytest.approx(expected, abs=0.15)
    for key in free:
        ours = analysis.result.posterior[key]
        assert stats.wasserstein_distance(ours, draws[key], v_weights=weights) < 0.12 * ours.std(), key


@pytest.fixture(scope="module")
def small():
    simulation = simulate(snr=15)
    chosen = priors(chirp_mass=(26, 30), distance=(500, 4000))
    chosen["phase"] = Uniform(0, np.pi)  # If it were periodic, dynesty's uniform draws would leave it.
    chosen.update(
        {key: BBH[key] for key in chosen if key not in ("chirp_mass", "luminosity_distance", "phase")}
    )
    chosen.convert_floats_to_delta_functions()
    return analyse(simulation.interferometers, simulation.generator, chosen), chosen


def test_a_lost_factor_of_two_trips_the_tolerance_on_the_evidence(shared, monkeypatch):
    monkeypatch.setattr(VectorPrior, "_log_allowed_fraction", lambda _: np.log(2))
    found = analyse(*cases.load("GW150914"), nsamples=500).result.log_bayes_factor
    reference = cases.reference("GW150914")[1]
    assert found != pytest.approx(reference, abs=EVIDENCE_TOLERANCE)
    assert found + np.log(2) == pytest.approx(reference, abs=EVIDENCE_TOLERANCE)


@pytest.mark.parametrize("sampler", ["dynesty", "emcee"])
def test_other_samplers_agree_and_their_results_can_be_checked(small, sampler):
    ours, chosen = small
    start = ours.result.posterior[ours.result.search_parameter_keys]
    # bilby's walks keep state from run to run, so no seed fixes them. With this many live points, the
    # tolerance on the evidence is three of dynesty's standard errors.
    options = {
        "dynesty": dict(
            nlive=1000, sample="unif", bound="multi", seed=1, check_point=False, print_progress=False
        ),
        "emcee": dict(nwalkers=24, nsteps=500, nburn=200, pos0=start[:24].to_numpy(), verbose=False, npool=2),
    }
    np.random.seed(1)  # bilby's emcee takes no seed of its own.
    theirs = sample(ours.likelihood, chosen, sampler=sampler, **options[sampler])
    assert max(distances(theirs.posterior, start, start.columns.tolist()).values()) < 0.25
    if sampler == "dynesty":
        assert theirs.log_bayes_factor == pytest.approx(ours.result.log_bayes_factor, abs=EVIDENCE_TOLERANCE)
    assert bilby_dali.correct(theirs, ours.likelihood).meta_data["dali"]["verdict"] == "good"
