"""The ways in which GWOSC's later catalogues differ from the first, against a loopback server."""

import json
import logging
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import bilby_dali
from benchmarks import gwosc_server
from benchmarks.gwosc_server import write_gwosc_file
from benchmarks.strain_files import START, noise, psd, strain_files
from bilby_dali.analysis.options import Options
from bilby_dali.analysis.plan import make_plan
from bilby_dali.data.cache import Cache
from bilby_dali.data.catalogue import EventCatalogue

NAME, GPS = "GW180114_211958", START + 16.4
MASSES = [
    {"name": "chirp_mass_source", "best": 32, "lower_error": -2, "upper_error": 3},
    {"name": "redshift", "best": 0.25},
]


def plan(event, **options):
    return make_plan(Options(event=event, **options), print)


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bilby"), "propagate", True)
    return caplog


@pytest.mark.parametrize(("merger", "lateness"), [(16.499, 0.099), (16.51, 0.11), (None, 0.05)])
def test_a_truncated_time_does_not_cut_the_signal_off(gwosc, tmp_path, merger, lateness):
    gwosc.add_event(NAME, GPS, strain_files(tmp_path, merger=merger).values(), parameters=MASSES)
    prior = plan(NAME).priors["geocent_time"]
    assert (prior.minimum + prior.maximum) / 2 - GPS == pytest.approx(lateness, abs=0.03)


def test_another_versions_files_come_before_the_runs(gwosc, tmp_path):
    release, bulk = strain_files(tmp_path, tag="EVENT"), strain_files(tmp_path, tag="BULK")
    gwosc.add_event(NAME, GPS, release.values(), version=3)
    gwosc.add_event(NAME, GPS, version=4, catalog="GWTC-2.1-confident", detectors=["H1", "L1"])
    gwosc.add_run("O1", [bulk["L1"]])
    assert [path.name for path in bilby_dali.fetch(NAME)] == [path.name for path in release.values()]
    gwosc.stop()
    assert len(bilby_dali.load_interferometers(NAME, duration=4, chirp_mass=(30, 50))) == 2


def test_the_record_names_the_data_set_of_an_event_without_files(gwosc, tmp_path):
    files = strain_files(tmp_path)
    gwosc.add_event(NAME, GPS, catalog="O4_Discovery_Papers", run="O4bDisc", detectors=["H1", "L1"])
    gwosc.add_run("O4bDisc", files.values(), listed=False)
    assert [path.name for path in bilby_dali.fetch(NAME)] == [path.name for path in files.values()]


def test_a_cache_with_only_the_runs_listings_still_serves(gwosc, tmp_path):
    gwosc.add_event(NAME, GPS, version=3, detectors=["H1", "L1"], run="unknown")
    gwosc.add_event(NAME, GPS, version=4, detectors=["H1", "L1"], run="unknown")
    gwosc.add_run("O1", strain_files(tmp_path).values())
    paths = bilby_dali.fetch(NAME)
    for pattern in ("record-*", "files-*-v3-*", "files-unknown-*"):  # Version 0.2.0 kept none of these.
        for reply in (tmp_path / "cache/v1/replies").glob(pattern):
            reply.unlink()
    gwosc.stop()
    assert bilby_dali.fetch(NAME) == paths


def test_outputs_take_the_events_name_and_not_its_versions(gwosc, tmp_path):
    files = strain_files(tmp_path).values()
    gwosc.add_event("GW180114", GPS, files, version=4, short_name=f"{NAME}-v4", parameters=MASSES)
    assert plan(NAME).label == "GW180114"


def test_every_recorded_name_is_resolved(gwosc, shared, monkeypatch):
    monkeypatch.setattr(gwosc_server, "PAGE_SIZE", 200)
    rows = gwosc.add_recorded_versions(shared / "data")
    catalogue = EventCatalogue(Cache())
    for row in rows:
        assert catalogue.event_named(row["name"]).name == row["name"]
        for written in (row["shortName"], f"{row['name']}-v{row['version']}".lower()):
            assert catalogue.event_named(written).release == row["shortName"]
    for event in json.loads((shared / "data/gwosc_api/events.json").read_text())["results"]:
        assert {catalogue.event_named(alias).name for alias in event["aliases"]} == {event["name"]}
    first = catalogue.events_in("gwtc-1-confident")
    assert (len(first), first[0], first[8]) == (11, "GW150914-v3", "GW170817")
    with pytest.raises(ValueError, match="Did you mean GWTC-3-confident"):
        catalogue.events_in("GWTC-3-confdent")


def test_the_recorded_default_version_of_gw150914(gwosc, shared):
    gwosc.add_recorded_events(shared / "data")
    gwosc.add_event("GW150914", 1126259462.4, version=4, catalog="GWTC-2.1-confident", detectors=["H1", "L1"])
    for part in ("parameters", "strain-files"):
        reply = (shared / f"data/gwosc_api/event-versions__GW150914-v4__{part}.json").read_text()
        gwosc.events["GW150914-v4"][part] = json.loads(reply.replace("https://", f"{gwosc.url}/"))["results"]
    event = EventCatalogue(Cache()).event_named("GW150914")
    assert event.published["chirp_mass_source"] == pytest.approx((27.9, 26.4, 29.6))
    assert event.psd_urls[0].endswith("mixed_cosmo.h5")
    assert all("GWOSC_4KHZ_R1" in path.name for path in bilby_dali.fetch("GW150914"))


@pytest.mark.parametrize("hanford", ["unlisted", "gap"])
def test_published_psds_are_asked_only_for_the_detectors_in_use(
    gwosc, tmp_path, logged, monkeypatch, hanford
):
    files = [strain_files(tmp_path)["L1"]]
    if hanford == "gap":
        files.append(write_gwosc_file(tmp_path, "H1", START, np.full(32 * 1024, np.nan), 1024, "GAP"))
    frequencies = np.arange(10, 512.1, 0.25)
    with h5py.File(tmp_path / "release.hdf5", "w") as file:
        file["C00:Mixed/psds/L1"] = np.c_[frequencies, psd(frequencies)]
    url = gwosc.link(tmp_path / "release.hdf5") + "/content"
    gwosc.add_event(NAME, GPS, files, detectors=["H1", "L1"], parameters=MASSES, data_url=url)
    monkeypatch.setattr("bilby_dali.data.cache._LARGE_DOWNLOAD", 10_000)
    assert bilby_dali.fetch(NAME, published_psd=True)[-1].name == "release.hdf5"
    assert f"release.hdf5, which is {(tmp_path / 'release.hdf5').stat().st_size / 1e6:.3g} MB" in logged.text
    (ifo,) = bilby_dali.load_interferometers(NAME, published_psd=True)
    band = ifo.frequency_mask
    np.testing.assert_allclose(ifo.power_spectral_density_array[band], psd(ifo.frequency_array[band]), 1e-3)


@pytest.mark.parametrize(
    ("name", "gps", "options", "expected"),
    [
        ("GW190814", 1249852257.0, {}, ["--minimum-frequency L1:30"]),
        ("GW190814", 1249852257.0, {"minimum_frequency": {"L1": 30}}, []),
        ("GW190425", 1240215503.0, {}, ["LIGO-T1900685"]),
        ("GW170608", 1180922494.5, {}, ["L1:30"]),
        ("GW200115_042309", 1263097407.7, {}, ["L1:25", "subtracted a glitch from L1"]),
        ("GW191113_071753", 1257664691.8, {}, []),  # Its glitch is in H1.
    ],
)
def test_known_problems_get_a_note(gwosc, tmp_path, name, gps, options, expected):
    path = write_gwosc_file(tmp_path, "L1", int(gps) - 16, noise(32, 1024, 0), 1024)
    gwosc.add_event(name, gps, [path], parameters=MASSES)
    notes = [note for note in plan(name, **options).notes if note.startswith("Published analyses")]
    assert all(part in note for part, note in zip(expected, notes, strict=True))


def test_workers_that_share_a_cache_download_a_file_once(gwosc, tmp_path):
    path = strain_files(tmp_path)["H1"]
    url = gwosc.link(path)
    with ThreadPoolExecutor(6) as workers:
        (kept,) = set(workers.map(lambda _: Cache().file(url, lambda _: None), range(6)))
    assert kept.read_bytes() == path.read_bytes()
    assert len(gwosc.requests) == 1
