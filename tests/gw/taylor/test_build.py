import bilby
import numpy as np
import pytest

from bilby_dali.core.derivatives import DerivativeWarning
from bilby_dali.core.fisher import SingularFisherWarning
from tests.gw.taylor.setups import POINT, Setup, changed

pytestmark = pytest.mark.filterwarnings("error::bilby_dali.core.derivatives.DerivativeWarning")
may_be_singular = pytest.mark.filterwarnings("ignore::bilby_dali.core.fisher.SingularFisherWarning")


@pytest.fixture(scope="module")
def triplet():
    setup = Setup()
    return setup, setup.build(" ".join(POINT))


def test_a_triplet_in_eleven_parameters_takes_under_three_thousand_signals(triplet):
    setup, expansion = triplet
    assert len(setup.seen) == expansion.calls < 3000


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("which", ["most degenerate", "random"])
def test_the_error_falls_as_the_next_power_of_the_offset(triplet, order, which):
    setup, expansion = triplet
    covariance = expansion.covariance_with_prior.to_numpy()
    widths = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(widths, widths))
    mix = (
        np.eye(len(values))[-1]
        if which == "most degenerate"
        else np.random.default_rng(2).normal(size=11) / 3
    )
    direction = widths * (vectors @ (np.sqrt(values) * mix))
    lower = expansion.truncated(order)
    errors = []
    for share in (0.02, 0.01):
        pair = [
            setup.error(lower, dict(zip(lower.names, s * direction, strict=True))) for s in (share, -share)
        ]
        # The part with the leading term's parity, so that the term after it does not blur the power.
        errors.append(pair[0] - (-1) ** order * pair[1])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.2)


def test_inner_products_at_the_point_are_bilbys(triplet):
    setup, expansion = triplet
    polarisations = setup.generator.frequency_domain_strain(dict(POINT))
    snrs = [setup.exact.calculate_snrs(polarisations, ifo, parameters=POINT) for ifo in setup.ifos]
    d_inner_h, h_inner_h = expansion.inner_products(POINT)
    assert d_inner_h == pytest.approx(np.conj(sum(snr.d_inner_h for snr in snrs)), rel=1e-9)
    assert h_inner_h == pytest.approx(sum(snr.optimal_snr_squared for snr in snrs).real, rel=1e-9)


def test_it_is_bounded_over_the_whole_prior_at_any_phase(triplet):
    setup, expansion = triplet
    bilby.core.utils.random.seed(3)
    d_inner_h, h_inner_h = expansion.inner_products(
        bilby.core.prior.PriorDict(dict(setup.priors)).sample(5000)
    )
    d_inner_d = np.sum(setup.observation.weights * np.abs(setup.observation.strain) ** 2)
    assert np.all(np.abs(d_inner_h) - h_inner_h / 2 <= d_inner_d / 2)


def test_the_fisher_matrix_matches_the_moments_of_the_signal():
    setup = Setup()
    expansion = setup.build(
        "luminosity_distance phase geocent_time", "log_luminosity_distance phase geocent_time", 1
    )
    power = np.sum(setup.observation.weights * np.abs(setup.signal(POINT)) ** 2, axis=0)
    zeroth, first, second = (power @ (2 * np.pi * setup.observation.frequencies) ** k for k in range(3))
    expected = [[zeroth, 0, 0], [0, 4 * zeroth, -2 * first], [0, -2 * first, second]]
    np.testing.assert_allclose(expansion.fisher_matrix, expected, rtol=1e-5, atol=1e-5 * first)
    assert expansion.covariance.loc["log_luminosity_distance"].iloc[0] == pytest.approx(1 / zeroth, rel=1e-5)
    assert expansion.optimal_snr == pytest.approx(np.sqrt(zeroth))


def test_a_face_on_source_names_its_degeneracy():
    setup = Setup(changed(theta_jn=0.0))
    with pytest.warns(SingularFisherWarning, match=r"psi - 1 phase|psi \+ 1 phase"):
        expansion = setup.build("chirp_mass psi phase geocent_time", order=1)
    assert np.isfinite(np.diag(expansion.covariance)).tolist() == [True, False, False, True]


EQUAL = dict(mass_ratio=1.0, chi_1=0.1, chi_2=0.1)
TIDAL = dict(chirp_mass=1.2, mass_ratio=0.8, chi_1=0.0, chi_2=0.0, luminosity_distance=40.0)
EDGES = {
    "equal mass": (changed(mass_ratio=1.0), "chirp_mass mass_ratio chi_1 phase", None),
    "eta": (changed(**EQUAL), "chirp_mass mass_ratio phase", "chirp_mass symmetric_mass_ratio phase"),
    "eta, nearly": (
        changed(**EQUAL | dict(mass_ratio=0.999)),
        "chirp_mass mass_ratio phase",
        "log_chirp_mass symmetric_mass_ratio phase",
    ),
    "eta from masses": (
        changed("chirp_mass mass_ratio", mass_1=10.0, mass_2=10.0, chi_1=0.0, chi_2=0.0),
        "mass_1 mass_2 phase",
        "chirp_mass symmetric_mass_ratio phase",
    ),
    "zero tides": (changed(**TIDAL, lambda_1=0.0, lambda_2=0.0), "chirp_mass lambda_1 lambda_2 phase", None),
    "zero combined tides": (
        changed(**TIDAL, lambda_1=0.0, lambda_2=0.0),
        "mass_ratio lambda_1 lambda_2 phase",
        "mass_ratio lambda_tilde delta_lambda_tilde phase",
    ),
    "one zero tide": (
        changed(**TIDAL, lambda_1=0.0, lambda_2=500.0),
        "chirp_mass mass_ratio lambda_1 lambda_2 phase",
        "chirp_mass mass_ratio lambda_tilde delta_lambda_tilde phase",
    ),
    "pole": (changed(dec=np.pi / 2), "ra dec psi geocent_time", None),
    "face on": (
        changed(theta_jn=0.0),
        "theta_jn luminosity_distance",
        "cos_theta_jn inverse_comoving_distance",
    ),
    "face off": (changed(theta_jn=np.pi), "theta_jn phase", None),
    "zero spin": (changed(chi_1=0.0, chi_2=0.0), "chi_1 chi_2 phase", "chi_eff chi_2 phase"),
}


@may_be_singular
@pytest.mark.parametrize("edge", EDGES)
def test_derivatives_keep_inside_physical_bounds(edge):
    point, free, coordinates = EDGES[edge]
    setup = Setup(point)
    expansion = setup.build(free, coordinates)
    for parameters in setup.seen:
        assert parameters.get("mass_2", 0) <= parameters.get("mass_1", 0) * (1 + 1e-15)
        for key in set(free.split()) - {"ra", "psi", "phase"}:
            assert setup.priors[key].minimum <= parameters[key] <= setup.priors[key].maximum
    assert setup.worst_error(expansion, 0.02) < min(
        1e-3, setup.worst_error(expansion.truncated(1), 0.02) / 30
    )


def test_eta_at_equal_mass_with_unequal_spins_has_no_derivative_and_says_so():
    with pytest.warns(DerivativeWarning):
        Setup(changed(mass_ratio=1.0)).build(
            "chirp_mass mass_ratio phase", "chirp_mass symmetric_mass_ratio phase"
        )


def test_periodic_boundaries_are_crossed():
    setup = Setup(changed(ra=0.0, psi=np.pi - 1e-9, phase=2 * np.pi))
    expansion = setup.build("ra psi phase")
    assert (
        abs(setup.error(expansion, dict(ra=2 * np.pi - 0.002, psi=0.01 - np.pi, phase=0.01 - 2 * np.pi)))
        < 1e-3
    )


def dephased(frequency_array, mass_1, mass_2, luminosity_distance, theta_jn, phase, dephasing, **arguments):
    waveform = bilby.gw.source.lal_binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, 0, 0, 0, 0, 0, 0, theta_jn, phase, **arguments
    )
    turn = np.exp(1j * dephasing * frequency_array / 50)
    return {
        "plus": waveform["plus"] * turn,
        "cross": waveform["cross"] * turn,
        "breathing": waveform["plus"] / 9,
    }


SPINS = dict(a_1=0.5, a_2=0.3, tilt_1=1.0, tilt_2=2.0, phi_12=1.0, phi_jl=0.5, chirp_mass=25.0)
CALIBRATION = {f"recalib_H1_{kind}_{node}": 0.01 for kind in ("amplitude", "phase") for node in range(4)}
XPHM = dict(waveform_approximant="IMRPhenomXPHM", PhenomXHMThresholdMband=0, PhenomXPHMThresholdMband=0)
MODELS = {
    "precession and higher modes": (
        dict(point=changed("chi_1 chi_2", **SPINS, luminosity_distance=900.0), waveform=XPHM),
        "chirp_mass mass_ratio a_1 tilt_1 phi_jl phase",
        "chirp_mass mass_ratio chi_1 chi_1_in_plane phi_jl phase",
    ),
    "custom": (dict(point=changed(dephasing=0.1), model=dephased), "chirp_mass dephasing phase", None),
    "calibration": (dict(point=changed(**CALIBRATION)), "recalib_H1_amplitude_1 luminosity_distance", None),
    "detector frame": (
        dict(
            point=changed("ra dec geocent_time", zenith=1.0, azimuth=2.0, H1_time=POINT["geocent_time"]),
            reference_frame="H1L1",
            time_reference="H1",
        ),
        "zenith azimuth H1_time phase",
        "ra sin_dec geocent_time phase",
    ),
    "source frame": (
        dict(point=changed("luminosity_distance", redshift=0.07)),
        "chirp_mass redshift phase",
        "chirp_mass_source comoving_volume phase",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_any_generator_and_frame(name):
    options, free, coordinates = MODELS[name]
    setup = Setup(**options)
    expansion = setup.build(free, coordinates)
    assert setup.worst_error(expansion, 0.3) < min(0.1, setup.worst_error(expansion.truncated(1), 0.3) / 5)
