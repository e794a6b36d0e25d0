"""Forecasts with models that exist only as functions of time."""

import bilby
import pytest

from benchmarks.forecast_population import BBH, BNS
from bilby_dali import forecast
from tests.forecasting.test_source import THREE_SITES, one

BAND = dict(minimum_frequency=20, maximum_frequency=512, earth_rotation=False)
FREE = ("chirp_mass", "luminosity_distance", "phase", "geocent_time")


@pytest.mark.slow
def test_the_snr_is_bilbys():
    row = one(BBH, waveform_approximant="IMRPhenomTHM", method="fisher", fixed=set(BBH) - set(FREE), **BAND)
    generator = bilby.gw.WaveformGenerator(
        duration=8,
        sampling_frequency=1024,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=dict(waveform_approximant="IMRPhenomTHM", reference_frequency=20),
    )
    interferometers = bilby.gw.detector.InterferometerList(THREE_SITES)
    interferometers.set_strain_data_from_zero_noise(1024, 8, BBH["geocent_time"] - 6)
    for ifo in interferometers:
        ifo.minimum_frequency = 20
    interferometers.inject_signal(dict(BBH), waveform_generator=generator, raise_error=False)
    expected = sum(ifo.meta_data["optimal_SNR"] ** 2 for ifo in interferometers) ** 0.5
    assert row.network_snr == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_the_widths_are_those_of_the_frequency_domain_twin():
    options = dict(fixed=set(BBH) - set(FREE), nsamples=500, **BAND)
    row = one(BBH, waveform_approximant="IMRPhenomTHM", **options)
    expected = one(BBH, waveform_approximant="IMRPhenomXHM", method="fisher", **options)
    assert row.verdict != "unreliable", row.reason
    for name in ("chirp_mass", "luminosity_distance"):
        assert row[f"{name}_width_90"] == pytest.approx(expected[f"{name}_width_90"], rel=0.2)
        assert row[f"{name}_median"] == pytest.approx(BBH[name], abs=0.15 * row[f"{name}_width_90"])


@pytest.mark.slow
def test_a_signal_that_is_too_long_costs_only_its_row():
    table = forecast([BNS], ["ET"], waveform_approximant="IMRPhenomTHM", method="fisher")
    assert "too long for a time-domain model" in table.status[0]


@pytest.mark.slow
def test_a_circular_model_says_that_it_leaves_out_the_eccentricity():
    assert "leaves out the eccentricity" in one(BBH | dict(eccentricity=0.1), method="fisher").notes


@pytest.mark.slow
def test_an_eccentric_source():
    pytest.importorskip("pyseobnr", reason="SEOBNRv5EHM needs pyseobnr")
    source = BBH | dict(eccentricity=0.2, mean_per_ano=1.0)
    fixed = set(source) - {"eccentricity", "luminosity_distance"}
    row = one(source, waveform_approximant="SEOBNRv5EHM", method="fisher", fixed=fixed, **BAND)
    assert 0 < row.eccentricity_fisher_error < 0.05
    assert row.luminosity_distance_fisher_error == pytest.approx(800 / row.network_snr, rel=0.1)
