import numpy as np
import pytest

from bilby_dali.core import gram
from bilby_dali.core.box import Box
from bilby_dali.core.derivatives import DerivativeWarning, differentiate
from bilby_dali.core.series import Series

X = np.linspace(0, 1, 300)
SHAPES = np.array([X, X + 1e-3 * X**2, np.cos(3 * X)])


def expand(function, order, lower=-1.0, upper=1.0, width=0.5):
    seen = []

    def model(offsets):
        seen.extend(offsets)
        return function(offsets)

    box = Box(*(np.broadcast_to(part, 3).astype(float) for part in (lower, upper, width)))
    return Series(names=("a", "b", "c"), **differentiate(model, box, order, [np.sin(X)])), np.array(seen)


def exponential(offsets):
    return 10 * np.exp(offsets @ SHAPES)


def third_derivatives_with_first():
    return 100 * np.einsum("ax,bx,cx,dx->abcd", *[SHAPES] * 4)


def test_tensors_match_a_closed_form():
    series, seen = expand(exponential, 3)
    np.testing.assert_allclose(series.fisher_matrix, 100 * SHAPES @ SHAPES.T, rtol=1e-8)
    np.testing.assert_allclose(series.tensor(3, 1), third_derivatives_with_first(), rtol=1e-4)
    assert series.calls == len(seen)


@pytest.mark.parametrize(
    ("lower", "upper"), [([0, -1, -1], 1), ([0, 0, -1], 1), ([0, -1, 0], [1, 0, 1]), ([-1e-4, -1, -1], 1)]
)
def test_steps_stay_inside_faces_and_corners(lower, upper):
    series, seen = expand(exponential, 3, lower, upper)
    assert np.all((seen >= lower) & (seen <= upper))
    np.testing.assert_allclose(series.tensor(3, 1), third_derivatives_with_first(), rtol=2e-3)


def test_a_curved_edge_that_only_the_model_knows():
    def model(offsets):
        inside = offsets[:, 0] >= 0.01 * offsets[:, 2] ** 2 - 1e-13
        return exponential(offsets) if inside.all() else None

    series, _ = expand(model, 2, lower=[0, -1, -1])
    expected = 100 * np.einsum("ax,bx,cx->abc", *[SHAPES] * 3)
    np.testing.assert_allclose(series.tensor(2, 1), expected, rtol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_steps_follow_each_parameters_units(scale):
    units = np.array([scale, 1, 1 / scale])
    series, _ = expand(lambda offsets: exponential(offsets / units), 2, -units, units, units / 2)
    np.testing.assert_allclose(
        series.fisher_matrix * np.outer(units, units), 100 * SHAPES @ SHAPES.T, rtol=1e-7
    )


def test_an_oscillation_far_finer_than_the_prior():
    series, _ = expand(lambda offsets: np.sin(1e7 * offsets @ SHAPES + 40 * X), 1)
    slopes = 1e7 * SHAPES * np.cos(40 * X)
    np.testing.assert_allclose(
        series.covariance, np.linalg.pinv(slopes.T) @ np.linalg.pinv(slopes), rtol=1e-3
    )


@pytest.mark.parametrize("noise", [1e-8, 1e-6])
def test_the_error_estimate_follows_the_true_error(noise):
    rng = np.random.default_rng(1)
    series, _ = expand(
        lambda offsets: exponential(offsets) + noise * rng.normal(size=(len(offsets), len(X))), 2
    )
    exact, _ = expand(exponential, 2)
    offsets = exact.draw_offsets(50, rng)
    true = np.std(series.products(offsets)[0] - exact.products(offsets)[0]) / np.linalg.norm(np.sin(X))
    assert true < 10 * series.derivative_error.sum() < 0.5


@pytest.mark.parametrize("seed", range(10))
def test_noise_of_one_shape_as_from_a_rounded_phase_is_not_taken_for_a_kink(seed):
    rng = np.random.default_rng(seed)
    series, _ = expand(
        lambda offsets: exponential(offsets) * (1 + 1e-10 * rng.normal(size=(len(offsets), 1))), 3
    )
    assert series.derivative_error.max() < 0.03
    np.testing.assert_allclose(series.tensor(3, 1), third_derivatives_with_first(), rtol=0.03)


def test_a_model_with_no_derivative_warns():
    with pytest.warns(DerivativeWarning, match="not smooth"):
        expand(lambda offsets: exponential(offsets) + 30 * np.sqrt(offsets[:, :1]) * X**3, 2, [0, -1, -1])


def test_a_model_that_fails_all_around_is_refused():
    with pytest.raises(ValueError, match="right beside"):
        expand(lambda offsets: None if offsets.any() else exponential(offsets), 1)
    with pytest.raises(ValueError, match="at the expansion point"):
        expand(lambda offsets: np.nan * exponential(offsets), 1)


def test_vectors_too_long_for_memory_give_the_same_series(monkeypatch):
    expected, _ = expand(exponential, 3)
    monkeypatch.setattr(gram, "MEMORY_LIMIT", 40_000)
    series, _ = expand(exponential, 3)
    np.testing.assert_allclose(series.tensor(2, 2), expected.tensor(2, 2), rtol=1e-6)
