"""The precessing sampler against sums of bilby's likelihood, and the prior where there are no data."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, Uniform
from scipy import stats

import bilby_dali
from benchmarks import simulations
from bilby_dali.gw.mode_by_mode.sampler import checkpoint
from bilby_dali.gw.mode_by_mode.sampler import importance as sampler
from bilby_dali.gw.waveforms import selection as trials
from bilby_dali.sampling.posterior import Allowance
from tests.gw.mode_by_mode.setups import assert_agrees, build, grid_sum, priors_of, simulate, wide_priors
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow
DISTANCE = "luminosity_distance"


def analyse(simulation, priors, folder, nsamples=1000, **options):
    return sample(build(simulation, priors), priors, folder, nsamples, **options)


@pytest.mark.parametrize(
    ("approximant", "detectors", "axes"),
    [
        ("IMRPhenomXP", ("H1", "L1"), dict(chirp_mass=(26.5, 29.5, 40), tilt_1=(0.9, 1.9, 40))),
        ("IMRPhenomXPHM", ("H1", "L1", "V1"), dict(phase=110, psi=16)),
        ("IMRPhenomXP", ("H1",), dict(phi_jl=50, theta_jn=40)),
        ("IMRPhenomPv2", ("H1", "L1", "V1", "K1", "GEO600"), dict(a_1=(0.77, 0.83, 24), phi_12=12)),
    ],
    ids=["binary", "phase and psi", "one detector", "five detectors"],
)
def test_a_few_free_parameters_match_a_grid(approximant, detectors, axes, tmp_path):
    simulation = simulate(approximant, 11, detectors)
    priors = priors_of(simulation, DISTANCE, *axes)
    assert_agrees(analyse(simulation, priors, tmp_path), *grid_sum(simulation, priors, **axes))


def test_priors_that_are_not_isotropic_match_a_grid(tmp_path):
    simulation = simulate(snr=11)
    others = dict(delta_phase=Gaussian(0.4, 0.6), psi=Uniform(2.0, 3.0), phase=None)
    priors = priors_of(simulation, DISTANCE, **others)
    assert_agrees(
        analyse(simulation, priors, tmp_path),
        *grid_sum(simulation, priors, delta_phase=(0.5, 1.05, 30), psi=24),
    )


def test_a_users_own_source_model_matches_a_grid(tmp_path):
    simulation = simulate()
    simulation.generator = bilby.gw.WaveformGenerator(
        2,
        512,
        frequency_domain_source_model=simulations.dephased,
        waveform_arguments=simulation.generator.waveform_arguments,
    )
    priors = priors_of(simulation, DISTANCE, beta=Uniform(-1, 1))
    result = analyse(simulation, priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert_agrees(result, *grid_sum(simulation, priors, beta=200))


def as_users_own(simulation):
    """The same model behind a source model of the user's, which hides its antisymmetric part."""
    arguments = simulation.generator.waveform_arguments
    simulation.generator = bilby.gw.WaveformGenerator(
        2, 512, frequency_domain_source_model=simulations.dephased, waveform_arguments=arguments
    )
    simulation.injection["beta"] = 0.0
    return simulation


def test_an_antisymmetric_mode_needs_no_correction(tmp_path):
    simulation = simulate("IMRPhenomXO4a", 11, mass_ratio=0.8, a_1=0.6)
    priors = priors_of(simulation, DISTANCE, "phase", "psi")
    result = analyse(simulation, priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert_agrees(result, *grid_sum(simulation, priors, phase=80, psi=16))


@pytest.mark.parametrize(("approximant", "stands_in"), [("IMRPhenomXO4a", False), ("IMRPhenomPv2", True)])
def test_a_model_that_is_no_pure_twist_is_corrected_to_a_grid(approximant, stands_in, tmp_path, monkeypatch):
    if stands_in:  # As for a time-domain model, which would take minutes.
        monkeypatch.setattr(trials, "_USABLE", 0)
    simulation = simulate(approximant, 11)
    simulation = simulation if stands_in else as_users_own(simulation)
    priors = priors_of(simulation, DISTANCE, "phase", "geocent_time")
    result = analyse(simulation, priors, tmp_path, 300)
    assert result.meta_data["dali"]["verdict"] == "corrected"
    middle = simulation.injection["geocent_time"]
    evidence, moments = grid_sum(
        simulation, priors, phase=48, geocent_time=(middle - 0.004, middle + 0.004, 32)
    )
    # Which of two nearly equal peaks in phase a sample takes is all noise.
    assert_agrees(result, evidence, {key: moments[key] for key in (DISTANCE, "geocent_time")})


def test_an_uncorrected_model_cannot_hide_behind_a_marginalisation(tmp_path):
    simulation = as_users_own(simulate("IMRPhenomXO4a"))
    priors = priors_of(simulation, DISTANCE, "phase")
    likelihood = build(simulation, priors, distance_marginalization=True)
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        result = sample(likelihood, priors, tmp_path, 300, correct=False)
    assert "inexact" in result.meta_data["dali"]["codes"]


def test_the_exact_correction_goes_on_from_an_accurate_slow_run(tmp_path):
    simulation = simulate("IMRPhenomXO4a", 11, mass_ratio=0.8, a_1=0.6)
    priors = priors_of(simulation, DISTANCE, "phase")
    problem, rng = build(simulation, priors).sampling_problem(priors), np.random.default_rng(1)
    allowance = Allowance(checkpoint=tmp_path / "checkpoint.npz", may_correct=True)
    first = problem.sample(300, rng, allowance)
    second = problem.sample_exact(first, 300, rng, allowance)
    assert (first.correction, second.correction) == ("", "importance sampling")
    assert second.log_evidence == pytest.approx(first.log_evidence, abs=0.25)


def test_a_stand_in_that_cannot_be_lined_up_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "_USABLE", 0)
    simulation = simulate("IMRPhenomPv2")
    priors = priors_of(simulation, "chirp_mass")
    with pytest.warns(UserWarning, match="stand in"):
        result = analyse(simulation, priors, tmp_path, 300, max_exact_calls=500)
    assert "unaligned_stand_in" in result.meta_data["dali"]["codes"]


@pytest.mark.parametrize("variant", ["standard", "other names"])
def test_with_no_information_the_posterior_is_the_prior(variant, tmp_path):
    """Every change of coordinates must keep the prior, and the evidence is 1."""
    simulation = simulate("IMRPhenomXPHM", snr=1e-3)
    others = {DISTANCE: bilby.core.prior.PowerLaw(2, 1e6, 3e6)}
    if variant == "other names":
        others |= dict(tilt_1=None, cos_tilt_1=Uniform(-1, 1), theta_jn=None, cos_theta_jn=Uniform(-0.5, 1))
        others |= dict(
            ra=Uniform(1, 2), dec=Gaussian(0.2, 0.1), phi_jl=Uniform(0, 2), mass_1=Constraint(0, 45)
        )
    priors = wide_priors(**others)
    result = analyse(simulation, priors, tmp_path, 2000)
    assert result.log_bayes_factor == pytest.approx(0, abs=0.1)
    bilby.core.utils.random.seed(1)
    drawn = priors.sample(10_000)
    assert (
        max(
            stats.ks_2samp(result.posterior[key], drawn[key]).statistic
            for key in result.search_parameter_keys
        )
        < 0.065
    )


def test_processes_change_nothing(tmp_path):
    simulation = simulate()
    priors = priors_of(simulation, "chirp_mass", "tilt_1", "phase", "phi_jl")
    one, two = (sample(build(simulation, priors, npool=n), priors, tmp_path, 300, npool=n) for n in (1, 2))
    assert one.posterior.equals(two.posterior)


def test_a_killed_run_resumes_to_the_same_samples(tmp_path, monkeypatch):
    simulation = simulate()
    priors = priors_of(simulation, "chirp_mass", "tilt_1", "phase", "phi_jl")
    likelihood, rounds, run_round = build(simulation, priors), [], sampler.run_round
    whole = sample(likelihood, priors, tmp_path, 300)

    def killed_in_the_second(*given):
        rounds.append(len(rounds))
        if len(rounds) == 2:
            raise KeyboardInterrupt
        return run_round(*given)

    monkeypatch.setattr(checkpoint, "_INTERVAL", 0)
    monkeypatch.setattr(sampler, "run_round", killed_in_the_second)
    with pytest.raises(KeyboardInterrupt):
        sample(likelihood, priors, tmp_path, 300)
    assert sample(likelihood, priors, tmp_path, 300).posterior.equals(whole.posterior)
    assert rounds == [0, 1, 2]
    assert not list(tmp_path.glob("*checkpoint*"))


def test_seeds_scatter_as_the_errors_say(tmp_path):
    simulation = simulate()
    priors = priors_of(
        simulation, "chirp_mass", "a_1", "tilt_1", "phi_jl", "theta_jn", "psi", "phase", DISTANCE
    )
    likelihood = build(simulation, priors)
    options = dict(sampler="dali", nsamples=1000, outdir=tmp_path, save=False)
    results = [bilby.run_sampler(likelihood, priors, seed=seed, **options) for seed in range(8)]
    evidences, errors = np.transpose([(run.log_bayes_factor, run.log_evidence_err) for run in results])
    scores = [(evidences - evidences.mean()) / errors]
    sizes = np.array([run.meta_data["dali"]["effective_sample_size"] for run in results])
    for key in ("chirp_mass", "a_1", "tilt_1", "theta_jn", DISTANCE):
        means, widths = np.transpose(
            [(run.posterior[key].mean(), run.posterior[key].std()) for run in results]
        )
        scores.append((means - means.mean()) / widths * np.sqrt(sizes))
    assert np.std(scores[0], ddof=1) < 1.9
    assert 0.4 < np.sqrt(np.mean(np.var(scores[1:], axis=1, ddof=1))) < 1.35


def test_a_budget_too_small_for_the_correction_is_reported(tmp_path):
    simulation = as_users_own(simulate("IMRPhenomXO4a"))
    priors = priors_of(simulation, "chirp_mass", "phase")
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        result = analyse(simulation, priors, tmp_path, 20_000, max_exact_calls=100)
    assert list(result.meta_data["dali"]["codes"]) == ["uneven_weights"]
