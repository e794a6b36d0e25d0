import itertools

import bilby
import numpy as np
import pytest
from bilby.core.prior import LogUniform, PowerLaw, TruncatedGaussian, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy import stats
from scipy.special import logsumexp

from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.gw.detectors.quadrature import distance_table, log_likelihoods
from bilby_dali.plugin.exact_likelihood import ExactTransient
from tests.plugin.drop_in import (
    TRIGGER,
    TRUTH,
    DirectSum,
    distance_in_sigmas,
    inner_products,
    log_i0,
    make_data,
    make_generator,
    make_priors,
    rows,
    sample,
)

NAMES = {"phase": "phase", "distance": "luminosity_distance", "time": "geocent_time"}
COMBINATIONS = [chosen for size in (1, 2, 3) for chosen in itertools.combinations(NAMES, size)]


def flags(chosen):
    return {f"{name}_marginalization": True for name in chosen}


@pytest.fixture(scope="module")
def setup():
    generator = make_generator()
    return make_data(generator), generator


@pytest.fixture(scope="module")
def plain(setup, tmp_path_factory):
    priors = make_priors()
    likelihood = DALIGravitationalWaveTransient(*setup, priors=priors)
    return sample(likelihood, priors, tmp_path_factory.mktemp("plain"), 3000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "jitter"),
    [(chosen, True) for chosen in COMBINATIONS] + [(("time",), False), (tuple(NAMES), False)],
    ids=str,
)
def test_values_and_priors_agree_with_bilby(setup, plain, chosen, jitter):
    ours, theirs = make_priors(), make_priors()
    likelihood = DALIGravitationalWaveTransient(*setup, priors=ours, jitter_time=jitter, **flags(chosen))
    reference = DirectSum(*setup, priors=theirs, jitter_time=jitter, **flags(chosen))
    assert dict(ours) == dict(theirs)
    assert likelihood.marginalized_parameters == reference.marginalized_parameters

    points = [point | {NAMES[name]: theirs[NAMES[name]] for name in chosen} for point in rows(plain, 8)]
    if "time_jitter" in theirs:
        for point, quantile in zip(points, np.linspace(0, 1, 8), strict=True):
            point["time_jitter"] = theirs["time_jitter"].rescale(quantile)
    expected = [reference.log_likelihood_ratio(point) for point in points]
    batch = likelihood.log_likelihood_ratio_batch({key: [p[key] for p in points] for key in points[0]})
    assert [likelihood.exact_log_likelihood_ratio(p) for p in points] == pytest.approx(expected, abs=2e-3)
    assert [likelihood.log_likelihood_ratio(p) for p in points] == pytest.approx(batch, abs=1e-6)
    assert batch == pytest.approx(expected, abs=0.1)


def test_a_peak_just_outside_the_time_prior_does_not_hide_the_rest(setup):
    def priors():
        made = make_priors()
        made["geocent_time"] = Uniform(TRIGGER + 0.001, TRIGGER + 0.003)
        return made

    options = flags(["time", "distance"])
    likelihood = DALIGravitationalWaveTransient(*setup, priors=priors(), **options)
    reference = DirectSum(*setup, priors=priors(), **options)
    point = TRUTH | {"geocent_time": setup[0].start_time, "time_jitter": 0.0}
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(
        reference.log_likelihood_ratio(point), abs=1
    )


@pytest.mark.parametrize(
    "prior",
    [PowerLaw(2, 10, 10000), Uniform(0, 5000), LogUniform(1, 1e4), TruncatedGaussian(900, 10, 1, 5000)],
    ids=lambda prior: type(prior).__name__,
)
@pytest.mark.parametrize("over_phase", [False, True])
def test_the_quadrature_matches_a_fine_sum_from_noise_to_loud_signals(prior, over_phase):
    coarse = np.linspace(prior.minimum, prior.maximum, 10000)
    table = distance_table(coarse, prior.prob(coarse))
    fine = np.geomspace(max(prior.minimum, 0.01), prior.maximum, 100000)
    weights = prior.prob(fine) * np.gradient(fine)
    for matched, optimal in [(0.5, 0.1), (-3, 5), (2, 3), (8, 8), (8, 1), (30, 30), (300, 300), (20, 22)]:
        overlap, power = matched * optimal * 900, (optimal * 900) ** 2
        linear = log_i0(abs(overlap) / fine) if over_phase else overlap / fine
        expected = logsumexp(linear - power / fine**2 / 2, b=weights)
        found = log_likelihoods(np.array([[overlap + 0j]]), np.array([float(power)]), over_phase, table)
        assert found.item() == pytest.approx(expected, abs=0.01), (matched, optimal)


@pytest.mark.slow
def test_bilby_reads_the_table_that_we_write_for_bilby_pipe(setup, plain, tmp_path):
    options = flags(["phase", "distance"])
    path = str(tmp_path / "table.npz")
    ours = ExactTransient(*setup, priors=make_priors(), distance_marginalization_lookup_table=path, **options)
    assert not list(tmp_path.iterdir())
    assert ours.load_lookup_table(ours.cached_lookup_table_filename) is not None
    theirs = GravitationalWaveTransient(
        *setup, priors=make_priors(), distance_marginalization_lookup_table=path, **options
    )
    for point in rows(plain, 8):
        assert theirs.log_likelihood_ratio(point) == pytest.approx(ours.log_likelihood_ratio(point), abs=0.01)


@pytest.fixture(scope="module")
def grid(setup):
    """The axes of time, distance and phase, and bilby's (h|d) and (h|h) along time at 1 Mpc and phase 0."""
    exact = GravitationalWaveTransient(*setup)
    times = TRIGGER + np.linspace(-0.003, 0.003, 301)
    base = TRUTH | {"phase": 0.0, "luminosity_distance": 1.0}
    overlaps, powers = np.transpose([inner_products(exact, base | {"geocent_time": t}) for t in times])
    return times, overlaps, powers.real


@pytest.mark.parametrize("chosen", COMBINATIONS, ids=str)
def test_redraws_follow_the_posterior_on_a_grid(setup, grid, chosen):
    priors = make_priors()
    likelihood = ExactTransient(*setup, priors=priors, **flags(chosen))
    point = TRUTH | {NAMES[name]: priors[NAMES[name]] for name in chosen} | {"time_jitter": 4e-4}
    bilby.core.utils.random.seed(2)
    draws = [likelihood.generate_posterior_sample_from_marginalized_likelihood(point) for _ in range(400)]

    times, overlaps, powers = (part if "time" in chosen else part[150:151] for part in grid)
    distances = np.linspace(1000, 2200, 100) if "distance" in chosen else np.array([1500.0])
    phases = (np.arange(300) + 0.5) * np.pi / 150 if "phase" in chosen else np.array([TRUTH["phase"]])
    linear = (overlaps[:, None] * np.exp(-2j * phases)).real[:, None, :] / distances[:, None]
    log_density = linear + (2 * np.log(distances) - powers[:, None] / distances**2 / 2)[:, :, None]
    density = np.exp(log_density - log_density.max())
    for axis, (name, values) in enumerate({"time": times, "distance": distances, "phase": phases}.items()):
        found = [draw[NAMES[name]] for draw in draws]
        if name not in chosen:
            assert set(found) == {TRUTH[NAMES[name]]}
            continue
        marginal = density.sum(axis=tuple({0, 1, 2} - {axis}))
        cumulative = (np.cumsum(marginal) - marginal / 2) / marginal.sum()
        assert stats.kstest(np.interp(found, values, cumulative), "uniform").pvalue > 0.002, name

    # Marginals alone would miss a wrong correlation between time and phase.
    exact = GravitationalWaveTransient(*setup)
    typical = np.sum(density * (log_density - 2 * np.log(distances)[:, None])) / density.sum()
    assert np.mean([exact.log_likelihood_ratio(draw) for draw in draws[:150]]) == pytest.approx(
        typical, abs=0.35
    )


@pytest.mark.slow
def test_a_marginalised_run_ends_with_the_same_posterior_and_bilbys_snrs(setup, plain, tmp_path):
    priors = make_priors()
    likelihood = DALIGravitationalWaveTransient(*setup, priors=priors, **flags(NAMES))
    convert = bilby.gw.conversion.generate_all_bbh_parameters
    result = sample(likelihood, priors, tmp_path, 800, conversion_function=convert)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_bayes_factor == pytest.approx(plain.log_bayes_factor, abs=0.2)
    for key in plain.search_parameter_keys:
        assert distance_in_sigmas(result.posterior[key], plain.posterior[key]) < 0.15, key

    drawn = result.posterior[list(TRUTH)].to_dict("records")
    exact = GravitationalWaveTransient(*setup)
    values = [exact.log_likelihood_ratio(point) for point in drawn[:300]]
    assert np.mean(values) == pytest.approx(plain.posterior["log_likelihood"].mean(), abs=0.4)

    for ifo in setup[0]:
        alone = GravitationalWaveTransient([ifo], setup[1])
        sampled = make_priors()
        summed = DirectSum([ifo], setup[1], priors=sampled, **flags(NAMES))
        for point, row in zip(drawn[:3], result.posterior.to_dict("records"), strict=False):
            overlap, power = inner_products(alone, point)
            assert row[f"{ifo.name}_optimal_snr"] == pytest.approx(power**0.5, abs=1e-3)
            assert row[f"{ifo.name}_matched_filter_snr"] == pytest.approx(overlap / power**0.5, abs=1e-3)
            # As in bilby, each detector's likelihood is marginalised like the network's.
            before = (
                point | {key: sampled[key] for key in NAMES.values()} | {"time_jitter": row["time_jitter"]}
            )
            expected = summed.log_likelihood_ratio(before)
            assert row[f"{ifo.name}_log_likelihood"] == pytest.approx(expected, abs=0.01)
