"""A glitch, a weak event and a short file with the defaults, on simulated strain and on real strain."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import bilby_dali
from benchmarks.gwosc_server import write_gwosc_file
from benchmarks.strain_files import START, glitch, noise, psd_file, signal
from bilby_dali.analysis import pipeline
from bilby_dali.cli.status import status_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bilby_dali.UnreliableResultWarning")]
MERGER = 28.4


@pytest.fixture(autouse=True, scope="module")
def _no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "write_outputs", lambda *_: None)
        patch.setattr(pipeline, "map_of_run", lambda _: (None, ""))
        yield


def run(folder, trigger_time, strain, **options):
    return bilby_dali.run(
        trigger_time=trigger_time, strain=strain, outdir=folder, nsamples=1000, report=None, **options
    )


def simulated(folder, in_hanford=0.0, distance=2500.0, first=0, **options):
    strain = {}
    for seed, name in enumerate(("H1", "L1")):
        values = noise(32, 1024, seed) + signal(name, 32, 1024, MERGER, luminosity_distance=distance)
        values += in_hanford if name == "H1" else 0.0
        strain[name] = write_gwosc_file(folder, name, START + first, values[first * 1024 :], 1024)
    return run(folder, START + MERGER, strain, **{"psd": psd_file(folder / "psd.txt")} | options)


def real(shared, name):
    return {path.stem: path for path in (shared / "data/O3" / name).glob("*.hdf5")}


def shift(result, reference):
    """The greatest difference of the main medians, in the reference's standard deviations."""
    ours, theirs = (
        one.posterior[["chirp_mass", "chi_eff", "luminosity_distance"]] for one in (result, reference)
    )
    return float(np.abs((ours.median() - theirs.median()) / theirs.std()).max())


@pytest.fixture(scope="module")
def clean(tmp_path_factory, _no_pictures):
    return simulated(tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize(("height", "before"), [(600, 0.45), (20, -0.17)])
def test_a_glitch_is_gated_by_default(tmp_path, clean, height, before):
    result = simulated(tmp_path, glitch(32, 1024, MERGER - before, height))
    assert status_of(result) == 0
    assert "H1 is gated" in result.meta_data["run"]["warnings"].replace("has a loud glitch", "is gated")
    assert shift(result, clean) < 0.4
    assert "sees this" not in result.meta_data["run"]["warnings"]


@pytest.mark.parametrize(
    ("height", "options", "code"), [(100, {}, "gated_signal"), (15, {"gate": False}, "excess_power")]
)
def test_a_glitch_on_top_of_the_signal_fails_the_run(tmp_path, height, options, code):
    result = simulated(tmp_path, glitch(32, 1024, MERGER - 0.03, height), **options)
    report = result.meta_data["dali"]
    assert status_of(result) == 1
    assert code in report["codes"]
    assert "cannot be gated" in report["reason"]
    assert ("--no-gate" in result.meta_data["run"]["command"]) == bool(options)


def test_a_glitch_that_looks_like_a_binary_is_not_taken_for_the_signal(tmp_path):
    lookalike = signal("H1", 32, 1024, MERGER - 0.25, chirp_mass=80, luminosity_distance=1700)
    result = simulated(tmp_path, lookalike, distance=3200)
    assert result.posterior["geocent_time"].median() < START + MERGER - 0.15
    assert result.meta_data["dali"]["codes"] == ["second_candidate"]
    assert "Only H1 sees this" in result.meta_data["run"]["warnings"]


def test_the_glitch_before_gw191204_is_gated_or_else_fails_the_run(shared, tmp_path):
    strain = real(shared, "GW191204_171526")
    gated = run(tmp_path, 1259514944.0, strain)
    assert status_of(gated) == 0
    assert 380 < gated.posterior["luminosity_distance"].median() < 840
    # A rough PSD, as a script would estimate, smears the glitch over the signal.
    psd = {name: tmp_path / f"{name}_psd.txt" for name in strain}
    for name, path in strain.items():
        rough = TimeSeries.read(path).psd(4, 2, method="median", window=("tukey", 0.2))
        np.savetxt(psd[name], np.c_[rough.frequencies.value, rough.value])
    left = run(tmp_path, 1259514944.0, strain, psd=psd, gate=False, chirp_mass=(9, 10.5))
    assert left.posterior["luminosity_distance"].median() < 380
    assert "excess_power" in left.meta_data["dali"]["codes"]


def test_the_evidence_finds_a_signal_whose_best_template_is_below_8(tmp_path):
    result = simulated(tmp_path, distance=6300, prior={"chi_1": 0, "chi_2": 0})
    template_snr = float(result.meta_data["run"]["choices"]["Chirp mass"].split("SNR ")[1][:3])
    assert template_snr < 8
    assert status_of(result) == 0
    low, high = result.posterior["chirp_mass"].quantile([0.01, 0.99])
    assert low < 40 < high


def test_gw190731_gets_a_posterior(shared, tmp_path):
    result = run(tmp_path, 1248617394.6, real(shared, "GW190731_140936"))
    assert status_of(result) == 0
    assert result.posterior["mass_1_source"].median() == pytest.approx(41.8, abs=4)


def test_a_short_file_keeps_its_snr(tmp_path):
    whole = simulated(tmp_path, distance=1200)
    short = simulated(tmp_path, distance=1200, first=18, psd=None)
    assert short.meta_data["run"]["snr"]["network"] == pytest.approx(
        whole.meta_data["run"]["snr"]["network"], rel=0.07
    )
    assert shift(short, whole) < 0.7


def test_14_seconds_about_gw190521_074359_give_nearly_the_whole_files_result(shared, tmp_path):
    trigger = 1242459857.4
    strain = real(shared, "GW190521_074359")
    whole = run(tmp_path, trigger, strain)
    for name, path in strain.items():
        TimeSeries.read(path).crop(trigger - 11, trigger + 3).write(tmp_path / f"{name}.hdf5")
    short = run(tmp_path, trigger, {name: tmp_path / f"{name}.hdf5" for name in strain})
    assert short.meta_data["run"]["snr"]["network"] == pytest.approx(
        whole.meta_data["run"]["snr"]["network"], rel=0.07
    )
    assert shift(short, whole) < 0.7
