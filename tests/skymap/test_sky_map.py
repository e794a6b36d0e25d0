import subprocess
import sys

import bilby
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from matplotlib.figure import Figure
from scipy import stats

from bilby_dali import sky_map
from bilby_dali.cli.main import main
from bilby_dali.skymap import extra, outputs
from tests.sky_shapes import SHAPES, draw

io = pytest.importorskip("ligo.skymap.io")
postprocess = pytest.importorskip("ligo.skymap.postprocess")
TIME = 1187008882.4


def islands(count, seed=1):
    """Two islands at different distances, which also vary across each."""
    rng = np.random.default_rng(seed)
    (x, y, z), far = rng.standard_normal((3, count)), rng.random(count) < 0.3
    distance = np.where(far, 300, 100) * np.exp(0.15 * x) * (1 + 0.1 * z)
    return dict(ra=(0.1 * x + 3 * far) % (2 * np.pi), dec=-0.4 + 0.02 * y, luminosity_distance=distance)


def result_of(samples, verdict="good", label="event", **likelihood):
    return bilby.core.result.Result(
        label=label,
        sampler="dali",
        posterior=pd.DataFrame(samples if likelihood else samples | {"geocent_time": TIME}),
        priors={name: bilby.core.prior.Uniform(-2, 2e9) for name in samples},
        search_parameter_keys=list(samples),
        log_bayes_factor=50.0,
        meta_data={
            "dali": {"verdict": verdict, "reason": "Pareto k \u2265 0.7."},
            "likelihood": {"interferometers": {"H1": {"duration": 4}, "L1": {"duration": 4}}} | likelihood,
        },
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_ligo_skymap_reads_the_closed_form_area(shape, tmp_path):
    ra, dec, area = draw(shape, 5000, np.random.default_rng(1))
    found = sky_map(dict(ra=ra, dec=dec))
    found.write(tmp_path / "map.fits")
    table = io.read_sky_map(str(tmp_path / "map.fits"), moc=True)
    (read,) = postprocess.crossmatch(table, contours=[0.9]).contour_areas
    assert read == pytest.approx(area, rel=0.05) and read == pytest.approx(found.area(0.9))
    assert found.ranked()[2][-1] == pytest.approx(41252.96)


def test_fresh_samples_have_uniform_searched_probabilities():
    table, fresh = sky_map(islands(5000)).table, islands(1000, seed=2)
    where = SkyCoord(
        fresh["ra"] * units.rad, fresh["dec"] * units.rad, fresh["luminosity_distance"] * units.Mpc
    )
    found = postprocess.crossmatch(table, where)
    for levels in (found.searched_prob, found.searched_prob_vol, found.searched_prob_dist):
        assert stats.kstest(levels, "uniform").pvalue > 0.01
    # The volume is that of the true density, which a distance that ignored the direction would exceed.
    x = (((fresh["ra"] + 1) % (2 * np.pi) - 1) - 3 * (far := np.abs(fresh["ra"] - 3) < 1)) / 0.1
    scale = np.where(far, 300, 100) * np.exp(0.15 * x)
    truth = np.where(far, 0.3, 0.7) * stats.norm.pdf(x) / 0.1 * stats.norm.pdf(fresh["dec"], -0.4, 0.02)
    truth *= stats.norm.pdf(fresh["luminosity_distance"], scale, 0.1 * scale)
    truth /= np.cos(fresh["dec"]) * fresh["luminosity_distance"] ** 2
    assert abs(np.mean(np.log(found.probdensity_vol / truth))) < 0.06


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_stored_result_alone_gives_the_files(tmp_path, capsys, monkeypatch, extension):
    samples, path = islands(1000), tmp_path / f"a_result.{extension}"
    result_of(samples, "unreliable", "$\\bad{ \u00e9$").save_to_file(str(path), extension=extension)
    texts, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, to: save(self, to) or texts.extend(t.get_text() for t in self.texts)
    )
    assert main(["skymap", str(path)]) == 1
    assert "90% in" in capsys.readouterr().out and any(text.startswith("UNRELIABLE") for text in texts)
    header = fits.getheader(tmp_path / "a_skymap.fits", 1)
    expected = dict(ORDERING="NUNIQ", INSTRUME="H1,L1", VERDICT="unreliable", LOGBSN=50, TTYPE5="DISTNORM")
    assert {key: header[key] for key in expected} == expected
    assert header["DATE-OBS"].startswith("2017-08-17T12:41:04.4") and "Pareto" in str(header["HISTORY"])
    distances = samples["luminosity_distance"]
    assert [header["DISTMEAN"], header["DISTSTD"]] == pytest.approx([distances.mean(), distances.std()], 0.03)
    assert (tmp_path / "a_skymap.png").read_bytes().startswith(b"\x89PNG")
    if extension == "json":
        main(["skymap", str(path)])
        assert (tmp_path / "a_previous_1" / "a_skymap.fits").exists()


def test_a_reweighted_result_loses_its_verdict(tmp_path):
    result = result_of(islands(100))
    result.meta_data["reweighted_using_rejection_sampling"] = True
    result.save_to_file(str(tmp_path / "a.hdf5"), extension="hdf5")
    assert [sky_map(source).table.meta["VERDICT"] for source in (result, tmp_path / "a.hdf5")] == [
        "unchecked"
    ] * 2


def test_samples_in_the_detectors_frame_are_converted(tmp_path):
    x, y = 0.01 * np.random.default_rng(1).standard_normal((2, 500))
    samples = dict(zenith=1 + x, azimuth=2 + y, H1_time=TIME + 0 * x)
    result_of(samples, reference_frame="H1L1", time_reference="H1").save_to_file(
        str(tmp_path / "a.hdf5"), extension="hdf5"
    )
    centre = bilby.gw.utils.zenith_azimuth_to_ra_dec(
        1, 2, TIME, bilby.gw.detector.InterferometerList(["H1", "L1"])
    )
    table = sky_map(tmp_path / "a.hdf5").table
    assert postprocess.crossmatch(table, SkyCoord(*centre, unit="rad")).searched_prob < 0.2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(ra=np.full(100, 1.0)), "fixed sky position"),
        (dict(ra=np.linspace(190, 200, 100)), "in radians"),
        (dict(dec=np.append(np.linspace(0, 1, 99), np.nan)), "finite"),
        (dict(luminosity_distance=np.linspace(-1, 1, 100)), "positive"),
        (dict(ra=None), "no samples of ra and dec"),
    ],
)
def test_samples_that_give_no_map_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        sky_map({name: values for name, values in (islands(100) | change).items() if values is not None})


def test_a_known_distance_gives_two_dimensions_and_a_broad_one_finite_layers():
    assert sky_map(islands(500) | dict(luminosity_distance=np.full(500, 40.0))).table.colnames == [
        "UNIQ",
        "PROBDENSITY",
    ]
    broad = np.random.default_rng(1).lognormal(5, 1, 500)
    table = sky_map(islands(500) | dict(luminosity_distance=broad)).table
    assert all(np.isfinite(table[name]).all() for name in table.colnames)


def test_without_the_extra_a_run_says_how_to_get_the_map(monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    found, line = outputs.map_of_run(result_of(islands(100)))
    assert "bilby_dali[skymap]" in line and "\n" not in line and found is None
    with pytest.raises(ValueError, match="pip install"):
        sky_map(islands(100))


def test_forecasts_and_runs_import_without_the_extra():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['ligo.skymap', 'healpy', 'astropy_healpix']))\n"
        "import bilby_dali.forecasting.run, bilby_dali.analysis.pipeline, bilby_dali.skymap.outputs as o\n"
        "sys.exit(o.has_extra())"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
