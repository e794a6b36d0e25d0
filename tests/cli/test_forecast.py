import json
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from benchmarks.forecast_population import BBH, black_holes
from bilby_dali import forecast
from bilby_dali.cli.main import main


def command(folder, *options):
    sources, outdir = str(folder / "sources.csv"), str(folder / "out")
    return ["forecast", sources, "--detectors", "ET", "CE", "--outdir", outdir, *options]


@pytest.mark.slow
def test_the_command_is_the_python_call(tmp_path, capsys):
    sources = pd.DataFrame([BBH, BBH | dict(chi_1=2.0)])
    sources.to_csv(tmp_path / "sources.csv", index=False)
    options = "--method doublet --minimum-frequency 8 --psd CE=CE_wb --no-earth-rotation --keep-samples"
    fixed = ["mass_ratio", "chi_1", "chi_2", "ra", "dec"]
    assert main(command(tmp_path, *options.split(), "--seed", "3", "--fixed", *fixed)) == 0
    printed = capsys.readouterr().out
    assert "2 sources: 1 forecast, 0 below the SNR threshold, 1 failed." in printed
    assert "row 1: chi_1 = 2 is outside -1 to 1" in printed
    same = dict(method="doublet", minimum_frequency=8, psd={"CE": "CE_wb"}, earth_rotation=False)
    forecast(sources, ["ET", "CE"], tmp_path / "python", seed=3, fixed=fixed, **same)
    assert (tmp_path / "out/forecast.csv").read_text() == (tmp_path / "python/forecast.csv").read_text()
    assert [path.name for path in (tmp_path / "out/samples").iterdir()] == ["row_0_result.json"]


def test_exit_statuses(tmp_path, capsys):
    pd.DataFrame([BBH | dict(theta_jn=57.0)]).to_csv(tmp_path / "sources.csv", index=False)
    assert main(command(tmp_path)) == 2
    assert "theta_jn must be in radians" in capsys.readouterr().err
    pd.DataFrame([BBH | dict(chi_1=2.0)]).to_csv(tmp_path / "sources.csv", index=False)
    assert main(command(tmp_path, "--psd", "CE_wb")) == 2
    assert "NAME=FILE" in capsys.readouterr().err
    assert main(command(tmp_path)) == 1


@pytest.mark.slow
def test_after_a_kill_the_same_command_resumes(tmp_path, capsys):
    count, journal = 60, tmp_path / "out/forecast_journal.jsonl"
    black_holes(count).to_csv(tmp_path / "sources.csv", index=False)
    arguments = command(tmp_path, "--method", "fisher", "--npool", "2")
    script = "import sys; from bilby_dali.cli.main import main; sys.exit(main())"
    with psutil.Popen([sys.executable, "-c", script, *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 5):
                time.sleep(0.01)
            process.suspend()
            workers = process.children()
            assert main(arguments) == 2
            assert "Another run is at work" in capsys.readouterr().err
        finally:
            process.kill()
    deadline = time.monotonic() + 60
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline, "workers outlived their parent"
        time.sleep(0.05)
    assert "pending" in set(pd.read_csv(tmp_path / "out/forecast.csv").status)
    kept = journal.read_text().rpartition("\n")[0]
    assert main(arguments) == 0
    assert journal.read_text().startswith(kept)
    assert sorted(json.loads(line)["row"] for line in journal.read_text().splitlines()[1:]) == list(
        range(count)
    )
    assert "pending" not in set(pd.read_csv(tmp_path / "out/forecast.csv").status)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
