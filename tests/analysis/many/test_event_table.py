import numpy as np
import pandas as pd
import pytest

from bilby_dali.analysis.many.event_list import gather

TABLE = """My events
Label,Trigger time,strain,chirp-mass,gate,detectors,event,notes
a,1200000016.4,"H1:h.hdf5 L1:'my l.hdf5'",20 40,no,H1 L1,,first
,1200000116.5,,,,

,,,,,,gw150914-v3
"""


def asked(events, folder, **shared):
    return gather(events, None, shared, folder / "out")


@pytest.mark.parametrize("form", ["plain", "German spreadsheet", "DataFrame"])
def test_cells_become_options(tmp_path, form):
    path = tmp_path / "events.csv"
    (tmp_path / "h.hdf5").touch()
    if form == "German spreadsheet":
        text = TABLE.replace(",", ";").replace("6.4", "6,4").replace("6.5", "6,5")
        path.write_text(text, encoding="utf-16", newline="\r\n")
    else:
        path.write_text(TABLE)
    first, second, third = asked(
        pd.read_csv(path, skiprows=1) if form == "DataFrame" else path, tmp_path, seed=0
    )
    beside = "h.hdf5" if form == "DataFrame" else str(tmp_path / "h.hdf5")
    assert first.options.strain == {"H1": [beside], "L1": ["my l.hdf5"]}
    assert (first.options.trigger_time, list(first.options.chirp_mass)) == (1200000016.4, [20, 40])
    assert (first.options.gate, second.options.gate, first.options.detectors) == (False, True, ("H1", "L1"))
    assert [row.label for row in (first, second, third)] == ["a", "GPS1200000116", "GW150914"]
    assert third.options.outdir == tmp_path / "out" / "GW150914" and third.options.seed == 0


@pytest.mark.parametrize(
    ("column", "cell", "fault"),
    [
        ("trigger_time", "1.2E+09", "line 2, trigger_time: 1.2E+09 has been rounded"),
        ("nsamples", "many", "'many' is not a number"),
        ("gate", "maybe", "neither true nor false"),
        ("strain", "h.hdf5", "needs the detector first"),
        ("chirp_mass", "40 20", "a minimum and then a maximum"),
        ("label", "../up", "--label starts file names"),
        ("label", "Events.png", "is the name of one of the run's files"),
    ],
)
def test_a_bad_cell_costs_only_its_row(tmp_path, column, cell, fault):
    (tmp_path / "events.csv").write_text(f"event,{column}\nGW150914,{cell}\nGW151226,\n")
    bad, good = asked(tmp_path / "events.csv", tmp_path)
    assert fault in bad.fault and bad.options is None and good.options.event == "GW151226"


@pytest.mark.parametrize(
    ("events", "shared", "message"),
    [
        (pd.DataFrame({"event": ["GW150914"], "nsample": [500]}), {}, "Did you mean nsamples"),
        (["GW150914"], {"sead": 2}, "Did you mean seed"),
        (["GW150914", "gw150914"], {}, "2 events have the label GW150914"),
        (["GW150914", "GW151226"], {"label": "a"}, "2 events have the label a"),
        (["GW150914", "GW151226"], {"nsamples": 1}, "No event can be run"),
        ([], {}, "There are no events"),
    ],
)
def test_what_no_row_can_survive_is_refused(tmp_path, events, shared, message):
    with pytest.raises(ValueError, match=message):
        asked(events, tmp_path, **shared)


@pytest.mark.parametrize(
    "units", ["", ";s;Msun;Hz;;\n", "-;[GPS];[solar masses];[Hz];-;-\n", "name;s;;Hz;gates;\n"]
)
def test_decimal_commas_and_a_row_of_units(tmp_path, units):
    (tmp_path / "events.csv").write_text(
        f"label;trigger_time (s);chirp_mass;minimum_frequency;gate_at;expansion_point\n{units}"
        "1.5;1200000016,4;20,5 40,25;22,5 L1:30,5;H1:1200000015,25:0,1;chirp_mass=30,5, mass_ratio=0,8\n"
    )
    (row,) = asked(tmp_path / "events.csv", tmp_path)
    options = row.options
    assert (options.trigger_time, list(options.chirp_mass)) == (1200000016.4, [20.5, 40.25])
    assert options.minimum_frequency == {"default": 22.5, "L1": 30.5}
    assert options.gate_at == (("H1", 1200000015.25, 0.1),)
    assert options.fiducial_parameters == {"chirp_mass": 30.5, "mass_ratio": 0.8}


@pytest.mark.parametrize("heading", ["event,duration (ms)\n", "event,maximum_frequency\n,kHz\n"])
def test_another_unit_is_refused(tmp_path, heading):
    (tmp_path / "events.csv").write_text(f"{heading}GW150914,4\n")
    with pytest.raises(ValueError, match="Use seconds, Hz and solar masses"):
        asked(tmp_path / "events.csv", tmp_path)


def test_versions_stay_in_labels_that_need_them(tmp_path):
    labels = [row.label for row in asked(["GW150914-v2", "GW150914-v3", "151226", 1.2e9], tmp_path)]
    assert labels == ["GW150914-v2", "GW150914-v3", "GW151226", "GPS1200000000"]


def test_the_key_follows_options_and_the_contents_of_files(tmp_path):
    def key(**shared):
        return asked(["GW150914"], tmp_path, psd={"H1": f"{tmp_path}/psd.txt:2"}, **shared)[0].key

    np.savetxt(tmp_path / "psd.txt", [1.0])
    first = key()
    assert key(cache_dir=tmp_path) == first != key(seed=2)
    np.savetxt(tmp_path / "psd.txt", [2.0])
    assert key() != first
