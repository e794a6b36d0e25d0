"""The audit on likelihoods with closed forms, and its reading of the user's priors."""

import ast
import copy
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core import prior as core

import bilby_dali
from benchmarks.measure import sample
from bilby_dali.checking.audit.user_prior import UserPrior
from bilby_dali.sampling.problem import Problem
from bilby_dali.sampling.reach import Ration
from tests.sampling.toys import Gaussian, Toy, box

PEAK = Gaussian([0, 0], 1)


def flat(parameters):
    return 0 * parameters["x0"]


def with_problem(toy, **members):
    kind = type("Spoiled", (Problem,), members)
    toy.sampling_problem = lambda priors: kind(toy, Problem.of(Toy(flat), priors).prior)
    return toy


def report_of(toy, priors, **options):
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        return sample(toy, priors, nsamples=1000, **options).meta_data["dali"]


def test_a_region_where_only_the_approximation_vanishes_is_a_hole():
    toy = Toy(lambda p: np.where(p["x0"] > 1, -np.inf, PEAK(p)), PEAK)
    report = report_of(toy, box(2))
    assert report["codes"] == ["unreachable"]
    assert "x0 = " in report["reason"]
    assert 0 < report["audit_calls"]["exact"] <= Ration().exact


@pytest.mark.parametrize("fails", [False, True])
def test_a_region_where_the_exact_likelihood_vanishes_too_is_none(fails):
    def cut(parameters):
        return np.where(parameters["x0"] > 1, -np.inf, PEAK(parameters))

    def failing(parameters):
        if parameters["x0"] > 1:
            raise RuntimeError("Input domain error")
        return PEAK(parameters)

    assert (
        sample(Toy(cut, failing if fails else cut), box(2), nsamples=1000).meta_data["dali"]["verdict"]
        == "good"
    )


def test_a_class_of_priors_with_its_own_density_is_noticed():
    class Tilted(core.PriorDict):
        def ln_prob(self, sample, axis=None):
            return super().ln_prob(sample, axis) + sample["x0"] / 2

    assert "wrong_prior" in report_of(Toy(PEAK), Tilted(dict(box(2))))["codes"]


def test_a_class_of_priors_with_its_own_constraint_is_obeyed():
    class Ordered(core.PriorDict):
        def evaluate_constraints(self, sample):
            return sample["x0"] > sample["x1"]

    result = sample(Toy(PEAK), Ordered(dict(box(2))), nsamples=1000)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert (result.posterior["x0"] > result.posterior["x1"]).all()


@pytest.mark.parametrize("likelihood", [PEAK, flat], ids=["peaked", "flat"])
@pytest.mark.parametrize("change", [lambda x: 0.7 * x, np.abs], ids=["narrow", "one-sided"])
def test_samples_that_do_not_follow_their_weights_are_unbalanced(likelihood, change):
    def spoiled(problem, count, rng, allowance):
        posterior = Problem.sample(problem, count, rng, allowance)
        points = np.column_stack([posterior.points[:, 0], change(posterior.points[:, 1])])
        return replace(posterior, points=points, log_likelihood=problem.approximate(points))

    report = report_of(with_problem(Toy(likelihood), sample=spoiled), box(2))
    assert report["codes"] == ["unbalanced"]
    assert "samples of x1 drift" in report["reason"]


def test_an_evidence_that_is_not_the_mean_likelihood():
    def spoiled(problem, count, rng, allowance):
        posterior = Problem.sample(problem, count, rng, allowance)
        return replace(posterior, log_evidence=posterior.log_evidence + 0.3)

    assert report_of(with_problem(Toy(flat), sample=spoiled), box(2))["codes"] == ["wrong_normalisation"]


def test_a_ration_is_kept():
    ration = Ration(weighed=50, approximate=0, exact=4)
    toy = with_problem(Toy(lambda p: np.where(p["x0"] > 0, -np.inf, PEAK(p)), PEAK), audit_ration=ration)
    calls = report_of(toy, box(2))["audit_calls"]
    assert all(count <= getattr(ration, kind) for kind, count in calls.items())


@pytest.mark.slow
def test_correct_holds_a_result_to_its_priors():
    result = sample(Toy(PEAK), box(2), nsamples=1000)
    result.priors["x0"] = core.Uniform(-2.5, 10)
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        assert "outside_prior" in bilby_dali.correct(result, Toy(PEAK)).meta_data["dali"]["codes"]


def test_a_constraint_that_nothing_derives_warns():
    priors = box(2)
    priors["total"] = core.Constraint(0, 1)
    with pytest.warns(UserWarning, match="Nothing derives total"):
        sample(Toy(PEAK), priors, nsamples=300)


def below_x0(reference_params, x0):
    return dict(minimum=-10, maximum=x0)


def test_a_condition_that_bilby_would_ignore_warns_and_is_applied():
    priors = core.PriorDict(dict(box(1)) | {"x1": core.ConditionalUniform(below_x0, minimum=-10, maximum=10)})
    with pytest.warns(UserWarning, match="ConditionalPriorDict"):
        result = sample(Toy(PEAK), priors, nsamples=300)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert (result.posterior["x1"] < result.posterior["x0"]).all()


def test_the_priors_and_bilbys_generator_are_left_as_they_were():
    entries = dict(box(1)) | {"x1": core.ConditionalUniform(below_x0, minimum=-10, maximum=10), "x2": 1.0}
    priors = core.ConditionalPriorDict(entries)
    bilby.core.utils.random.seed(1)
    state = copy.deepcopy(bilby.core.utils.random.rng.bit_generator.state)
    conversion = priors.conversion_function
    user = UserPrior(priors, ["x0", "x1"], seed=1)
    assert (user.draws[:, 1] < user.draws[:, 0]).all()
    assert np.array_equal(user.draws, UserPrior(priors, ["x0", "x1"], seed=1).draws)
    assert (priors["x1"].maximum, priors["x0"].least_recently_sampled) == (10, None)
    assert priors.conversion_function == conversion
    assert bilby.core.utils.random.rng.bit_generator.state == state


def test_the_audit_imports_nothing_that_samples():
    folder = Path(bilby_dali.__file__).parent / "checking" / "audit"
    imported = {
        node.module
        for path in folder.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == 3
    }
    assert imported == {"core.arrays", "core.processes", "sampling.posterior", "sampling.problem"}
