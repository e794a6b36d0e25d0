import csv
import json
import multiprocessing
import os
import signal
import threading

import bilby
import pandas as pd
import pytest

from benchmarks.forecast_population import BBH, black_holes
from bilby_dali import forecast
from bilby_dali.batch import journal as journals
from bilby_dali.forecasting import run

NETWORK = ["ET", "CE"]
# With few free parameters a posterior takes a fraction of a second, and still depends on its seed.
QUICK = dict(method="doublet", fixed=set(BBH) - {"chirp_mass", "luminosity_distance"}, nsamples=500)
SOURCES = black_holes(8)


@pytest.fixture(scope="module")
def serial():
    return forecast(SOURCES, NETWORK, **QUICK)


@pytest.fixture
def worked(monkeypatch):
    """The sources that have been forecast in this process."""
    seen, inner = [], run.forecast_source
    monkeypatch.setattr(
        run, "forecast_source", lambda settings, row: seen.append(row) or inner(settings, row)
    )
    return seen


def entries(outdir):
    path = outdir / "forecast_journal.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[1:-1]] if path.exists() else []


@pytest.mark.slow
def test_every_row_is_answered_in_order(tmp_path):
    changes = [
        {},
        dict(luminosity_distance=2e5, chirp_mass=1.0),
        dict(chi_1=3.0),
        dict(ra="?"),
        dict(mass_ratio=1e-5),
    ]
    table = forecast([BBH | change for change in [*changes, {}]], NETWORK, tmp_path, method="fisher")
    starts = ["ok", "below the SNR", "chi_1 = 3 is", "ra: '?' is not", "the waveform model fails", "ok"]
    assert [status[: len(start)] for status, start in zip(table.status, starts, strict=True)] == starts
    assert 0 < table.network_snr[1] < 8 and pd.isna(table.ra_fisher_error[1])
    written = pd.read_csv(tmp_path / "forecast.csv")
    assert list(written) == list(table)
    pd.testing.assert_frame_equal(written[list(table.select_dtypes(float))], table.select_dtypes(float))
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_other_columns_pass_through_as_text_that_cannot_run(tmp_path):
    extra = {
        "=header": "=1+1",
        "status": "@SUM(A1)",
        "code": "007",
        "offset": "-1.5",
        "sum": "-1+2",
        "é": 'a,"b"',
    }
    table = forecast(BBH | extra, NETWORK, tmp_path, method="fisher")
    with open(tmp_path / "forecast.csv", encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    names = ["'=header", "input_status", "code", "offset", "sum", "é", "status", "dec"]
    assert [row[name] for name in names] == [
        "'=1+1",
        "'@SUM(A1)",
        "007",
        "-1.5",
        "'-1+2",
        'a,"b"',
        "ok",
        "-0.6",
    ]
    assert table["=header"][0] == "=1+1"


@pytest.mark.slow
def test_resuming_does_only_what_is_missing_torn_or_edited(tmp_path, worked):
    first = forecast(SOURCES[:5], NETWORK, tmp_path, method="fisher")
    journal = tmp_path / "forecast_journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    edited = SOURCES[:6].copy()
    edited.loc[1, "psi"] = 0.5
    worked.clear()
    second = forecast(edited, NETWORK, tmp_path, method="fisher")
    assert worked == edited.iloc[[1, 4, 5]].to_dict("records")
    pd.testing.assert_frame_equal(second.iloc[[0, 2, 3, 4]], first.iloc[[0, 2, 3, 4]], check_exact=True)
    assert second.network_snr[1] != first.network_snr[1]


@pytest.mark.slow
def test_other_settings_and_other_files_are_not_overwritten(tmp_path):
    forecast(BBH, NETWORK, tmp_path, method="fisher")
    before = (tmp_path / "forecast.csv").read_bytes()
    with pytest.raises(ValueError, match="other settings: seed, the band, noise curve or site of CE"):
        forecast(BBH, NETWORK, tmp_path, method="fisher", seed=1, psd={"CE": "CE_wb"})
    (tmp_path / "forecast_journal.jsonl").unlink()
    with pytest.raises(ValueError, match="no journal to resume from"):
        forecast(BBH, NETWORK, tmp_path, method="fisher")
    assert (tmp_path / "forecast.csv").read_bytes() == before


@pytest.mark.slow
def test_a_journal_of_the_first_format_resumes(tmp_path, worked):
    fixture = os.path.join(os.path.dirname(__file__), "journal_format_1.jsonl")
    with open(fixture) as stored:
        (tmp_path / "forecast_journal.jsonl").write_text(stored.read())
    table = forecast(BBH, ["CE"], tmp_path, method="fisher", snr_threshold=1e4)
    assert (worked, table.status[0]) == ([], "below the SNR threshold")
    assert table.bilby_dali_version[0] == "0.2.0 or earlier"


@pytest.mark.slow
def test_rows_of_another_version_are_kept_and_marked(tmp_path, worked, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(journals, "__version__", "0.0.1")
        forecast(SOURCES[:2], NETWORK, tmp_path, method="fisher")
    warned = []
    monkeypatch.setattr(journals.logger, "warning", warned.append)
    table = forecast(SOURCES[:3], NETWORK, tmp_path, method="fisher")
    assert len(worked) == 3 and list(table.bilby_dali_version) == ["0.0.1", "0.0.1", journals.__version__]
    assert len(warned) == 1 and warned[0].startswith(f"2 rows in {tmp_path} are from bilby_dali 0.0.1")


@pytest.mark.slow
@pytest.mark.parametrize("between", ["finished", "killed before its record", "unreadable"])
def test_a_row_never_has_the_samples_of_another_source(tmp_path, monkeypatch, between):
    path, record = tmp_path / "samples" / "row_0_result.json", journals.Journal.record

    def stop(journal, row, cells, done=True):
        if done:
            raise KeyboardInterrupt
        record(journal, row, cells, done)

    def run_with(source):
        return forecast([source, BBH], NETWORK, tmp_path, keep_samples=True, **QUICK)

    run_with(BBH)
    other = BBH | dict(chirp_mass=2 * BBH["chirp_mass"])
    if between == "finished":
        run_with(other)
    elif between == "unreadable":
        run_with(other | dict(ra="?"))
        assert not path.exists() and (path.parent / "replaced" / path.name).exists()
    else:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(journals.Journal, "record", stop)
            run_with(other)
    table = run_with(BBH)
    stored = bilby.read_in_result(str(path)).posterior.chirp_mass.median()
    assert stored == pytest.approx(table.chirp_mass_median[0], rel=1e-9)


@pytest.mark.slow
def test_a_source_depends_on_the_seed_but_not_on_its_company(serial):
    alone = forecast(SOURCES.iloc[3], NETWORK, **QUICK)
    pd.testing.assert_series_equal(alone.iloc[0], serial.iloc[3], check_exact=True, check_names=False)
    assert (
        forecast(SOURCES.iloc[3], NETWORK, seed=1, **QUICK).chirp_mass_median[0] != alone.chirp_mass_median[0]
    )


@pytest.mark.slow
@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="workers must inherit the fault")
def test_a_source_that_kills_its_process_costs_only_its_row(tmp_path, monkeypatch, serial):
    inner = run.forecast_source

    def fatal(settings, row):
        if row["ra"] == SOURCES.ra[2]:
            os.kill(os.getpid(), signal.SIGKILL)
        return inner(settings, row)

    with monkeypatch.context() as patch:
        patch.setattr(run, "forecast_source", fatal)
        table = forecast(SOURCES, NETWORK, tmp_path, npool=2, **QUICK)
    assert table.status[2].startswith("its worker died")
    pd.testing.assert_frame_equal(table.drop(2), serial.drop(2), check_exact=True)
    pd.testing.assert_frame_equal(forecast(SOURCES, NETWORK, tmp_path, **QUICK), serial, check_exact=True)


@pytest.mark.slow
def test_dask_survives_a_killed_worker_and_bounds_its_work(tmp_path, serial):
    distributed = pytest.importorskip("distributed")
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    held, killed, finished = [], [], threading.Event()

    def kill_a_busy_worker():
        while not finished.wait(0.02):
            tasks = [task for task in list(cluster.scheduler.tasks.values()) if "row-" in task.key]
            held.append(sum(task.state in ("waiting", "queued", "processing") for task in tasks))
            busy = [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]
            if busy and entries(tmp_path) and not killed:
                killed.append(cluster.workers[busy[0].name].pid)
                os.kill(killed[0], signal.SIGKILL)

    with distributed.LocalCluster(**options) as cluster:
        watcher = threading.Thread(target=kill_a_busy_worker)
        watcher.start()
        try:
            table = forecast(SOURCES, NETWORK, tmp_path, scheduler=cluster.scheduler_address, **QUICK)
        finally:
            finished.set()
            watcher.join()
        with distributed.Client(cluster) as client:
            again = forecast(SOURCES[:1], NETWORK, scheduler=client, **QUICK)
            assert client.status == "running"
    assert killed and 0 < max(held) <= 6 < len(SOURCES)
    assert sorted(entry["row"] for entry in entries(tmp_path)) == list(range(len(SOURCES)))
    # This process may have compiled what the workers load from the cache, and the two can round differently.
    pd.testing.assert_frame_equal(table, serial, rtol=1e-8, atol=0)
    pd.testing.assert_frame_equal(again, serial[:1], rtol=1e-8, atol=0)
