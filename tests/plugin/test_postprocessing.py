"""The quick conversion against bilby's own, on the same samples."""

import copy

import numpy as np
import pytest
from bilby.core.prior import Sine, Uniform
from bilby.gw import conversion
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.stats import chi2

from benchmarks.production import add_calibration
from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.plugin.postprocessing import generate_all
from tests.gw.derived.setups import counted_waveforms, curve_options
from tests.plugin.drop_in import TRIGGER, make_data, make_generator, make_priors, sample

FREE = ["chirp_mass", "mass_ratio", "luminosity_distance", "phase", "geocent_time"]
COUNT = 80
CASES = {
    "plain": {},
    "distance and phase": dict(distance_marginalization=True, phase_marginalization=True),
    "time": dict(time_marginalization=True),
    "time with no jitter": dict(time_marginalization=True, jitter_time=False, distance_marginalization=True),
    "spline and time": dict(time_marginalization=True, distance_marginalization=True),
    "curves": dict(calibration_marginalization=True, distance_marginalization=True),
    "curves and time": dict(calibration_marginalization=True, time_marginalization=True),
    "detector frame": dict(reference_frame="H1L1", time_reference="H1"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_columns_are_bilbys(case, tmp_path):
    generator, priors = make_generator(), make_priors(FREE)
    data = make_data(generator)
    if case == "detector frame":
        del priors["ra"], priors["dec"], priors["geocent_time"]
        priors.update(zenith=Sine(), azimuth=1.0, H1_time=Uniform(TRIGGER - 0.05, TRIGGER + 0.05))
    options = dict(CASES[case])
    if "spline" in case or "curves" in case:
        add_calibration(data, priors, nodes=4)
    if "curves" in case:
        options |= curve_options(data, tmp_path)
    likelihood = DALIGravitationalWaveTransient(data, generator, priors=priors, **options)
    sampled = copy.deepcopy(priors)
    convert = conversion.generate_all_bbh_parameters
    result = sample(likelihood, priors, tmp_path, COUNT, conversion_function=convert)
    assert "samples_to_posterior" not in vars(result)
    ours = result.posterior
    plain = sample(likelihood, sampled, tmp_path, COUNT)
    with counted_waveforms() as calls:
        generate_all(convert, plain.posterior, likelihood, plain.priors)
    assert len(calls) < COUNT / 2
    theirs = convert(plain.posterior, likelihood, plain.priors)
    assert list(ours) == list(theirs)
    for name in ("H1_log_likelihood", "L1_log_likelihood"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=0.02)
    if summed := likelihood.marginalized_parameters:
        for key in summed:
            assert key == "recalib_index" or not result.priors[key].is_fixed
            assert ours[key].std() == pytest.approx(theirs[key].std(), rel=0.4)
        # The draws differ, so the rest is compared at ours.
        exact = GravitationalWaveTransient(data, generator)
        exact.calibration_draws = getattr(likelihood, "calibration_draws", None)
        theirs = convert(ours[list({*plain.posterior, *summed})], exact)
    for name in theirs:
        if name.endswith("_snr"):
            np.testing.assert_allclose(ours[name], theirs[name], atol=0.01, err_msg=name)
        elif name == "waveform_approximant":
            assert set(ours[name]) == {"IMRPhenomD"}
        elif not name.endswith("_log_likelihood"):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-9, err_msg=name)
    # The drawn distances and phases fit the data.
    fit = sum(
        ours[f"{n}_optimal_snr"] * (np.real(ours[f"{n}_matched_filter_snr"]) - ours[f"{n}_optimal_snr"] / 2)
        for n in ("H1", "L1")
    )
    # ln L falls from its peak as half a chi-squared, with a degree of freedom for each parameter.
    # Any change in rounding gives new samples, so the bounds are ones that chance passes once in 10,000.
    drops = chi2(len(FREE) + 1, scale=0.5)
    assert np.ptp(fit) < drops.isf(1e-4 / COUNT)
    assert np.std(fit) < 1.7 * drops.std()
