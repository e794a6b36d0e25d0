import bilby
import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from benchmarks.gwosc_server import write_gwosc_file
from benchmarks.strain_files import START, noise, psd, signal
from bilby_dali.data.recording import Recording
from bilby_dali.data.spectra import estimate_spectrum, read_spectrum
from bilby_dali.data.strain import open_strain

FREQUENCIES = np.arange(10, 512.1, 0.25)
PSD = psd(FREQUENCIES)


def table(folder, *columns, name="noise.txt", header=""):
    np.savetxt(folder / name, np.transpose(columns), header=header, delimiter="\t")
    return folder / name


def recording(folder, values, **options):
    return Recording("H1", [open_strain(write_gwosc_file(folder, "H1", START, values, 512, **options), "H1")])


def test_a_psd_and_its_asd_agree(tmp_path):
    np.testing.assert_allclose(read_spectrum(table(tmp_path, FREQUENCIES, PSD), "H1").psd, PSD)
    np.testing.assert_allclose(read_spectrum(table(tmp_path, FREQUENCIES, PSD**0.5), "H1", "asd").psd, PSD)


@pytest.mark.parametrize(("power", "kind", "advice"), [(0.5, "psd", "--asd"), (1, "asd", "--psd")])
def test_one_given_as_the_other_is_refused(tmp_path, power, kind, advice):
    with pytest.raises(ValueError, match=f"Pass it with {advice}"):
        read_spectrum(table(tmp_path, FREQUENCIES, PSD**power), "H1", kind)


def test_columns_are_matched_to_detectors_by_name_only(tmp_path):
    header = "Freq (Hz)\tLIGO_Livingston_PSD (1/Hz)\tLIGO_Hanford_PSD (1/Hz)\t"
    path = table(tmp_path, FREQUENCIES, PSD, 2 * PSD, header=header)
    np.testing.assert_allclose(read_spectrum(path, "H1").psd, 2 * PSD)
    with pytest.raises(ValueError, match="no single one is named for V1"):
        read_spectrum(path, "V1")
    with pytest.raises(ValueError, match="it has no header"):
        read_spectrum(table(tmp_path, FREQUENCIES, PSD, PSD), "H1")
    with pytest.raises(ValueError, match="labelled as L1's"):
        read_spectrum(table(tmp_path, FREQUENCIES, PSD, name="L1_psd.txt"), "H1")


def test_a_pesummary_file(tmp_path):
    with h5py.File(tmp_path / "samples.h5", "w") as file:
        file["C01:Mixed/posterior_samples"] = [0.0]
        file["C01:SEOBNRv4PHM/psds/H1"] = np.c_[FREQUENCIES, PSD]
    np.testing.assert_array_equal(read_spectrum(tmp_path / "samples.h5", "H1").psd, PSD)


def test_bilbys_noise_curves():
    expected = bilby.gw.detector.PowerSpectralDensity(asd_file="aLIGO_O4_high_asd.txt").psd_array
    for name in ("aLIGO_O4_high", "aLIGO_O4_high_asd.txt"):
        np.testing.assert_allclose(read_spectrum(name, "H1", "asd").psd, expected)
    with pytest.raises(OSError, match="Did you mean aLIGO_O4_high_asd"):
        read_spectrum("aLIGO_O4_hihg_asd", "H1", "asd")


@pytest.mark.parametrize(
    ("kept", "spoiled", "message"),
    [
        (FREQUENCIES > 30, None, "covers 30.25 to 512 Hz"),
        (FREQUENCIES < 200, None, "--maximum-frequency"),
        (abs(FREQUENCIES - 150) >= 50, None, "no rows from 100 to 200 Hz"),
        (FREQUENCIES > 0, 0.0, "zero or negative at 1 frequencies .* from 60 Hz"),
        (FREQUENCIES > 0, np.nan, "NaN or infinite"),
    ],
)
def test_a_psd_must_fill_the_band(tmp_path, kept, spoiled, message):
    values = PSD if spoiled is None else np.where(FREQUENCIES == 60, spoiled, PSD)
    spectrum = read_spectrum(table(tmp_path, FREQUENCIES[kept], values[kept]), "H1")
    spectrum.check_band("H1", 70, 90)
    with pytest.raises(ValueError, match=message):
        spectrum.check_band("H1", 20, 448)


def test_with_enough_data_the_estimate_is_bilby_pipes(tmp_path):
    values = noise(160, 512, seed=1)
    spectrum, notes = estimate_spectrum(recording(tmp_path, values), START + 140, 4, START + 142)
    off_source = TimeSeries(values, t0=START, sample_rate=512).crop(START + 12, START + 140)
    expected = off_source.psd(fftlength=4, overlap=2, window=("tukey", 0.2), method="median")
    np.testing.assert_allclose(spectrum.psd, expected.value, rtol=1e-9)
    assert notes == []


@pytest.mark.parametrize(("start", "duration"), [(14, 4), (0, 32)])
def test_32_seconds_are_enough_with_a_note(tmp_path, start, duration):
    spectrum, (note,) = estimate_spectrum(
        recording(tmp_path, noise(32, 512, seed=2)), START + start, duration, START + start + duration - 2
    )
    band = (spectrum.frequencies > 20) & (spectrum.frequencies < 250)
    ratio = spectrum.psd[band] / psd(spectrum.frequencies[band])
    assert ratio.mean() == pytest.approx(1, abs=0.06)
    assert ratio.std() == pytest.approx(int(note.split("about ")[1][:2]) / 100, abs=0.06)


@pytest.mark.parametrize("length", [12, 14, 20])
def test_a_signal_stays_out_of_the_psd_of_a_short_file(tmp_path, length):
    merger = length - 3
    quiet = noise(length, 512, seed=5)
    loud = quiet + signal("H1", length, 512, merger, luminosity_distance=150, f_low=20)
    without, with_signal = (
        estimate_spectrum(recording(tmp_path, values), START + merger - 6, 8, START + merger)[0]
        for values in (quiet, loud)
    )
    band = (without.frequencies > 25) & (without.frequencies < 250)
    np.testing.assert_allclose(with_signal.psd[band], without.psd[band], rtol=0.05)


def test_smoothing_keeps_a_line(tmp_path):
    times = np.arange(32 * 512) / 512
    values = noise(32, 512, seed=6) + 3e-23 * np.sin(2 * np.pi * 60 * times)
    spectrum, _ = estimate_spectrum(recording(tmp_path, values), START + 14, 4, START + 16)
    excess = (spectrum.psd - psd(spectrum.frequencies))[np.abs(spectrum.frequencies - 60) < 1]
    assert excess.sum() / 4 == pytest.approx(3e-23**2 / 2, rel=0.5, abs=0)
    assert excess.max() > 0.7 * excess.sum()


def test_gaps_and_failed_quality_are_named_and_left_out(tmp_path):
    values, quality = noise(160, 512, seed=3), np.full(160, 127)
    values[50 * 512 : 55 * 512] = np.nan
    values[70 * 512 : 130 * 512] *= 100
    quality[70:130] = 1
    spectrum, notes = estimate_spectrum(
        recording(tmp_path, values, quality=quality), START + 140, 4, START + 142
    )
    assert np.mean(spectrum.psd[80:1000] / psd(spectrum.frequencies[80:1000])) == pytest.approx(1, abs=0.05)
    assert f"H1 has a gap (NaNs or no data) from GPS {START + 50}.000 to {START + 55}.000" in notes[0]
    assert f"(CBC_CAT1) from GPS {START + 70}.000 to {START + 130}.000" in notes[1]


def test_too_little_data(tmp_path):
    with pytest.raises(ValueError, match="too little usable data"):
        estimate_spectrum(recording(tmp_path, noise(8, 512, seed=4)), START + 2, 4, START + 4)
