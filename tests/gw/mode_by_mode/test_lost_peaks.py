"""Modes that an aligned-spin start does not show, and the guards against losing one."""

from dataclasses import replace

import numpy as np
import pytest
from bilby.core.prior import PowerLaw, Uniform

import bilby_dali
from benchmarks import simulations
from bilby_dali.checking import seams
from bilby_dali.gw.mode_by_mode import build as building
from bilby_dali.gw.mode_by_mode.sampler import importance as sampler
from bilby_dali.gw.mode_by_mode.sampler import tempering
from tests.gw.mode_by_mode.setups import build, priors_of, simulate, wide_priors
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow
EXTRINSIC = ("luminosity_distance", "phase", "geocent_time")


def codes(likelihood, priors, folder):
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        return set(sample(likelihood, priors, folder, 300).meta_data["dali"]["codes"])


def test_a_peak_outside_the_aligned_posterior_is_found(tmp_path):
    simulation = simulate(
        snr=35, detectors=("H1", "L1", "V1"), mass_ratio=0.25, a_1=0.9, tilt_1=1.6, theta_jn=1.3
    )
    truth, priors = simulation.injection, wide_priors()
    result = sample(build(simulation, priors), priors, tmp_path, 1000)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.posterior["log_likelihood"].max() > simulation.exact().log_likelihood_ratio(truth)
    for key in ("chirp_mass", "mass_ratio", "a_1", "tilt_1"):
        assert 0.01 < np.mean(result.posterior[key] < truth[key]) < 0.99, key

    priors = simulations.priors(chirp_mass=(20, 40), mass_ratio=(0.125, 1), spin=0.99, distance=(100, 4000))
    simulation.generator.waveform_arguments["waveform_approximant"] = "IMRPhenomXAS"
    aligned = sample(build(simulation, priors), priors, tmp_path, 1000)
    assert aligned.log_bayes_factor < result.log_bayes_factor - 15
    spans = [
        aligned.posterior[key].min() < truth[key] < aligned.posterior[key].max()
        for key in ("chirp_mass", "mass_ratio")
    ]
    assert not all(spans)


def only_where(is_kept):
    """Withhold from the sampler the points of the cube that are not kept."""
    return seams.ALLOWED_POINTS.spoiled(lambda allowed, points, cube: allowed & is_kept(points))


def mirrored(snr):
    """A problem whose two orders of the bodies are equally good."""
    simulation = simulate(snr=snr, a_1=0.5, a_2=0.5, tilt_1=1.0, tilt_2=1.0, phi_12=0.0)
    masses = dict(mass_1=Uniform(15, 60), mass_2=Uniform(15, 60), chirp_mass=None, mass_ratio=None)
    nearer = PowerLaw(2, 20, 4000)  # At an SNR of 300 the source is at 74 Mpc.
    return simulation, priors_of(simulation, *EXTRINSIC, luminosity_distance=nearer, **masses)


@pytest.mark.parametrize("snr", [30, 300])
def test_both_orders_of_the_bodies_get_their_share(snr, tmp_path):
    simulation, priors = mirrored(snr)
    result = sample(build(simulation, priors), priors, tmp_path, 1000)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert np.mean(result.posterior["mass_2"] > result.posterior["mass_1"]) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("snr", [30, 300])
def test_a_withheld_order_is_reported(snr, tmp_path):
    simulation, priors = mirrored(snr)
    with only_where(lambda points: points[:, 0] > points[:, 1]):
        assert codes(build(simulation, priors), priors, tmp_path) == {"lost_mirror", "unreachable"}


def test_a_withheld_peak_is_reported(tmp_path, monkeypatch):
    simulation = simulate(snr=40)
    priors = priors_of(simulation, "chirp_mass", "tilt_1", *EXTRINSIC)
    likelihood = build(simulation, priors)
    monkeypatch.setattr(sampler, "LEAST_EFFICIENCY", 0.5)
    shifted = seams.PILOT.spoiled(lambda pilot, cube: replace(pilot, cube=pilot.cube + np.array([0.22, 0])))
    with shifted, only_where(lambda points: points[:, 0] > 0.6):
        assert "lost_peak" in codes(likelihood, priors, tmp_path)


def test_tempering_that_never_settles_is_reported(tmp_path, monkeypatch):
    simulation = simulate()
    priors = priors_of(simulation, "chirp_mass", "phase")
    monkeypatch.setattr(tempering, "ENOUGH_SAMPLES", (np.inf, 0))
    monkeypatch.setattr(tempering, "MOST_REPEATS", 1)
    with pytest.warns(UserWarning, match="still moving"):
        likelihood = build(simulation, priors)
    assert codes(likelihood, priors, tmp_path) == {"ladder_unsettled"}


def test_a_faint_signal_in_a_wide_prior_is_reported(tmp_path, monkeypatch):
    simulation = simulate(snr=4)
    priors = priors_of(simulation, "chirp_mass", *EXTRINSIC)
    monkeypatch.setattr(building, "MOST_NOISE_CELLS", 1)
    with pytest.warns(UserWarning, match="too weak"):
        likelihood = build(simulation, priors)
    assert "signal_too_weak" in codes(likelihood, priors, tmp_path)
