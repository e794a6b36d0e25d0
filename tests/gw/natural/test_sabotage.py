"""A spoiled build must end right or unreliable. This is a slice of `benchmarks/sabotage.py`."""

from contextlib import ExitStack, nullcontext
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import sabotage
from benchmarks.measure import analyse
from benchmarks.simulations import BBH, priors, simulate
from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.checking import seams
from bilby_dali.gw.natural import builder
from bilby_dali.gw.search import scan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The DALI .* is unreliable")]


def without_spins(name):
    """The same model with two intrinsic parameters, which is quicker."""
    model = sabotage.MODELS[name]
    simulation = model.simulation | dict(injection=model.simulation["injection"] | dict(chi_1=0.0, chi_2=0.0))
    point = {key: model.wrong_point[key] for key in ("chirp_mass", "mass_ratio")}
    return replace(model, simulation=simulation, priors=model.priors | dict(spin=0), wrong_point=point)


@pytest.fixture(scope="module")
def loud():
    return sabotage.Trial(without_spins("IMRPhenomD"), 100)


def test_an_untouched_run_has_both_modes(loud):
    assert loud.untouched.verdict == "good"
    assert loud.untouched.swapped_share == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("name", ["withheld", "withheld-last"])
def test_a_mode_withheld_from_a_loud_signal(loud, name):
    outcome = loud.run(name)
    assert outcome.is_wrong
    assert outcome.evidence_gap == pytest.approx(-np.log(2), abs=0.25)
    assert outcome.verdict == "unreliable"
    assert set(outcome.reasons) - {"build_unsettled"} == {"rival_template"}


def test_a_mode_withheld_from_a_signal_with_higher_modes():
    model = without_spins("IMRPhenomXHM")
    narrow = dict(chirp_mass=(23, 25), mass_ratio=(0.25, 4), **{key: BBH[key] for key in ("ra", "dec")})
    trial = sabotage.Trial(replace(model, priors=model.priors | narrow), 60, nsamples=1000)
    assert trial.untouched.passes
    outcome = trial.run("withheld-last")
    assert outcome.is_wrong
    assert "rival_template" in outcome.reasons


def test_a_misplaced_point_is_recovered_from(loud):
    outcome = loud.run("misplaced")
    assert outcome.verdict != "unreliable"
    assert not outcome.is_wrong


def test_a_region_that_is_too_small():
    simulation = simulate(approximant="IMRPhenomXAS", snr=20)
    with sabotage.shrink_region(None, scale=0.1):
        report = analyse(simulation.interferometers, simulation.generator, priors(), nsamples=500).report
    assert report["verdict"] == "unreliable"
    assert "beyond_expansion" in report["reasons"]


@pytest.mark.parametrize("means", ["a run of its own", "mirror images", "jumps"])
def test_a_mode_that_the_first_particles_lack_is_put_back(loud, monkeypatch, means):
    starts = []

    def one_mode_at_first(start, keys):
        templates, triggers = start
        starts.append(templates)
        kept = (templates[:, keys.index("mass_ratio")] < 1) | (len(starts) > 1)
        return templates[kept], triggers[kept]

    with ExitStack() as stack:
        stack.enter_context(seams.STARTING_TEMPLATES.spoiled(one_mode_at_first))
        if means != "a run of its own":
            monkeypatch.setattr(builder, "MAX_MISSED_PEAKS", 0)
        if means != "mirror images":
            stack.enter_context(seams.MIRROR_IMAGES.spoiled(lambda images: images[:0]))
        if means != "jumps":
            stack.enter_context(seams.EXCHANGES_BODIES.spoiled(lambda _: False))
        outcome = loud.run("lost", lambda model: nullcontext({}))
    assert (len(starts) > 1) == (means == "a run of its own")
    assert outcome.verdict == "good"
    assert not outcome.is_wrong


def test_a_patch_holds_every_point_of_its_region():
    def middle_only(chosen, values):
        return np.argsort(np.abs(values[:, 0] - np.median(values[:, 0])))[: len(chosen)]

    def noted(region, waveforms, is_final):
        regions.append(region[0])
        return region

    regions = []
    simulation = simulate(approximant="IMRPhenomXAS", snr=25)
    with seams.FITTED_POINTS.spoiled(middle_only), seams.PATCH_REGION.spoiled(noted):
        likelihood = DALIGravitationalWaveTransient(
            simulation.interferometers, simulation.generator, priors=priors()
        )
    target = likelihood.sampling_problem(priors()).target(complete=True)
    assert not target.excess(target.from_parameters(target.prior.as_samples(regions[-1]))).any()


def test_a_seam_that_is_never_reached_fails_its_test():
    with pytest.raises(RuntimeError, match="Nothing was spoiled"), seams.PILOT.spoiled(pytest.fail):
        pass
    assert seams.PILOT(1) == 1


@pytest.mark.parametrize(
    ("module", "limit", "value", "snr", "code"),
    [
        (builder, "MAX_ROUNDS", 1, 300, "build_unsettled"),
        (builder, "MAX_CELLS", 3, 9, "signal_too_weak"),
        (scan, "MAX_TEMPLATES", 20, 10, "scan_incomplete"),
    ],
)
def test_each_limit_of_the_build_is_reported(monkeypatch, module, limit, value, snr, code):
    monkeypatch.setattr(module, limit, value)
    simulation = simulate(BBH | dict(chi_1=0.0, chi_2=0.0), "IMRPhenomXAS", snr=snr)
    distance = simulation.injection["luminosity_distance"]
    chosen = priors(spin=0, distance=(distance / 5, distance * 3))
    report = analyse(simulation.interferometers, simulation.generator, chosen, nsamples=500).report
    assert report["verdict"] == "unreliable"
    assert code in report["reasons"]
