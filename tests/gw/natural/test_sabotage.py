"""A spoiled build must end corrected and right, or unreliable, and never good."""

import warnings

import numpy as np
import pytest

from benchmarks.measure import analyse, distances, sample
from benchmarks.simulations import BBH, priors, simulate
from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.gw.natural import build

pytestmark = pytest.mark.slow
WRONG = dict(chirp_mass=21.0, mass_ratio=0.2, chi_1=0.8, chi_2=0.8)


def spoiled(simulation, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        likelihood = DALIGravitationalWaveTransient(
            simulation.interferometers, simulation.generator, priors=priors(), **options
        )
        return sample(likelihood, priors(), correct="auto", nsamples=1500, max_exact_calls=5000)


def assert_not_fooled(result, healthy):
    verdict = result.meta_data["dali"]["verdict"]
    assert verdict != "good"
    if verdict == "corrected":
        assert (
            max(distances(result.posterior, healthy.posterior, healthy.search_parameter_keys).values()) < 0.2
        )
        assert result.log_bayes_factor == pytest.approx(healthy.log_bayes_factor, abs=0.6)


@pytest.fixture(scope="module")
def simulation():
    return simulate(snr=20)


@pytest.fixture(scope="module")
def healthy(simulation):
    return analyse(simulation.interferometers, simulation.generator, priors()).result


def test_a_wrong_expansion_point_is_recovered_from(simulation, healthy):
    result = spoiled(simulation, fiducial_parameters=WRONG)
    assert result.meta_data["dali"]["verdict"] == "corrected"
    assert "far from the signal" in result.meta_data["dali"]["reason"]
    assert_not_fooled(result, healthy)


def restrict_final_cover(monkeypatch, choose):
    """Let the build search in full, and then fit its last patches to only what `choose` leaves."""
    expand = build._Builder._expand

    def restricted(self, points, known, order, tolerance):
        if tolerance * self.snr < 1.01 * build._FINAL_ERROR:
            points = choose(points)
            known = self.waveforms.stencil(points[:1])
        return expand(self, points, known, order, tolerance)

    monkeypatch.setattr(build._Builder, "_expand", restricted)


@pytest.mark.parametrize("scale", [0.01, 0.3])
def test_a_tiny_stencil(simulation, healthy, monkeypatch, scale):
    restrict_final_cover(
        monkeypatch, lambda points: points.mean(axis=0) + scale * (points - points.mean(axis=0))
    )
    assert_not_fooled(spoiled(simulation), healthy)


def test_a_withheld_mode(monkeypatch):
    # Two signals of equal strength, apart in mass and time, make two modes of comparable weight.
    simulation = simulate(BBH | dict(chirp_mass=22.0, chi_1=0.0), snr=16)
    other = simulate(BBH | dict(chirp_mass=38.0, chi_1=0.0, geocent_time=BBH["geocent_time"] - 0.1), snr=16)
    noise = simulate(snr=0)
    for ifo, second, silent in zip(*(s.interferometers for s in (simulation, other, noise)), strict=True):
        ifo.strain_data.frequency_domain_strain += (
            second.frequency_domain_strain - 2 * silent.frequency_domain_strain
        )
    healthy = analyse(simulation.interferometers, simulation.generator, priors()).result
    assert healthy.meta_data["dali"]["verdict"] == "good"
    assert 0.02 < np.mean(healthy.posterior.chirp_mass > 30) < 0.98
    restrict_final_cover(monkeypatch, lambda points: points[points[:, 0] < 30])
    assert spoiled(simulation).meta_data["dali"]["verdict"] == "unreliable"
