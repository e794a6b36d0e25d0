import numpy as np
import pytest
from scipy.stats import ks_2samp

from benchmarks.forecast_population import BBH
from bilby_dali.forecasting.detectors import load_detectors
from bilby_dali.forecasting.priors import source_priors
from bilby_dali.forecasting.reaiming import settle_sky
from bilby_dali.forecasting.signal import Model, SparseSignal
from bilby_dali.forecasting.waveform import Waveform
from bilby_dali.gw.taylor.cosmology import Distances
from bilby_dali.sampling.priors import VectorPrior


def setting(detectors):
    loaded = load_detectors(detectors, {}, {}, None, None)
    model = Model(loaded, Waveform("IMRPhenomXAS", 20.0), Distances.current(), rotates=False)
    priors, _ = source_priors(BBH, {}, ["chirp_mass", "mass_ratio", "chi_1", "chi_2"], model.distances)
    return SparseSignal(model, BBH), VectorPrior(priors)


def flat(points):
    return np.zeros(len(points))


@pytest.mark.parametrize("detectors", [["ET"], ["H1", "V1"]])
def test_the_moves_leave_a_known_distribution_as_it_is(detectors):
    signal, prior = setting(detectors)
    rng = np.random.default_rng(1)
    start, fresh = prior.draw(4000, rng), prior.draw(20_000, rng)
    moved, is_settled = settle_sky(start, prior, flat, signal.observation, rng)
    assert is_settled and np.mean(moved[:, 0] != start[:, 0]) > 0.7
    assert min(ks_2samp(a, b).pvalue for a, b in zip(moved.T, fresh.T, strict=True)) > 1e-3


def test_two_sites_see_the_same_signal_from_all_round_the_ring():
    signal, prior = setting(["H1", "V1"])
    start = prior.as_points({key: np.full(20, BBH[key]) for key in prior.keys})
    moved, _ = settle_sky(start, prior, flat, signal.observation, np.random.default_rng(1))
    assert np.ptp(moved[:, prior.keys.index("dec")]) > 0.3
    assert min(signal.log_likelihood(BBH | dict(zip(prior.keys, row, strict=True))) for row in moved) > -1e-3
