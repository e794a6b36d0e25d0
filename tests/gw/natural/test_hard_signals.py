import numpy as np
import pytest

import bilby_dali
from benchmarks import hard_signals
from benchmarks.measure import analyse
from benchmarks.simulations import BBH, priors, simulate
from bilby_dali.gw.natural import builder
from bilby_dali.gw.search.scan import find_peak

pytestmark = pytest.mark.slow


def assert_found_and_efficient(simulation, options, efficiency):
    distance = simulation.injection["luminosity_distance"]
    chosen = priors(distance=(distance / 10, distance * 4), **options)
    analysis = analyse(simulation.interferometers, simulation.generator, chosen, nsamples=1000)
    assert analysis.report["efficiency"] >= efficiency
    assert (
        analysis.report["check_exact"].max()
        > simulation.exact().log_likelihood_ratio(simulation.injection) - 4
    )
    return analysis


@pytest.mark.parametrize(
    "name", ["SNR 8", "SNR 1000", "one detector", "five detectors", "chirp mass 6 to 60"]
)
def test_extremes(name):
    arguments, options = hard_signals.EXTREMES[name]
    analysis = assert_found_and_efficient(simulate(**arguments), options, 0.9)
    assert analysis.report["verdict"] == "good"


@pytest.mark.parametrize("approximant", ["IMRPhenomXAS", "IMRPhenomPv2"])
def test_an_easy_signal_keeps_one_patch_whatever_the_phase_convention(approximant):
    analysis = assert_found_and_efficient(simulate(approximant=approximant, snr=30), {}, 0.9)
    assert len(analysis.likelihood.expansion.patches) == 1


def test_a_wide_prior_on_a_loud_signal_fits_few_patches(monkeypatch):
    fitted, cover = [], builder.cover
    monkeypatch.setattr(builder, "cover", lambda *given: fitted.append(cover(*given)) or fitted[-1])
    arguments, options = hard_signals.EXTREMES["chirp mass 6 to 60"]
    assert_found_and_efficient(simulate(**arguments), options, 0.9)
    assert sum(len(covered.fits) for covered in fitted) <= 12


def test_higher_modes_are_inside_the_polynomial():
    simulation = simulate(BBH | dict(mass_ratio=0.25), "IMRPhenomXHM", snr=25)
    assert_found_and_efficient(simulation, {}, 0.7)
    with pytest.raises(NotImplementedError, match="phase_marginalization=False"):
        bilby_dali.DALIGravitationalWaveTransient(
            simulation.interferometers, simulation.generator, priors=priors(), phase_marginalization=True
        )


def test_the_coarse_search_finds_the_mass_and_time():
    simulation = simulate(BBH | dict(chirp_mass=12.0), snr=15, duration=8)
    found, snr = find_peak(simulation.interferometers, simulation.generator, priors((8, 80)))
    assert found["chirp_mass"] == pytest.approx(12, rel=0.1)
    assert found["geocent_time"] == pytest.approx(BBH["geocent_time"], abs=0.05)
    assert snr == pytest.approx(15, abs=2)


def test_a_build_is_the_same_on_two_processes():
    simulation = simulate(approximant="IMRPhenomXAS", snr=9.5)
    one, two = (
        bilby_dali.DALIGravitationalWaveTransient(
            simulation.interferometers, simulation.generator, priors=priors(), npool=npool, seed=1
        ).expansion.to_arrays()
        for npool in (1, 2)
    )
    assert len(one["layout/planes"]) > 1
    assert one.keys() == two.keys()
    assert all(np.array_equal(one[name], two[name]) for name in one)
