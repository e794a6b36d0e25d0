"""Priors whose bilby classes mislead on arrays come back from a flat likelihood as bilby draws them."""

import bilby
import numpy as np
import pytest
from bilby.core import prior as core
from scipy.stats import ks_2samp

from benchmarks.generated.prior_classes import sky_map_priors
from benchmarks.measure import sample
from tests.sampling.toys import Toy


def mixture(folder):
    dist = core.MultivariateGaussianDist(
        ["x", "y"],
        nmodes=2,
        mus=[[-1, 0], [2, 1]],
        sigmas=[[1, 1], [0.5, 1]],
        weights=[1, 4],
        bounds=[(-2, 5), (0, 5)],
    )
    return {key: core.MultivariateGaussian(dist, key) for key in dist.names}


def sky_map(folder):
    pytest.importorskip("healpy")
    return sky_map_priors(np.random.default_rng(1), folder)


def symmetric(folder):
    return {"x": core.SymmetricLogUniform(0.1, 5), "y": core.Uniform(0, 1)}


@pytest.mark.parametrize("make", [mixture, sky_map, symmetric])
def test_the_prior_comes_back(make, tmp_path):
    priors = core.PriorDict(make(tmp_path))
    result = sample(Toy(lambda parameters: 0.0 * next(iter(parameters.values()))), priors, nsamples=2000)
    bilby.core.utils.random.seed(1)
    # bilby keeps a mixture's weights when it rejects a draw, so its bounds are applied here.
    drawn = np.array([draw(priors) for _ in range(3000)])
    inside = np.all(
        [within(priors[key], column) for key, column in zip(priors, drawn.T, strict=True)], axis=0
    )
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_evidence == pytest.approx(0, abs=0.05)
    for key, column in zip(priors, drawn[inside].T, strict=True):
        assert ks_2samp(result.posterior[key], column).statistic < 0.07, key


def draw(priors):
    """One point, as nested sampling makes it."""
    values = priors.rescale(list(priors), bilby.core.utils.random.rng.random(len(priors)))
    return np.hstack([np.ravel(value) for value in values])


def within(prior, values):
    return (np.abs(values) if isinstance(prior, core.SymmetricLogUniform) else values) >= prior.minimum
