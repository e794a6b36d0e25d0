"""The likelihood itself holds precession and calibration, for any sampler."""

import copy
import pickle
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

from tests.gw.mode_by_mode.setups import build, priors_of, simulate, wide_priors
from tests.plugin.drop_in import DirectSum, rows, sample

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
FILES = Path(__file__).parent / "files"


def calibrate(simulation, priors, spread=0.05):
    for ifo in simulation.interferometers:
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", 20, 256, 5)
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(
                spread, spread, 20, 256, 5, ifo.name
            )
        )


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    simulation, priors = simulate("IMRPhenomXPHM", snr=20), wide_priors()
    # On so coarse a grid, LAL's own interpolation would err by more than ours.
    simulation.generator.waveform_arguments |= dict(PhenomXHMThresholdMband=0, PhenomXPHMThresholdMband=0)
    calibrate(simulation, priors)
    likelihood = build(simulation, priors)
    return simulation, priors, likelihood, sample(likelihood, priors, tmp_path_factory.mktemp("run"), 400)


def count_exact_calls(monkeypatch, likelihood):
    calls, exact = [], type(likelihood).exact_log_likelihood_ratio
    monkeypatch.setattr(
        type(likelihood), "exact_log_likelihood_ratio", lambda *given: calls.append(1) or exact(*given)
    )
    return calls


def test_it_matches_bilby_over_the_posterior_without_asking_bilby(analysis, monkeypatch):
    simulation, _, likelihood, result = analysis
    assert result.meta_data["dali"]["verdict"] == "good"
    calls, points = count_exact_calls(monkeypatch, likelihood), rows(result, 60)
    ours = np.array(list(map(likelihood.log_likelihood_ratio, points)))
    assert len(calls) <= 1
    assert np.sqrt(np.mean((ours - list(map(simulation.exact().log_likelihood_ratio, points))) ** 2)) < 0.1
    assert likelihood.log_likelihood_ratio_batch(result.posterior[:60]) == pytest.approx(ours, abs=0.02)
    assert result.posterior["log_likelihood"][:60].to_numpy() == pytest.approx(ours, abs=0.05)


def test_it_has_no_false_mode_anywhere_in_the_prior(analysis):
    simulation, priors, likelihood, result = analysis
    bilby.core.utils.random.seed(2)
    drawn = priors.sample(200)
    # Half keep the signal's view, where a false mode would be.
    for key in ("ra", "dec", "geocent_time", "luminosity_distance", "theta_jn", "psi"):
        drawn[key][:100] = result.posterior[key][:100]
    exact = [
        simulation.exact().log_likelihood_ratio({key: drawn[key][row] for key in drawn}) for row in range(200)
    ]
    # Errors grow with the distance from the signal, and matter only beside the depth below its peak.
    depths = np.abs(result.posterior["log_likelihood"].max() - exact)
    assert np.all(np.abs(likelihood.log_likelihood_ratio_batch(drawn) - exact) < 0.5 + 0.025 * depths)


def test_a_waveform_that_the_nodes_cannot_resolve_gets_the_exact_value(monkeypatch):
    simulation = simulate()
    priors = priors_of(simulation, "phase", chirp_mass=Uniform(8, 34))
    likelihood = build(simulation, priors)
    calls, far = count_exact_calls(monkeypatch, likelihood), simulation.injection | {"chirp_mass": 8.5}
    assert likelihood.log_likelihood_ratio(far) == pytest.approx(simulation.exact().log_likelihood_ratio(far))
    assert calls == [1]


def test_it_survives_pickling_and_saving(analysis, tmp_path):
    simulation, priors, likelihood, result = analysis
    expected = likelihood.log_likelihood_ratio_batch(result.posterior[:20])
    likelihood.save_expansion(tmp_path / "expansion.h5")
    for again in (
        pickle.loads(pickle.dumps(likelihood)),
        build(simulation, priors, expansion=tmp_path / "expansion.h5"),
    ):
        assert again.log_likelihood_ratio_batch(result.posterior[:20]) == pytest.approx(expected, abs=1e-9)
    assert sample(again, priors, tmp_path, 400).posterior.equals(result.posterior)


@pytest.mark.parametrize("name", ["polynomial_v1.h5", "precessing_v2.h5"])
def test_a_stored_expansion_gives_the_precessing_likelihood(name):
    simulation = simulate()
    likelihood = build(simulation, priors_of(simulation, "chirp_mass", "phase"), expansion=FILES / name)
    expected = simulation.exact().log_likelihood_ratio(simulation.injection)
    assert likelihood.log_likelihood_ratio(simulation.injection) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "summed", [("phase",), ("distance",), ("time",), ("time", "phase", "distance")], ids="+".join
)
def test_marginalisations_agree_with_bilby(summed, tmp_path):
    simulation = simulate("IMRPhenomPv2")
    free = ("chirp_mass", "tilt_1", "phase", "luminosity_distance", "geocent_time")
    priors, options = priors_of(simulation, *free), {f"{name}_marginalization": True for name in summed}
    theirs = DirectSum(
        simulation.interferometers, simulation.generator, priors=copy.deepcopy(priors), **options
    )
    likelihood = build(simulation, priors, **options)
    result = sample(likelihood, priors, tmp_path, 300)
    assert result.meta_data["dali"]["verdict"] == "good"
    for point, stored in zip(rows(result, 5), result.posterior["log_likelihood"], strict=False):
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(
            theirs.log_likelihood_ratio(dict(point)), abs=0.1
        )
        assert stored == pytest.approx(likelihood.log_likelihood_ratio(point))


def test_phase_marginalisation_is_refused_with_higher_modes():
    with pytest.raises(NotImplementedError, match="higher modes"):
        build(simulate("IMRPhenomXPHM"), wide_priors(), phase_marginalization=True)


def test_reweighting_to_marginalised_calibration_gives_bilbys_width(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = simulate(snr=30)
    priors = priors_of(simulation, "luminosity_distance")
    old = sample(build(simulation, priors), priors, tmp_path, 1000, use_ratio=False)
    shifts = []
    for kind in (bilby.gw.GravitationalWaveTransient, type(build(simulation, priors))):
        changed, new_priors = copy.deepcopy(simulation), copy.deepcopy(priors)
        calibrate(changed, new_priors)
        options = dict(priors=new_priors, calibration_marginalization=True, number_of_response_curves=50)
        new = kind(changed.interferometers, changed.generator, **options)
        shifts.append(
            [new.log_likelihood(row) - row["log_likelihood"] for row in old.posterior[:50].to_dict("records")]
        )
    assert np.ptp(shifts[0]) > 0.5
    assert shifts[1] == pytest.approx(shifts[0], abs=0.1)
