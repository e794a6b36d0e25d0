import numpy as np
import pytest

import bilby_dali
from benchmarks.measure import sample
from bilby_dali.checking.checkpoint import SMCCorrection
from bilby_dali.checking.exact import ExactPool
from bilby_dali.checking.smc_correction import correct_by_smc
from bilby_dali.sampling.problem import Problem
from tests.sampling.toys import Gaussian, Toy, box

APPROXIMATE = Gaussian([0, 0, 0], 1)
NEAR, FAR = Gaussian([0.5, 0, 0], 1), Gaussian([3, -2, 0], [1, 0.4, 1.8])
LOG_EVIDENCE = -3 * np.log(20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exact", "correct", "verdict", "method"),
    [
        (APPROXIMATE, "auto", "good", "none"),
        (APPROXIMATE, True, "corrected", "reweighting"),
        (NEAR, "auto", "corrected", "reweighting"),
        (FAR, "auto", "corrected", "tempered SMC"),
    ],
)
def test_the_cheapest_correction_that_works_gives_the_exact_posterior(exact, correct, verdict, method):
    result = sample(Toy(APPROXIMATE, exact), box(3), correct=correct, nsamples=3000)
    report = result.meta_data["dali"]
    assert (report["verdict"], report["correction"]) == (verdict, method)
    assert exact.distance(result.posterior) < 0.05
    assert result.log_evidence == pytest.approx(LOG_EVIDENCE, abs=0.25)
    np.testing.assert_allclose(result.posterior.log_likelihood, exact(result.posterior))


def test_a_check_alone_reports_the_efficiency_and_changes_nothing():
    with pytest.warns(bilby_dali.UnreliableResultWarning, match="correct='auto'"):
        result = sample(Toy(APPROXIMATE, NEAR), box(3), correct=False)
    report = result.meta_data["dali"]
    assert report["verdict"] == "unreliable"
    assert report["efficiency"] == pytest.approx(np.exp(-0.25), abs=0.06)
    assert report["log_likelihood_error"] == pytest.approx(0.5, abs=0.06)
    assert report["exact_calls"] == 300
    assert APPROXIMATE.distance(result.posterior) < 0.03


def test_a_constant_error_reaches_the_evidence():
    result = sample(Toy(APPROXIMATE, lambda p: APPROXIMATE(p) + 2), box(3), correct="auto", nsamples=500)
    assert result.log_evidence == pytest.approx(LOG_EVIDENCE + 2, abs=0.05)


@pytest.mark.slow
def test_a_small_offset_under_a_good_verdict_reaches_the_evidence_once_with_its_error():
    toy = Toy(APPROXIMATE, lambda p: APPROXIMATE(p) + 0.2 + 0.25 * np.sin(20 * p["x0"]))
    result = sample(toy, box(3))
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_evidence_err > 0.25 / np.sqrt(2 * 300) * 0.9
    for found in (result, bilby_dali.correct(result, toy)):
        assert found.log_evidence == pytest.approx(LOG_EVIDENCE + 0.216, abs=0.05)


def test_a_false_mode_too_small_for_the_random_check_is_removed():
    false = Gaussian([8, 0, 0], 0.3)
    toy = Toy(lambda p: np.logaddexp(APPROXIMATE(p), false(p) + np.log(0.002)), APPROXIMATE)
    toy.draw_guide = lambda count, rng: {f"x{i}": rng.normal(0, 4 if i == 0 else 1, count) for i in range(3)}
    result = sample(toy, box(3), correct="auto")
    assert result.meta_data["dali"]["verdict"] == "corrected"
    assert result.posterior.x0.max() < 5


def test_a_region_that_only_the_exact_likelihood_favours_gets_its_share():
    near, far = Gaussian([1, 0, 0], [1, 0.3, 0.3]), Gaussian([5.5, 2, 0], [0.7, 0.3, 0.3])
    toy = Toy(APPROXIMATE, lambda p: np.logaddexp(near(p), far(p)) - np.log(2))
    result = sample(toy, box(3), correct="auto", nsamples=1000, seed=2)
    assert result.meta_data["dali"]["verdict"] == "corrected"
    assert np.mean(result.posterior.x1 > 1) == pytest.approx(0.5, abs=0.06)
    assert result.log_evidence == pytest.approx(LOG_EVIDENCE, abs=0.3)


def test_a_spent_budget_is_unreliable():
    with pytest.warns(bilby_dali.UnreliableResultWarning, match="max_exact_calls"):
        result = sample(Toy(APPROXIMATE, FAR), box(3), correct="auto", max_exact_calls=3000)
    assert result.meta_data["dali"]["verdict"] == "unreliable"
    assert result.meta_data["dali"]["exact_calls"] <= 3000


def test_processes_give_the_serial_result():
    serial, pooled = (
        sample(Toy(APPROXIMATE, NEAR), box(3), correct=True, nsamples=500, npool=n) for n in (1, 2)
    )
    assert serial.posterior.equals(pooled.posterior)


class Killed(Exception):
    pass


@pytest.mark.slow
def test_a_killed_correction_resumes_to_the_same_samples(tmp_path):
    def run(die_after=np.inf):
        calls = 0

        def exact(parameters):
            nonlocal calls
            calls += 1
            if calls > die_after:
                raise Killed
            return FAR(parameters)

        problem = Problem.of(Toy(APPROXIMATE, exact), box(3))
        problem.digest = "toy"
        with ExactPool(problem, 1) as pool:
            found = correct_by_smc(pool, 1000, np.random.default_rng(1), 10**6, tmp_path / "state.npz")
        return found, calls

    whole, calls = run()
    with pytest.raises(Killed):
        run(die_after=calls * 0.7)
    resumed, later_calls = run()
    assert later_calls < 0.8 * calls
    np.testing.assert_array_equal(resumed.kept.points, whole.kept.points)
    assert resumed.log_evidence == whole.log_evidence
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_correct_keeps_its_state_in_the_file_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr(Problem, "digest", "toy")
    toy, path = Toy(APPROXIMATE, FAR), tmp_path / "state.npz"
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        uncorrected = sample(toy, box(3), nsamples=1000)
    with pytest.warns(bilby_dali.UnreliableResultWarning, match="max_exact_calls"):
        bilby_dali.correct(uncorrected, toy, max_exact_calls=18_000, checkpoint=str(path))
    assert path.exists()
    corrected = bilby_dali.correct(uncorrected, toy, checkpoint=path)
    assert FAR.distance(corrected.posterior) < 0.08
    assert not path.exists()


@pytest.mark.parametrize("length", [3, 200, -30])
def test_a_damaged_checkpoint_is_named_and_kept(tmp_path, length):
    path = tmp_path / "state.npz"
    np.savez(path, header="{}", seen=np.arange(100))
    path.write_bytes(damaged := path.read_bytes()[:length])
    with pytest.raises(ValueError, match=r"state\.npz is damaged"):
        SMCCorrection.resume(path, "toy", np.random.default_rng(1))
    assert path.read_bytes() == damaged


@pytest.mark.slow
def test_another_samplers_result_is_corrected_in_a_copy():
    toy = Toy(APPROXIMATE, NEAR)
    original = sample(
        toy, box(3), sampler="dynesty", nlive=300, sample="unif", bound="single", seed=1, check_point=False
    )
    original.posterior["derived"] = 2 * original.posterior.x0
    before = original.posterior.copy()
    corrected = bilby_dali.correct(original, toy)
    assert corrected.meta_data["dali"]["verdict"] == "corrected"
    assert NEAR.distance(corrected.posterior) < 0.08
    np.testing.assert_allclose(corrected.posterior.derived, 2 * corrected.posterior.x0)
    assert original.posterior.equals(before)
    with pytest.raises(ValueError, match="already corrected"):
        bilby_dali.correct(corrected, toy)
    with pytest.raises(ValueError, match="another likelihood"):
        bilby_dali.correct(original, Toy(FAR))
    original.posterior = before[before.x1 > 0]
    with pytest.warns(bilby_dali.UnreliableResultWarning, match="not converged in x1"):
        bilby_dali.correct(original, toy)
