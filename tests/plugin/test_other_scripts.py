"""bilby's tables of calibration curves, its fake sampler, and its script for relative binning."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Categorical, Uniform
from bilby.gw.detector.calibration import Precomputed
from scipy.special import logsumexp

from bilby_dali import DALIGravitationalWaveTransient, DALILikelihood
from tests.gw.mode_by_mode.setups import build, priors_of, simulate
from tests.plugin.drop_in import TRUTH, make_data, make_generator, make_priors, sample

pytestmark = pytest.mark.slow


def test_the_indices_of_precomputed_curves_match_a_direct_sum(tmp_path):
    simulation = simulate(snr=25)
    for ifo in simulation.interferometers:
        band = ifo.frequency_array[ifo.frequency_mask]
        ifo.calibration_model = Precomputed.constant_uncertainty_spline(0.08, 0.08, band, 5, ifo.name, 6)
    indices = {f"recalib_index_{name}": Categorical(6) for name in ("H1", "L1")}
    priors = priors_of(simulation, phase=Uniform(1.1, 1.5), **indices)
    result = sample(build(simulation, priors), priors, tmp_path)

    exact = simulation.exact()
    phases = np.linspace(1.105, 1.495, 40)
    values = np.empty((6, 6, 40))
    for first, second, step in np.ndindex(values.shape):
        point = dict(phase=phases[step], recalib_index_H1=first, recalib_index_L1=second)
        values[first, second, step] = exact.log_likelihood_ratio(simulation.injection | point)
    shares = np.exp(values - logsumexp(values))
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_bayes_factor == pytest.approx(logsumexp(values) - np.log(values.size), abs=0.1)
    for key, others in zip(indices, [(1, 2), (0, 2)], strict=True):
        found = np.bincount(result.posterior[key].astype(int), minlength=6) / len(result.posterior)
        assert found == pytest.approx(shares.sum(axis=others), abs=0.05)
        assert np.ptp(shares.sum(axis=others)) > 0.2


def general():
    times = np.linspace(0, 1, 10)
    priors = bilby.core.prior.PriorDict({"slope": Uniform(0, 4)})
    return DALILikelihood(2 * times, lambda slope: slope * times, 0.1, priors), priors


def gravitational():
    priors = make_priors(["chirp_mass", "luminosity_distance"])
    generator = make_generator()
    return DALIGravitationalWaveTransient(make_data(generator), generator, priors=priors), priors


@pytest.mark.parametrize("make", [general, gravitational])
def test_the_fake_sampler_withdraws_the_verdict(make, tmp_path):
    likelihood, priors = make()
    first = sample(likelihood, priors, tmp_path, 300)
    first.save_to_file(extension="hdf5")
    options = dict(sample_file=str(tmp_path / "label_result.hdf5"), verbose=False, save="hdf5")
    bilby.run_sampler(likelihood, priors, "again", str(tmp_path), "fake_sampler", **options)
    again = bilby.read_in_result(tmp_path / "again_result.hdf5")
    assert (first.meta_data["dali"]["verdict"], again.meta_data["dali"]["verdict"]) == ("good", "unchecked")


def test_the_steps_that_follow_sampling_in_a_script_for_relative_binning():
    data = make_data(make_generator())
    generator = make_generator(fiducial=1)
    generator.frequency_domain_source_model = bilby.gw.source.lal_binary_black_hole_relative_binning
    priors = make_priors(["chirp_mass", "luminosity_distance"])
    likelihood = DALIGravitationalWaveTransient(data, generator, priors=priors, distance_marginalization=True)
    marginalised = likelihood.log_likelihood_ratio(TRUTH)
    del generator.waveform_arguments["frequency_bin_edges"], generator.waveform_arguments["fiducial"]
    likelihood.distance_marginalization = False
    expected = bilby.gw.GravitationalWaveTransient(data, make_generator()).log_likelihood_ratio(TRUTH)
    assert likelihood.log_likelihood_ratio(TRUTH) == pytest.approx(expected, abs=0.05)
    assert likelihood.log_likelihood_ratio_batch(TRUTH) == pytest.approx([expected], abs=0.05)
    assert abs(marginalised - expected) > 1
