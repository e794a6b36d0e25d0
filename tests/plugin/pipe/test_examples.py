import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby_pipe.utils import DataDump

from benchmarks.gwosc_server import GwoscServer, write_gwosc_file
from tests.plugin.pipe.jobs import EXAMPLES, build, call, read

pytestmark = pytest.mark.slow


def bilby_pipe(*arguments, **environment):
    done = subprocess.run(
        ["bilby_pipe", *arguments, "--local"], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stderr


def test_the_injection_runs_from_any_folder():
    log = bilby_pipe(EXAMPLES / "injection.ini")
    assert (log.count("Building the DALI expansion"), log.count("Using the stored DALI expansion")) == (1, 1)
    result = read("H1L1", "final_result")
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    assert len(result.posterior) == 1000
    for key in ("chirp_mass", "chi_eff", "luminosity_distance", "H1_optimal_snr"):
        low, high = np.quantile(result.posterior[key], [0.01, 0.99])
        assert low < result.injection_parameters[key] < high, key


def test_the_precessing_example_runs_with_bilby_pipes_own_prior():
    log = bilby_pipe(
        EXAMPLES / "precessing.ini", "--sampler-kwargs", "{nsamples: 1000}", "--final-result", "False"
    )
    assert log.count("Building the DALI expansion") == 1
    result = read("H1L1")
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    for key in ("chirp_mass", "mass_ratio", "chi_p", "luminosity_distance"):
        low, high = np.quantile(result.posterior[key], [0.01, 0.99])
        assert low < result.injection_parameters[key] < high, key


def test_gw150914_runs_from_open_data(shared):
    shutil.copy(EXAMPLES / "GW150914.prior", ".")
    with GwoscServer() as server:
        server.add_recorded_events(shared / "data")
        # The server has only the 32 s files.
        shorter = ("--psd-length", "3", "--sampler-kwargs", "{nsamples: 300}")
        quicker = ("--enforce-signal-duration", "False", "--final-result", "False")
        bilby_pipe(EXAMPLES / "GW150914.ini", *shorter, *quicker, GWOSC_SERVER_URL=server.url)
    result = read("H1L1")
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    # GWTC-1's 90% intervals.
    assert 27.1 < result.posterior["chirp_mass_source"].median() < 30.3
    assert 270 < result.posterior["luminosity_distance"].median() < 590


def write_noise():
    Path("data").mkdir()
    rng = np.random.default_rng(0)
    for name in ("H1", "L1"):
        noise = 1e-21 * rng.standard_normal(140 * 4096)
        write_gwosc_file("data", name, 1126259328, noise).rename(f"data/{name}.hdf5")


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.ini")))
def test_every_example_builds_its_jobs(name):
    if name == "local_files":
        write_noise()
    commands = build(name)
    names = [Path(command[0]).name for command in commands]
    assert names == ["bilby_pipe_generation", "bilby_pipe_analysis", "bilby_result"]
    if name == "local_files":
        # The files hold no signal, and expanding all of the prior would be slow.
        call([*commands[0], "--likelihood-type", "GravitationalWaveTransient"])
        levels = [np.median(ifo.power_spectral_density_array) for ifo in dump(name).interferometers]
        np.testing.assert_allclose(levels, 2 * 1e-42 / 4096, rtol=0.2)
    if name == "all_parameter":
        call(commands[0])
        assert dump(name).meta_data["fiducial_parameters"]["chirp_mass"] == 28


def dump(name):
    return DataDump.from_pickle(next(Path(f"outdir_{name}/data").glob("*.pickle")))


def test_the_nested_twin_has_the_injections_data_and_prior():
    for name in ("injection", "nested_sampling"):
        call(build(name, distance_marginalization=False, reference_frame="sky", time_reference="geocent")[0])
    ours, twin = dump("injection"), dump("nested_sampling")
    assert ours.priors_dict == twin.priors_dict
    for first, second in zip(ours.interferometers, twin.interferometers, strict=True):
        np.testing.assert_array_equal(first.frequency_domain_strain, second.frequency_domain_strain)


def test_the_script(capsys):
    runpy.run_path(str(EXAMPLES / "drop_in.py"))
    assert re.search("^(good|corrected)$", capsys.readouterr().out, re.MULTILINE)
    chirp_mass = bilby.core.result.read_in_result("outdir/drop_in_result.json").posterior["chirp_mass"]
    assert abs(chirp_mass.mean() - 28) < 3 * chirp_mass.std() < 4
