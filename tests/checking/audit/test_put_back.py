"""Known faults and variations of them, put back through seams. The audit alone must report each."""

import copy
import warnings
from unittest import mock

import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, PriorDict, TruncatedGaussian, Uniform
from bilby.gw.conversion import generate_component_masses

import bilby_dali
from benchmarks import simulations
from bilby_dali.checking import seams
from bilby_dali.checking.audit.calls import Calls
from bilby_dali.sampling.priors import copy_priors
from tests.gw.mode_by_mode.setups import build, idle_calibration, priors_of, simulate
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow
FREE = ("chirp_mass", "mass_ratio", "luminosity_distance", "theta_jn", "phase", "psi", "geocent_time")
ALIGNED = dict(tilt_1=0.0, tilt_2=0.0)
FORMS = pytest.mark.parametrize("spins", [ALIGNED, {}], ids=["natural", "mode by mode"])


def analysis(spins, snr=14, **others):
    simulation = simulate(snr=snr, **spins)
    return simulation, priors_of(simulation, *FREE, **others)


def codes(simulation, priors, folder, likelihood=None, nsamples=400):
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        report = sample(likelihood or build(simulation, priors), priors, folder, nsamples).meta_data["dali"]
    return set(report["codes"])


@pytest.fixture(scope="module")
def precessing():
    simulation, priors = analysis({})
    return simulation, priors, build(simulation, priors)


@pytest.fixture(scope="module")
def aligned():
    simulation, priors = analysis(ALIGNED)
    return simulation, priors, build(simulation, priors)


@pytest.mark.parametrize("name", ["aligned", "precessing"])
def test_a_sound_run_passes_within_its_ration(name, request, tmp_path):
    _, priors, likelihood = request.getfixturevalue(name)
    report = sample(likelihood, priors, tmp_path, 400).meta_data["dali"]
    ration = likelihood.sampling_problem(priors).audit_ration
    assert report["verdict"] == "good"
    assert report["audit_calls"]["exact"] == 0
    assert report["audit_calls"]["weighed"] > 100
    assert all(count <= getattr(ration, kind) for kind, count in report["audit_calls"].items())


@FORMS
def test_a_lost_conversion_function(spins, tmp_path):
    simulation, priors = analysis(spins)
    entries = dict(priors) | {"mass_1": Constraint(5, 48)}
    priors = PriorDict(entries, conversion_function=lambda given: generate_component_masses(dict(given)))
    result = sample(build(simulation, priors), priors, tmp_path, 400)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert generate_component_masses(result.posterior)["mass_1"].max() < 48
    with seams.SAMPLED_PRIORS.spoiled(PriorDict.copy):
        assert "outside_prior" in codes(simulation, priors, tmp_path)


def replaced(**entries):
    def change(priors):
        changed = copy_priors(priors)
        changed.update(entries)
        return changed

    return change


@FORMS
@pytest.mark.parametrize(
    ("entries", "code"),
    [
        (dict(psi=Uniform(0, 0.9 * np.pi)), "unreachable"),
        (dict(mass_1=Constraint(5, 56)), "unreachable"),
        (dict(theta_jn=TruncatedGaussian(np.pi / 2, 1.0, 0, np.pi)), "wrong_prior"),
    ],
    ids=["a short range", "a constraint too many", "another density"],
)
def test_a_copy_of_the_priors_that_differs(spins, entries, code, tmp_path):
    with seams.SAMPLED_PRIORS.spoiled(replaced(**entries)):
        assert code in codes(*analysis(spins), tmp_path)


@pytest.mark.parametrize(
    ("cut_key", "ends"),
    [("theta_jn", (0.55, 1.25)), ("psi", (0.0, 2.8)), ("luminosity_distance", (100.0, 3000.0))],
)
def test_a_range_that_is_cut(cut_key, ends, tmp_path):
    simulation, priors = analysis(
        {}, snr=1e-3 if cut_key == "theta_jn" else 14, theta_jn=Gaussian(0.35, 0.15)
    )
    with seams.EXTRINSIC_RANGE.spoiled(lambda given, key: ends if key == cut_key else given):
        assert "unreachable" in codes(simulation, priors, tmp_path)


@pytest.mark.parametrize(
    "is_lost",
    [
        lambda intrinsic: intrinsic.aligned[:, 1] > 0.45,
        lambda intrinsic: intrinsic.aligned[:, 0] > 32.5,
        lambda intrinsic: intrinsic.aligned[:, 0] * 1e4 % 1 < 0.1,
    ],
    ids=["a tail of the posterior", "far from the samples", "a tenth, scattered"],
)
def test_holes_where_a_call_for_one_mode_fails(precessing, is_lost, tmp_path):
    simulation, priors, likelihood = precessing
    with seams.MODES.spoiled(lambda modes, intrinsic: modes * ~is_lost(intrinsic)[:, None, None, None]):
        assert codes(simulation, priors, tmp_path, likelihood) == {"unreachable"}


@pytest.mark.parametrize("cut", [0.29, 0.33, 0.39], ids=["half the posterior", "a fifth", "a twentieth"])
def test_waveforms_so_wrong_that_a_region_is_never_drawn(precessing, cut, tmp_path):
    def spoil(modes, intrinsic):
        ripple = np.exp(3j * np.sin(np.linspace(0, 12, modes.shape[-1])))
        return np.where((intrinsic.aligned[:, 1] > cut)[:, None, None, None], modes * ripple, modes)

    simulation, priors, likelihood = precessing
    with seams.MODES.spoiled(spoil):
        assert codes(simulation, priors, tmp_path, likelihood) == {"wrong_waveforms"}


@pytest.mark.parametrize("is_region", [True, False], ids=["a region", "a kink"])
def test_one_wrong_waveform_counts_only_if_its_neighbours_are_wrong_too(precessing, is_region, tmp_path):
    _, priors, likelihood = precessing
    asked = []

    def errors(_, points):
        asked.append(points)
        found = np.full(len(points), float(is_region and len(asked) > 1))
        found[0] += len(asked) == 1
        return found, 14.0

    with mock.patch.object(Calls, "waveform_errors", errors), warnings.catch_warnings(action="ignore"):
        result = sample(likelihood, priors, tmp_path, 400)
    assert result.meta_data["dali"]["codes"] == ["wrong_waveforms"] * is_region
    first, second = asked
    assert 0 < np.abs((second - first[0]) / first.std(axis=0)).max() < 1.5


def test_a_screen_that_rejects_at_arbitrary_distances(precessing, tmp_path):
    def screen(allowed, cube, points):
        mass_ratio = cube.to_parameters(points)[0]["mass_ratio"]
        return allowed & (np.arange(len(points)) % 10 / 10 < 2 * mass_ratio)

    simulation, priors, likelihood = precessing
    with seams.ALLOWED_POINTS.spoiled(screen):
        assert codes(simulation, priors, tmp_path, likelihood) == {"unreachable"}


def test_coordinates_that_stop_short(aligned, tmp_path):
    def cut(target):
        target.upper[target.keys.index("theta_jn")] = 0.9
        return target

    simulation, priors, likelihood = aligned
    with seams.NATURAL_TARGET.spoiled(cut):
        assert "unreachable" in codes(simulation, priors, tmp_path, likelihood)


def test_a_lost_jacobian(aligned, tmp_path):
    """It shifts the mass ratio by two standard deviations. A slope of 12 is caught only half the time."""

    def tilt(target):
        tilted = copy.copy(target)
        column = target.keys.index("mass_ratio")

        def evaluate(points):
            log_prior, log_likelihood = target.evaluate(points)
            return log_prior + 30 * (points[:, column] - 1), log_likelihood

        tilted.evaluate = evaluate
        return tilted

    simulation, priors, likelihood = aligned
    with seams.NATURAL_TARGET.spoiled(tilt):
        assert codes(simulation, priors, tmp_path, likelihood, 1000) == {"unbalanced"}


def test_a_constraint_on_a_source_frame_mass_that_does_not_bind_changes_nothing(tmp_path):
    def derive(given):
        masses = generate_component_masses(dict(given))
        return masses | {"mass_2_source": masses["mass_2"] / (1 + given["luminosity_distance"] / 5500)}

    simulation = simulate(snr=40, chirp_mass=24.5, mass_ratio=0.21, a_1=0.1)
    priors = dict(priors_of(simulation, *FREE, chirp_mass=Uniform(24, 60)))
    medians = []
    for extra in ({}, {"mass_2_source": Constraint(8.7, 1000)}):
        given = PriorDict(priors | extra, conversion_function=derive)
        result = sample(build(simulation, given), given, tmp_path)
        assert result.meta_data["dali"]["verdict"] == "good"
        assert derive(result.posterior)["mass_2_source"].min() > 10
        medians.append(result.posterior["mass_ratio"].median())
    assert medians[1] == pytest.approx(medians[0], abs=0.2 * result.posterior["mass_ratio"].std())


def test_the_last_frequencies_of_a_tidal_model_do_not_pass_for_its_error():
    injection = simulations.PRECESSING | dict(
        chirp_mass=1.5, mass_ratio=0.8, a_1=0.1, lambda_1=300.0, lambda_2=400.0
    )
    simulation = simulations.simulate(injection, "IMRPhenomXP_NRTidalv2", ("H1",), 4, 1024, 90.0, snr=60)
    priors = PriorDict(
        simulation.injection | dict(chirp_mass=Uniform(1.49, 1.51), phase=Uniform(0, 2 * np.pi))
    )
    problem = build(simulation, priors).sampling_problem(priors)
    errors, _ = problem.waveform_errors(problem.prior.draw(30, np.random.default_rng(1)))
    assert errors.max() < 0.005


def test_an_aligned_model_with_calibration_is_given_no_mode_that_it_lacks():
    simulation = simulate("IMRPhenomXHM", **ALIGNED)
    priors = priors_of(simulation, "theta_jn", "phase", **idle_calibration(simulation))
    expansion = build(simulation, priors).expansion
    assert sorted(map(tuple, expansion.modes.tolist())) == [(2, 1), (2, 2), (3, 2), (3, 3), (4, 4)]
    assert expansion.twist_error < 0.005
