"""Priors on polar angles that pass a pole, against sums of bilby's own likelihood."""

import numpy as np
import pytest
from bilby.core.prior import Gaussian, Uniform

from bilby_dali.gw.parameters.polar import from_extended_cosine, to_extended_cosine
from tests.gw.mode_by_mode.setups import assert_agrees, build, grid_sum, idle_calibration, priors_of, simulate
from tests.plugin.drop_in import sample

ALIGNED = dict(tilt_1=0.0, tilt_2=0.0)


def test_the_extended_cosine_has_an_inverse_and_the_slope_of_the_cosine():
    angles = np.linspace(-7, 10, 2000)
    values = to_extended_cosine(angles)
    assert from_extended_cosine(values) == pytest.approx(angles, abs=1e-7)
    assert np.gradient(values, angles) == pytest.approx(-np.abs(np.sin(angles)), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "azimuth", "is_circular"),
    [
        ("natural", "phase", False),
        ("calibrated", "phase", False),
        ("calibrated", "phase", True),
        ("precessing", "phi_jl", False),
    ],
)
def test_an_inclination_through_zero_matches_a_grid(form, azimuth, is_circular, tmp_path):
    spins = {} if form == "precessing" else ALIGNED
    simulation = simulate(
        "IMRPhenomXP" if form == "precessing" else "IMRPhenomXHM", 14, theta_jn=-0.5, **spins
    )
    centre = simulation.injection[azimuth]
    ends = (0, 2 * np.pi) if is_circular else (centre - 0.6, centre + 0.6)
    priors = priors_of(simulation, theta_jn=Gaussian(0.0, 0.4), **{azimuth: Uniform(*ends)})
    expected = grid_sum(simulation, priors, theta_jn=(-1.0, 1.0, 20), **{azimuth: 110 if is_circular else 24})
    priors.update(idle_calibration(simulation) if form == "calibrated" else {})
    result = sample(build(simulation, priors), priors, tmp_path, correct=False)
    assert result.meta_data["dali"]["efficiency"] > 0.98
    assert_agrees(result, *expected)


@pytest.mark.slow
@pytest.mark.parametrize("spins", [ALIGNED, {}], ids=["natural", "mode by mode"])
def test_a_declination_past_the_pole_matches_a_grid(spins, tmp_path):
    simulation = simulate(snr=8, dec=-1.65, ra=1.4, **spins)
    priors = priors_of(simulation, dec=Gaussian(-1.55, 0.1), ra=Uniform(1.0, 1.8))
    expected = grid_sum(simulation, priors, dec=(-2.0, -1.1, 90), ra=12)
    assert_agrees(sample(build(simulation, priors), priors, tmp_path, correct=False), *expected)
