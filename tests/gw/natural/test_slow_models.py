"""With aligned spins, a time-domain model gets the polynomial."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from bilby.gw.conversion import generate_all_bbh_parameters
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

import bilby_dali
from benchmarks import simulations
from bilby_dali.core import model_warnings
from bilby_dali.gw.natural import build as natural_build
from bilby_dali.gw.natural import form as natural_form
from bilby_dali.gw.natural.builder import Builder
from bilby_dali.gw.waveforms import kept_calls
from bilby_dali.gw.waveforms.inertial_modes import InertialModes
from tests.gw.mode_by_mode.setups import assert_agrees, build, grid_sum, priors_of
from tests.gw.waveforms import toy_gwsignal
from tests.plugin.drop_in import rows, sample

pytestmark = pytest.mark.slow


def test_a_few_hundred_calls_train_it_and_none_follow(tmp_path, monkeypatch):
    simulation, priors, calls = (
        simulations.simulate(approximant="IMRPhenomTHM", sampling_frequency=2048, snr=22),
        simulations.priors(),
        [],
    )
    call = InertialModes.__call__
    monkeypatch.setattr(InertialModes, "__call__", lambda *given: calls.append(1) or call(*given))
    likelihood = build(simulation, priors)
    trained = len(calls)
    result = sample(likelihood, priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert likelihood.expansion.jitter is None
    assert 100 < trained == len(calls) < 1200
    exact = simulation.exact()
    errors = [
        likelihood.log_likelihood_ratio(row) - exact.log_likelihood_ratio(row) for row in rows(result, 50)
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.2


def test_templates_that_only_the_slow_model_favours_get_patches(tmp_path, monkeypatch):
    change_model = Builder.change_model

    def favour_all(builder, *given):
        change_model(builder, *given)
        builder.candidates.ceilings[:] = builder.peak

    monkeypatch.setattr(Builder, "change_model", favour_all)
    simulation = simulations.simulate(approximant="IMRPhenomTHM", duration=2, snr=22)
    priors = simulations.priors()
    report = sample(build(simulation, priors), priors, tmp_path).meta_data["dali"]
    assert report["verdict"] == "good", report["reason"]


@pytest.mark.parametrize("approximant", ["IMRPhenomTHM", "IMRPhenomT"])
def test_it_matches_a_grid_with_modes_and_without(approximant, tmp_path):
    simulation = simulations.simulate(approximant=approximant, duration=2, snr=13)
    priors = priors_of(simulation, "luminosity_distance", "chirp_mass", "phase")
    result = sample(build(simulation, priors), priors, tmp_path)
    evidence, moments = grid_sum(simulation, priors, chirp_mass=(27, 29, 30), phase=48)
    assert_agrees(result, evidence, moments)


def test_a_costly_model_is_sampled_if_its_patches_would_take_more_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(natural_build, "MOST_SLOW_PATCHES", 0)
    simulation = toy_gwsignal.simulate("Toy", simulations.BBH, 12)
    priors = priors_of(simulation, "chirp_mass", "phase", "geocent_time")
    likelihood = build(simulation, priors)
    assert likelihood.expansion.is_slow
    assert sample(likelihood, priors, tmp_path, 300).meta_data["dali"]["verdict"] == "good"


def test_a_jitter_in_the_origin_of_time_is_followed_and_stored(tmp_path):
    simulation = toy_gwsignal.simulate("Jittery", simulations.BBH, 25)
    priors = priors_of(simulation, "chirp_mass", "mass_ratio", "phase", "geocent_time")
    likelihood = build(simulation, priors)
    result = sample(likelihood, priors, tmp_path, 500)
    assert result.meta_data["dali"]["efficiency"] > 0.95
    likelihood.save_expansion(tmp_path / "expansion.h5")
    stored = build(simulation, priors, expansion=tmp_path / "expansion.h5")
    points = rows(result, 50)

    def error(approximation):
        exact = simulation.exact()
        misses = [approximation.log_likelihood_ratio(row) - exact.log_likelihood_ratio(row) for row in points]
        return np.std(misses)  # Without any jitter it is 0.14, and the toy's abrupt start adds a constant.

    assert error(stored) == error(pickle.loads(pickle.dumps(likelihood))) == error(likelihood) < 0.2
    stored._form.evaluator.jitter = None
    assert error(stored) > 0.4


def test_seobnrv5hm_gives_bilbys_likelihood_over_the_posterior(tmp_path):
    pytest.importorskip("pyseobnr", reason="SEOBNRv5HM needs pyseobnr")
    arguments = dict(waveform_approximant="SEOBNRv5HM", reference_frequency=20.0, minimum_frequency=20.0)
    generator = GWSignalWaveformGenerator(
        duration=4, sampling_frequency=1024, waveform_arguments=arguments | dict(lmax_nyquist=1)
    )
    # Nearly face-on, since at this rate the ringdown of (4, 4) aliases.
    simulation = simulations.simulate(
        simulations.BBH | dict(chirp_mass=32.0, theta_jn=0.3), generator, snr=22
    )
    priors = priors_of(simulation, "chirp_mass", "mass_ratio", "phase", "geocent_time")
    likelihood = build(simulation, priors)
    report = sample(likelihood, priors, tmp_path, 300).meta_data["dali"]
    assert likelihood.expansion.jitter
    assert report["verdict"] == "good"
    assert report["log_likelihood_error"] < 0.12


def test_a_models_warnings_are_never_shown_call_by_call(tmp_path, monkeypatch):
    simulation = toy_gwsignal.simulate("Talkative", simulations.BBH, 12)
    priors = priors_of(simulation, "chirp_mass", "phase", "geocent_time")
    leaked, counted = [], []
    monkeypatch.setattr(toy_gwsignal.Talkative.logger, "callHandlers", leaked.append)
    monkeypatch.setattr(model_warnings, "logger", SimpleNamespace(warning=counted.append))
    monkeypatch.setattr(natural_form, "_NOTABLE_ERROR", 0.0)  # The constructor then measures the error.
    with pytest.warns(UserWarning, match="errs by"):
        likelihood = build(simulation, priors)
    result = sample(likelihood, priors, tmp_path, 300, conversion_function=generate_all_bbh_parameters)
    bilby_dali.correct(result, likelihood)
    assert not leaked
    assert 4 <= len(counted) <= 6  # Once for each step.
    assert all(message.endswith("The start was moved for a mass of ...") for message in counted)


def test_processes_change_nothing():
    simulation = simulations.simulate(approximant="IMRPhenomTHM", duration=2, snr=13)
    priors = priors_of(simulation, "chirp_mass", "mass_ratio", "phase")
    one, two = (build(simulation, priors, npool=npool).meta_data["dali"]["digest"] for npool in (1, 2))
    assert one == two


@pytest.fixture
def killed_training(tmp_path, monkeypatch):
    """A simulation, its priors, the whole build's digest and calls, and a count of later calls."""
    monkeypatch.setenv("BILBY_DALI_CACHE", str(tmp_path / "cache"))
    simulation = simulations.simulate(approximant="IMRPhenomTHM", duration=2, snr=13)
    priors = priors_of(simulation, "chirp_mass", "mass_ratio", "phase")
    calls, last = [], [np.inf]
    call = InertialModes.__call__

    def counted(*given):
        if len(calls) >= last[0]:
            raise KeyboardInterrupt
        calls.append(1)
        return call(*given)

    monkeypatch.setattr(InertialModes, "__call__", counted)
    monkeypatch.setattr(kept_calls, "_INTERVAL", np.inf)
    whole = build(simulation, priors).meta_data["dali"]["digest"]
    needed = len(calls)
    monkeypatch.setattr(kept_calls, "_INTERVAL", 0.0)
    last[0] = 2 * needed - 15
    with pytest.raises(KeyboardInterrupt):
        build(simulation, priors)
    last[0] = np.inf
    calls.clear()
    return simulation, priors, whole, needed, calls


def test_a_killed_training_resumes_and_a_finished_run_leaves_nothing(killed_training, tmp_path):
    simulation, priors, whole, needed, calls = killed_training
    likelihood = build(simulation, priors)
    assert likelihood.meta_data["dali"]["digest"] == whole
    assert len(calls) < 45 < needed  # The trials, the first task, the one that was cut, and the rest.
    assert list(tmp_path.glob("cache/training/*"))
    sample(likelihood, priors, tmp_path, 300)
    assert not list(tmp_path.glob("cache/training/*"))


@pytest.mark.parametrize("change", ["model", "damage"])
def test_another_models_calls_and_a_damaged_file_are_not_used(killed_training, change, tmp_path):
    simulation, priors, _, needed, calls = killed_training
    if change == "model":
        simulation.generator.waveform_arguments["reference_frequency"] += 1
    else:
        next(tmp_path.glob("cache/training/*")).write_text("half a file")
    build(simulation, priors)
    assert len(calls) > 0.8 * needed
