import json
import shlex

import bilby
import h5py
import numpy as np
import pytest

from benchmarks.strain_files import BINARY, START, psd_file, strain_files
from bilby_dali.checking.checkpoint import SMCCorrection
from bilby_dali.checking.verdict import Diagnosis
from bilby_dali.cli.main import main

MERGER = 16.4
# With only the chirp mass and the distance free, an analysis takes about a second.
FIXED = {name: value for name, value in BINARY.items() if name not in ("chirp_mass", "luminosity_distance")}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for detector, path in strain_files(folder, merger=MERGER).items():
        path.rename(folder / f"{detector.lower()}.hdf5")
    psd_file(folder / "psd.txt")
    psd_file(folder / "narrow.txt", low=30)
    fixed = FIXED | {"geocent_time": START + MERGER}
    (folder / "fixed.prior").write_text("".join(f"{name} = {value}\n" for name, value in fixed.items()))
    (folder / "late.prior").write_text("geocent_time = Uniform(-0.1, 0.1)\n")
    (folder / "typo.prior").write_text("chirp_mass = Unifrom(20, 40)\n")
    (folder / "tides.prior").write_text("lambda_1 = 100\nlambda_2 = 100\n")
    heavy = "chirp_mass = Uniform(25, 100)\nlambda_1 = Uniform(0, 5000)\nlambda_2 = Uniform(0, 5000)\n"
    (folder / "heavy_with_tides.prior").write_text(heavy)
    return folder


@pytest.fixture
def run(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(inputs)
    common = f"run --trigger-time {START + MERGER} --strain H1:h1.hdf5 --strain L1:l1.hdf5 --label a"
    return lambda flags: main([*shlex.split(f"{common} {flags}"), "--outdir", str(tmp_path / "out")])


def read(folder, pattern="*_result.hdf5"):
    (path,) = folder.glob(pattern)
    return bilby.read_in_result(str(path))


def fail(*_, **__):
    raise OSError("No space left on device")


QUICK = "--prior fixed.prior --psd psd.txt --reference-frequency 50 --nsamples 500 --chirp-mass"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--asd psd.txt", "Pass it with --psd"),
        ("--psd narrow.txt", "misses part of the band"),
        ("--psd V1:psd.txt", "the detectors are H1, L1"),
        ("--psd H1:psd.txt --psd H1:narrow.txt", "given twice"),
        ("--strain V1:h1.hdf5", "holds H1's data, but was given for V1"),
        ("--strain V1:nowhere.gwf", "does not exist"),
        ("--strain h1.hdf5", "needs the detector first"),
        ("--strain X9:h1.hdf5", "not a detector"),
        ("--detectors H1,V1", "no --strain V1"),
        (f"--trigger-time {START + 50}", "outside H1's strain"),
        ("--trigger-time nan", "must be from"),
        ("--prior typo.prior", "typo.prior, line 1"),
        ("--prior late.prior --chirp-mass 30 50", "not inside the segment"),
        ("--prior tides.prior --chirp-mass 30 50 --waveform IMRPhenomD", "choose another --waveform"),
        ("--waveform IMRPhenomXSA", "Did you mean IMRPhenomXAS"),
        ("--chirp-mass 8 12 --duration 4", "s too long"),
        ("--chirp-mass 1.1 1.3 --minimum-frequency 20", "longer than the segment"),
        ("--chirp-mass 30 50 --duration 64", "does not fit"),
        ("--chirp-mass 30 50 --maximum-frequency 900", "too slowly"),
        (f"--chirp-mass 30 50 --gate-at L1:{START}", "outside the data"),
        ("--chirp-mass 50 30", "a minimum and then a maximum"),
        ("--duration 1e6", "from 2 to 2048"),
        ("--order 40", "from 1 to 8"),
        ("--nsamples 1000000000", "from 100 to 1000000"),
        ("--sampler dinesty", "no sampler dinesty"),
        ("--expansion-point 30", "NAME=VALUE"),
        ("--label ../a", "--label"),
        ("--minimum-frequency L1:low", "must be from 1 to 1000"),
        ("--minimum-frequency V1:30", "the detectors are H1, L1"),
        ("--spins precessing --prior fixed.prior", "align a spin with chi_1"),
        ("--spins precessing --chirp-mass 30 50 --waveform IMRPhenomXAS", "has no precession"),
        ("--calibration-envelope H1:psd.txt", "an envelope has seven"),
        ("--calibration-correction-type data", "needs that detector's --calibration-envelope"),
        ("--prior heavy_with_tides.prior", "For black holes, remove the tides"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, tmp_path, capfd, flags, message):
    assert run(flags) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_second_run_keeps_the_first_and_the_stored_command_repeats_it(run, tmp_path):
    out = tmp_path / "out"
    assert run(f"{QUICK} 30 50 --result-format json") == 0
    first = read(out, "*.json")
    assert first.posterior["chirp_mass"].median() == pytest.approx(40, abs=0.5)
    assert "presses" not in first.meta_data["run"]["warnings"]
    suffixes = [
        "check.png",
        "corner.png",
        "expansion.hdf5",
        "priors.prior",
        "result.json",
        "summary.txt",
        "waveform.png",
    ]
    assert sorted(path.name for path in out.iterdir()) == [f"a_{suffix}" for suffix in suffixes]

    assert run(f"{QUICK} 30 39.9 --result-format json") == 0
    second = read(out, "*.json")
    assert second.posterior["chirp_mass"].max() <= 39.9
    assert "chirp_mass presses against the upper edge" in second.meta_data["run"]["warnings"]
    assert read(out / "a_previous_1", "*.json").posterior.equals(first.posterior)

    assert main(shlex.split(first.meta_data["run"]["command"])[1:]) == 0
    assert read(out, "*.json").posterior.equals(first.posterior)


@pytest.mark.slow
def test_an_interrupted_correction_resumes_from_the_output_folder(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Diagnosis, "weights_suffice", False)
    flags, save = f"{QUICK} 30 50 --sampler-kwargs correct=True", SMCCorrection.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    # Every save ends the run, so only one that resumes the single finished stage can succeed.
    monkeypatch.setattr(SMCCorrection, "save", save_and_stop)
    assert run(flags) == 130
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a_dali_checkpoint.npz"]
    assert run(flags) == 0
    assert read(tmp_path / "out").meta_data["dali"]["correction"] == "tempered SMC"
    assert not list((tmp_path / "out").rglob("*checkpoint*"))


@pytest.mark.slow
def test_noise_gives_no_posterior(run, capsys):
    assert run(f"--trigger-time {START + 25}") == 3
    assert "No signal at GPS" in capsys.readouterr().out


@pytest.mark.slow
def test_noise_gives_no_intervals_even_with_the_masses_given(inputs, run, tmp_path, capsys):
    fixed = (inputs / "fixed.prior").read_text().replace(str(START + MERGER), str(START + 25))
    (tmp_path / "noise.prior").write_text(fixed)
    assert run(f"{QUICK} 30 50 --trigger-time {START + 25} --prior {tmp_path / 'noise.prior'}") == 3
    printed = capsys.readouterr().out
    assert "No signal" in printed
    assert "90% interval" not in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_an_unreliable_verdict_fails_the_command(run, capsys):
    series = "--order 1 --coordinates chirp_mass,luminosity_distance"
    point = "--expansion-point chirp_mass=36,luminosity_distance=1500"
    assert run(f"{QUICK} 30 50 {series} {point} --sampler-kwargs correct=False") == 1
    assert "Verdict     unreliable" in capsys.readouterr().out


@pytest.mark.slow
def test_another_sampler_is_checked_too_and_outlives_a_failed_correction(run, tmp_path, monkeypatch):
    flags = f"{QUICK} 30 50 --sampler dynesty --nlive 100 --sampler-kwargs sample=unif,print_progress=false"
    with monkeypatch.context() as patch:
        patch.setattr("bilby_dali.analysis.sampling.correct", fail)
        assert run(flags) == 2
    assert len(read(tmp_path / "out", "a_uncorrected_dynesty_*.hdf5").posterior) > 100
    monkeypatch.setattr(bilby, "run_sampler", fail)
    assert run(flags) == 0
    result = read(tmp_path / "out")
    assert result.sampler == "dynesty"
    assert "whether dynesty has converged" in result.meta_data["run"]["warnings"]
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    assert result.posterior["chirp_mass"].median() == pytest.approx(40, abs=0.5)


@pytest.mark.slow
def test_compare_ends_with_the_comparison_and_resumes(run, tmp_path, capsys, monkeypatch):
    flags, out = f"{QUICK} 38 42 --duration 4 --detectors L1 --compare --nlive 60", tmp_path / "out"
    assert run(flags) == 0
    assert "dali against dynesty" in capsys.readouterr().out
    distances = json.loads((out / "a_comparison/comparison.json").read_text())["dali"]
    assert max(distances[name]["wasserstein"] for name in ("chirp_mass", "luminosity_distance")) < 0.5

    # Without its result, the second run has only the checkpoint to go on.
    (finished,) = out.glob("a_dynesty_*/dynesty_result.hdf5")
    whole = bilby.read_in_result(str(finished)).num_likelihood_evaluations
    finished.unlink()
    exact, calls = bilby.gw.GravitationalWaveTransient.log_likelihood_ratio, []

    def counted(self, parameters=None):
        calls.append(1)
        return exact(self, parameters=parameters)

    monkeypatch.setattr(bilby.gw.GravitationalWaveTransient, "log_likelihood_ratio", counted)
    assert run(flags) == 0
    assert finished.exists()
    assert len(calls) < whole / 4


@pytest.mark.slow
def test_a_prior_of_ours_that_cuts_the_posterior_off_is_widened(gwosc, inputs, tmp_path):
    # This catalogue's range ends at 39.3, and the signal's chirp mass is 40.
    files = strain_files(tmp_path, merger=MERGER).values()
    gwosc.add_event(
        "GW180114",
        START + MERGER,
        files,
        parameters=[{"name": "chirp_mass_source", "best": 19.5}, {"name": "redshift", "best": 0.0}],
    )
    flags = f"--prior {inputs}/fixed.prior --psd {inputs}/psd.txt --reference-frequency 50 --nsamples 500"
    assert main(["run", "GW180114", *flags.split(), f"--outdir={tmp_path / 'out'}"]) == 0
    result = read(tmp_path / "out")
    assert result.posterior["chirp_mass"].median() == pytest.approx(40, abs=0.5)
    assert result.priors["chirp_mass"].maximum > 45
    assert "widened" in result.meta_data["run"]["warnings"]
    assert "Move that edge" not in result.meta_data["run"]["warnings"]
    assert not list((tmp_path / "out").glob("*previous*"))


@pytest.mark.slow
@pytest.mark.parametrize("step", ["best_signals", "add_derived_parameters", "describe_result"])
def test_a_failure_in_post_processing_keeps_the_posterior(run, tmp_path, monkeypatch, step):
    monkeypatch.setattr(f"bilby_dali.analysis.pipeline.{step}", fail)
    assert run(f"{QUICK} 30 50") == 2
    result = read(tmp_path / "out")
    assert result.posterior["chirp_mass"].median() == pytest.approx(40, abs=0.5)
    assert not result.meta_data["run"]["finished"]


@pytest.mark.slow
def test_the_numbers_come_before_the_plots_and_do_not_depend_on_them(
    run, tmp_path, monkeypatch, capsys, recwarn
):
    printed = []

    def failing_plot(*_):
        printed.append(capsys.readouterr().out)
        fail()

    monkeypatch.setattr("bilby_dali.analysis.plots.plot_corner", failing_plot)
    assert run(f"{QUICK} 30 50 --minimum-frequency 22 --minimum-frequency L1:30") == 0
    assert "90% interval" in printed[0]
    assert "22 to 448 Hz; L1 from 30 Hz" in printed[0]
    record = read(tmp_path / "out").meta_data["run"]
    assert record["finished"]
    assert "--minimum-frequency L1:30.0 --minimum-frequency 22.0" in record["command"]
    assert (tmp_path / "out/a_check.png").exists()
    assert [str(warning.message) for warning in recwarn if warning.category is not DeprecationWarning] == []


def assert_recovers(folder, chirp_mass, tolerance):
    result = read(folder)
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    assert result.posterior["chirp_mass"].median() == pytest.approx(chirp_mass, abs=tolerance)
    assert "presses" not in result.meta_data["run"]["warnings"]
    return result


@pytest.mark.slow
def test_gw150914_by_name(gwosc, shared, tmp_path):
    gwosc.add_recorded_events(shared / "data")
    assert main(["run", "GW150914", "--outdir", str(tmp_path)]) == 0
    result = assert_recovers(tmp_path, 31, 1)
    assert result.posterior["chirp_mass_source"].median() == pytest.approx(28.6, abs=1)
    assert "H-H1_GWOSC_4KHZ_R1-1126259447-32.hdf5" in result.meta_data["run"]["files"]


@pytest.mark.slow
def test_gw150914_with_an_early_trigger(shared, tmp_path):
    strain = [
        f"--strain={d}:{shared}/data/GW150914/{d[0]}-{d}_LOSC_4_V2-1126259446-32.hdf5" for d in ("H1", "L1")
    ]
    flags = ["--trigger-time=1126259462.29", "--chirp-mass", "20", "45", "--nsamples=1000"]
    assert main(["run", *strain, *flags, f"--outdir={tmp_path}"]) == 0
    assert_recovers(tmp_path, 31, 1)


@pytest.mark.slow
def test_gw151226_from_files(shared, tmp_path):
    strain = [
        f"--strain={d}:{shared}/data/GW151226/{d[0]}-{d}_LOSC_4_V2-1135136334-32.hdf5" for d in ("H1", "L1")
    ]
    psd = f"--psd={shared}/data/GW151226/GWTC1_GW151226_PSDs.dat"
    assert (
        main(["run", "--trigger-time=1135136350.6", *strain, psd, "--nsamples=1000", f"--outdir={tmp_path}"])
        == 0
    )
    result = assert_recovers(tmp_path, 9.7, 0.1)
    loudest = np.sqrt(2 * result.meta_data["dali"]["check_exact"].max())
    assert result.meta_data["run"]["snr"]["network"] == pytest.approx(loudest, abs=0.15)


@pytest.mark.slow
def test_gw170817_with_its_glitch_gated(shared, tmp_path):
    folder = shared / "data/GW170817"
    flags = [
        f"--strain={d}:{folder}/{d}_strain{'_with_glitch' * (d == 'L1')}.hdf5" for d in ("H1", "L1", "V1")
    ]
    flags += [f"--psd={d}:{folder}/{d}_psd.txt" for d in ("H1", "L1", "V1")]
    flags += ["--trigger-time=1187008882.43", "--minimum-frequency=40", "--gate", f"--outdir={tmp_path}"]
    assert main(["run", *flags]) == 0
    with h5py.File(folder / "GW170817_GWTC-1.hdf5") as file:
        published = file["IMRPhenomPv2NRT_lowSpin_posterior"][()]
    masses = published["m1_detector_frame_Msun"], published["m2_detector_frame_Msun"]
    result = assert_recovers(
        tmp_path, np.median(bilby.gw.conversion.component_masses_to_chirp_mass(*masses)), 3e-4
    )
    assert result.posterior["luminosity_distance"].median() == pytest.approx(40, abs=4)
