from pathlib import Path

import bilby
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from benchmarks.strain_files import START, noise, psd, signal
from bilby_dali.data.dataset import Band, Dataset
from bilby_dali.data.glitches import whiten
from bilby_dali.data.recording import Recording
from bilby_dali.data.spectra import Spectrum, read_spectrum
from bilby_dali.data.strain import Flag, StrainFile, open_strain

BAND = Band(8, 1024, 20, 448)
SPECTRUM = Spectrum(np.arange(0, 1024, 0.125), psd(np.arange(0, 1024, 0.125)), "exact")
TRIGGER = START + 16


def record(detector, values, rate=1024, start=START, flags=()):
    return Recording(detector, [StrainFile(Path(detector), detector, start, rate, values, flags)])


def dataset(*recordings, trigger=TRIGGER, may_drop=False, spectrum=SPECTRUM):
    named = {recording.detector: recording for recording in recordings}
    return Dataset(
        trigger, list(named), lambda name, _: named[name], dict.fromkeys(named, spectrum), may_drop
    )


def with_glitch(time):
    times = np.arange(32 * 1024) / 1024 - time
    return noise(32, 1024, 0) + 1e-20 * np.exp(-((times / 0.01) ** 2)) * np.cos(2 * np.pi * 90 * times)


def test_the_strain_is_what_bilby_makes_of_the_same_samples():
    values = noise(32, 1024, 0)
    segment = dataset(record("H1", values)).segment(BAND)
    (ours,) = segment.interferometers
    theirs = bilby.gw.detector.get_empty_interferometer("H1")
    theirs.strain_data.roll_off = 0.4
    theirs.strain_data.set_from_gwpy_timeseries(
        TimeSeries(values, t0=START, sample_rate=1024).crop(TRIGGER - 6, TRIGGER + 2)
    )
    assert ours.start_time == theirs.start_time
    assert np.abs(whiten(ours, ours.frequency_domain_strain - theirs.frequency_domain_strain)).max() < 1e-3
    assert whiten(ours, ours.frequency_domain_strain)[512:-512].std() == pytest.approx(1, abs=0.03)
    assert segment.notes == []


def test_any_rate_and_any_sample_times_give_the_same_strain():
    fast = signal("H1", 32, 16384, 16)
    recordings = [
        record("H1", fast[::16]),
        record("L1", fast[3::8], 2048, START + 3 / 16384),
        record("V1", signal("H1", 32, 3000, 16), 3000),
    ]
    for recording in recordings:
        recording.files[0].samples[:] += 1e-20  # an offset, which also keeps silence from being a gap
    first, *others = dataset(*recordings).segment(BAND).interferometers
    for other in others:
        error = first.optimal_snr_squared(other.frequency_domain_strain - first.frequency_domain_strain)
        assert error.real < 1e-6 * first.optimal_snr_squared(first.frequency_domain_strain).real


@pytest.mark.parametrize(("trigger", "start"), [(16.5, 10.5), (31, 24), (3, 0)])
def test_the_segment_moves_to_fit_the_data(trigger, start):
    segment = dataset(record("H1", noise(32, 1024, 0)), trigger=START + trigger).segment(BAND)
    assert segment.interferometers.start_time == START + start


def test_a_gap_is_refused_or_its_detector_dropped_by_name():
    values = noise(32, 1024, 1)
    values[12 * 1024 : 13 * 1024] = np.nan
    recordings = record("H1", noise(32, 1024, 0)), record("L1", values)
    message = rf"L1 has a gap \(NaNs or no data\) from GPS {START + 12}.000 to {START + 13}.000"
    with pytest.raises(ValueError, match=message):
        dataset(*recordings).segment(BAND)
    segment = dataset(*recordings, may_drop=True).segment(BAND)
    assert [ifo.name for ifo in segment.interferometers] == ["H1"]
    assert "L1 has a gap" in segment.notes[0]


def test_failed_data_quality_is_reported():
    flags = (Flag("fails data quality (CBC_CAT2)", START + 15, START + 17), Flag("is far", START, START + 1))
    (note,) = dataset(record("H1", noise(32, 1024, 0), flags=flags)).segment(BAND).notes
    assert note.startswith(f"H1 fails data quality (CBC_CAT2) from GPS {START + 15}.000 to {START + 17}.000")


@pytest.mark.parametrize(
    ("scale", "trigger", "message"),
    [
        (1, START + 40, "outside H1's strain"),
        (1, START + 31.8, "too near the edge"),
        (0, TRIGGER, "all zeros"),
        (1e21, TRIGGER, "not whitened data"),
    ],
)
def test_unusable_strain(scale, trigger, message):
    with pytest.raises(ValueError, match=message):
        dataset(record("H1", scale * noise(32, 1024, 0)), trigger=trigger).segment(BAND)


def test_one_strain_under_two_names():
    with pytest.raises(ValueError, match="H1 and L1 were given the same strain"):
        dataset(record("H1", noise(32, 1024, 0)), record("L1", noise(32, 1024, 0))).segment(BAND)


def test_a_psd_of_other_data_is_reported():
    (note,) = dataset(record("H1", 3 * noise(32, 1024, 0))).segment(BAND).notes
    assert "times the power of its PSD" in note


@pytest.mark.parametrize("how", [{"gate_all": True}, {"gates": [("H1", START + 13, 0.1)]}])
def test_a_glitch_is_timed_and_gating_restores_the_noise(how):
    glitchy = dataset(record("H1", with_glitch(13)))
    (note,) = glitchy.segment(BAND).notes
    assert float(note.split("GPS ")[1].split()[0]) == pytest.approx(START + 13, abs=0.01)
    gated = glitchy.segment(BAND, **how)
    assert len(gated.notes) == 1
    assert "gated for 0.1 s" in gated.notes[0]
    (ifo,), (clean,) = (
        gated.interferometers,
        dataset(record("H1", noise(32, 1024, 0))).segment(BAND).interferometers,
    )
    change = whiten(ifo, ifo.frequency_domain_strain - clean.frequency_domain_strain)
    assert np.abs(change).max() < 5
    assert np.abs(change[4 * 1024 :]).max() < 0.05


def test_a_loud_merger_is_no_glitch():
    values = noise(32, 1024, 0) + signal("H1", 32, 1024, 16, luminosity_distance=250)
    segment = dataset(record("H1", values)).segment(BAND, gate_all=True)
    (ifo,) = segment.interferometers
    assert np.abs(whiten(ifo, ifo.frequency_domain_strain)).max() > 12
    assert segment.notes == []


def test_a_loud_signal_away_from_the_trigger_is_spared_since_two_detectors_see_it():
    recordings = [
        record(name, noise(32, 1024, seed) + signal(name, 32, 1024, 15.3, luminosity_distance=250))
        for seed, name in enumerate(("H1", "L1"))
    ]
    assert dataset(*recordings).segment(BAND, gate_all=True).notes == []
    assert "gated" in dataset(recordings[0]).segment(BAND, gate_all=True).notes[0]


def test_a_gate_leaves_a_known_signal_in_place():
    chirp = signal("H1", 32, 1024, 16, chirp_mass=10, luminosity_distance=150, f_low=25)
    (alone,) = dataset(record("H1", chirp + 1e-20)).segment(BAND).interferometers
    template = alone.frequency_domain_strain
    (clean,) = dataset(record("H1", chirp + noise(32, 1024, 0))).segment(BAND).interferometers
    glitchy = dataset(record("H1", chirp + with_glitch(15.6)))
    (emptied,) = glitchy.segment(BAND, gate_all=True).interferometers
    (filled,) = glitchy.segment(BAND, gate_all=True, signals=lambda _: {"H1": template}).interferometers
    snr = clean.matched_filter_snr(template).real
    assert snr - emptied.matched_filter_snr(template).real > 1.5
    assert filled.matched_filter_snr(template).real == pytest.approx(snr, abs=0.5)


def test_the_glitch_before_gw170817(shared):
    folder = shared / "data/GW170817"
    recording = Recording("L1", [open_strain(folder / "L1_strain_with_glitch.hdf5", "L1")])
    data = dataset(recording, trigger=1187008882.43, spectrum=read_spectrum(folder / "L1_psd.txt", "L1"))
    (note,) = data.segment(Band(32, 2048, 40, 896)).notes
    assert "L1 has a loud glitch at GPS 1187008881.38" in note
    (ifo,) = data.segment(Band(32, 2048, 40, 896), gate_all=True).interferometers
    assert np.abs(whiten(ifo, ifo.frequency_domain_strain)).max() < 5.5
