"""A source model whose shape depends on distance."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform
from scipy.special import logsumexp

from benchmarks import simulations
from bilby_dali.gw.parameters.parameter_map import ParameterMap
from tests.gw.mode_by_mode.setups import assert_agrees, build, priors_of
from tests.plugin.drop_in import sample

DISTANCE = "luminosity_distance"


def generator_of(model, conversion=None):
    arguments = dict(waveform_approximant="IMRPhenomXAS", reference_frequency=20.0, minimum_frequency=20.0)
    return bilby.gw.WaveformGenerator(
        2,
        512,
        frequency_domain_source_model=model,
        parameter_conversion=conversion,
        waveform_arguments=arguments,
    )


def gathered_on_the_way(parameters):
    converted, added = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(parameters)
    return converted | {"beta": converted["rate"] * converted[DISTANCE] / 1400}, added


@pytest.mark.parametrize(
    ("generator", "name", "is_intrinsic"),
    [
        (generator_of(simulations.dephased), "beta", False),
        (generator_of(simulations.dispersed), "beta", True),
        (generator_of(simulations.dephased, gathered_on_the_way), "rate", True),
    ],
)
def test_a_trial_finds_whether_distance_is_intrinsic(generator, name, is_intrinsic):
    parameter_map = ParameterMap(generator, simulations.priors(**{name: Uniform(-1, 1)}))
    assert (DISTANCE in parameter_map.intrinsic_keys) == is_intrinsic


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generator", "name"),
    [
        (generator_of(simulations.dispersed), "beta"),
        (generator_of(simulations.dephased, gathered_on_the_way), "rate"),
    ],
)
def test_the_posterior_matches_a_grid(generator, name, tmp_path):
    simulation = simulations.simulate(
        simulations.BBH | {name: 1.0}, generator, duration=2, sampling_frequency=512
    )
    priors = priors_of(simulation, DISTANCE, **{name: Uniform(-2, 4)})
    result = sample(build(simulation, priors), priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"

    axes = {DISTANCE: np.linspace(1000, 2400, 36), name: np.linspace(0.4, 1.8, 50)}
    grid, exact = np.meshgrid(*axes.values()), simulation.exact()
    points = [dict(zip(axes, values, strict=True)) for values in zip(*map(np.ravel, grid), strict=True)]
    terms = np.array([exact.log_likelihood_ratio(simulation.injection | point) for point in points])
    terms += sum(
        priors[key].ln_prob(values.ravel()) + np.log(np.diff(axes[key])[0])
        for key, values in zip(axes, grid, strict=True)
    )
    weights, moments = np.exp(terms - logsumexp(terms)), {}
    for key, values in zip(axes, map(np.ravel, grid), strict=True):
        moments[key] = weights @ values, np.sqrt(weights @ (values - weights @ values) ** 2)
    assert_agrees(result, logsumexp(terms), moments)


def test_marginalising_such_a_distance_is_refused():
    generator = generator_of(simulations.dispersed)
    simulation = simulations.simulate(
        simulations.BBH | {"beta": 1.0}, generator, duration=2, sampling_frequency=512
    )
    with pytest.raises(NotImplementedError, match="distance_marginalization=False"):
        build(simulation, priors_of(simulation, DISTANCE, "phase"), distance_marginalization=True)
