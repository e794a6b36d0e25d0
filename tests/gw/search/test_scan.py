"""Scores against bilby's inner products, and what a bank with holes may claim."""

import numpy as np
import pytest

from benchmarks.simulations import BBH, priors, simulate
from bilby_dali.gw.detectors.network import Network
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.parameters.parameter_map import ParameterMap
from bilby_dali.gw.search import scan
from bilby_dali.gw.search.matched_filter import MatchedFilter
from bilby_dali.gw.waveforms.training_set import Waveforms

LIGHT = BBH | dict(chirp_mass=6.0, chi_1=0.0, chi_2=0.0)


def filter_and_row(snr, **changes):
    simulation = simulate(LIGHT, "IMRPhenomXAS", duration=32, snr=snr)
    parameter_map = ParameterMap(simulation.generator, priors((5, 8), (0.3, 1), spin=0))
    observation = Observation.from_interferometers(simulation.interferometers)
    matched = MatchedFilter(
        Waveforms(observation, simulation.generator, parameter_map),
        Network.of(simulation.interferometers, parameter_map.reference_time),
    )
    return simulation, matched, parameter_map.prior.as_points({k: [v] for k, v in (LIGHT | changes).items()})


def test_a_loud_signals_own_score_is_its_log_likelihood():
    simulation, matched, row = filter_and_row(300)
    expected = simulation.exact().log_likelihood_ratio(simulation.injection)
    template = matched.waveforms.training_set(row)
    assert matched(template).scores[0] == pytest.approx(expected, rel=0.01)
    assert matched(template, 1e-5).scores[0] == pytest.approx(expected, rel=3e-4)


@pytest.fixture
def few_templates(monkeypatch):
    monkeypatch.setattr(scan, "MAX_TEMPLATES_BESIDE_LOUD_POINT", 2)
    monkeypatch.setattr(scan, "LOCAL_DRAWS", 300)


def test_a_point_on_the_peak_excuses_a_short_bank(few_templates):
    _, matched, row = filter_and_row(20)
    found = scan.scan_prior(matched, row, np.random.default_rng(1))
    assert found.is_complete
    assert len(found.points) < 100


def test_a_point_on_a_side_lobe_does_not(few_templates, monkeypatch):
    _, matched, row = filter_and_row(100, chirp_mass=6.25)
    assert scan._LOUD < matched(matched.waveforms.training_set(row)).scores[0] < 1500
    found = scan.scan_prior(matched, row, np.random.default_rng(1))
    assert found.is_complete
    assert found.triggers.scores.max() > 4000
    monkeypatch.setattr(scan, "MAX_TEMPLATES", 3)
    assert not scan.scan_prior(matched, row, np.random.default_rng(1)).is_complete
