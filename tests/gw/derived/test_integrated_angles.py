"""Which set-ups are too rough for the quick sources of SNRs."""

import numpy as np
import pytest

from benchmarks import simulations
from benchmarks.production import SPIN_TAYLOR
from bilby_dali.gw.derived.integrated_angles import needs_full_waveforms
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.setup import Setup
from tests.plugin.drop_in import make_data, make_generator


@pytest.mark.parametrize(
    ("approximant", "arguments", "precesses", "total_masses", "expected"),
    [
        ("IMRPhenomXPHM", SPIN_TAYLOR, True, [70.0], True),
        ("IMRPhenomXPHM", SPIN_TAYLOR, True, [3.0, 30.0], True),
        ("IMRPhenomXP", dict(PhenomXPrecVersion=310), True, [70.0], True),
        ("IMRPhenomXPNR", {}, True, [70.0], True),
        ("IMRPhenomXP", dict(PhenomXPrecVersion=320), True, [3.0], False),  # It merges above the band.
        ("IMRPhenomXPHM", SPIN_TAYLOR, False, [70.0], False),
        ("IMRPhenomXPHM", {}, True, [70.0], False),
    ],
)
def test_only_an_audible_merger_with_integrated_angles_needs_full_waveforms(
    approximant, arguments, precesses, total_masses, expected
):
    observation = Observation.from_interferometers(make_data(make_generator()))
    generator = make_generator(waveform_approximant=approximant, **arguments)
    priors = simulations.priors(**(simulations.precessing_spins() if precesses else {}))
    setup = Setup(observation, generator, priors)
    assert needs_full_waveforms(setup, np.array(total_masses)) == expected
