"""The files that real installs of 0.2.0 and 0.3.0 wrote, and 0.4.0's expansions: see `released_files`."""

import gzip
import logging
import shutil

import bilby
import numpy as np
import pandas as pd
import pytest

import bilby_dali
from bilby_dali.gw.mode_by_mode.sampler.cube import SPIN_CORE
from tests.formats.released_files import FREE, HERE, UNFINISHED, inputs, likelihood_of, run_one_event, sample
from tests.gw.mode_by_mode.setups import assert_agrees, grid_sum

VERSIONS = ("0.2.0", "0.3.0")


def unpacked(version, name, folder):
    (folder / name).write_bytes(gzip.decompress((HERE / version / f"{name}.gz").read_bytes()))
    return folder / name


@pytest.mark.parametrize("version", [*VERSIONS, "0.4.0"])
@pytest.mark.parametrize("name", ["natural", "precessing"])
def test_an_expansion_gives_bilbys_likelihood(version, name):
    simulation, _ = inputs(name)
    likelihood, _ = likelihood_of(name, HERE / version / f"{name}.h5")
    for chirp_mass in (27.9, 28.05):
        point = simulation.injection | {"chirp_mass": chirp_mass, "luminosity_distance": 1400.0}
        expected = simulation.exact().log_likelihood_ratio(point)
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.1)


def test_a_precessing_expansion_keeps_the_coordinates_of_its_pilot():
    likelihood, priors = likelihood_of("precessing_inexact", HERE / "0.3.0" / "precessing_inexact.h5")
    importance = likelihood.sampling_problem(priors)._importance(is_exact=False)
    assert importance.cube._spin_core == 0.05 != SPIN_CORE


def resumed(version, name, folder, **options):
    unpacked(version, f"{name}_dali_checkpoint.npz", folder)
    likelihood, priors = likelihood_of(name, HERE / version / f"{name}.h5")
    return sample(likelihood, priors, folder, name, nsamples=UNFINISHED[name][0], **options)


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bilby"), "propagate", True)
    caplog.set_level(logging.INFO, "bilby")
    return caplog


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
def test_a_correction_goes_on_from_its_checkpoint(version, tmp_path, log):
    with pytest.warns(bilby_dali.UnreliableResultWarning):
        result = resumed(version, "taylor", tmp_path, max_exact_calls=UNFINISHED["taylor"][1])
    assert "Resuming from" in log.text
    assert result.meta_data["dali"]["exact_calls"] > 10_000


def test_rounding_does_not_change_the_name_that_a_checkpoint_is_kept_under():
    names = set()
    for factor in (1, 1 + 1e-12):
        simulation, priors = inputs("natural")
        for ifo in simulation.interferometers:
            ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain * factor
        likelihood = bilby_dali.DALIGravitationalWaveTransient(
            simulation.interferometers,
            simulation.generator,
            priors=priors,
            expansion=HERE / "0.3.0/natural.h5",
        )
        names.add(likelihood.sampling_problem(priors).digest)
    assert len(names) == 1


@pytest.mark.slow
def test_the_checkpoint_of_an_earlier_method_does_no_harm(tmp_path):
    result = resumed("0.2.0", "precessing", tmp_path)
    assert_agrees(result, *grid_sum(*inputs("precessing"), chirp_mass=100))


@pytest.mark.slow
def test_rounds_of_importance_sampling_resume_to_the_exact_posterior(tmp_path, log):
    result = resumed("0.3.0", "precessing_inexact", tmp_path)
    assert "Resuming from" in log.text
    assert_matches_the_inexact_models_grid(result)


@pytest.mark.slow
def test_a_slow_models_expansion_gives_the_exact_posterior(tmp_path):
    likelihood, priors = likelihood_of("precessing_inexact", HERE / "0.4.0" / "precessing_inexact.h5")
    assert_matches_the_inexact_models_grid(sample(likelihood, priors, tmp_path, "slow", nsamples=1000))


def assert_matches_the_inexact_models_grid(result):
    simulation, priors = inputs("precessing_inexact")
    time = simulation.injection["geocent_time"]
    evidence, moments = grid_sum(simulation, priors, phase=128, geocent_time=(time - 8e-4, time + 8e-4, 16))
    assert_agrees(result, evidence, {key: moments[key] for key in ("luminosity_distance", "geocent_time")})


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
def test_a_result_and_its_report_are_understood(version, tmp_path):
    path = unpacked(version, "result.json", tmp_path)
    result = bilby.read_in_result(str(path))
    runs = bilby_dali.compare(path, result, labels=["file", "object"]).runs
    assert [run["verdict"] for run in runs.values()] == ["good", "good"]
    likelihood, _ = likelihood_of("natural", HERE / version / "natural.h5")
    checked = bilby_dali.correct(result, likelihood)
    assert checked.meta_data["dali"]["verdict"] == "good"
    assert result.meta_data["dali"].keys() <= checked.meta_data["dali"].keys()
    assert checked.posterior[list(FREE)].equals(result.posterior[list(FREE)])


@pytest.mark.slow
def test_an_event_in_a_journal_is_not_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events" / "a").mkdir(parents=True)
    (tmp_path / "events" / "a" / "a_result.hdf5").touch()
    shutil.copy(HERE / "0.3.0" / "events_journal.jsonl", tmp_path / "events")
    (row,) = run_one_event().itertuples()
    assert (row.status, row.verdict, row.bilby_dali_version) == ("ok", "good", "0.3.0")
    assert [path.stat().st_size for path in (tmp_path / "events" / "a").iterdir()] == [0]


@pytest.mark.slow
def test_a_sky_map_is_what_its_samples_give_now(tmp_path):
    io = pytest.importorskip("ligo.skymap.io")
    now = bilby_dali.sky_map(pd.read_csv(HERE / "0.3.0" / "skymap_samples.csv"))
    released = type(now)(io.read_sky_map(str(unpacked("0.3.0", "skymap.fits", tmp_path)), moc=True))
    assert set(released.table.colnames) <= set(now.table.colnames)
    assert not released.unreliable
    assert released.area(0.9) == pytest.approx(now.area(0.9), rel=0.1)
    assert np.isclose(released.table.meta["distmean"], now.table.meta["distmean"], rtol=0.02)
