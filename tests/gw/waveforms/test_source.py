"""The quick routes to LAL give the generator's waveforms, and none of them crashes."""

import copy
import multiprocessing

import bilby
import numpy as np
import pytest
from bilby.core.prior import PriorDict, Uniform

from benchmarks.simulations import BBH, BNS, VIEW, priors, simulate, waveform_generator
from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.parameters.parameter_map import ParameterMap
from bilby_dali.gw.waveforms import aligned_model, direct
from bilby_dali.gw.waveforms.lal_limits import crash_reason
from bilby_dali.gw.waveforms.source import Source, quiet_lal
from bilby_dali.gw.waveforms.training_set import Waveforms

TIDAL = ["IMRPhenomD_NRTidalv2", "IMRPhenomPv2_NRTidal", "IMRPhenomPv2_NRTidalv2", "IMRPhenomXAS_NRTidalv3"]


def waveforms_of(approximant, **arguments):
    tides = "Tidal" in approximant
    simulation = simulate(BNS if tides else BBH, approximant)
    simulation.generator.waveform_arguments.update(arguments)
    chosen = priors((1.1, 1.3), (0.5, 1), 0.4, tides=True) if tides else priors(mass_ratio=(0.2, 3))
    observation = Observation.from_interferometers(simulation.interferometers)
    return Waveforms(observation, simulation.generator, ParameterMap(simulation.generator, chosen))


def assert_matches_bilby(waveforms):
    parameter_map, nodes = waveforms.parameter_map, waveforms.nodes
    made = waveforms.training_set(parameter_map.survey[:12])
    assert len(made) == 12
    mixing = aligned_model._mixing(waveforms.modes, np.array([[0.8, 2.1]])) * waveforms._scales.T
    through_bilby = copy.copy(waveforms.source)
    through_bilby.direct = None
    for binary, found in zip(parameter_map.binaries(made.points).T, made.harmonics, strict=True):
        expected = through_bilby(parameter_map.aligned_source(binary) | dict(theta_jn=0.8, phase=2.1), nodes)
        error = mixing @ found * nodes ** (-7 / 6) - expected
        assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("approximant", "arguments"),
    [
        ("IMRPhenomXAS", {}),
        ("IMRPhenomXHM", {}),
        ("IMRPhenomXHM", dict(mode_array=[[2, 2], [2, -2], [3, 3], [3, -3]])),
        ("IMRPhenomD_NRTidalv2", {}),
        ("IMRPhenomPv2_NRTidal", dict(pn_spin_order=4)),
    ],
)
def test_direct_calls_give_bilbys_waveforms(approximant, arguments):
    waveforms = waveforms_of(approximant, **arguments)
    assert waveforms.source.direct is not None
    assert (waveforms.model._mode_factors is not None) == (approximant == "IMRPhenomXHM")
    assert_matches_bilby(waveforms)


def test_direct_calls_that_disagree_are_not_used(monkeypatch):
    monkeypatch.setattr(direct, "_MEGAPARSEC", direct._MEGAPARSEC * 1.001)
    waveforms = waveforms_of("IMRPhenomXAS")
    assert waveforms.source.direct is None
    assert_matches_bilby(waveforms)


def in_a_child(function):
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join()
    return child.exitcode


@pytest.mark.parametrize("approximant", TIDAL)
def test_no_mass_crashes_a_source(approximant):
    def call_all():
        generator, rng = waveform_generator(approximant, 1, 2048, 20.0, tides=True), np.random.default_rng(1)
        stars = {key: value for key, value in BNS.items() if key not in ("chirp_mass", "mass_ratio")}
        source, made = Source(generator, [stars | dict(mass_1=1.4, mass_2=1.3)]), 0
        for mass in np.geomspace(1, 1500, 150):
            binary = stars | dict(mass_1=mass, mass_2=mass * rng.uniform(0.1, 1))
            binary |= dict(lambda_1=rng.uniform(0, 5000), lambda_2=rng.uniform(0, 5000))
            with quiet_lal():
                for source.is_sparse in (True, False):
                    made += source(binary, np.arange(20.0, 1024)) is not None
        assert 100 < made < 280

    assert in_a_child(call_all) == 0


def test_the_limits_leave_real_neutron_stars_alone():
    stars = dict(mass_1=np.array([1.0, 3.0, 6.0]), mass_2=1.0, lambda_1=5000, lambda_2=5000)
    assert not any(crash_reason(approximant, stars, 40) for approximant in TIDAL)
    assert "cannot take" in crash_reason(TIDAL[0], stars | dict(lambda_1=np.nan), 40)


@pytest.mark.parametrize("approximant", TIDAL)
def test_heavy_priors_with_tides_are_refused(approximant):
    def build():
        generator = waveform_generator(approximant, 4, 1024, 20.0, tides=True)
        with pytest.raises(ValueError, match=f"{approximant} ends at .* remove the tides"):
            DALIGravitationalWaveTransient(
                simulate().interferometers, generator, priors=priors((25, 100), tides=True)
            )

    assert in_a_child(build) == 0


def test_a_model_with_no_natural_form_is_named_with_its_alternative():
    def build(approximant):
        generator = bilby.gw.WaveformGenerator(
            4,
            1024,
            frequency_domain_source_model=bilby.gw.source.lal_eccentric_binary_black_hole_no_spins,
            waveform_arguments=dict(waveform_approximant=approximant, reference_frequency=20.0),
        )
        fixed = VIEW | dict(mass_ratio=0.8, luminosity_distance=600.0, eccentricity=0.1)
        chosen = PriorDict(fixed | dict(chirp_mass=Uniform(9.9, 10.1)))
        observation = Observation.from_interferometers(simulate().interferometers)
        return Waveforms(observation, generator, ParameterMap(generator, chosen))

    with pytest.raises(NotImplementedError, match=r"EccentricFD .* Use TaylorF2Ecc"):
        build("EccentricFD")
    assert len(build("TaylorF2Ecc").modes) == 1


@pytest.mark.parametrize("approximant", ["IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3"])
def test_a_band_that_ends_early_keeps_the_generators_origin_of_time(approximant):
    waveforms, frequencies = waveforms_of(approximant), np.arange(30.0, 200)
    source, parameter_map = waveforms.source, waveforms.parameter_map
    assert source.direct is not None
    binary = parameter_map.aligned_source(parameter_map.binaries(parameter_map.survey)[:, 0])
    expected = source.generator.frequency_domain_strain(binary)["plus"][(4 * frequencies).astype(int)]
    for found in (source(binary, frequencies), source.aligned(binary, np.zeros((1, 2)), frequencies)):
        assert np.linalg.norm(found[0] - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXHM", "IMRPhenomD_NRTidalv2"])
def test_nodes_are_thinned_only_as_far_as_the_tolerance_allows(approximant):
    waveforms = waveforms_of(approximant)
    points = waveforms.parameter_map.survey[:6]
    counts = [len(waveforms.thinned(points, tolerance).nodes) for tolerance in (0.05, 1e-12)]
    assert counts[0] < 0.4 * counts[1] == 0.4 * len(waveforms.nodes)
    assert_matches_bilby(waveforms.thinned(points, 0.05))


def test_a_tilted_spin_does_not_take_the_aligned_route():
    source = waveforms_of("IMRPhenomXP").source
    through_bilby, frequencies = copy.copy(source), np.geomspace(20, 300, 50)
    through_bilby.direct = None
    assert source.direct is not None
    point = dict(mass_1=30.0, mass_2=20.0, a_1=0.6, a_2=0.3, tilt_2=np.pi, phi_12=1.0, phi_jl=2.0, **VIEW)
    for tilt in (0.0, 1.2):
        given = point | dict(tilt_1=tilt, luminosity_distance=400.0)
        assert source(given, frequencies) == pytest.approx(through_bilby(given, frequencies), rel=1e-6, abs=0)


@pytest.mark.parametrize("masses", [(8, 12), (17, 40)])
def test_harmonics_that_lal_drops_from_its_last_bin_do_not_cost_the_quick_route(masses):
    simulation = simulate(approximant="IMRPhenomXHM")
    observation = Observation.from_interferometers(simulation.interferometers)
    parameter_map = ParameterMap(simulation.generator, priors(masses))
    assert Waveforms(observation, simulation.generator, parameter_map).source.is_sparse


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXP", "IMRPhenomPv2_NRTidal"])
def test_a_table_of_sources_gives_bilbys_waveforms_row_by_row(approximant):
    waveforms = waveforms_of(approximant)
    parameter_map = waveforms.parameter_map
    source = waveforms.source
    assert source.direct is not None
    through_bilby = copy.copy(source)
    through_bilby.direct = None
    rows = [
        parameter_map.aligned_source(binary) | dict(theta_jn=0.3 * n, phase=0.7 * n, luminosity_distance=n)
        for n, binary in enumerate(parameter_map.binaries(parameter_map.survey[:8]).T, 1)
    ]
    if approximant != "IMRPhenomD":
        rows[2]["tilt_1"] = 1.2
    table = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
    frequencies = np.geomspace(20, 100, 30)
    for row, found in zip(rows, source.each(table, frequencies), strict=True):
        expected = through_bilby(row, frequencies)
        assert np.linalg.norm(found - expected) < 1e-6 * np.linalg.norm(expected)


def test_a_row_at_which_the_model_fails_is_nan_and_spoils_no_other():
    waveforms = waveforms_of("IMRPhenomD", catch_waveform_errors=True)
    parameter_map = waveforms.parameter_map
    row = parameter_map.aligned_source(parameter_map.binaries(parameter_map.survey)[:, 0])
    table = {key: np.full(3, float(value)) for key, value in row.items()}
    table["a_1"][1] = 1.5
    with quiet_lal():
        found = waveforms.source.each(table, np.geomspace(20, 100, 30))
    assert np.isfinite(found).all(axis=(1, 2)).tolist() == [True, False, True]
