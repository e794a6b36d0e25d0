"""The pilot run, and the extension of a run whose prior must still be widened."""

from dataclasses import replace

import pytest
from bilby.core.prior import Uniform

from benchmarks.strain_files import BINARY, START, psd_file, strain_files
from bilby_dali.analysis import pipeline
from bilby_dali.analysis.extension import can_extend, extend
from bilby_dali.analysis.options import Options
from bilby_dali.analysis.pilot import settled
from bilby_dali.analysis.plan import make_plan
from bilby_dali.analysis.sampling import build_likelihood, sample
from tests.plugin.drop_in import distance_in_sigmas

pytestmark = pytest.mark.slow
MERGER = 16.4
FREE = ("chirp_mass", "luminosity_distance", "phase")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A plan whose model is not a quick one, and whose chirp mass is ours to move."""
    folder = tmp_path_factory.mktemp("inputs")
    fixed = {name: value for name, value in BINARY.items() if name not in FREE}
    options = Options(
        trigger_time=START + MERGER,
        strain=strain_files(folder, merger=MERGER, luminosity_distance=2500),
        psd=psd_file(folder / "psd.txt"),
        prior=fixed | {"geocent_time": Uniform(START + MERGER - 0.02, START + MERGER + 0.02)},
        waveform="IMRPhenomXHM",
        duration=4,
        nsamples=2000,
        outdir=folder,
    )
    return make_plan(options, print), options


def analyse(plan, options):
    return sample(build_likelihood(plan, options), plan, options, options.outdir, print)


@pytest.fixture(scope="module")
def whole(planned):
    plan, options = planned
    wide = plan.revised({"chirp_mass": (30, 55), "luminosity_distance": (1, 20_000)})
    return wide, analyse(wide, options)


def test_the_pilot_moves_an_edge_so_that_the_real_run_is_made_once(planned, whole, monkeypatch):
    plan, options = planned
    monkeypatch.setattr(pipeline, "write_outputs", lambda *_: None)
    shown = []
    result = pipeline.analyse(plan.revised({"chirp_mass": (30, 39)}), options, shown.append)
    assert sum("Priors" in text for text in shown) == 1
    assert distance_in_sigmas(result.posterior["chirp_mass"], whole[1].posterior["chirp_mass"]) < 0.1


@pytest.mark.parametrize("quantile", [0.3, 0.9])
def test_a_run_and_the_strips_beside_it_are_the_run_of_the_wider_prior(planned, whole, quantile):
    plan, options = planned
    wide, expected = whole
    ends = expected.posterior.quantile(quantile)
    narrow = plan.revised(
        {"chirp_mass": (30, ends["chirp_mass"]), "luminosity_distance": (1, ends["luminosity_distance"])}
    )
    assert can_extend(narrow, wide, options)
    assert not can_extend(wide, narrow, options)
    joined = extend(narrow, analyse(narrow, options), wide, options, options.outdir, print)
    assert len(joined.posterior) == options.nsamples
    assert joined.meta_data["dali"]["verdict"] != "unreliable"
    assert joined.log_bayes_factor == pytest.approx(expected.log_bayes_factor, abs=0.2)
    for name in ("chirp_mass", "luminosity_distance", "log_prior"):
        assert distance_in_sigmas(joined.posterior[name], expected.posterior[name]) < 0.12


def test_the_seed_does_not_move_the_priors(planned):
    plan, options = planned
    other = replace(options, seed=2)
    first, second = settled(plan, options, print), settled(make_plan(other, print), other, print)
    assert first.priors == second.priors
