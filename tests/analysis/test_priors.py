import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Constraint, Uniform

from bilby_dali.analysis.edges import edge_warnings, pressed_edges, widen
from bilby_dali.analysis.masses import guess_around, guess_from_priors
from bilby_dali.analysis.prior_file import read_priors
from bilby_dali.analysis.priors import default_priors, missing_priors

DEFAULTS = default_priors(guess_around(1.2, "a test"), True, 1e9, 400)


def test_the_priors_that_we_write_read_back_here_and_in_bilby(tmp_path):
    path = tmp_path / "run.prior"
    path.write_text("".join(f"{name} = {prior!r}\n" for name, prior in DEFAULTS.items()))
    for priors in (read_priors(path), bilby.core.prior.PriorDict(str(path))):
        assert repr(dict(priors)) == repr(DEFAULTS)


def test_comments_and_windows_encodings_change_no_number(tmp_path):
    text = "  # masses\r\n\r\nchirp_mass = Uniform(20, 40)  # wide\r\nchi_1=0.25 # fixed\r\ndec = Cosine()"
    (tmp_path / "run.prior").write_bytes(text.encode("utf-16"))
    priors = read_priors(tmp_path / "run.prior")
    assert (priors["chirp_mass"].maximum, priors["chi_1"].peak) == (40, 0.25)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("chirp_mas = Uniform(20, 40)", "Did you mean chirp_mass"),
        ("chirp_mass = Unifrom(20, 40)", "Unifrom"),
        ("chirp_mass = Uniform(minimun=20, maximum=40)", "minimun"),
        ("chirp_mass = Uniform(minimum=20, maximum=40", "never closed"),
        ("chirp_mass = Uniform(minimum=40, maximum=20)", "maximum"),
        ("chirp_mass = Uniform(minimum=20, maximum=4O)", "cannot read"),
        ("chirp_mass = Uniform(minimum=20, maximum=forty)", "cannot read"),
        ("chirp_mass = bilby.gw.priors.UniformInComponentsChirpMass(20, 40)", "bilby.gw.priors"),
        ("chirp_mass = thirty", "neither a number nor a prior"),
        ("chirp_mass Uniform(minimum=20, maximum=40)", "expected `name = prior`"),
        ("chirp_mass = Uniform(name='chirp_mass', minimum=25, maximum=35),", "ends with ','.* Remove it"),
        ("chirp_mass = Uniform(minimum=25,", "on one line"),
        ("redshift = UniformSourceFrame(0, 1, cosmology=LambdaCDM(H0=67.9))", "Give a name.*Planck15_LAL"),
        ("recalib_H1_phase_0 = 0", "--calibration-envelope"),
        ("psi = 2", "already has a prior"),
    ],
)
def test_a_typo_is_named_with_its_line(tmp_path, line, message):
    (tmp_path / "run.prior").write_text(f"psi = 1\n{line}\n")
    with pytest.raises(ValueError, match=f"line 2: .*{message}") as caught:
        read_priors(tmp_path / "run.prior")
    assert "\n" not in str(caught.value)


def test_a_parameter_under_another_name_gets_no_second_prior():
    given = dict.fromkeys(
        ["mass_1", "mass_2", "a_1", "lambda_tilde", "cos_theta_jn", "zenith", "H1_time"], Uniform(1, 2)
    )
    missing = missing_priors(given | {"chirp_mass": Constraint(1, 2)}, DEFAULTS)
    assert set(missing) == {"chi_2", "luminosity_distance", "psi", "phase"}
    assert {"chirp_mass", "mass_ratio"} & set(
        missing_priors({"symmetric_mass_ratio": Uniform(0.2, 0.25)}, DEFAULTS)
    ) == {"chirp_mass"}


def test_the_chirp_masses_of_a_prior_in_component_masses():
    guess = guess_from_priors({"mass_1": Uniform(10, 40), "mass_2": Uniform(10, 40)})
    assert (guess.lightest, guess.heaviest) == pytest.approx((10 / 2**0.2, 40 / 2**0.2))


@pytest.mark.parametrize(("sigmas", "warned"), [(-1, True), (1, True), (3.5, False)])
def test_a_posterior_that_an_edge_cuts_off_is_warned_of(sigmas, warned):
    samples = np.random.default_rng(0).normal(40 - 0.5 * sigmas, 0.5, 20_000)
    notes = edge_warnings(
        pd.DataFrame({"chirp_mass": samples[samples < 40]}), {"chirp_mass": Uniform(20, 40)}
    )
    assert ["upper edge" in note and "--chirp-mass" in note for note in notes] == [True] * warned


@pytest.mark.parametrize(
    ("name", "power", "limits"),
    [
        ("mass_ratio", 8, (0.15, 1)),
        ("mass_ratio", 0.05, None),  # Equal masses are a physical edge.
        ("luminosity_distance", 0.1, (1, 800)),
        ("geocent_time", 8, (1e9 - 0.3, 1e9 + 0.1)),
        ("chi_1", 30, (0, 0.4)),
        ("lambda_2", 0.05, (0, 10_000)),
        ("lambda_2", 1, None),  # The data say nothing, and would fill any prior.
    ],
)
def test_only_an_edge_that_cuts_the_posterior_off_is_moved(name, power, limits):
    chosen = {name: DEFAULTS[name]}
    samples = chosen[name].rescale(np.random.default_rng(0).uniform(size=2000) ** power)
    assert widen(pressed_edges({name: samples}, chosen), chosen).get(name) == pytest.approx(limits, abs=1e-6)


@pytest.mark.parametrize(
    ("lowest", "valid", "moved"), [(0.1, 0.05, 0.05), (0.05, 0.05, None), (0.2, 1 / 6, 1 / 6)]
)
def test_the_mass_ratio_is_not_widened_beyond_the_models_range(lowest, valid, moved):
    chosen = {"mass_ratio": Uniform(lowest, 1)}
    samples = {"mass_ratio": chosen["mass_ratio"].rescale(np.random.default_rng(0).uniform(size=2000) ** 8)}
    assert widen(pressed_edges(samples, chosen), chosen, valid) == (
        {"mass_ratio": (moved, 1)} if moved else {}
    )
    (note,) = edge_warnings(samples, chosen, valid)
    assert ("model is not valid below" in note) == (moved is None)


def test_a_low_spin_prior_warns_only_if_the_data_want_more():
    prior, quantiles = DEFAULTS["chi_1"], np.random.default_rng(0).uniform(size=2000)
    assert edge_warnings({"chi_1": prior.rescale(quantiles)}, {"chi_1": prior}) == []
    assert "upper edge" in edge_warnings({"chi_1": prior.rescale(quantiles**0.05)}, {"chi_1": prior})[0]
