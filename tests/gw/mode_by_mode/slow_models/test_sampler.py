"""The sampler of slow models against sums of bilby's likelihood, and how a long run behaves."""

import logging
import multiprocessing

import bilby
import numpy as np
import pytest
from bilby.core.prior import Gaussian, Uniform
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

import bilby_dali
from benchmarks import simulations
from bilby_dali.gw.waveforms.inertial_modes import InertialModes
from tests.gw.mode_by_mode.setups import assert_agrees, build, grid_sum, priors_of
from tests.gw.waveforms import toy_gwsignal
from tests.plugin.drop_in import rows, sample

pytestmark = pytest.mark.slow
DISTANCE = "luminosity_distance"
ECCENTRIC = simulations.BBH | dict(eccentricity=0.15, mean_per_ano=2.0)
ORBIT = dict(eccentricity=Uniform(0, 0.3), mean_per_ano=Uniform(0, 2 * np.pi, boundary="periodic"))


@pytest.fixture
def calls(monkeypatch):
    """The binaries at which the modes are called. A `limit` interrupts the run, as Ctrl-C does."""

    class Calls(list):
        limit = np.inf

    made, call = Calls(), InertialModes.__call__

    def counted(self, binary):
        if len(made) >= made.limit:
            raise KeyboardInterrupt
        made.append(binary.aligned.tobytes() + binary.in_plane.tobytes())
        return call(self, binary)

    monkeypatch.setattr(InertialModes, "__call__", counted)
    return made


def precessing(snr):
    """At 512 Hz the higher modes' ringdown would alias, which no harmonics follow."""
    return simulations.simulate(simulations.PRECESSING, "IMRPhenomTPHM", duration=2, snr=snr)


def test_a_precessing_time_domain_model_matches_a_grid(tmp_path):
    simulation = precessing(11)
    priors = priors_of(simulation, DISTANCE, "chirp_mass", "tilt_1")
    result = sample(build(simulation, priors), priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    # With the phase fixed, the posterior is a ridge that is only 0.002 rad wide in the tilt.
    assert_agrees(result, *grid_sum(simulation, priors, chirp_mass=(27, 29.2, 10), tilt_1=(1.0, 1.55, 120)))


def test_an_eccentric_model_matches_a_grid(tmp_path):
    simulation = toy_gwsignal.simulate("Eccentric", ECCENTRIC, 13)
    priors = priors_of(simulation, DISTANCE, **ORBIT)
    # The anomaly has long tails, with a kurtosis of 14. The bound on its width needs 2,700 effective rows.
    result = sample(build(simulation, priors), priors, tmp_path, 6500)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert_agrees(result, *grid_sum(simulation, priors, eccentricity=18, mean_per_ano=30))


def test_asymmetric_modes_match_a_grid(tmp_path):
    """The toy's antisymmetric part is far from its leading order, so each call holds for one phase only."""
    simulation = toy_gwsignal.simulate("Asymmetric", simulations.PRECESSING | dict(a_2=0.0), 12)
    priors = priors_of(simulation, DISTANCE, "phase", "psi")
    result = sample(build(simulation, priors), priors, tmp_path)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert_agrees(result, *grid_sum(simulation, priors, phase=60, psi=16))


def test_the_origin_of_time_that_gwsignal_gives_lals_models_is_followed(tmp_path):
    arguments = dict(waveform_approximant="IMRPhenomTHM", reference_frequency=20.0, minimum_frequency=20.0)
    generator = GWSignalWaveformGenerator(duration=2, sampling_frequency=1024, waveform_arguments=arguments)
    simulation = simulations.simulate(simulations.BBH, generator, duration=2, snr=14)
    priors = priors_of(simulation, DISTANCE, "geocent_time")
    with pytest.warns(UserWarning, match="before geocent_time"):
        likelihood = build(simulation, priors)
    middle = simulation.injection["geocent_time"]
    expected = grid_sum(simulation, priors, geocent_time=(middle - 0.001, middle + 0.001, 40))
    assert_agrees(sample(likelihood, priors, tmp_path), *expected)


def test_calibration_marginalisation_and_derived_columns_cost_no_more_calls(tmp_path, monkeypatch):
    simulation = precessing(14)
    priors = priors_of(simulation, DISTANCE, "chirp_mass", "phase", "geocent_time")
    for ifo in simulation.interferometers:
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", 20, 512, 4)
        names = [f"recalib_{ifo.name}_{kind}_{node}" for kind in ("amplitude", "phase") for node in range(4)]
        priors.update({name: Gaussian(0, 0.05) for name in names})
    likelihood = build(simulation, priors, distance_marginalization=True)
    whole_waveforms, strain = [], bilby.gw.WaveformGenerator.frequency_domain_strain
    monkeypatch.setattr(
        bilby.gw.WaveformGenerator,
        "frequency_domain_strain",
        lambda *given, **more: whole_waveforms.append(1) or strain(*given, **more),
    )
    conversion = bilby.gw.conversion.generate_all_bbh_parameters
    result = sample(likelihood, priors, tmp_path, 600, conversion_function=conversion)
    assert result.meta_data["dali"]["verdict"] == "good"
    assert 300 <= len(whole_waveforms) < 400  # Those of the check.
    exact, ifo = simulation.exact(), simulation.interferometers[0]
    for row, point in enumerate(rows(result, 3)):
        snrs = exact.calculate_snrs(
            simulation.generator.frequency_domain_strain(point), ifo, parameters=point
        )
        assert result.posterior["H1_matched_filter_snr"][row] == pytest.approx(
            snrs.complex_matched_filter_snr, abs=0.01
        )
    assert result.posterior[DISTANCE].std() > 30
    assert result.posterior["recalib_H1_amplitude_1"].std() == pytest.approx(0.05, rel=0.25)


def test_a_killed_run_resumes_without_repeating_calls_and_processes_change_nothing(tmp_path, calls):
    simulation = toy_gwsignal.simulate("Eccentric", ECCENTRIC, 12)
    priors = priors_of(simulation, DISTANCE, eccentricity=ORBIT["eccentricity"])
    likelihood = build(simulation, priors)
    calls.clear()
    whole = sample(likelihood, priors, tmp_path, 300)
    needed = len(calls)
    with multiprocessing.Pool(2) as pool:  # Unlike our own processes, a user's pool gets the model pickled.
        assert sample(likelihood, priors, tmp_path, 300, pool=pool).posterior.equals(whole.posterior)
    calls.clear()
    calls.limit = 150
    with pytest.raises(KeyboardInterrupt):
        sample(likelihood, priors, tmp_path, 300)
    calls.limit = np.inf
    assert sample(likelihood, priors, tmp_path, 300).posterior.equals(whole.posterior)
    assert needed <= len(calls) <= needed + 10  # Only the task that was cut short is done again.
    assert not list(tmp_path.glob("*checkpoint*"))


def test_modes_that_fail_where_the_waveform_exists_are_reported(tmp_path):
    simulation = toy_gwsignal.simulate("HoleyEccentric", ECCENTRIC, 12)
    priors = priors_of(simulation, eccentricity=ORBIT["eccentricity"])
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        result = sample(build(simulation, priors), priors, tmp_path, 300)
    assert "modes_fail" in result.meta_data["dali"]["codes"]


def test_a_run_states_its_cost_and_shows_a_models_warnings_once(tmp_path, monkeypatch, caplog):
    modes, model_logger = toy_gwsignal.Eccentric.modes, logging.getLogger("pyseobnr.toy")

    def talkative(self, given):
        model_logger.warning(f"Short waveform at {given['eccentricity']:.6f}")
        return modes(self, given)

    simulation = toy_gwsignal.simulate("Eccentric", ECCENTRIC, 12)
    priors = priors_of(simulation, eccentricity=ORBIT["eccentricity"])
    likelihood = build(simulation, priors)
    monkeypatch.setattr(toy_gwsignal.Eccentric, "modes", talkative)
    monkeypatch.setattr(bilby.core.utils.logger, "propagate", True)
    with caplog.at_level(logging.INFO, "bilby"):
        result = sample(likelihood, priors, tmp_path, 300)
    assert any("A call of Eccentric takes" in message for message in caplog.messages)
    (said,) = {message for message in caplog.messages if "Short waveform" in message}
    assert int(said.split()[4]) >= result.meta_data["dali"]["exact_calls"]
