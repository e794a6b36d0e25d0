"""The command's refusals that name a remedy: the refusal, and a result once the remedy is followed."""

import re
import shlex
from pathlib import Path

import h5py
import pytest

from benchmarks.strain_files import BINARY, START, psd_file, strain_files
from bilby_dali.analysis import pipeline
from bilby_dali.cli.main import main

pytestmark = pytest.mark.slow
MERGER = 16.4
FIXED = {name: value for name, value in BINARY.items() if name not in ("chirp_mass", "luminosity_distance")}
FIXED["geocent_time"] = START + MERGER
#: A command that works. Each case changes some flags to break it, and then some more to mend it.
WORKING = {
    "--strain": "H1:h1.hdf5 --strain L1:l1.hdf5",
    "--trigger-time": START + MERGER,
    "--prior": "fixed.prior",
    "--psd": "psd.txt",
    "--chirp-mass": "38 42",
    "--reference-frequency": 50,
    "--nsamples": 300,
}


def write_prior(name, without=(), **more):
    entries = {key: value for key, value in FIXED.items() if key not in without} | more
    Path(f"{name}.prior").write_text("".join(f"{key} = {value}\n" for key, value in entries.items()))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for detector, path in strain_files(folder, merger=MERGER).items():
            path.rename(f"{detector.lower()}.hdf5")
        Path("short").mkdir()
        strain_files(folder / "short", duration=6, merger=3.4)["H1"].rename("short.hdf5")
        with h5py.File("h1.hdf5") as given, h5py.File("two.hdf5", "w") as two:
            for channel in ("H1:FIRST", "H1:SECOND"):
                two[channel] = given["strain/Strain"][:]
                two[channel].attrs.update(x0=START, dx=1 / 1024, name=channel)
        psd_file(folder / "psd.txt")
        Path("a_file").touch()
        write_prior("fixed")
        write_prior("short", geocent_time=START + 3.4)
        write_prior("masses", chirp_mass="Uniform(38, 42)")
        write_prior("tilted", ("chi_1", "chi_2"), a_1=0.1, a_2=0.0, tilt_1=0.5, tilt_2=0, phi_12=0, phi_jl=0)
        cosmology = "bilby.gw.prior.UniformSourceFrame(100, 9000, name='luminosity_distance', cosmology={})"
        write_prior("spelled", luminosity_distance=cosmology.format("FlatLambdaCDM(H0=70, Om0=0.3)"))
        write_prior("named", luminosity_distance=cosmology.format("'Planck15'"))
    return folder


@pytest.fixture
def run(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(inputs)
    monkeypatch.setattr(pipeline, "write_outputs", lambda *_: None)  # Plots would take most of the time.

    def run_with(changes):
        flags = WORKING | {"--outdir": tmp_path} | changes
        return main(shlex.split(" ".join(["run", *(f"{k} {v}" for k, v in flags.items() if v is not None)])))

    return run_with


SHORT = {"--strain": "H1:short.hdf5", "--trigger-time": START + 3.4, "--prior": "short.prior"}
TILTED = {"--prior": "tilted.prior"}
LONG = {"--duration": 2, "--minimum-frequency": 10}


@pytest.mark.parametrize(
    ("broken", "advice", "remedy"),
    [
        ({"--psd": None, "--asd": "psd.txt"}, "Pass it with --psd", {"--asd": None, "--psd": "psd.txt"}),
        ({"--asd": "psd.txt"}, "both --psd and --asd. Give one", {"--asd": None}),
        ({"--prior": "masses.prior"}, "both set the masses. Give one", {"--chirp-mass": None}),
        ({"--outdir": "a_file"}, "Choose another --outdir", {"--outdir": "another"}),
        ({"--strain": "H1:two.hdf5"}, "Choose one with --channel", {"--channel": "H1:H1:FIRST"}),
        (SHORT | {"--psd": None}, "or use --psd", {"--psd": "psd.txt"}),
        ({"--duration": 64}, "a shorter --duration", {"--duration": 4}),
        (LONG, "Use a longer --duration", {"--duration": 16}),
        (LONG, r"or --minimum-frequency (\d+)", {"--minimum-frequency": "{}"}),
        (TILTED | {"--spins": "aligned"}, "Leave out one or the other", {"--spins": None}),
        ({"--spins": "precessing"}, "Give a_1", TILTED),
        (TILTED | {"--waveform": "IMRPhenomXAS"}, r"such as (\w+)", {"--waveform": "{}"}),
        ({"--waveform": "IMRPhenomXSA"}, r"Did you mean (\w+)", {"--waveform": "{}"}),
        ({"--prior": "spelled.prior"}, "Give a name", {"--prior": "named.prior"}),
    ],
)
def test_following_the_advice_gives_a_result(run, capfd, broken, advice, remedy):
    assert run(broken) == 2
    said = re.search(advice, capfd.readouterr().err)
    assert said
    filled = {flag: said[1] if value == "{}" else value for flag, value in remedy.items()}
    assert run(broken | filled) == 0
