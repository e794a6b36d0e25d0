"""The cube's coordinates, against draws of the usual spin prior."""

import numpy as np

from benchmarks import simulations
from bilby_dali.gw.mode_by_mode.sampler.cube import IntrinsicCube
from bilby_dali.gw.parameters.parameter_map import ParameterMap


def test_the_usual_spin_prior_is_nearly_flat_even_at_small_spins():
    priors = simulations.priors(**simulations.precessing_spins())
    cube = IntrinsicCube(
        ParameterMap(simulations.waveform_generator("IMRPhenomXP", 4, 1024, 20.0, False), priors)
    )
    samples = priors.sample(200_000)
    points = cube.from_parameters(samples)
    for key, values in cube.to_parameters(points)[0].items():
        np.testing.assert_allclose(values, samples[key], atol=1e-5)
    spin = points[:, [cube.keys.index("a_1"), cube.keys.index("tilt_1")]]
    density, *_ = np.histogram2d(*spin.T, bins=(201, 20), range=[[0, 1], [0, 1]], density=True)
    # A proposal thins out toward the face of no in-plane spin, so the prior must not pile up there.
    assert density[:, 0].max() < 3
