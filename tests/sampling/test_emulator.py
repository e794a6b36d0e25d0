import numpy as np
import pytest

from bilby_dali.sampling.emulator import Emulator


def curved(points):
    return -(points[:, 0] ** 2) / 2 + 2 * np.sin(1.5 * points[:, 1]) + points[:, 2] * points[:, 0]


def test_it_predicts_new_points_and_knows_its_error():
    rng = np.random.default_rng(0)
    known, new = rng.standard_normal((2, 600, 3))
    emulator = Emulator.fit(
        known, np.zeros(600), curved(known) + 0.3 * rng.standard_normal(600), np.ones(600), rng
    )
    predicted, variance = emulator(new, np.zeros(600))
    assert np.median(np.abs(predicted - curved(new))) < 0.12
    assert emulator.noise == pytest.approx(0.3, rel=0.3)
    assert emulator(np.full((1, 3), 4.0), np.zeros(1))[1] > 10 * np.median(variance)
