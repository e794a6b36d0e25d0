"""A problem that brings its own sampler, its own correction, or a shortcut to the exact likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from bilby.core.likelihood import JointLikelihood

import bilby_dali
from benchmarks.measure import sample
from bilby_dali.checking.exact import ExactPool
from bilby_dali.checking.reasons import Reason
from bilby_dali.sampling.posterior import Posterior
from bilby_dali.sampling.priors import VectorPrior
from bilby_dali.sampling.problem import Problem
from tests.sampling.toys import Gaussian, Ordinary, Toy, box

UNIT, NEAR, FAR = Gaussian([0], 1), Gaussian([0.5], 1), Gaussian([4], 1)


def direct(density, count, rng, repeats=1, **fields):
    points = rng.permutation(
        np.repeat(rng.normal(density.means, density.widths, (count // repeats, 1)), repeats, 0)
    )
    return Posterior(points, density({"x0": points[:, 0]}), -np.log(20), 0.01, count / repeats, **fields)


def with_problem(exact, approximate=UNIT, **methods):
    toy = Toy(approximate, exact)
    toy.sampling_problem = lambda priors: type("Own", (Problem,), methods)(toy, VectorPrior(priors))
    return toy


def run(toy, **options):
    result = sample(toy, box(1), **{"correct": "auto", "nsamples": 4000} | options)
    return result, result.meta_data["dali"]


def test_weights_are_against_what_the_samples_follow_and_repeats_cost_one_call():
    toy = with_problem(NEAR, FAR, sample=lambda _, count, rng, allowance: direct(UNIT, count, rng, repeats=4))
    result, report = run(toy)
    assert (report["verdict"], report["correction"]) == ("corrected", "reweighting")
    assert NEAR.distance(result.posterior) < 0.07
    assert 500 < report["effective_sample_size"] < 1000
    assert report["exact_calls"] <= 1300


def test_samples_that_are_already_exact_are_not_weighted_again():
    def own(_, count, rng, allowance):
        assert allowance.may_correct
        return direct(FAR, count, rng, correction="direct draws", exact_calls=77)

    result, report = run(with_problem(FAR, sample=own), correct=True)
    assert (report["verdict"], report["correction"], report["exact_calls"]) == (
        "corrected",
        "direct draws",
        77,
    )
    assert FAR.distance(result.posterior) < 0.03


def test_an_own_correction_replaces_tempered_smc_and_may_fail():
    def own(_, start, count, rng, allowance):
        if allowance.max_exact_calls < count:
            return replace(start, failure_reasons=(Reason.CORRECTION_UNFINISHED(share=0, calls=0),))
        return direct(FAR, count, rng, correction="direct draws")

    result, report = run(with_problem(FAR, sample_exact=own))
    assert report["correction"] == "direct draws"
    assert FAR.distance(result.posterior) < 0.03
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        assert set(run(with_problem(FAR, sample_exact=own), max_exact_calls=500)[1]["reasons"]) == {
            "correction_unfinished"
        }


def test_a_shortcut_that_repeats_the_polynomials_error_does_not_fool_the_check():
    result, report = run(
        with_problem(NEAR, shortcut=lambda problem, points, workers: problem.approximate(points))
    )
    assert report["verdict"] == "corrected"
    assert NEAR.distance(result.posterior) < 0.04


@pytest.mark.parametrize(
    ("wrong", "error", "is_used"), [(0, 0, True), (2, 0.05, True), (2, 0.5, False), (30, 0.05, False)]
)
def test_a_shortcut_may_be_slightly_off_only_where_exact_values_replace_it(wrong, error, is_used):
    def shortcut(problem, points, workers):
        return problem.exact(points) + error * (np.arange(len(points)) >= len(points) - wrong)

    problem = Problem.of(with_problem(UNIT, shortcut=shortcut), box(1))
    points = np.random.default_rng(0).normal(size=(300, 1))
    with ExactPool(problem, 1) as pool:
        weighed = pool.weigh_quickly(points, problem.approximate(points))
    assert (weighed is not None) == is_used
    if is_used:
        np.testing.assert_array_equal(weighed.exact, problem.exact(points))


def test_points_that_a_shortcut_cannot_do_go_to_the_exact_likelihood():
    def exact(parameters):
        return UNIT(parameters) + 3 * (parameters["x0"] > 1)

    def shortcut(problem, points, workers):
        return np.where(points[:, 0] > 1, np.nan, problem.approximate(points))

    with pytest.warns(bilby_dali.UnreliableResultWarning):
        assert set(run(with_problem(exact, shortcut=shortcut), correct=False)[1]["reasons"]) == {"inexact"}


@pytest.mark.parametrize("other", [1.0, 7.0])
def test_a_joint_likelihood_with_a_part_that_has_its_own_sampler(other):
    toy = with_problem(UNIT, sample=lambda _, count, rng, allowance: direct(UNIT, count, rng))
    result, report = run(JointLikelihood(toy, Ordinary(Gaussian([other], 1))))
    assert report["verdict"] == "good"
    assert Gaussian([other / 2], 0.5**0.5).distance(result.posterior) < 0.04
    assert result.log_evidence == pytest.approx(Gaussian([0], 2**0.5)({"x0": other}) - np.log(20), abs=0.06)
