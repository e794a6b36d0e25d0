"""Whole turns are restored to phases whose true, continuous values are known in closed form."""

from types import SimpleNamespace

import numpy as np
import pytest

from bilby_dali.gw.parameters.binary import features, inspiral_phase
from bilby_dali.gw.waveforms.phase_unwrap import make_continuous
from bilby_dali.gw.waveforms.training_set import TrainingSet

REFERENCE = 20.0


def fixed_at_the_reference_frequency(described):
    return -inspiral_phase(described, np.array([REFERENCE]))[:, 0]


def fixed_in_time(described):
    """As in SEOBNRv5: the Fourier phase is then the frequency times its own slope."""
    ends = inspiral_phase(described, np.array([REFERENCE - 1e-3, REFERENCE + 1e-3]))
    return REFERENCE * (ends[:, 1] - ends[:, 0]) / 2e-3 - ends.mean(axis=1)


def fixed_at_coalescence(described):
    return np.zeros(len(described))


def fixed_in_an_unknown_way(described):
    return -fixed_in_time(described)


def model(constant, roughness, rng):
    """Waveforms with an inspiral's phase plus a `constant`, which know that only up to whole turns."""
    waveforms = SimpleNamespace(nodes=np.geomspace(22, 300, 150), reference_frequency=REFERENCE, calls=0)

    def training_set(points):
        waveforms.calls += len(points)
        described = features(np.vstack([points.T, np.zeros((2, len(points)))])).T
        phases = (constant(described) + roughness * rng.standard_normal(len(points))) % (2 * np.pi)
        remainder = phases[:, None] + np.zeros(len(waveforms.nodes))
        return TrainingSet(points, described, np.exp(1j * remainder)[:, None], remainder)

    waveforms.training_set = training_set
    return waveforms


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("roughness", [0.0, 0.02, 0.05])
@pytest.mark.parametrize(
    "constant",
    [fixed_at_the_reference_frequency, fixed_in_time, fixed_at_coalescence, fixed_in_an_unknown_way],
)
def test_a_rough_models_phase_is_made_continuous(constant, roughness, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform([28, 0.5, -0.5, -0.5], [34, 1, 0.5, 0.5], (264, 4))
    waveforms = model(constant, roughness, rng)
    found = make_continuous(waveforms.training_set(points), waveforms)
    assert np.ptp(found.remainder[:, 0] - constant(found.features)) < 1
    if constant in (fixed_at_the_reference_frequency, fixed_in_time):
        assert waveforms.calls == len(points)
