import copy
import pickle

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, Uniform

from benchmarks.measure import analyse, sample
from benchmarks.simulations import BBH, BNS, TRIGGER, priors, simulate
from bilby_dali import DALIGravitationalWaveTransient

INTRINSIC = ("chirp_mass", "mass_ratio", "chi_1", "chi_2")


@pytest.fixture(scope="module")
def simulation():
    return simulate(snr=25)


@pytest.fixture(scope="module")
def analysis(simulation):
    return analyse(simulation.interferometers, simulation.generator, priors(), nsamples=1000)


def build(simulation, chosen=None, **options):
    return DALIGravitationalWaveTransient(
        simulation.interferometers, simulation.generator, priors=chosen or priors(), **options
    )


def errors(analysis, simulation):
    """Against bilby's own likelihood, at posterior samples."""
    exact = simulation.exact()
    points = analysis.points(60)
    return np.array(
        [analysis.likelihood.log_likelihood_ratio(p) - exact.log_likelihood_ratio(p) for p in points]
    )


def assert_right(analysis, simulation):
    assert np.sqrt(np.mean(errors(analysis, simulation) ** 2)) < 0.2
    assert analysis.report["verdict"] == "good"
    truth = simulation.exact().log_likelihood_ratio(simulation.injection)
    assert analysis.result.posterior.log_likelihood.max() > truth - 3


@pytest.mark.slow
def test_it_agrees_with_bilby_phase_included(analysis, simulation):
    assert_right(analysis, simulation)
    assert analysis.likelihood.noise_log_likelihood() == simulation.exact().noise_log_likelihood()


@pytest.mark.slow
def test_the_batch_is_the_single_call(analysis):
    likelihood, table = analysis.likelihood, analysis.result.posterior[:200]
    singles = [likelihood.log_likelihood_ratio(point) for point in analysis.points(200)]
    np.testing.assert_allclose(likelihood.log_likelihood_ratio_batch(table), singles, rtol=1e-12)
    with pytest.raises(ValueError, match="one length"):
        likelihood.log_likelihood_ratio_batch(dict(table) | {"psi": np.zeros(3)})


@pytest.mark.slow
def test_a_call_needs_no_waveform_and_no_data(analysis):
    likelihood, point = pickle.loads(pickle.dumps(analysis.likelihood)), analysis.points(1)[0]
    given = dict(point)
    likelihood.waveform_generator = None
    for ifo in likelihood.interferometers:
        ifo.strain_data = ifo.power_spectral_density = None
    assert likelihood.log_likelihood_ratio(point) == analysis.likelihood.log_likelihood_ratio(point)
    assert point == given


@pytest.mark.slow
def test_no_false_mode_rises_anywhere_in_the_prior(analysis, simulation):
    bilby.core.utils.random.seed(1)
    best = analysis.result.posterior.sort_values("log_likelihood").iloc[-1]
    draws = priors().sample(200_000)
    draws |= {key: best[key] for key in ("ra", "dec", "psi", "theta_jn", "luminosity_distance")}
    draws["geocent_time"] = best.geocent_time + (draws["geocent_time"] - TRIGGER) / 10
    values = analysis.likelihood.log_likelihood_ratio_batch(draws)
    assert np.isfinite(values).all()
    assert values.max() < best.log_likelihood + 3
    for index in np.flatnonzero(values > best.log_likelihood - 8):
        point = {key: np.broadcast_to(value, len(values))[index] for key, value in draws.items()}
        assert values[index] == pytest.approx(simulation.exact().log_likelihood_ratio(point), abs=2)


PARAMETRISATIONS = {
    "eta": dict(mass_ratio=None, symmetric_mass_ratio=Uniform(0.1, 0.25)),
    "components": dict(
        chirp_mass=None, mass_1=Uniform(20, 60), mass_2=Uniform(15, 50), mass_ratio=Constraint(0.125, 1)
    ),
    "unordered components": dict(
        chirp_mass=None, mass_ratio=None, mass_1=Uniform(20, 60), mass_2=Uniform(20, 60)
    ),
    "source frame": dict(chirp_mass=None, chirp_mass_source=Uniform(15, 35)),
    "cosine and redshift": dict(
        theta_jn=None, cos_theta_jn=Uniform(-1, 1), luminosity_distance=None, redshift=Uniform(0.02, 0.8)
    ),
    "unbounded": dict(
        geocent_time=Gaussian(TRIGGER, 0.02), ra=Uniform(-np.pi, np.pi), psi=Uniform(0, 2 * np.pi)
    ),
    "delta_phase": dict(phase=None, delta_phase=Uniform(0, 2 * np.pi, boundary="periodic")),
    "one spin": dict(chi_2=BBH["chi_2"]),
    "fixed intrinsic": {key: BBH[key] for key in INTRINSIC},
    "fixed view": {key: BBH[key] for key in ("ra", "dec", "psi", "theta_jn", "phase", "geocent_time")},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PARAMETRISATIONS)
def test_the_priors_that_users_write(simulation, name):
    changes = dict(PARAMETRISATIONS[name])
    chosen = priors()
    for key, prior in changes.items():
        chosen.pop(key) if prior is None else chosen.update({key: prior})
    chosen.convert_floats_to_delta_functions()
    assert_right(analyse(simulation.interferometers, simulation.generator, chosen, nsamples=500), simulation)


@pytest.mark.slow
def test_tides_by_their_leading_combination():
    injection = BNS | dict(chi_1=0.0, chi_2=0.0)
    simulation = simulate(injection, "TaylorF2", duration=16, minimum_frequency=55.0, snr=25)
    tides = dict(lambda_1=None, lambda_2=None, lambda_tilde=Uniform(0, 2000))
    chosen = priors((1.19, 1.21), (0.5, 1), 0, (10, 300), True, **tides)
    assert_right(analyse(simulation.interferometers, simulation.generator, chosen, nsamples=500), simulation)


@pytest.mark.slow
def test_the_error_falls_with_the_order(analysis, simulation):
    points, exact = analysis.points(60), simulation.exact()
    expected = np.array([exact.log_likelihood_ratio(point) for point in points])
    fisher = build(simulation, order="fisher")
    spreads = [
        np.std([likelihood.log_likelihood_ratio(point) for point in points] - expected)
        for likelihood in (fisher, analysis.likelihood, build(simulation, order=4))
    ]
    assert spreads[0] > 3 * spreads[1]
    assert spreads[2] < 0.1


def test_averaging_the_noise_peaks_at_the_given_point(simulation):
    likelihood = build(simulation, fiducial_parameters=simulation.injection, average_noise=True)
    assert likelihood.log_likelihood_ratio(simulation.injection) == pytest.approx(25**2 / 2, abs=0.1)
    assert likelihood.log_likelihood(simulation.injection) == pytest.approx(0, abs=0.1)
    assert simulation.exact().noise_log_likelihood() < -1000


def test_a_rough_point_in_other_names_is_used(simulation):
    likelihood = build(
        simulation, fiducial_parameters=dict(mass_1=40, mass_2=27, a_1=0.2, tilt_1=0, chi_2="0")
    )
    assert likelihood.fiducial_parameters["mass_ratio"] == pytest.approx(27 / 40)
    assert sample(likelihood, priors(), nsamples=300).meta_data["dali"]["verdict"] == "good"


@pytest.mark.slow
def test_sampling_other_priors_builds_for_them(analysis, simulation):
    result = sample(analysis.likelihood, priors(chirp_mass=(33, 40)), nsamples=300)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.posterior.chirp_mass.min() > 33


@pytest.mark.slow
def test_parameters_beyond_the_build_are_never_ignored(analysis, simulation):
    with pytest.warns(UserWarning, match="chirp_mass is outside its prior"):
        analysis.likelihood.log_likelihood_ratio(simulation.injection | {"chirp_mass": 60})
    likelihood = build(simulation, priors(chi_2=0.0))
    with pytest.raises(ValueError, match="chi_2 was fixed"):
        likelihood.log_likelihood_ratio(simulation.injection)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (dict(lambda_1=Uniform(0, 100)), {}, "lambda_1 is free"),
        (dict(recalib_H1_amplitude_0=Gaussian(0, 0.1)), {}, "no calibration model"),
        (dict(psi=None), {}, "leave out psi"),
        (dict(geocent_time=Uniform(0, 1)), {}, "outside the data"),
        ({}, dict(order=0), "order must"),
        ({}, dict(coordinates="unnatural"), "coordinates must"),
        ({}, dict(fiducial_parameters=dict(chirpmass=30)), "Did you mean chirp_mass"),
        ({}, dict(fiducial_parameters=dict(chirp_mass=300)), "outside its prior"),
    ],
)
def test_bad_input_is_named_and_leaves_the_priors_whole(simulation, changes, options, message):
    chosen = priors(**changes)
    with pytest.raises(ValueError, match=message):
        build(simulation, chosen, phase_marginalization=True, **options)
    assert not chosen["phase"].is_fixed


def test_a_gap_in_the_strain_is_named(simulation):
    broken = copy.deepcopy(simulation)
    broken.interferometers[1].strain_data._frequency_domain_strain[200] = np.nan
    with pytest.raises(ValueError, match="strain of L1"):
        build(broken)


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_result_passes_through_bilbys_tools(analysis, tmp_path, extension):
    bilby.run_sampler(
        analysis.likelihood,
        priors(),
        sampler="dali",
        nsamples=60,
        seed=1,
        outdir=str(tmp_path),
        save=extension,
        result_class=bilby.gw.result.CBCResult,
        conversion_function=bilby.gw.conversion.generate_all_bbh_parameters,
    )
    result = bilby.read_in_result(
        tmp_path / f"label_result.{extension}", result_class=bilby.gw.result.CBCResult
    )
    assert result.meta_data["dali"]["verdict"] == "good"
    assert result.waveform_approximant == "IMRPhenomD"
    by_detector = result.posterior.H1_log_likelihood + result.posterior.L1_log_likelihood
    np.testing.assert_allclose(by_detector, result.posterior.log_likelihood, atol=0.5)
    result.plot_corner(["mass_1_source", "chi_eff"], filename=str(tmp_path / "corner.png"), dpi=40)
    assert (tmp_path / "corner.png").stat().st_size > 1000
