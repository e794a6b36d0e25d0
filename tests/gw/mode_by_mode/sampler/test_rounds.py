from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bilby_dali.gw.mode_by_mode.sampler.rounds import History, Round
from bilby_dali.gw.mode_by_mode.sampler.weights import WeightedPoints


def add_round(history, width, count, rng, stray=None):
    """Draws from a Gaussian of this width, weighted to a unit Gaussian, whose ln Z is zero."""
    points = rng.normal(0, width, (count, 1))
    points[0] = points[0] if stray is None else stray
    proposal = SimpleNamespace(log_density=lambda cube: stats.norm.logpdf(cube[:, 0], 0, width))
    log_weights = stats.norm.logpdf(points) - proposal.log_density(points)[:, None]
    unused = np.zeros(count)
    history.add(Round(WeightedPoints(points, log_weights, *[unused] * 7), count, 1.0), proposal)


@pytest.mark.parametrize("stray", [None, 3.1, 3.5, 4.5])
def test_one_outsize_weight_does_not_carry_the_evidence_off(stray):
    rng = np.random.default_rng(1)
    history = History()
    add_round(history, 1.2, 2000, rng)
    add_round(history, 0.6, 2000, rng, stray)
    value, error = history.log_evidence()
    assert abs(value) < 0.1
    assert error < 0.15
