"""The check's shortcut, against bilby's exact likelihood."""

from unittest import mock

import numpy as np
import pytest
from bilby.core.prior import PriorDict, Uniform
from bilby.gw import conversion

from benchmarks import simulations
from bilby_dali.core import processes
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.detectors.quadrature import NO_DISTANCE
from bilby_dali.gw.inner_products.antennas import BilbysAntennas
from bilby_dali.gw.inner_products.binned_sources import binned_sources
from bilby_dali.gw.inner_products.marginalisation import Marginalisation
from bilby_dali.gw.inner_products.protocol import as_rows
from bilby_dali.gw.setup import Setup
from tests.gw.derived.setups import build, near_the_signal


def shortcut_values(problem, points, npool=1):
    with processes.Processes(problem, npool) as workers:
        return problem.shortcut(points, workers)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["", "phase distance", "time spline distance", "calibration time phase"])
def test_binned_values_are_bilbys_or_else_withheld(words, tmp_path):
    likelihood, priors = build(words, tmp_path)
    problem = likelihood.sampling_problem(priors)
    points = problem.prior.as_points(near_the_signal(priors, 30))
    # No number of nodes follows a chirp that is so unlike the others.
    points[-4:, problem.prior.keys.index("chirp_mass")] = [3.0, 3.5, 4.0, 4.5]
    values = shortcut_values(problem, points)
    known = np.isfinite(values)
    assert known[:-4].all()
    assert not known.all()
    np.testing.assert_allclose(values[known], problem.exact(points[known]), atol=0.02)


@pytest.mark.slow
def test_a_tidal_waveform_that_outlasts_the_reference_is_followed():
    injection = simulations.BNS | dict(lambda_1=3000.0, lambda_2=3000.0)
    band = dict(duration=8, sampling_frequency=4096, minimum_frequency=80.0)
    simulation = simulations.simulate(injection, "IMRPhenomD_NRTidal", snr=25, **band)
    priors = PriorDict(simulation.injection | dict(lambda_1=Uniform(0, 5000), lambda_2=Uniform(0, 5000)))
    setup = Setup(Observation.from_interferometers(simulation.interferometers), simulation.generator, priors)
    samples = {key: np.full(5, value) for key, value in simulation.injection.items()}
    samples["lambda_1"] = samples["lambda_2"] = np.array([0.0, 2900, 3000, 3100, 5000])
    exact = simulation.exact()
    sums = Marginalisation(setup, NO_DISTANCE, False)
    source = list(binned_sources(sums, BilbysAntennas(setup, exact.get_sky_frame_parameters), samples))[2]
    matched = source.products(source.waveforms(samples), samples).snrs[0]
    for row, ours in zip(as_rows(samples), matched, strict=True):
        conversion.compute_snrs(row, exact)
        assert ours[0] == pytest.approx(row["H1_matched_filter_snr"], abs=0.002)


@pytest.mark.slow
def test_two_processes_give_the_same_binned_values(monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "_WORTH_STARTING", 0.0)
    likelihood, priors = build("distance", tmp_path)
    problem = likelihood.sampling_problem(priors)
    points = problem.prior.as_points(near_the_signal(priors, 600))
    # These need more nodes, and so a source that is made after the workers have started.
    points[-60:, problem.prior.keys.index("chirp_mass")] *= 0.5
    alone = shortcut_values(problem, points, 1)
    with mock.patch.object(processes, "LocalPool", side_effect=processes.LocalPool) as started:
        shared = shortcut_values(problem, points, 2)
    assert started.called
    assert np.isfinite(alone).all()
    assert problem.shortcut._latest[0][1] > 0
    np.testing.assert_allclose(shared, alone, rtol=1e-9)
