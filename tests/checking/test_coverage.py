"""`correct` on results whose samples are drawn directly, so that each fault is known."""

import bilby
import numpy as np
import pandas as pd
import pytest

import bilby_dali
from tests.sampling.toys import Gaussian, Toy, box

pytestmark = pytest.mark.filterwarnings("ignore::bilby_dali.UnreliableResultWarning")
MAIN = Gaussian([0, 0, 0, 0], 1)
LOG_EVIDENCE = -4 * np.log(20)


def mixture(share, minor):
    return Toy(lambda p: np.logaddexp(MAIN(p) + np.log(1 - share), minor(p) + np.log(share)))


def judged(toy, points, evidence=LOG_EVIDENCE, error=0.1):
    table = pd.DataFrame(points, columns=list(box(4)))
    result = bilby.result.Result(
        posterior=table,
        priors=box(4),
        search_parameter_keys=list(table),
        log_evidence=evidence,
        log_evidence_err=error,
    )
    return set(bilby_dali.correct(result, toy).meta_data["dali"]["reasons"])


def draws(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 4))


@pytest.mark.slow
@pytest.mark.parametrize("count", [500, 5000])
@pytest.mark.parametrize("minor", [Gaussian([7, 0, 0, 0], 0.7), Gaussian([2.2, -2.2, 2.2, -2.2], 0.2)])
def test_a_lost_mode_of_a_twentieth_is_reported(count, minor):
    toy, points = mixture(0.05, minor), draws(count)
    assert "lost_mode" in judged(toy, points)
    points[: count // 20] = minor.means + minor.widths * points[: count // 20]
    assert judged(toy, np.random.default_rng(1).permutation(points)) == set()


@pytest.mark.slow
def test_the_limit_on_marginals_follows_the_sample_size():
    shift = [0.2, 0, 0, 0]
    assert judged(Toy(MAIN), draws(5000) + shift) == {"not_converged"}
    assert judged(Toy(MAIN), draws(500, seed=3) + 0.25 * np.array(shift)) == set()


@pytest.mark.slow
def test_a_lost_factor_of_two_in_the_evidence_is_reported():
    assert judged(Toy(MAIN), draws(1000), LOG_EVIDENCE - np.log(2)) == {"wrong_evidence"}
    assert judged(Toy(MAIN), draws(1000), LOG_EVIDENCE - 0.2) == set()
    assert judged(Toy(MAIN), draws(1000), np.nan, np.nan) == set()


@pytest.mark.slow
def test_too_few_samples_cannot_be_vouched_for():
    assert judged(Toy(MAIN), np.repeat(draws(100), 20, axis=0)) == {"too_few_to_judge"}
