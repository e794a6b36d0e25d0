"""Catalogues and noise curves as other codes and people write them."""

from pathlib import Path

import bilby
import h5py
import lal
import lalsimulation
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.cosmology import LambdaCDM
from astropy.table import QTable

from bilby_dali import forecast
from bilby_dali.forecasting.catalogue import read_catalogue
from bilby_dali.forecasting.truth import true_parameters
from bilby_dali.forecasting.waveform import PLAIN, Waveform
from bilby_dali.gw.parameters.cosmology import Distances

INPUTS = Path(__file__).parents[1] / "inputs"
VIEW = dict(theta_jn=0.6, ra=1.4, dec=-0.5, psi=0.8)
CHIRP, ETA, TIME = 8**0.6 / 6**0.2, 8 / 36, 1.4e9
BILBY = dict(
    chirp_mass=CHIRP, mass_ratio=0.5, chi_1=0.1, chi_2=-0.2, lambda_2=50.0, luminosity_distance=300.0
)
BILBY |= VIEW | dict(phase=1.1, geocent_time=TIME)
SAME = dict(ra=1.4, dec=-0.5)
DIALECTS = {
    "PyCBC": SAME
    | dict(mchirp=CHIRP, q=2, spin1z=0.1, spin2z=-0.2, lambda2=50, distance=300, inclination=0.6)
    | dict(polarization=0.8, coa_phase=1.1, tc=TIME),
    "LALInference": dict(mc=CHIRP, q=0.5, a1z=0.1, a2z=-0.2, lambda2=50, logdistance=np.log(300), psi=0.8)
    | dict(costheta_jn=np.cos(0.6), rightascension=1.4, declination=-0.5, phi_orb=1.1, time=TIME),
    "gwfast": dict(Mc=CHIRP, eta=ETA, chi1z=0.1, chi2z=-0.2, Lambda1=0, Lambda2=50, dL=0.3, iota=0.6)
    | dict(theta=np.pi / 2 + 0.5, phi=1.4, psi=0.8, Phicoal=1.1, tGPS=TIME),
    "GWFish": VIEW
    | dict(mass_1=4, mass_2=2, a_1=0.1, a_2=-0.2, lambda_2=50, luminosity_distance=300)
    | dict(phase=1.1, geocent_time=TIME),
    "units": {"m1 (kg)": 4 * lal.MSUN_SI, "m2_Msun": 2, "D_L [Gpc]": 0.3, "ra (hours)": 1.4 * 12 / np.pi}
    | {"dec_deg": np.degrees(-0.5), "theta_jn": 0.6, "psi": 0.8, "phase": 1.1, "GPS": TIME}
    | dict(chi1=0.1, chi2=-0.2, lambda_2=50),
}


def truths(sources):
    catalogue = read_catalogue(sources)
    assert not catalogue.faults
    return [true_parameters(catalogue.parameters(row), Distances.current()) for row in range(len(catalogue))]


def fisher(sources, detectors=("ET", "CE"), **options):
    return forecast(sources, detectors, method="fisher", **options)


def write_arrays(path, row):
    with h5py.File(path, "w") as file:
        for name, value in row.items():
            file[name] = [float(value)]


WRITERS = {
    "csv": lambda path, row: pd.DataFrame([row]).to_csv(path),
    "json": lambda path, row: pd.DataFrame([row]).to_json(path, double_precision=15),
    "hdf5": write_arrays,
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("code", DIALECTS)
def test_every_code_describes_the_same_source(tmp_path, code, form):
    WRITERS[form](tmp_path / "sources", DIALECTS[code])
    assert truths(tmp_path / "sources")[0][0] == pytest.approx(BILBY, rel=1e-9)


@pytest.mark.parametrize("suffix", ["ecsv", "hdf5", None])
def test_astropys_units_are_applied(tmp_path, suffix):
    table = QTable([BILBY | dict(luminosity_distance=0.3 * units.Gpc, dec=np.degrees(-0.5) * units.deg)])
    if suffix:
        options = dict(path="sources", serialize_meta=True) if suffix == "hdf5" else {}
        table.write(tmp_path / f"sources.{suffix}", **options)
    assert truths(tmp_path / f"sources.{suffix}" if suffix else table)[0][0] == pytest.approx(BILBY)


def test_pycbcs_fixed_parameters_are_read(tmp_path):
    write_arrays(tmp_path / "sources", {k: v for k, v in DIALECTS["PyCBC"].items() if k != "spin1z"})
    with h5py.File(tmp_path / "sources", "a") as file:
        file.attrs.update(static_args=["spin1z", "approximant"], spin1z=0.1, approximant="IMRPhenomD")
    assert truths(tmp_path / "sources")[0][0] == pytest.approx(BILBY)


def test_gwfasts_sidereal_time_is_kept():
    row = {name: value for name, value in DIALECTS["gwfast"].items() if name != "tGPS"} | dict(tcoal=0.3)
    time = truths(row)[0][0]["geocent_time"]
    assert lal.GreenwichMeanSiderealTime(time) / (2 * np.pi) % 1 == pytest.approx(0.3, abs=1e-6)


def test_what_is_not_used_gets_a_note():
    row = BILBY | dict(lamda_1=9, time="noon", distance=1, name="A", snr=9, ra_lower=1)
    catalogue = read_catalogue(row)
    assert catalogue.parameters(0) == BILBY
    assert catalogue.notes == ["these columns look like parameters but are not used: lamda_1, time, distance"]
    assert "in the detector frame" in read_catalogue(BILBY | dict(redshift=0.06)).notes[0]


def test_chi_eff_alone_sets_both_spins():
    row = {name: value for name, value in BILBY.items() if name[:4] != "chi_"} | dict(chi_eff=0.3)
    (alone, notes), (beside, _) = truths([row, row | dict(chi_1=0.5)])
    assert (alone["chi_1"], alone["chi_2"], notes) == (0.3, 0.3, ["both aligned spins are set to chi_eff"])
    assert (beside["chi_1"], "chi_2" in beside) == (0.5, False)


def test_the_inputs_that_were_misread():
    first, last = truths(INPUTS / "sparse_first_row.csv"), truths(INPUTS / "sparse_last_row.csv")
    assert first == [last[2], *last[:2]]
    assert truths(INPUTS / "bns_other_spelling.csv") == truths(INPUTS / "bns_bilby_spelling.csv")
    for table in (INPUTS / "units_row_gpc.csv", pd.read_csv(INPUTS / "units_row_gpc.csv")):
        assert truths(table) == truths(INPUTS / "one_source.csv")
    (swapped, notes), (ordered, _) = truths(INPUTS / "unordered_masses.csv")
    assert swapped == pytest.approx(ordered) and "swapped" in notes[0]
    medians = truths(INPUTS / "medians.csv")
    assert medians == [medians[0]] * 3 and len(medians[0][1]) == 1
    assert medians[0][0]["chirp_mass"] == pytest.approx(1.3 * 875**0.6 / 60**0.2)
    assert medians[0][0]["mass_ratio"] == pytest.approx(25 / 35)


@pytest.mark.slow
def test_the_figures_of_those_inputs():
    assert fisher(INPUTS / "bns_other_spelling.csv").mass_ratio_fisher_error[0] == pytest.approx(
        0.258, rel=0.02
    )
    source = INPUTS / "one_source.csv"
    indexed = fisher(source, ["CE"], asd={"CE": INPUTS / "asd_with_index.csv"})
    assert indexed.network_snr[0] == pytest.approx(64.1, abs=0.06)
    for detector, curve in (("A1", "L1_asd-1262000000.txt"), ("ET", "asd_four_columns.txt:4")):
        assert (
            fisher(source, [detector], asd={detector: f"{INPUTS}/{curve}"}, snr_threshold=0).status[0] == "ok"
        )


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("approximant", ["IMRPhenomXHM", "IMRPhenomXPHM"])
def test_lals_own_waveform_survives_the_swap_and_the_change_of_frame(approximant, order):
    masses, spins = [30.0, 12.0][::order], np.array([[0.3, -0.2, 0.1], [-0.1, 0.4, -0.3]])
    spins[:, :2] *= approximant == "IMRPhenomXPHM"
    row = dict(zip([f"spin{body}{axis}" for body in "12" for axis in "xyz"], spins.ravel(), strict=True))
    row |= SAME | dict(mass1=masses[0], mass2=masses[1], distance=1, inclination=1.0, coa_phase=0.7, psi=0)
    truth = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(truths(row)[0][0])[0]
    assert truth["mass_1"] == pytest.approx(30)
    frequencies = lal.CreateREAL8Vector(50)
    frequencies.data = np.linspace(20, 300, 50)
    expected = lalsimulation.SimInspiralChooseFDWaveformSequence(
        *(0.7, *(mass * lal.MSUN_SI for mass in masses), *spins.ravel(), 20, 1e6 * lal.PC_SI, 1.0, None),
        *(lalsimulation.GetApproximantFromString(approximant), frequencies),
    )
    keys = (*PLAIN, "mass_1", "mass_2", "theta_jn", "phase", "luminosity_distance")
    found = Waveform(approximant, 20)({key: truth.get(key, 0.0) for key in keys}, frequencies.data)
    for ours, lals in zip(found, expected, strict=True):
        assert np.linalg.norm(ours - lals.data.data) < 1e-4 * np.linalg.norm(ours)


def test_tilts_are_swapped_with_their_bodies():
    angles = dict(
        a_1=0.3, a_2=0.6, tilt_1=1.0, tilt_2=2.0, phi_12=0.5, phi_jl=1.5, lambda_1=0.0, lambda_2=0.0
    )
    row = angles | dict(mass_1=12.0, mass_2=30.0, luminosity_distance=1.0, theta_jn=0.6, phase=0.7)
    truth = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(truths(VIEW | row)[0][0])[0]
    model, frequencies = Waveform("IMRPhenomXPHM", 20), np.linspace(20, 300, 50)
    found = model({key: truth.get(key, 0.0) for key in row}, frequencies)
    assert np.linalg.norm(found - model(row, frequencies)) < 1e-4 * np.linalg.norm(found)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2025-05", "O4_excerpt"])
def test_gwoscs_list_gives_a_row_for_each_of_its_own(shared, tmp_path, name):
    events = pd.read_csv(shared / f"data/gwosc_api/v2_event-versions_{name}.csv").assign(**VIEW)
    events.to_csv(tmp_path / "events.csv", index=False)
    table = fisher(tmp_path / "events.csv", ["CE"], snr_threshold=1e9)
    assert list(table["name"]) == list(events["name"])
    np.testing.assert_array_equal(table["geocent_time"], events["gps"])
    known = events[["mass_1_source", "mass_2_source", "luminosity_distance"]].notna().all(axis=1)
    assert (table["network_snr"][known] > 0).all()
    assert table["status"][table["network_snr"].isna()].str.contains("lacks").all()


@pytest.mark.slow
@pytest.mark.parametrize("approximant", [None, "IMRPhenomPv2_NRTidal", "IMRPhenomD_NRTidalv2"])
def test_a_row_that_would_crash_lal_only_fails(approximant):
    heavy = VIEW | dict(mass_1=300, mass_2=250, lambda_1=5000, lambda_2=5000, luminosity_distance=1000)
    table = fisher(
        [heavy, heavy | dict(mass_1=20, mass_2=15, lambda_1=1, lambda_2=1)],
        ["CE"],
        waveform_approximant=approximant,
    )
    assert "remove the tides" in table.status[0]
    assert table.status[1] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("dark_energy", [0.4, 0.9])
def test_a_curved_cosmology_is_used(dark_energy):
    cosmology, before = LambdaCDM(70, 0.3, dark_energy), bilby.gw.cosmology.get_cosmology()
    distance = cosmology.luminosity_distance(2).value
    by_redshift = VIEW | dict(mass_1_source=12, mass_2_source=9, redshift=2)
    bilby.gw.cosmology.set_cosmology(cosmology)
    try:
        table = fisher([by_redshift, VIEW | dict(mass_1=36, mass_2=27, luminosity_distance=distance)])
    finally:
        bilby.gw.cosmology.set_cosmology(before)
    expected = [distance, 2, 12, table.network_snr[1]]
    for _, row in table[
        ["luminosity_distance_median", "redshift_median", "mass_1_source_median", "network_snr"]
    ].iterrows():
        assert list(row) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_an_interferometer_file_from_windows(tmp_path):
    text = (Path(bilby.gw.detector.__file__).parent / "detectors/CE.interferometer").read_text()
    (tmp_path / "mine").write_text(text.replace("\n", " \r\n \r\n"), encoding="utf-16")
    snrs = [fisher(BILBY, [name], snr_threshold=1e9).network_snr[0] for name in (tmp_path / "mine", "CE")]
    assert snrs[0] == snrs[1] > 0


HEADER, UNITS, ROW = (INPUTS / "units_row_gpc.csv").read_text().split()


@pytest.mark.parametrize("lines", [(ROW, UNITS), ("a,b,c,d,e,f,g,h", UNITS, ROW), ("a,b,Gpc,d,e,f,g,", ROW)])
def test_units_that_cannot_be_applied_stop_the_run(tmp_path, lines):
    (tmp_path / "sources").write_text("\n".join((HEADER, *lines)))
    with pytest.raises(ValueError, match="unit"):
        read_catalogue(tmp_path / "sources")


def test_units_that_pandas_saved_as_a_row_are_applied(tmp_path):
    pd.read_csv(INPUTS / "units_row_gpc.csv").to_csv(tmp_path / "sources")
    assert truths(tmp_path / "sources") == truths(INPUTS / "one_source.csv")


def test_a_name_is_neither_a_unit_nor_a_total(tmp_path):
    (tmp_path / "sources").write_text("\n".join((HEADER, ",,,,,,,s", *[ROW.replace("A", "total")] * 2)))
    assert read_catalogue(tmp_path / "sources").columns["name"] == ["s", "total", "total"]
