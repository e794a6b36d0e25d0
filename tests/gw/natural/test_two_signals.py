"""Modes that no symmetry relates, and priors that cut a mode off, against the sum rule for evidence."""

import numpy as np
import pytest
from bilby.core.prior import Cosine, Sine

from benchmarks import two_signals
from benchmarks.simulations import priors, simulate
from bilby_dali import DALIGravitationalWaveTransient
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow


def analyse(simulation, chosen, folder):
    likelihood = DALIGravitationalWaveTransient(
        simulation.interferometers, simulation.generator, priors=chosen
    )
    result = sample(likelihood, chosen, folder, 5000)
    assert result.meta_data["dali"]["verdict"] != "unreliable"
    return result


# With higher modes at an SNR of 30, the first run loses the light signal, and a run of its own must find it.
@pytest.mark.parametrize("signals", [("IMRPhenomD", 15, 15.345), ("IMRPhenomXHM", 30, 29.151)])
def test_two_signals_share_the_posterior_as_their_evidences_say(signals):
    simulation = two_signals.simulate(*signals)
    light, heavy = two_signals.expected(simulation)
    expected = np.exp(light - np.logaddexp(light, heavy))
    assert 0.2 < expected < 0.8
    share, evidence, reasons = two_signals.found(simulation, seed=1)
    assert set(reasons) <= {"excess_power"}  # Each signal is in the residual of the other.
    assert share == pytest.approx(expected, abs=0.15)
    assert evidence == pytest.approx(np.logaddexp(light, heavy), abs=0.3)


@pytest.mark.parametrize(
    ("key", "halves"),
    [
        ("dec", [Cosine(maximum=0), Cosine(minimum=0)]),
        ("theta_jn", [Sine(maximum=np.pi / 2), Sine(minimum=np.pi / 2)]),
    ],
)
def test_the_evidence_is_the_mean_of_those_of_two_halves_of_an_angles_prior(key, halves, tmp_path):
    simulation = simulate(snr=14)
    parts = [analyse(simulation, priors(**{key: half}), tmp_path).log_bayes_factor for half in halves]
    whole = analyse(simulation, priors(), tmp_path).log_bayes_factor
    assert np.logaddexp(*parts) - np.log(2) == pytest.approx(whole, abs=0.15)
