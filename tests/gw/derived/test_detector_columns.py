"""Every source of the detectors' columns against bilby's, and the guards that drop a wrong one."""

from unittest import mock

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw import conversion
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.stats import kstest

from bilby_dali.gw.inner_products.binned import Binned
from bilby_dali.gw.inner_products.protocol import DetectorProducts
from bilby_dali.gw.natural.detector_products import PolynomialProducts
from bilby_dali.plugin import postprocessing
from bilby_dali.plugin.postprocessing import generate_all
from tests.gw.derived.setups import assert_bilbys, build, counted_waveforms, near_the_signal
from tests.plugin.drop_in import TRIGGER, make_generator, sample

pytestmark = pytest.mark.slow
CONVERT = conversion.generate_all_bbh_parameters


def own_model(
    frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, a_2, tilt_2, theta_jn, phase, **kwargs
):
    """A user's source model, which cannot be called at chosen frequencies."""
    spins = (a_1, tilt_1, 0.0, a_2, tilt_2, 0.0)
    return bilby.gw.source.lal_binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, *spins, theta_jn, phase, **kwargs
    )


@pytest.mark.parametrize("words", ["", "time phase distance"])
def test_a_users_own_model_costs_at_most_one_waveform_a_sample(words, tmp_path):
    generator = bilby.gw.WaveformGenerator(
        4, 1024, 0, own_model, waveform_arguments=make_generator().waveform_arguments
    )
    likelihood, priors = build(words, tmp_path, generator)
    samples = near_the_signal(priors, 60)
    with counted_waveforms() as calls:
        table = generate_all(CONVERT, samples, likelihood, priors)
    assert len(calls) < 60 + 25
    assert_bilbys(table, samples, likelihood)


@pytest.mark.parametrize(("factor", "warns"), [(1.0, False), (1.004, True)])
def test_a_slow_model_takes_its_snrs_from_the_polynomial_and_says_if_they_are_rough(factor, warns, tmp_path):
    generator = make_generator(waveform_approximant="IMRPhenomT")
    likelihood, priors = build("distance", tmp_path, generator)
    samples = near_the_signal(priors, 200)
    right = PolynomialProducts.products

    def rough(*arguments, **options):
        found = right(*arguments, **options)
        return DetectorProducts(found.overlaps * factor, found.powers)

    made = mock.patch.object(
        generator, "frequency_domain_strain", side_effect=generator.frequency_domain_strain
    )
    said = mock.patch.object(bilby.core.utils.logger, "warning")
    with mock.patch.object(PolynomialProducts, "products", rough), made as calls, said as warning:
        table = generate_all(CONVERT, samples, likelihood, priors)
    assert calls.call_count < 30
    assert any("SNRs are approximate" in call.args[0] for call in warning.call_args_list) == warns
    if not warns:
        assert_bilbys(table[:20], samples[:20], likelihood)


@pytest.mark.parametrize("factor", [1.002, np.exp(0.002j), -1.0])
def test_a_source_that_errs_is_dropped(factor, tmp_path):
    likelihood, priors = build("distance", tmp_path)
    samples = near_the_signal(priors, 40)
    right = Binned.products

    def wrong(*arguments, **options):
        found = right(*arguments, **options)
        return DetectorProducts(found.overlaps * factor, found.powers)

    with mock.patch.object(Binned, "products", wrong):
        table = generate_all(CONVERT, samples, likelihood, priors)
    assert_bilbys(table, samples, likelihood)


@pytest.mark.parametrize("words", ["distance", "time phase distance", "calibration time"])
def test_a_samplers_columns_spare_the_waveforms_unless_they_are_wrong(words, tmp_path):
    likelihood, priors = build(words, tmp_path)
    whole = near_the_signal(likelihood.priors, 40)
    samples = whole.assign(**{key: priors[key] for key in priors if isinstance(priors[key], float)})
    if "time" in words:
        step = 2 / 1024
        samples["time_jitter"] = (
            whole["geocent_time"] - samples["geocent_time"] + step / 2
        ) % step - step / 2
    with counted_waveforms() as calls:
        known = likelihood._exact_columns({key: whole[key].to_numpy() for key in whole})
    assert len(calls) == 40
    exact = [likelihood.exact_log_likelihood_ratio(row) for row in samples.to_dict("records")]
    np.testing.assert_allclose(known["log_likelihood"], exact, atol=0.002)
    with counted_waveforms() as calls:
        table = generate_all(CONVERT, samples, likelihood, priors, known=known)
    assert len(calls) <= 8
    np.testing.assert_array_equal(table["luminosity_distance"], whole["luminosity_distance"])
    assert_bilbys(table, samples, likelihood)
    known["L1_d_inner_h"] = known["L1_d_inner_h"][::-1]
    assert_bilbys(generate_all(CONVERT, samples, likelihood, priors, known=known), samples, likelihood)


@pytest.mark.parametrize("words", ["spline time distance", "spline time phase"])
def test_the_samplers_draws_and_sums_over_time_are_not_made_again(words, tmp_path):
    likelihood, priors = build(words, tmp_path)
    with mock.patch.object(postprocessing, "speed_up_conversion") as handed:
        result = sample(likelihood, priors, tmp_path, 60)
    samples, known = result.posterior, handed.call_args.args[1]
    known["H1_log_likelihood"][-3:] = np.nan  # As where the likelihood's nodes do not resolve a waveform.
    table = generate_all(CONVERT, samples, likelihood, result.priors, known=known)
    assert np.flatnonzero(table["geocent_time"] != known["geocent_time"]).size <= 3
    assert_bilbys(table, samples, likelihood)
    known["L1_log_likelihood"] += 1
    assert_bilbys(generate_all(CONVERT, samples, likelihood, result.priors, known=known), samples, likelihood)


def test_times_drawn_without_a_jitter_follow_bilbys_likelihood(tmp_path):
    likelihood, priors = build("time", tmp_path, jitter_time=False)
    row = near_the_signal(priors, 1)
    drawn = generate_all(CONVERT, pd.concat([row] * 1500, ignore_index=True), likelihood, priors)
    exact = GravitationalWaveTransient(likelihood.interferometers, likelihood.waveform_generator)
    offsets = np.linspace(-0.002, 0.002, 300)
    point = row.to_dict("records")[0]
    values = np.array([exact.log_likelihood_ratio(point | {"geocent_time": TRIGGER + t}) for t in offsets])
    density = np.exp(values - values.max())
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    assert (
        kstest(drawn["geocent_time"] - TRIGGER, lambda t: np.interp(t, offsets, cumulative)).statistic < 0.05
    )
