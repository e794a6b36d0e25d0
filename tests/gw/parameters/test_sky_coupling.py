"""A source model whose shape depends on direction, as in tests of anisotropic dispersion."""

import numpy as np
import pytest
from bilby.core.prior import Uniform
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters

from benchmarks import simulations
from bilby_dali.gw.parameters.parameter_map import ParameterMap
from tests.gw.mode_by_mode.setups import assert_agrees, build, grid_sum, priors_of
from tests.gw.parameters.test_distance_coupling import generator_of
from tests.plugin.drop_in import sample


def generator_along(angle):
    def convert(parameters):
        converted, added = convert_to_lal_binary_black_hole_parameters(parameters)
        return converted | {"beta": 3 * np.sin(converted[angle] - simulations.BBH[angle])}, added

    return generator_of(simulations.dephased, convert)


@pytest.mark.parametrize("angle", ["ra", "dec", "psi"])
def test_a_trial_finds_the_angle_that_shapes_the_waveform(angle):
    assert ParameterMap(generator_along(angle), simulations.priors()).shaping_angles == [angle]


def test_psi_does_not_shape_it_through_delta_phase():
    priors = simulations.priors()
    priors["delta_phase"] = priors.pop("phase")
    generator = simulations.waveform_generator("IMRPhenomXAS", 2, 512, 20.0)
    assert ParameterMap(generator, priors).shaping_angles == []


@pytest.mark.slow
@pytest.mark.parametrize("angle", ["dec", "psi"])
def test_the_posterior_matches_a_grid(angle, tmp_path):
    simulation = simulations.simulate(
        simulations.BBH, generator_along(angle), duration=2, sampling_frequency=512
    )
    near = Uniform(simulations.BBH[angle] - 0.3, simulations.BBH[angle] + 0.3)
    priors = priors_of(simulation, "luminosity_distance", "phase", **{angle: near})
    result = sample(build(simulation, priors), priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert_agrees(result, *grid_sum(simulation, priors, **{angle: 50}, phase=90))
