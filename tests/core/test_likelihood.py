import pickle
from functools import partial

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Constraint, Gaussian, Uniform
from scipy.stats import multivariate_normal

from bilby_dali import DALILikelihood
from bilby_dali.core.fisher import SingularFisherWarning

X = np.linspace(0, 2, 40)
PRIORS = {name: Uniform(-3, 3) for name in "abc"}
POINT = dict(a=0.7, b=-0.4, c=0.2)
NOISE = np.random.default_rng(0).normal(size=len(X))
COVARIANCE = 0.01 * 0.6 ** np.abs(np.subtract.outer(range(len(X)), range(len(X))))


def polynomial(a, b, c, degree):
    return (a + b * X) ** degree + c * np.sin(3 * X) + (a * X**2 - c) ** degree


def decay(a, b, c):
    return a * np.exp(b * X) + np.sin(c * X)


def draws(count, scale=3):
    return dict(zip("abc", np.random.default_rng(1).uniform(-scale, scale, (3, count)), strict=True))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_each_order_is_exact_for_a_polynomial_of_that_order(order):
    model = partial(polynomial, degree=order)
    data = model(**POINT) + 0.1 * NOISE
    likelihood = DALILikelihood(data, model, COVARIANCE, PRIORS, POINT, order)
    points = pd.DataFrame(draws(20, scale=1))
    expected = [
        multivariate_normal(model(**row), COVARIANCE).logpdf(data) for row in points.to_dict("records")
    ]
    np.testing.assert_allclose(
        likelihood.log_likelihood_batch(points), expected, rtol=1e-4 if order > 3 else 1e-6
    )
    assert likelihood.log_likelihood(dict(points.iloc[0])) == pytest.approx(expected[0], rel=1e-4)
    assert likelihood.exact_log_likelihood(dict(points.iloc[0])) == pytest.approx(expected[0], rel=1e-10)
    if order > 1:
        assert not np.allclose(
            likelihood.truncated(order - 1).log_likelihood_batch(points), expected, rtol=0.01
        )


def test_the_gram_form_equals_the_six_terms_of_the_paper():
    likelihood = DALILikelihood(NOISE, decay, 0.1, PRIORS, POINT, 3, average_noise=True)
    a, b, c = POINT.values()
    growth = np.exp(b * X) / 0.1
    first = np.array([growth, a * X * growth, X * np.cos(c * X) / 0.1])
    second, third = np.zeros((3, 3, len(X))), np.zeros((3, 3, 3, len(X)))
    second[0, 1] = second[1, 0] = X * growth
    second[1, 1], second[2, 2] = a * X**2 * growth, -(X**2) * np.sin(c * X) / 0.1
    third[0, 1, 1] = third[1, 0, 1] = third[1, 1, 0] = X**2 * growth
    third[1, 1, 1], third[2, 2, 2] = a * X**3 * growth, -(X**3) * np.cos(c * X) / 0.1
    derivatives = {1: first, 2: second, 3: third}
    terms = {(1, 1): 1 / 2, (2, 1): 1 / 2, (2, 2): 1 / 8, (1, 3): 1 / 6, (3, 2): 1 / 12, (3, 3): 1 / 72}
    offset, total = np.array([0.3, -0.5, 0.4]), 0.0
    for (left, right), weight in terms.items():
        tensor = np.tensordot(derivatives[left], derivatives[right], axes=(-1, -1))
        found = likelihood.expansion.tensor(left, right)
        np.testing.assert_allclose(found, tensor, atol=1e-4 * np.abs(tensor).max())
        for _ in range(left + right):
            tensor = tensor @ offset
        total -= weight * tensor
    moved = {name: POINT[name] + step for name, step in zip("abc", offset, strict=True)}
    assert likelihood.log_likelihood(moved) - likelihood.log_likelihood(POINT) == pytest.approx(
        total, rel=1e-4
    )


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_likelihood_is_bounded_above(order):
    likelihood = DALILikelihood(decay(**POINT) + 0.1 * NOISE, decay, 0.1, PRIORS, POINT, order)
    perfect_fit = -len(X) * np.log(0.1 * np.sqrt(2 * np.pi))
    for scale in (1, 1e2, 1e6):
        assert np.all(likelihood.log_likelihood_batch(draws(5000, scale)) < perfect_fit)


def test_a_straight_line_has_the_textbook_fit_and_errors():
    sigma = 0.1 + 0.2 * X
    data = 1e7 + 2 * X + sigma * NOISE
    priors = dict(
        slope=Gaussian(0, 10), intercept=Uniform(1e7 - 9, 1e7 + 9), total=Constraint(0, 1), bend=0.0
    )
    likelihood = DALILikelihood(
        data, lambda slope, intercept, bend: intercept + slope * X + bend, sigma, priors
    )
    best, covariance = np.polyfit(X, data - 1e7, 1, w=1 / sigma, cov="unscaled")
    point, expansion = likelihood.fiducial_parameters, likelihood.expansion
    np.testing.assert_allclose([point["slope"], point["intercept"] - 1e7], best, atol=0.01)
    np.testing.assert_allclose(expansion.covariance, covariance, rtol=1e-3)
    assert list(expansion.fisher_matrix.index) == list(expansion.covariance) == ["slope", "intercept"]
    correlation = abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert expansion.condition_number == pytest.approx((1 + correlation) / (1 - correlation), rel=1e-3)


def test_a_singular_matrix_names_each_degeneracy_and_spares_the_rest():
    def model(a, b, c, unused):
        return np.exp(0.1 * (a + 2 * b)) * X + c

    with pytest.warns(SingularFisherWarning, match="a - 0.5 b"):
        likelihood = DALILikelihood(
            X, model, 0.1, PRIORS | {"unused": Uniform(0, 1)}, POINT | {"unused": 0.5}
        )
    expansion = likelihood.expansion
    assert sorted(expansion.degeneracies) == ["a - 0.5 b", "unused"]
    assert expansion.condition_number == expansion.covariance.loc["a", "a"] == np.inf
    assert expansion.covariance.loc["c", "c"] == pytest.approx(0.01 * np.mean(X**2) / np.var(X) / len(X))
    assert np.isfinite(expansion.covariance_with_prior).all(axis=None)


def test_a_periodic_parameter_crosses_its_boundary():
    priors = dict(phase=Uniform(0, 2 * np.pi, boundary="periodic"))
    likelihood = DALILikelihood(np.sin(5 * X + 0.01), lambda phase: np.sin(5 * X + phase), 0.2, priors)
    across = dict(phase=2 * np.pi - 0.05)
    assert likelihood.log_likelihood(across) == pytest.approx(
        likelihood.exact_log_likelihood(across), abs=1e-3
    )


def test_a_second_mode_is_reported():
    with pytest.warns(UserWarning, match="fits about as well"):
        DALILikelihood(X, lambda a: np.cos(a) * 2 * X, 0.05, dict(a=Uniform(-2, 2)), order=1)


def test_it_survives_pickling():
    likelihood = DALILikelihood(decay(**POINT), decay, 0.1, PRIORS, POINT)
    copy = pickle.loads(pickle.dumps(likelihood))
    assert copy.log_likelihood(dict(a=1, b=0, c=0)) == likelihood.log_likelihood(dict(a=1, b=0, c=0))
    assert copy.meta_data == likelihood.meta_data != likelihood.truncated(2).meta_data


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(sigma=np.ones(3)), "sigma has shape"),
        (dict(sigma=0), "must be positive"),
        (dict(sigma=np.ones((len(X), len(X)))), "not positive definite"),
        (dict(sigma=np.triu(COVARIANCE)), "not symmetric"),
        (dict(data=X * np.nan), "NaN"),
        (dict(data=X * 1j), "must be real"),
        (dict(model=lambda x, a, b, c: x), "functools.partial"),
        (dict(model=lambda a, b, c: X[1:]), "data's shape"),
        (dict(model=lambda a, b, c: X * np.nan), "not finite"),
        (dict(fiducial_parameters=dict(d=1)), "has d"),
        (dict(priors=POINT), "fix every parameter"),
        (dict(order=0), "order must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        DALILikelihood(**dict(data=X, model=decay, sigma=0.1, priors=PRIORS) | change)


@pytest.mark.slow
def test_the_dali_sampler_gives_the_posterior_and_evidence_of_a_grid(tmp_path):
    model = partial(decay, c=0)
    priors, data = dict(a=Uniform(0, 3), b=Uniform(-3, 1)), model(0.7, -0.4) + 0.3 * NOISE
    likelihood = DALILikelihood(data, model, 0.3, priors)
    result = bilby.run_sampler(
        likelihood, priors, sampler="dali", nsamples=3000, seed=1, correct=True, outdir=tmp_path
    )
    a, b = np.meshgrid(np.linspace(0, 3, 300), np.linspace(-3, 1, 300))
    density = np.exp(-np.sum((model(a[..., None], b[..., None]) - data) ** 2, axis=-1) / 0.18)
    assert result.log_evidence == pytest.approx(np.log(density.mean() / (0.18 * np.pi) ** 20), abs=0.1)
    mean = np.average(b, weights=density)
    width = np.sqrt(np.average((b - mean) ** 2, weights=density))
    assert result.posterior["b"].mean() == pytest.approx(mean, abs=0.1 * width)
    assert result.posterior["b"].std() == pytest.approx(width, rel=0.08)
