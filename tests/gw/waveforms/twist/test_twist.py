"""The harmonics from one edge-on view give the generator's own waveform at any other view."""

import numpy as np
import pytest
from bilby.core.prior import Uniform

from benchmarks import simulations
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.setup import Setup
from bilby_dali.gw.waveforms.selection import choose_model, is_accurate, origins, twist_errors
from tests.gw.mode_by_mode.setups import simulate, wide_priors


def chosen(simulation, priors):
    setup = Setup(Observation.from_interferometers(simulation.interferometers), simulation.generator, priors)
    prior = setup.parameter_map.prior
    return choose_model(
        setup,
        setup.observation,
        prior.as_samples(prior.draw(5, np.random.default_rng(1))),
        origins(setup),
    )


@pytest.mark.parametrize(
    ("approximant", "arguments", "modes"),
    [
        ("IMRPhenomXPHM", {}, 5),
        ("IMRPhenomXPHM", {"PhenomXPrecVersion": 320}, 5),
        ("IMRPhenomXPHM", {"reference_frequency": 50.0, "mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}, 2),
        ("IMRPhenomXP", {"reference_frequency": 11.0}, 1),
        ("IMRPhenomPv2", {}, 1),
    ],
)
def test_a_twisted_model_is_followed(approximant, arguments, modes):
    simulation = simulate(approximant)
    simulation.generator.waveform_arguments |= arguments
    origin, model, error = chosen(simulation, wide_priors())
    assert (origin, len(model.modes)) == ("sequence", modes)
    assert is_accurate(error, 25) if modes > 1 else error < 5e-4


@pytest.mark.parametrize(
    "approximant", ["IMRPhenomPv2_NRTidal", "IMRPhenomPv2_NRTidalv2", "IMRPhenomXP_NRTidalv2"]
)
def test_a_tidal_model_is_followed(approximant):
    injection = simulations.PRECESSING | dict(chirp_mass=1.2, mass_ratio=0.9, lambda_1=300.0, lambda_2=600.0)
    simulation = simulations.simulate(injection, approximant, duration=8, minimum_frequency=70.0)
    spins = simulations.precessing_spins() | {"a_1": Uniform(0, 0.4), "a_2": Uniform(0, 0.4)}
    origin, _, error = chosen(simulation, simulations.priors((1.19, 1.21), (0.5, 1), tides=True, **spins))
    assert origin == "sequence"
    assert error < 5e-4


@pytest.mark.parametrize("approximant", ["IMRPhenomXO4a", "IMRPhenomXPNR"])
def test_an_antisymmetric_mode_is_followed(approximant):
    simulation = simulate(approximant)
    origin, model, error = chosen(simulation, wide_priors())
    assert (origin, len(model.harmonics.modes)) == ("sequence with asymmetry", 6)
    assert is_accurate(error, 20)


@pytest.mark.parametrize("theta_jn", [(0, 0.4), (0.4, np.pi - 0.4), (np.pi - 0.4, np.pi)])
@pytest.mark.parametrize(("mass_ratio", "reference_frequency"), [((0.3, 1), 20.0), ((1, 3), 37.3)])
def test_an_antisymmetric_mode_is_followed_from_every_side(theta_jn, mass_ratio, reference_frequency):
    """With lalsuite 7 its phase depends on the view, and most sharply near the poles."""
    simulation, priors = simulate("IMRPhenomXO4a"), wide_priors()
    simulation.generator.waveform_arguments["reference_frequency"] = reference_frequency
    priors.update(theta_jn=Uniform(*theta_jn), mass_ratio=Uniform(*mass_ratio))
    _, model, _ = chosen(simulation, priors)
    setup = Setup(Observation.from_interferometers(simulation.interferometers), simulation.generator, priors)
    prior = setup.parameter_map.prior
    points = prior.as_samples(prior.draw(20, np.random.default_rng(2)))
    errors = twist_errors(setup, setup.observation, model, points)
    assert np.median(errors) < 0.01
    assert errors.max() < 0.04
