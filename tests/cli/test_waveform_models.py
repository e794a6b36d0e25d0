"""`run` with time-domain models, an eccentric orbit, and several models at once."""

import shlex

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import LogUniform
from scipy.special import logsumexp

from benchmarks.strain_files import BINARY, START, psd_file, strain_files
from bilby_dali.analysis import plots, several_models
from bilby_dali.analysis.options import Options
from bilby_dali.analysis.plan import make_plan
from bilby_dali.cli.main import main
from bilby_dali.gw.waveforms import gwsignal

MERGER = 16.4
FREE = ("chirp_mass", "luminosity_distance", "phase")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    strain = strain_files(folder, merger=MERGER, luminosity_distance=2500)
    fixed = "".join(f"{name} = {value}\n" for name, value in BINARY.items() if name not in FREE)
    (folder / "fixed.prior").write_text(fixed)
    return dict(
        trigger_time=START + MERGER, strain=strain, psd=psd_file(folder / "psd.txt"), chirp_mass=(30, 50)
    ), folder


@pytest.fixture
def run(inputs, tmp_path, monkeypatch):
    for name in ("plot_corner", "plot_waveform", "plot_check"):
        monkeypatch.setattr(plots, name, lambda *given: given[-1].touch())
    options, folder = inputs
    common = Options(
        **options, prior=folder / "fixed.prior", nsamples=500, outdir=tmp_path, label="a"
    ).command()
    return lambda flags: main(shlex.split(f"{common} {flags}")[1:])


def plan(inputs, **options):
    return make_plan(Options(**inputs[0], **options), print)


def read(path):
    return bilby.read_in_result(str(path))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--waveform IMRPhenomD,IMRPhenomXSA", "Did you mean IMRPhenomXAS"),
        ("--waveform SEOBNRv5HM", "pip install pyseobnr"),
        ("--eccentricity 0.3", "SEOBNRv5EHM needs pyseobnr"),
        ("--eccentricity 0.3 --waveform IMRPhenomXAS", "IMRPhenomXAS has no eccentricity"),
        ("--eccentricity 1.5", "--eccentricity must be from"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_at_once(run, tmp_path, capsys, monkeypatch, flags, message):
    monkeypatch.setattr(gwsignal, "find_spec", lambda name: None)
    assert run(flags) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "free"),
    [
        (dict(waveform="SEOBNRv5HM"), "chi_1"),
        (dict(waveform="SEOBNRv5PHM", spins="precessing"), "tilt_1"),
        (dict(eccentricity=0.3), "mean_per_ano"),
        (dict(prior={"eccentricity": LogUniform(1e-3, 0.3)}), "mean_per_ano"),
    ],
)
def test_seobnrv5_goes_through_gwsignal_and_its_pilot_does_not(inputs, options, free):
    pytest.importorskip("pyseobnr", reason="SEOBNRv5 needs pyseobnr")
    chosen = plan(inputs, **options)
    assert chosen.generator.waveform_approximant == options.get("waveform", "SEOBNRv5EHM")
    assert chosen.generator.eccentric == ("waveform" not in options)
    assert not chosen.priors[free].is_fixed
    pilot = chosen.revised(is_pilot=True)
    assert pilot.generator.waveform_arguments["waveform_approximant"] == "IMRPhenomXAS"
    assert pilot.priors.keys().isdisjoint({"tilt_1", "eccentricity", "mean_per_ano"})


@pytest.mark.slow
def test_several_models_are_compared_and_mixed_and_resume(run, tmp_path, capsys, monkeypatch):
    models = ("IMRPhenomXAS", "IMRPhenomTHM")
    flags = f"--waveform {','.join(models)}"
    with monkeypatch.context() as patch:
        patch.setattr(several_models, "_mixture", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert run(flags) == 130
    capsys.readouterr()
    assert run(flags) == 0
    printed = capsys.readouterr().out
    assert printed.count("is kept") == 2
    assert printed.count("a quick run") == 1

    first, second = (read(tmp_path / f"a_{name}_result.hdf5") for name in models)
    assert first.priors == second.priors
    assert second.posterior["chirp_mass"].median() == pytest.approx(
        40, abs=3 * second.posterior["chirp_mass"].std()
    )
    mixed = read(tmp_path / "a_result.hdf5")
    both = pd.concat([first.posterior, second.posterior])
    np.testing.assert_array_equal(np.sort(mixed.posterior["chirp_mass"]), np.sort(both["chirp_mass"]))
    assert mixed.posterior["waveform_approximant"].value_counts().to_dict() == dict.fromkeys(models, 500)
    evidences = [first.log_bayes_factor, second.log_bayes_factor]
    assert mixed.log_bayes_factor == pytest.approx(logsumexp(evidences) - np.log(2))

    (row,) = pd.read_csv(tmp_path / "a_waveforms.csv").itertuples()
    assert row.log_bayes_factor == pytest.approx(evidences[0] - evidences[1])
    gaps = np.sort(first.posterior["chirp_mass"]) - np.sort(second.posterior["chirp_mass"])
    assert row.chirp_mass_wasserstein == pytest.approx(
        np.abs(gaps).mean() / first.posterior["chirp_mass"].std(), rel=0.02
    )
    assert "IMRPhenomXAS against IMRPhenomTHM" in (tmp_path / "a_summary.txt").read_text()
    assert (tmp_path / "a_overlay.png").stat().st_size > 0


@pytest.mark.slow
def test_the_bayes_factor_against_circular_orbits_is_the_savage_dickey_ratio(run, tmp_path):
    assert run("--waveform TaylorF2Ecc --eccentricity 0.2 --nsamples 30000") == 0
    result = read(tmp_path / "a_result.hdf5")
    # The phase depends on the eccentricity's square, so the posterior is flat near zero.
    # Some 450 samples lie there, so chance moves the log of their share by 0.05.
    density_ratio = np.mean(result.posterior["eccentricity"] < 0.02) / (0.02 / 0.2)
    found = result.meta_data["run"]["eccentric"]["log_bayes_factor"]
    assert found == pytest.approx(-np.log(density_ratio), abs=0.3)
    assert f"{found:.2f} +/- " in (tmp_path / "a_summary.txt").read_text()
