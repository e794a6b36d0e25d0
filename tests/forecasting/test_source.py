import bilby
import numpy as np
import pytest

from benchmarks.forecast_population import BBH, BNS
from bilby_dali import forecast

THREE_SITES = ["H1", "L1", "V1"]
INTRINSIC = ["mass_ratio", "chi_1", "chi_2"]


def one(source, detectors=THREE_SITES, **options):
    row = forecast(source, detectors, **options).iloc[0]
    assert row.status == "ok", row.status
    return row


@pytest.mark.slow
@pytest.mark.parametrize("method", ["natural", "doublet", "triplet"])
def test_at_very_high_snr_the_widths_are_the_fisher_errors(method):
    row = one(
        BBH | dict(luminosity_distance=8.0, theta_jn=1.2, mass_ratio=0.4), method=method, fixed=["chi_2"]
    )
    assert row.network_snr > 1000
    assert (row.verdict, row.fisher_off) == ("good", False)
    names = [name.removesuffix("_width_90") for name in row.index if name.endswith("_width_90")]
    assert {*BBH, "chi_eff", "mass_1_source"} - set(names) == {"chi_2"}
    for name in names:
        assert row[f"{name}_width_90"] == pytest.approx(3.29 * row[f"{name}_fisher_error"], rel=0.1), name
    assert row.sky_area_90 == pytest.approx(row.fisher_sky_area_90, rel=0.12)


@pytest.mark.slow
def test_fisher_errors_have_their_closed_forms():
    row = one(BBH, method="fisher", fixed=set(BBH) - {"luminosity_distance", "phase"})
    assert row.luminosity_distance_fisher_error == pytest.approx(800 / row.network_snr, rel=1e-4)
    assert row.phase_fisher_error == pytest.approx(0.5 / row.network_snr, rel=1e-4)
    assert row.fisher_condition_number == pytest.approx(1, rel=1e-4)
    assert (row.verdict, row.phase_median, np.isnan(row.sky_area_90)) == ("unchecked", 1.3, True)


@pytest.mark.slow
def test_fisher_misleads_for_a_source_that_is_nearly_face_on(tmp_path):
    source = BBH | dict(theta_jn=0.1, luminosity_distance=1000.0)
    row = one(source, outdir=tmp_path, keep_samples=True, fixed=INTRINSIC)
    assert row.luminosity_distance_fisher_error > 1000 > row.luminosity_distance_width_90
    assert row.fisher_off and "luminosity_distance" in row.fisher_off_in.split()
    assert "chirp_mass" not in row.fisher_off_in.split()
    result = bilby.read_in_result(tmp_path / "samples" / "row_0_result.json")
    assert result.injection_parameters == source
    assert result.posterior["luminosity_distance"].median() == pytest.approx(row.luminosity_distance_median)
    assert result.meta_data["dali"]["verdict"] == row.verdict == "good"


@pytest.mark.slow
def test_rotation_alone_places_a_long_signal_on_the_sky():
    options = dict(detectors=["ET"], minimum_frequency=5, fixed=[*INTRINSIC, "lambda_1", "lambda_2"])
    source = BNS | dict(luminosity_distance=40.0, theta_jn=1.2)
    row, still = one(source, **options), one(source, method="fisher", earth_rotation=False, **options)
    assert row.verdict != "unreliable"
    assert row.sky_area_90 == pytest.approx(row.fisher_sky_area_90, rel=0.25)
    assert still.sky_area_90 > 2 * row.sky_area_90
    assert still.rotation_ignored and not row.rotation_ignored
    assert not one(BBH, method="fisher", earth_rotation=False).rotation_ignored


@pytest.mark.slow
def test_higher_modes_of_a_long_signal_are_flagged():
    options = dict(detectors=["ET"], minimum_frequency=3, method="fisher", fixed=["chirp_mass", *INTRINSIC])
    source = BBH | dict(chirp_mass=3.0, mass_ratio=0.15, luminosity_distance=100.0)
    assert one(source, waveform_approximant="IMRPhenomXHM", **options).rotation_ignored
    assert not one(source, **options).rotation_ignored


@pytest.mark.slow
def test_a_prior_file_replaces_only_what_it_names(tmp_path):
    (tmp_path / "my.prior").write_text(
        "mass_1 = Uniform(41, 41.4)\nmass_2 = Uniform(20, 40)\n"
        "mass_ratio = Constraint(0.69, 1)\nchi_1 = 0.2\n"
    )
    table = forecast(
        [BBH, BBH | dict(chirp_mass=40.0)], THREE_SITES, priors=tmp_path / "my.prior", fixed=["chi_2"]
    )
    assert table.mass_1_width_90[0] == pytest.approx(0.9 * 0.4, rel=0.06)
    assert table.mass_2_median[0] > 0.69 * 41
    assert "chi_1_median" not in table and "chirp_mass_median" not in table and "ra_median" in table
    assert table.status[1].startswith("the true mass_1, 55.")


@pytest.mark.slow
def test_the_model_suits_the_source_and_says_what_it_drops():
    tilted = {name: value for name, value in BBH.items() if not name.startswith("chi_")}
    tilted |= dict(a_1=0.4, a_2=0.2, tilt_1=np.pi / 3, tilt_2=2 * np.pi / 3, phi_12=1.0, phi_jl=2.0)
    options = dict(method="fisher", snr_threshold=0)
    table = forecast([BBH, BNS, tilted], THREE_SITES, **options)
    assert list(table.waveform_approximant) == ["IMRPhenomXAS", "IMRPhenomXAS_NRTidalv2", "IMRPhenomXP"]
    assert list(table.lambda_tilde_fisher_error.notna()) == [False, True, False]
    assert list(table.tilt_1_fisher_error.notna()) == [False, False, True]
    table = forecast([BBH, BNS, tilted], THREE_SITES, waveform_approximant="IMRPhenomD", **options)
    assert table.network_snr[2] == pytest.approx(table.network_snr[0])
    assert (
        table.notes[0] == ""
        and "leaves out the tides" in table.notes[1]
        and "along the orbit" in table.notes[2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(detectors=["XX"]), "XX is neither a .interferometer file nor one of"),
        (dict(detectors=["H1", "H1"]), "each only once"),
        (dict(psd={"CE": "CE_psd.txt"}), "noise curve for CE, but no such detector"),
        (dict(minimum_frequency=0.5), "No noise curve reaches 0.5 Hz"),
        (dict(minimum_frequency=-5), "minimum_frequency must be above 0"),
        (dict(waveform_approximant="IMRPhenomQ"), "There is no waveform IMRPhenomQ"),
        (dict(waveform_approximant="NR_hdf5"), "cannot be evaluated"),
        (dict(method="quartet"), "method must be one of"),
        (dict(fixed=["mass"]), "mass cannot be fixed"),
        (dict(method="doublet", coordinates=["chirp"]), "no coordinate called chirp"),
        (dict(priors={"geocent_time": bilby.core.prior.Uniform(0, 1)}), "must span at most"),
        (dict(priors={"azimuth": 1.0}), "cannot take a prior on azimuth"),
        (dict(method="fisher", keep_samples=True), "keep_samples needs"),
        (dict(npool=2, scheduler="tcp://127.0.0.1:9"), "not both"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        forecast(BBH, outdir=tmp_path / "out", **{"detectors": THREE_SITES} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_loud_precessing_source_has_the_fisher_errors():
    spins = dict(a_1=0.6, a_2=0.3, tilt_1=1.2, tilt_2=0.7, phi_12=1.0, phi_jl=2.0)
    source = {key: value for key, value in BBH.items() if not key.startswith("chi_")} | spins
    fixed = ["a_2", "tilt_2", "phi_12", "ra", "dec"]
    row = one(source | dict(mass_ratio=0.4, luminosity_distance=100.0), fixed=fixed, nsamples=1000)
    assert (row.network_snr > 90, row.verdict) == (True, "good")
    for name in ("chirp_mass", "mass_ratio", "a_1", "tilt_1", "phi_jl", "theta_jn", "psi", "phase"):
        assert row[f"{name}_width_90"] == pytest.approx(3.29 * row[f"{name}_fisher_error"], rel=0.15), name
    assert not row.fisher_off
