import numpy as np
import pytest

from benchmarks.measure import sample
from bilby_dali.sampling.posterior import Posterior
from bilby_dali.sampling.thinning import thinned
from bilby_dali.sampling.weights import resample
from tests.gw.mode_by_mode.setups import build, priors_of, simulate


def weighted_run(rng, count):
    """Resampled rows of a unit normal. Repeats differ in the second column. The third is an index."""
    drawn = rng.normal(0, 2, count // 2 * 2)
    rows = resample(drawn**2 / 8 - drawn**2 / 2, count, rng)
    points = np.column_stack([drawn[rows], rng.random(count), rng.integers(3, size=count)])
    return Posterior(points, -(drawn[rows] ** 2) / 2, 0.0, 0.0, 0.55 * count)


def test_thinned_rows_scatter_as_independent_ones():
    rng = np.random.default_rng(1)
    runs = [thinned(weighted_run(rng, 800), 200, rng) for _ in range(400)]
    assert all(len(np.unique(run.points[:, 0])) == 200 for run in runs)
    assert np.array_equal(runs[0].log_likelihood, -(runs[0].points[:, 0] ** 2) / 2)
    assert 200 * np.var([run.points[:, 0].mean() for run in runs]) == pytest.approx(1, abs=0.25)
    assert np.mean([run.points[:, 0].var() for run in runs]) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_a_precessing_result_can_have_independent_rows():
    simulation = simulate()
    priors = priors_of(simulation, "chirp_mass", "mass_ratio", "tilt_1", "phase", "luminosity_distance")
    likelihood = build(simulation, priors)
    plain, independent = (
        sample(likelihood, priors, nsamples=2500, independent=flag) for flag in (False, True)
    )
    assert plain.posterior["chirp_mass"].nunique() < 2000
    assert len(independent.posterior) == 2500
    assert independent.posterior["chirp_mass"].nunique() > 2400
    assert independent.meta_data["dali"]["effective_sample_size"] > 2250
