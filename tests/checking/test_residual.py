"""The test of the residual: on its own with known signals, and as a script meets it."""

import bilby
import numpy as np
import pytest
from bilby.core.likelihood import JointLikelihood

from bilby_dali import DALIGravitationalWaveTransient, UnreliableResultWarning
from bilby_dali.checking.residual import residual_reasons
from bilby_dali.data.gates import Gate, gate_glitches
from bilby_dali.data.tiles import Plane, whitened_spectrum
from tests.plugin.drop_in import TRIGGER, TRUTH, make_data, make_generator, make_priors, sample

GENERATOR = make_generator()


def signals(interferometers, generator=GENERATOR, **changes):
    point = TRUTH | changes
    polarisations = generator.frequency_domain_strain(dict(point))
    return {ifo.name: ifo.get_detector_response(polarisations, point) for ifo in interferometers}


def codes(interferometers, **truth):
    """With a stand-in for the posterior, whose waveforms differ from the best by an SNR of about 2."""
    rng = np.random.default_rng(0)
    scale = truth.get("luminosity_distance", 1500) / 1500
    moved = [
        {"chirp_mass": 28 + 0.05 * scale * rng.normal(), "phase": 1.3 + 0.03 * scale * rng.normal()}
        for _ in range(12)
    ]
    reasons = residual_reasons(
        interferometers,
        signals(interferometers, **truth),
        lambda: [signals(interferometers, **truth, **changes) for changes in moved],
    )
    return [reason.code for reason in reasons]


def sine_gaussian(ifo, snr, offset, frequency=80.0, bandwidth=25.0):
    frequencies = ifo.frequency_array
    shape = np.exp(-(((frequencies - frequency) / bandwidth) ** 2) / 2) * ifo.frequency_mask
    shape = shape * np.exp(-2j * np.pi * frequencies * (TRIGGER + offset - ifo.start_time))
    return snr * shape / np.sqrt(ifo.optimal_snr_squared(shape).real)


def spoil(ifo, *glitch):
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + sine_gaussian(ifo, *glitch)


@pytest.mark.parametrize("bandwidth", [0.8, 5.0, 31.0])
def test_a_tile_is_a_matched_filter(bandwidth):
    ifo = make_data(GENERATOR, luminosity_distance=1e6)[0]
    plane = Plane(ifo, bandwidth)
    assert np.mean(np.abs(plane(whitened_spectrum(ifo, ifo.frequency_domain_strain))) ** 2) == pytest.approx(
        2, abs=0.15
    )
    tiles = np.abs(plane(whitened_spectrum(ifo, sine_gaussian(ifo, 20, -0.5, 200, bandwidth))))
    row, column = np.unravel_index(np.argmax(tiles), tiles.shape)
    assert 16.5 < tiles.max() <= 20.01
    assert plane.frequencies[row] == pytest.approx(200, abs=bandwidth)
    assert plane.times[column] - TRIGGER == pytest.approx(-0.5, abs=0.1 / bandwidth)


def test_gaussian_noise_passes_without_another_waveform():
    interferometers = make_data(GENERATOR)
    best = signals(interferometers)
    for seed in range(40):
        bilby.core.utils.random.seed(seed)
        interferometers.set_strain_data_from_power_spectral_densities(1024, 4, TRIGGER - 2)
        for ifo in interferometers:
            ifo.strain_data.frequency_domain_strain += best[ifo.name]
        assert residual_reasons(interferometers, best, pytest.fail) == []


@pytest.mark.parametrize(
    ("model", "distance"), [("IMRPhenomD", 1500), ("IMRPhenomXHM", 1500), ("IMRPhenomXHM", 30)]
)
def test_a_noise_free_injection_passes_even_if_it_is_loud_and_of_another_model(model, distance):
    interferometers = make_data(GENERATOR)
    # The two models' origins of time and phase differ, which a fit would make up for.
    injected = signals(
        interferometers, make_generator(waveform_approximant=model), luminosity_distance=distance
    )
    best = signals(interferometers, luminosity_distance=distance)
    for ifo in interferometers:
        terms = injected[ifo.name].conj() * best[ifo.name] / ifo.power_spectral_density_array
        lags = np.exp(2j * np.pi * np.outer(np.linspace(-0.02, 0.02, 401), ifo.frequency_array))
        lag = lags[np.argmax(np.abs(lags.conj() @ terms))]
        ifo.strain_data.frequency_domain_strain = (
            injected[ifo.name] * lag * np.exp(1j * np.angle(lag.conj() @ terms))
        )
    assert codes(interferometers, luminosity_distance=distance) == []


@pytest.mark.parametrize("snr", [12, 100, 1000])
@pytest.mark.parametrize("glitch", [(-0.02, 80, 25), (-0.15, 35, 8), (-0.4, 25, 2)])
def test_a_glitch_on_the_signals_track_fails(snr, glitch):
    interferometers = make_data(GENERATOR)
    spoil(interferometers[1], snr, *glitch)
    assert codes(interferometers) == ["excess_power"]


@pytest.mark.parametrize("glitch", [(30, 1.0, 80, 25), (12, -1.2, 200, 25)])
def test_a_glitch_clear_of_it_passes(glitch):
    interferometers = make_data(GENERATOR)
    spoil(interferometers[1], *glitch)
    assert codes(interferometers) == []


@pytest.mark.parametrize(("offset", "expected"), [(-0.03, ["gated_signal"]), (-1.0, []), (0.5, [])])
def test_a_gate_fails_only_if_it_covers_the_signal(offset, expected):
    interferometers = make_data(GENERATOR)
    spoil(interferometers[0], 300, offset)
    gate_glitches(interferometers[0], [], [Gate(TRIGGER + offset, 0.2)], None)
    assert codes(interferometers) == expected


@pytest.mark.parametrize(("factor", "expected"), [(1.4, []), (3, ["psd_too_low"]), (100, ["psd_too_low"])])
def test_noise_far_above_its_psd_fails(factor, expected):
    interferometers = make_data(GENERATOR)
    best = signals(interferometers)
    for ifo in interferometers:
        noise = ifo.frequency_domain_strain - best[ifo.name]
        ifo.strain_data.frequency_domain_strain = best[ifo.name] + np.sqrt(factor) * noise
    assert codes(interferometers) == expected


@pytest.mark.slow
@pytest.mark.parametrize("how", ["plain", "marginalised", "joint"])
def test_a_script_hears_of_a_glitch_that_moves_its_posterior(tmp_path, how):
    def analyse(interferometers):
        priors = make_priors(["chirp_mass", "luminosity_distance", "phase", "geocent_time"])
        summed = dict.fromkeys(("time_marginalization", "distance_marginalization"), how == "marginalised")
        likelihood = DALIGravitationalWaveTransient(
            interferometers, make_generator(), priors=priors, **summed
        )
        return sample(JointLikelihood(likelihood) if how == "joint" else likelihood, priors, tmp_path, 300)

    interferometers = make_data(GENERATOR)
    clean = analyse(interferometers)
    assert clean.meta_data["dali"]["verdict"] != "unreliable"
    spoil(interferometers[0], 30, -0.1, 40, 10)
    with pytest.warns(UnreliableResultWarning, match="H1 has excess power.*cannot be gated"):
        spoilt = analyse(interferometers)
    assert spoilt.meta_data["dali"]["codes"] == ["excess_power"]
    masses = clean.posterior["chirp_mass"]
    assert abs(spoilt.posterior["chirp_mass"].median() - masses.median()) > masses.std()
