"""Each reason that the sampler, the check or the correction can give, provoked."""

import copy
import pickle
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
import pytest

import bilby_dali
from benchmarks.measure import sample
from bilby_dali.checking import smc_correction
from bilby_dali.checking.exact import ExactPool
from bilby_dali.checking.reasons import Reason, coded
from bilby_dali.sampling.problem import Problem
from bilby_dali.sampling.repeated_runs import sample_posterior
from tests.sampling.toys import Gaussian, Toy, box

UNIT = Gaussian([0], 1)


def codes(likelihood, priors=None, **options):
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        report = sample(likelihood, priors or box(1), **{"nsamples": 500} | options).meta_data["dali"]
    assert report["verdict"] == "unreliable"
    assert all(text in report["reason"] for text in report["reasons"].values())
    return set(report["reasons"])


def test_inexact():
    assert codes(Toy(UNIT, Gaussian([1], 1))) == {"inexact"}


def test_false_tail():
    false = Gaussian([8], 0.3)
    toy = Toy(lambda p: np.logaddexp(UNIT(p), false(p) + np.log(0.002)), UNIT)
    toy.draw_guide = lambda count, rng: {"x0": rng.normal(0, 4, count)}
    assert codes(toy, nsamples=5000) == {"false_tail"}


def test_runs_disagree():
    class Drifting(Toy):
        calls = 0

        def log_likelihood_batch(self, parameters):
            self.calls += 1
            return UNIT(parameters) + 0.3 * self.calls

    assert "runs_disagree" in codes(Drifting(UNIT))


@pytest.mark.slow
def test_a_correction_keeps_the_doubts_of_its_starting_runs(monkeypatch):
    def doubted(*arguments):
        samples, found = sample_posterior(*arguments)
        return samples, replace(found, runs_agree=False)

    monkeypatch.setattr(smc_correction, "sample_posterior", doubted)
    assert codes(Toy(UNIT, Gaussian([2], 1)), correct="auto") == {"runs_disagree"}


def test_correction_unfinished():
    assert codes(Toy(UNIT, Gaussian([4], 1)), correct="auto", max_exact_calls=3000) == {
        "correction_unfinished"
    }


def test_correction_unsettled():
    assert "correction_unsettled" in codes(
        Toy(UNIT, Gaussian([1.5], 1)), correct="auto", max_exact_calls=18_000
    )


@pytest.mark.slow
def test_few_samples(monkeypatch):
    monkeypatch.setattr(smc_correction, "_PARTICLES", 200)
    rng = np.random.default_rng(1)
    with ExactPool(Problem.of(Toy(UNIT, Gaussian([2], 1)), box(1)), 1) as pool:
        state = smc_correction.correct_by_smc(pool, 200, rng, 10**6, None)
    assert [reason.code for reason in smc_correction.posterior_of(state, 200, rng).failure_reasons] == [
        "few_samples"
    ]


def test_correction_too_far(monkeypatch):
    monkeypatch.setattr(smc_correction, "_PARTICLES", 250)
    toy = Toy(Gaussian([-8], 0.5), Gaussian([8], 0.5))
    assert "correction_too_far" in codes(toy, correct="auto", nsamples=300)


def test_rival_fit():
    priors = {"x0": bilby.core.prior.Uniform(-3, 3)}
    with pytest.warns(UserWarning, match="incomplete"):
        likelihood = bilby_dali.DALILikelihood([4.0], lambda x0: np.array([x0**2]), 0.05, priors, order=1)
    assert all(type(doubt) is str for doubt in likelihood.doubts)
    assert codes(likelihood, priors) == {"rival_fit"}


def test_other():
    toy = Toy(UNIT)
    toy.doubts = ["my own doubt"]
    assert codes(toy) == {"other"}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("the posterior was still growing out of the patches when the build stopped", "build_unsettled"),
        ("the priors on masses and spins are too wide to scan in full", "scan_incomplete"),
        ("the signal is too weak, for priors this wide, to cover all of its posterior", "signal_too_weak"),
    ],
)
def test_the_texts_in_released_expansion_files_have_their_codes(text, code):
    assert coded(text).code == code


def test_every_code_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "verdict.md").read_text()
    assert [reason.code for reason in Reason if f"`{reason.code}`" not in page] == []


@pytest.mark.filterwarnings("ignore::bilby_dali.UnreliableResultWarning")
@pytest.mark.parametrize("extension", ["json", "hdf5"])
@pytest.mark.parametrize("exact", [UNIT, Gaussian([1], 1)])
def test_the_codes_survive_a_result_file(tmp_path, extension, exact):
    result = sample(Toy(UNIT, exact), box(1), nsamples=300)
    result.save_to_file(outdir=tmp_path, extension=extension)
    read = bilby.read_in_result(tmp_path / f"label_result.{extension}").meta_data["dali"]
    assert (read["format"], list(read["codes"])) == (2, [] if exact is UNIT else ["inexact"])
    assert read.get("reasons", {}) == result.meta_data["dali"]["reasons"]


def test_reweighting_withdraws_the_verdict():
    result = sample(Toy(UNIT), box(1), nsamples=500)
    assert b"bilby_dali.checking" not in pickle.dumps(result.meta_data)
    moved = bilby.core.result.reweight(copy.deepcopy(result), new_likelihood=Toy(Gaussian([0.1], 1)))
    assert (result.meta_data["dali"]["verdict"], moved.meta_data["dali"]["verdict"]) == ("good", "unchecked")
    with pytest.raises(ValueError, match="has reweighted"):
        bilby_dali.correct(moved, Toy(UNIT))


def test_a_wording_of_release_0_3_0_keeps_its_code():
    stored = "no twist follows this model, and another can stand in for it only if time and phase are free"
    assert coded(stored).code == "unaligned_stand_in"
