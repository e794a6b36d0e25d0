import pickle

import bilby
import numpy as np
import pytest

import bilby_dali
from benchmarks.measure import sample
from bilby_dali import DALIGravitationalWaveTransient
from tests.gw.taylor.setups import POINT, PRIORS, Setup
from tests.gw.taylor.test_coordinates import chirp_time

FREE = ("chirp_mass", "luminosity_distance", "phase", "geocent_time")
COORDINATES = [chirp_time, "inverse_luminosity_distance", "phase", "geocent_time"]
NEARBY = POINT | dict(chirp_mass=9.001, luminosity_distance=310.0, phase=1.32)


@pytest.fixture(scope="module")
def setup():
    return Setup()


def priors():
    return bilby.core.prior.PriorDict(POINT | {key: PRIORS[key] for key in FREE})


def build(setup, **options):
    options = dict(priors=priors(), fiducial_parameters=POINT, coordinates=COORDINATES) | options
    return DALIGravitationalWaveTransient(setup.ifos, setup.generator, **options)


def test_it_agrees_with_bilby_and_survives_a_file_and_a_pickle(setup, tmp_path):
    likelihood = build(setup)
    value = likelihood.log_likelihood_ratio(NEARBY)
    assert value == pytest.approx(setup.exact.log_likelihood_ratio(NEARBY), abs=2e-3)
    likelihood.save_expansion(tmp_path / "e.h5")
    for copy in (build(setup, expansion=tmp_path / "e.h5"), pickle.loads(pickle.dumps(likelihood))):
        assert copy.log_likelihood_ratio(NEARBY) == value
        assert copy.expansion.covariance.equals(likelihood.expansion.covariance)


def test_noise_averaged_first_order_is_the_fisher_gaussian(setup):
    likelihood = build(setup, coordinates=list(FREE), order="fisher", average_noise=True)
    offset = np.array([NEARBY[key] - POINT[key] for key in FREE])
    drop = likelihood.log_likelihood_ratio(POINT) - likelihood.log_likelihood_ratio(NEARBY)
    assert drop == pytest.approx(
        offset @ likelihood.expansion.fisher_matrix.to_numpy() @ offset / 2, rel=1e-6
    )


def test_marginalised_phase_agrees_with_bilby(setup):
    likelihood = build(setup, phase_marginalization=True)
    exact = bilby.gw.GravitationalWaveTransient(
        setup.ifos, setup.generator, priors=priors(), phase_marginalization=True
    )
    parameters = NEARBY | dict(phase=0.0)
    assert likelihood.log_likelihood_ratio(parameters) == pytest.approx(
        exact.log_likelihood_ratio(parameters), abs=0.01
    )


@pytest.mark.slow
def test_the_coordinates_leave_the_prior_alone(setup, tmp_path):
    """With no information in the data, the samples follow the prior, whatever the coordinate's Jacobian."""
    far = bilby.core.prior.PriorDict(POINT | dict(luminosity_distance=bilby.core.prior.Uniform(1e6, 3e6)))
    likelihood = build(
        setup,
        priors=far,
        fiducial_parameters=POINT | dict(luminosity_distance=2e6),
        coordinates=["inverse_luminosity_distance"],
        average_noise=True,
    )
    result = bilby.run_sampler(likelihood, far, sampler="dali", nsamples=2000, seed=1, outdir=tmp_path)
    assert result.posterior["luminosity_distance"].median() == pytest.approx(2e6, rel=0.05)


def reasons(setup, free, point=POINT, **options):
    these = bilby.core.prior.PriorDict(point | free)
    names = [key for key in free if not options.get(f"{key}_marginalization")]
    likelihood = build(
        setup, priors=these, fiducial_parameters=point, coordinates=names, average_noise=True, **options
    )
    return sample(likelihood, these, nsamples=2000).meta_data["dali"]["reasons"]


@pytest.mark.filterwarnings("ignore::bilby_dali.UnreliableResultWarning")
def test_a_second_mode_in_mass_is_reported(setup):
    point = {key: POINT[key] for key in POINT if key not in ("chirp_mass", "mass_ratio")}
    point |= dict(mass_1=16.0, mass_2=7.0)
    free = {key: bilby.core.prior.Uniform(5, 20) for key in ("mass_1", "mass_2")}
    found = reasons(setup, free, point | dict(chi_1=0.0, chi_2=0.0))
    assert "describe one mode" in found["missed_mode"]
    assert "exchanged masses" in found["missed_mode"]


@pytest.mark.filterwarnings("ignore::bilby_dali.UnreliableResultWarning")
def test_a_mode_that_no_mirror_gives_is_found_by_the_search():
    two_sites = Setup()
    two_sites.ifos = bilby.gw.detector.InterferometerList(two_sites.ifos[:2])
    free = {key: PRIORS[key] for key in ("ra", "dec", "luminosity_distance", "phase", "geocent_time")}
    free["psi"] = bilby.core.prior.Uniform(POINT["psi"] - 0.3, POINT["psi"] + 0.3)
    found = reasons(two_sites, free, phase_marginalization=True)
    assert "describe one mode" in found["missed_mode"]
    assert " = " in found["missed_mode"]


def test_a_single_mode_is_not_doubted(setup):
    assert reasons(setup, {key: PRIORS[key] for key in ("chirp_mass", "luminosity_distance")}) == {}


@pytest.mark.slow
def test_the_fisher_check_passes_a_loud_signal(setup):
    comparison = bilby_dali.check_fisher(build(setup, average_noise=True), priors(), nsamples=2000)
    assert set(comparison["triplet"]) == set(FREE)
    assert max(row["wasserstein"] for row in comparison["triplet"].values()) < 0.15
