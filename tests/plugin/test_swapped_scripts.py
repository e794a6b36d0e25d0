"""Scripts that run with bilby's own likelihoods, and what they do to a likelihood once it is built."""

import copy
import pickle

import bilby
import numpy as np
import pytest
from bilby.core.likelihood import JointLikelihood
from bilby.core.prior import Uniform
from bilby.gw import source
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp

import bilby_dali
from bilby_dali import DALIGravitationalWaveTransient
from tests.plugin.drop_in import TRUTH, make_data, make_generator, make_priors, sample
from tests.sampling.toys import Ordinary

FREE = ["chirp_mass", "luminosity_distance"]
CALIBRATION = {f"recalib_H1_{kind}_{node}": 0.1 for kind in ("amplitude", "phase") for node in range(4)}


def build(free=FREE, generator=None, data=None, **options):
    generator, priors = generator or make_generator(), make_priors(free)
    data = data or make_data(make_generator())
    return DALIGravitationalWaveTransient(data, generator, priors=priors, **options), priors


def bilbys(likelihood):
    return GravitationalWaveTransient(
        likelihood.interferometers, make_generator(**likelihood.waveform_generator.waveform_arguments)
    )


@pytest.fixture(scope="module")
def built():
    return build()


def other_waveform(likelihood):
    likelihood.waveform_generator.waveform_arguments["waveform_approximant"] = "IMRPhenomXHM"


def other_generator(likelihood):
    likelihood.waveform_generator = make_generator(reference_frequency=50.0)


def other_strain(likelihood):
    likelihood.interferometers[1].inject_signal(TRUTH, waveform_generator=make_generator(), raise_error=False)


def other_psd(likelihood):
    likelihood.interferometers[0].power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        psd_file="AdV_psd.txt"
    )


def other_band(likelihood):
    likelihood.interferometers[0].minimum_frequency = 50


def other_calibration(likelihood):
    likelihood.interferometers[0].calibration_model = CubicSpline("recalib_H1_", 20, 512, 4)


@pytest.mark.parametrize(
    "change", [other_waveform, other_generator, other_strain, other_psd, other_band, other_calibration]
)
def test_a_change_after_the_build_is_followed(built, change):
    likelihood, point = copy.deepcopy(built[0]), TRUTH | CALIBRATION
    before = likelihood.log_likelihood(point)
    change(likelihood)
    expected = bilbys(likelihood).log_likelihood(point)
    assert abs(expected - before) > 0.1
    for each in (pickle.loads(pickle.dumps(likelihood)), likelihood):
        with pytest.warns(UserWarning, match="have changed"):
            assert each.log_likelihood(point) == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_an_equal_replacement_is_no_change(built):
    likelihood = copy.deepcopy(built[0])
    before = likelihood.log_likelihood_ratio(TRUTH)
    likelihood.interferometers[0].strain_data.frequency_domain_strain *= 1
    likelihood.waveform_generator = make_generator()
    assert likelihood.log_likelihood_ratio(TRUTH) == before


@pytest.mark.slow
def test_sampling_after_a_change_builds_again(built, tmp_path):
    likelihood, priors = copy.deepcopy(built)
    other_strain(likelihood)
    result = sample(likelihood, priors, tmp_path, correct=False)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_bayes_factor == pytest.approx(on_a_grid(likelihood, priors)[0], abs=0.05)


def on_a_grid(likelihood, priors, further=lambda distance: 0.0, copies=1):
    """ln B and the mean distance, by a midpoint sum of bilby's likelihood."""
    exact, masses, distances = bilbys(likelihood), np.linspace(27.9, 28.12, 45), np.linspace(105, 4995, 490)
    near, far = (
        np.array(
            [[exact.log_likelihood_ratio(TRUTH | dict(chirp_mass=m, luminosity_distance=d))] for m in masses]
        )
        for d in (1000.0, 2000.0)
    )
    scale = 1000 / distances
    values = copies * ((4 * far - near) * scale + (2 * near - 4 * far) * scale**2) + further(distances)
    values += (
        priors["luminosity_distance"].ln_prob(distances)
        + np.log(10 * 0.005)
        + priors["chirp_mass"].ln_prob(28)
    )
    return logsumexp(values), np.sum(np.exp(values - logsumexp(values)) * distances)


def counterpart(parameters):
    """A recession speed of 105,000 km/s, known to 2%."""
    return -(((parameters["hubble"] * parameters["luminosity_distance"] / 105e3 - 1) / 0.02) ** 2) / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_joint_likelihood_with_a_counterpart_and_its_own_parameter(built, tmp_path):
    likelihood, priors = copy.deepcopy(built)
    priors["hubble"] = Uniform(60, 80)
    joint = JointLikelihood(likelihood, Ordinary(counterpart))
    result = sample(joint, priors, tmp_path)

    def further(distance):
        speeds = {"hubble": np.linspace(60.1, 79.9, 100)[:, None], "luminosity_distance": distance}
        return logsumexp(counterpart(speeds), axis=0) - np.log(100)

    evidence, distance = on_a_grid(likelihood, priors, further)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.log_evidence - likelihood.noise_log_likelihood() == pytest.approx(evidence, abs=0.05)
    assert result.posterior.luminosity_distance.mean() == pytest.approx(distance, rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_joint_likelihood_of_two_of_ours_is_sampled_and_checked(built, tmp_path):
    likelihood, priors = copy.deepcopy(built)
    joint = JointLikelihood(likelihood, likelihood)
    result = sample(joint, priors, tmp_path)
    assert result.log_bayes_factor == pytest.approx(on_a_grid(likelihood, priors, copies=2)[0], abs=0.05)
    assert bilby_dali.correct(result, joint).meta_data["dali"]["verdict"] == "good"


@pytest.mark.parametrize(
    ("model", "arguments", "options"),
    [
        (source.binary_black_hole_frequency_sequence, {}, dict(reference_chirp_mass=24.0)),
        (
            source.binary_black_hole_roq,
            dict(frequency_nodes_linear=np.arange(3.0)),
            dict(linear_matrix="B.npy"),
        ),
        (source.lal_binary_black_hole_relative_binning, dict(fiducial=1), dict(epsilon=0.1)),
    ],
)
def test_the_models_and_options_of_other_fast_likelihoods(built, model, arguments, options):
    generator = make_generator(**arguments)
    generator.frequency_domain_source_model = model
    likelihood, _ = build(generator=generator, **options)
    assert likelihood.log_likelihood_ratio(TRUTH) == pytest.approx(
        bilbys(built[0]).log_likelihood_ratio(TRUTH), abs=0.05
    )
    assert generator.frequency_domain_source_model is model
    generator.waveform_arguments["waveform_approximant"] = "IMRPhenomXAS"
    with pytest.warns(UserWarning, match="waveform_approximant"):
        likelihood.log_likelihood_ratio(TRUTH)


def test_a_misspelt_option_is_still_refused():
    with pytest.raises(TypeError, match="Did you mean order"):
        build(ordre=2)


@pytest.mark.slow
def test_an_unset_start_time_wraps_as_in_bilby(tmp_path):
    data = make_data(make_generator())
    data.set_strain_data_from_power_spectral_densities(1024, 4)
    data.inject_signal(waveform_generator=make_generator(), parameters=dict(TRUTH), raise_error=False)
    with pytest.warns(UserWarning, match="start_time is unset"):
        likelihood, priors = build([*FREE, "geocent_time"], data=data)
    result = sample(likelihood, priors, tmp_path, correct=False)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.posterior.geocent_time.median() == pytest.approx(TRUTH["geocent_time"], abs=2e-3)


@pytest.mark.slow
def test_post_processing_needs_no_outdir_and_no_injected_jitter(tmp_path):
    likelihood, priors = build([*FREE, "geocent_time"], time_marginalization=True)
    convert = bilby.gw.conversion.generate_all_bbh_parameters
    result = sample(
        likelihood,
        priors,
        tmp_path / "new",
        20,
        injection_parameters=dict(TRUTH),
        conversion_function=convert,
    )
    assert result.posterior.geocent_time.median() == pytest.approx(TRUTH["geocent_time"], abs=2e-3)
    assert "time_jitter" not in result.injection_parameters


def test_a_stored_expansion_does_not_bypass_the_refusal_of_phase_marginalisation(tmp_path):
    free, path = ["luminosity_distance", "phase"], tmp_path / "expansion.h5"
    build(free)[0].save_expansion(path)
    build(free, expansion=path, phase_marginalization=True)
    generator = make_generator(waveform_approximant="IMRPhenomXHM")
    build(free, generator)[0].save_expansion(path)
    with pytest.raises(NotImplementedError, match="higher modes"):
        build(free, generator, expansion=path, phase_marginalization=True)


@pytest.mark.filterwarnings("ignore:The polynomial leaves out")
def test_two_calibration_models_do_not_share_a_checkpoint():
    digests = set()
    for top in (512, 60):
        data, priors = make_data(make_generator()), make_priors(["luminosity_distance"])
        data[0].calibration_model = CubicSpline("recalib_H1_", 20, top, 4)
        priors.update({key: bilby.core.prior.Gaussian(0, 0.01) for key in CALIBRATION})
        options = dict(fiducial_parameters=TRUTH, coordinates=["luminosity_distance", *CALIBRATION], order=1)
        likelihood = DALIGravitationalWaveTransient(data, make_generator(), priors=priors, **options)
        digests.add(likelihood.sampling_problem(priors).digest)
    assert len(digests) == 2


@pytest.mark.slow
def test_reweighting_a_corrected_result_divides_by_the_exact_likelihood(tmp_path):
    likelihood, priors = build(order=1)
    result = sample(likelihood, priors, tmp_path, 300, correct=True)
    assert result.meta_data["dali"]["log_likelihood_error"] > 1e-3
    weights = bilby.core.result.get_weights_for_reweighting(
        result, bilbys(likelihood), old_likelihood=likelihood
    )[0]
    np.testing.assert_allclose(weights, 0, atol=1e-6)


def test_a_likelihood_that_leaves_out_physics_is_refused_as_the_target_of_reweighting(built):
    likelihood = copy.deepcopy(built[0])
    likelihood._form = type("Partial", (), {"omitted_physics": ["calibration"]})()
    with pytest.raises(ValueError, match="do not reweight"):
        likelihood.log_likelihood(TRUTH | dict(log_prior=0.0))
