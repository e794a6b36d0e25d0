import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, PriorDict, Uniform
from scipy import special, stats

from benchmarks.measure import sample
from tests.sampling.toys import Gaussian, Toy, box


def test_modes_keep_their_weights_and_the_evidence_is_right():
    wide, narrow = Gaussian([4, 4, 4, 4], 0.6), Gaussian([-4, -4, 0, 4], 0.3)
    toy = Toy(lambda p: np.logaddexp(wide(p) + np.log(0.85), narrow(p) + np.log(0.15)))
    result = sample(toy, box(4))
    assert np.mean(result.posterior.x0 < 0) == pytest.approx(0.15, abs=0.02)
    assert result.log_evidence == pytest.approx(-4 * np.log(20), abs=0.05)
    assert wide.distance(result.posterior[result.posterior.x0 > 0]) < 0.03


def test_the_stated_error_matches_the_scatter_of_the_evidence():
    results = [sample(Toy(Gaussian([1, 2, 3], 0.2)), box(3), seed=seed, nsamples=500) for seed in range(12)]
    scores = [(result.log_evidence + 3 * np.log(20)) / result.log_evidence_err for result in results]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2


def test_a_mode_across_a_periodic_boundary():
    priors = PriorDict({"angle": Uniform(0, 2 * np.pi, boundary="periodic")})
    result = sample(Toy(lambda p: 30 * np.cos(p["angle"] - 0.1)), priors)
    centred = (result.posterior.angle - 0.1 + np.pi) % (2 * np.pi) - np.pi
    assert stats.kstest(centred, stats.vonmises(30).cdf).statistic < 0.03
    assert result.log_evidence == pytest.approx(np.log(special.i0(30)), abs=0.04)


def test_a_constraint_cuts_the_posterior_and_renormalises_the_prior():
    priors = PriorDict(box(2), conversion_function=lambda p: {**p, "gap": p["x0"] - p["x1"]})
    priors["gap"] = Constraint(0, 100)
    result = sample(Toy(Gaussian([0, 0], 1)), priors)
    gaps = result.posterior.x0 - result.posterior.x1
    assert stats.kstest(gaps, stats.halfnorm(scale=np.sqrt(2)).cdf).statistic < 0.03
    assert result.log_evidence == pytest.approx(-2 * np.log(20), abs=0.05)


def test_samples_are_distinct_and_repeat_with_the_seed_on_any_number_of_threads():
    toy = Toy(Gaussian([0, 1], 0.5))
    first, again, other = (sample(toy, box(2), **options) for options in ({}, {"npool": 2}, {"seed": 2}))
    assert len(first.posterior) == 5000
    assert first.posterior.x0.nunique() > 4900
    assert first.posterior.equals(again.posterior)
    assert not first.posterior.equals(other.posterior)


def test_each_sample_carries_its_own_likelihood_and_prior():
    gaussian = Gaussian([0, 1], 0.5)
    posterior = sample(Toy(gaussian), box(2), nsamples=50).posterior
    assert len(posterior) == 50
    np.testing.assert_allclose(posterior.log_likelihood, gaussian(posterior))
    np.testing.assert_allclose(posterior.log_prior, -2 * np.log(20))


@pytest.mark.slow
def test_a_second_run_does_not_return_the_stored_result(tmp_path):
    for count in (400, 500):
        result = bilby.run_sampler(
            Toy(Gaussian([0], 1)), box(1), sampler="dali", nsamples=count, outdir=tmp_path
        )
        assert len(result.posterior) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [({"nsamples": 0}, "nsamples"), ({"nsamples": 1e9}, "nsamples"), ({"correct": "maybe"}, "correct must")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sample(Toy(Gaussian([0], 1)), box(1), **options)


def test_an_ordinary_likelihood_is_sent_to_another_sampler():
    with pytest.raises(TypeError, match="dynesty"):
        sample(bilby.core.likelihood.AnalyticalMultidimensionalCovariantGaussian([0], [[1]]), box(1))


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_no_earlier_result_is_destroyed(tmp_path, extension):
    (tmp_path / f"label_result.{extension}").write_text("hours of dynesty")
    for seed in range(3):
        bilby.run_sampler(
            Toy(Gaussian([0], 1)),
            box(1),
            sampler="dali",
            nsamples=50,
            seed=seed,
            outdir=str(tmp_path),
            save=extension,
        )
    contents = {path.read_bytes() for path in tmp_path.iterdir()}
    assert len(contents) == 4
    assert b"hours of dynesty" in contents
