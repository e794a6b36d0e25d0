"""Files that version 0.1.0 wrote still open. Expansions and forecasts are tested beside their code."""

import shutil
from pathlib import Path

import bilby
import numpy as np
import pytest

import bilby_dali
from bilby_dali.analysis.masses import guess_from_catalogue
from bilby_dali.analysis.options import Options
from bilby_dali.analysis.sources import open_sources
from bilby_dali.checking.exact import ExactPool
from bilby_dali.checking.smc_correction import correct_by_smc
from bilby_dali.sampling.problem import Problem
from tests.sampling.toys import Gaussian, Toy, box

HERE = Path(__file__).parent


def test_a_download_cache_serves_its_event_with_no_server(tmp_path):
    cache = shutil.copytree(HERE / "cache_v1", tmp_path / "cache")
    sources = open_sources(Options(event="GW180114", cache_dir=cache))
    assert sources.dataset.trigger_time == 1200000004.4
    assert guess_from_catalogue(sources.event).likeliest == 40
    assert sources.dataset.extent(4) == (1200000000, 1200000008, 128)


@pytest.mark.slow
def test_a_checkpoint_resumes(tmp_path):
    exact = Gaussian([4], 0.7)
    problem = Problem.of(Toy(Gaussian([0], 1), exact), box(1))
    problem.digest = "toy"
    path = Path(shutil.copy(HERE / "checkpoint_v1.npz", tmp_path))
    with ExactPool(problem, 1) as pool:
        untouched = correct_by_smc(pool, 1000, np.random.default_rng(2), 1, path)
        assert (untouched.calls, untouched.stages) == (2400, 2)
        walk = correct_by_smc(pool, 1000, np.random.default_rng(2), 10**6, path)
    assert exact.distance({"x0": walk.kept.points[:, 0]}) < 0.06
    assert walk.log_evidence == pytest.approx(-np.log(20), abs=0.4)


def test_a_result_keeps_its_verdict():
    path = HERE / "result_v1.json"
    result = bilby.read_in_result(str(path))
    runs = bilby_dali.compare(path, result, labels=["file", "object"]).runs
    assert [run["verdict"] for run in runs.values()] == ["corrected", "corrected"]
    with pytest.raises(ValueError, match="already corrected"):
        bilby_dali.correct(result, Toy(Gaussian([0], 1)))
