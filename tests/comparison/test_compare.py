import gzip
import json
import pickle

import bilby
import h5py
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from matplotlib.path import Path

from bilby_dali import DALILikelihood, check_fisher, compare
from bilby_dali.cli.main import main

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RNG.normal(size=600), "angle": RNG.normal(0, 0.2, 600) % 5})


def result(label="run", table=TABLE):
    return bilby.core.result.Result(
        label=label,
        priors=dict(a=Uniform(-9, 9), angle=Uniform(0, 5, boundary="periodic")),
        search_parameter_keys=["a", "angle"],
        posterior=table.assign(twice=2 * table["a"], log_likelihood=table["a"], snr=1j, waveform="D"),
        log_bayes_factor=12.5,
        num_likelihood_evaluations=1234,
        sampling_time=60.0,
    )


@pytest.mark.parametrize("form", ["object", "json", "hdf5", "gzip"])
def test_bilby_results_give_their_periods_evidence_and_cost(form, tmp_path):
    source = result()
    if form != "object":
        source.save_to_file(outdir=tmp_path, extension=form.replace("gzip", "json"), gzip=form == "gzip")
        (source,) = tmp_path.iterdir()
    comparison = compare(result("moved", TABLE.assign(angle=(TABLE["angle"] + 0.1) % 5)), source)
    assert list(comparison["run"]) == ["a", "angle", "twice"]
    assert comparison.parameters == ["a", "angle"]
    assert comparison["run"]["a"]["wasserstein"] == 0
    run = comparison.runs["run"]
    assert (run["log_bayes_factor"], run["likelihood_calls"], run["seconds"]) == (12.5, 1234, 60)
    assert compare(source, TABLE.assign(angle=TABLE["angle"] + 0.1))["other_1"]["angle"][
        "wasserstein"
    ] == pytest.approx(0.5, rel=0.1)


def write_group(path):
    with h5py.File(path, "w") as file:
        for name in TABLE:
            file[f"posterior/{name}"] = TABLE[name]


def write_release(path):
    with h5py.File(path, "w") as file:
        file["C01:Other/posterior_samples"] = (TABLE + 1).to_records(index=False)
        file["C01:Mixed/posterior_samples"] = TABLE.to_records(index=False)


WRITERS = {
    "t.csv": TABLE.to_csv,
    "t.dat": lambda path: TABLE.assign(snr=1 + 2j, model="D").to_csv(path, sep=" ", index=False),
    "t.txt": lambda path: np.savetxt(path, TABLE, header="a angle"),
    "excel.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16"),
    "t.csv.gz": lambda path: path.write_bytes(gzip.compress(TABLE.to_csv(index=False).encode())),
    "t.json": lambda path: path.write_text(json.dumps(TABLE.to_dict("list")), encoding="utf-8-sig"),
    "rows.json": lambda path: path.write_text(json.dumps(TABLE.to_dict("records"))),
    "t.npz": lambda path: np.savez(path, **TABLE, log_bayes_factor=3.0),
    "t.npy": lambda path: np.save(path, TABLE.to_records(index=False)),
    "t.h5": write_group,
    "release.h5": write_release,
}


@pytest.mark.parametrize("name", WRITERS)
def test_sample_tables_are_read(name, tmp_path):
    WRITERS[name](tmp_path / name)
    found = compare(TABLE, tmp_path / name)[name.split(".")[0]]
    assert list(found) == ["a", "angle"]
    assert found["a"]["wasserstein"] < 1e-12


def test_headings_in_words_are_matched_to_bilbys_names():
    found = compare(dict(chirp_mass=TABLE["a"], H0=TABLE["a"]), {"Chirp Mass": TABLE["a"], "H0": TABLE["a"]})
    assert list(found["other_1"]) == ["chirp_mass", "H0"]


def test_a_table_of_a_release_can_be_chosen(tmp_path):
    write_release(tmp_path / "r.h5")
    comparison = compare(tmp_path / "r.h5", f"{tmp_path}/r.h5:C01:Other")
    assert comparison["r:C01:Other"]["a"]["wasserstein"] == pytest.approx(1, rel=0.1)
    assert "read the table C01:Mixed" in str(comparison)


def test_parameters_are_worked_out_or_reported_as_left_out():
    masses = dict(mass_1=RNG.uniform(30, 40, 500), mass_2=RNG.uniform(20, 30, 500))
    converted = bilby.gw.conversion.generate_mass_parameters(masses)
    other = {key: converted[key] for key in ("chirp_mass", "mass_ratio")}
    comparison = compare(
        masses | dict(psi=RNG.random(500), ra=RNG.random(500), x=RNG.random(500)),
        other | dict(ra=np.ones(500), dec=RNG.random(500), x=np.append(RNG.random(499), np.nan)),
    )
    assert set(comparison["other_1"]) == {*masses, *other}
    assert max(row["wasserstein"] for row in comparison["other_1"].values()) < 1e-9
    for note in (
        "missing in other_1: psi",
        "fixed in other_1: ra",
        "in reference: dec",
        "finite in other_1: x",
    ):
        assert note in str(comparison)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"1 2\n3 4\n", "no header"),
        (b"a b\n1 2\n3 4\noops 5\n6 7\n", "line 4"),
        (b"a a\n1 2\n3 4\n", "more than one column"),
        (b"a weight\n1 2\n3 -4\n", "not negative"),
        (b"y z\n1 2\n3 4\n", "shares no varying parameter"),
        (b"a b\n1 2\n", "two or more samples"),
        (b'{"posterior": {"a": [1, 2', "not valid, complete JSON"),
        (b'{"a": [1, 2], "b": [1]}', "one length"),
        (b'{"a": [1, 2, "n/a"]}', "'n/a' in a is not a number"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "damaged"),
        (b"PK\x03\x04", "damaged"),
        (pickle.dumps({}), "is a pickle"),
        (b"", "no rows"),
    ],
)
def test_bad_files_are_named(contents, message, tmp_path):
    (tmp_path / "bad").write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        compare(TABLE, tmp_path / "bad")


def test_the_command_prints_and_writes(tmp_path, capsys):
    label = r"_$\bad{$ 50%"
    for folder, run in (("x", result(label)), ("y", result(label, TABLE + 0.3))):
        run.save_to_file(filename=str(tmp_path / folder / "r.json"), outdir=tmp_path / folder)
    files = [str(next((tmp_path / folder).iterdir())) for folder in "xy"]
    assert main(["compare", *files, "--outdir", str(tmp_path / "out")]) == 0
    written = json.loads((tmp_path / "out/comparison.json").read_text())
    assert list(written) == [f"y/{label}"]
    distance = written[f"y/{label}"]["a"]["wasserstein"]
    assert distance == pytest.approx(0.3 / TABLE["a"].std(ddof=0))
    assert f"{distance:.3f}" in capsys.readouterr().out
    assert (
        json.loads((tmp_path / "out/comparison_runs.json").read_text())["runs"][f"x/{label}"]["seconds"] == 60
    )
    assert matplotlib.image.imread(tmp_path / "out/comparison_corner.png").std() > 0.05
    assert main(["compare", files[0], "nowhere.json"]) == 2
    assert "no file at nowhere.json" in capsys.readouterr().err


def test_the_contours_hold_68_and_90_per_cent():
    points = RNG.normal(size=(40000, 2))
    table = dict(x=points[:, 0], y=points[:, 1])
    panel = compare(table, table).plot().axes[1]
    outlines = panel.collections[-1].get_paths()
    shares = [Path(outline.vertices).contains_points(points).mean() for outline in outlines]
    assert shares == pytest.approx([0.90, 0.68], abs=0.025)


def test_the_published_samples_of_gw170817(shared):
    published = shared / "data/GW170817/GW170817_GWTC-1.hdf5"
    comparison = compare(published, shared / "cases/GW170817/reference.npz")
    assert comparison["reference"]["luminosity_distance"]["wasserstein"] < 0.1
    assert {"chirp_mass", "theta_jn", "lambda_1"} <= comparison["reference"].keys()
    assert comparison.runs["reference"]["likelihood_calls"] > 1e6
    assert comparison.runs["GW170817_GWTC-1"]["samples"] == 8078


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "enough"), [(0.002, True), (0.5, False)])
def test_the_fisher_check_tells_loud_from_quiet(sigma, enough):
    x, priors = np.linspace(0, 2, 20), dict(a=Uniform(0, 4), b=Uniform(-4, 2))
    likelihood = DALILikelihood(
        x, lambda a, b: a * np.exp(b * x), sigma, priors, dict(a=1, b=-1), average_noise=True
    )
    comparison = check_fisher(likelihood, priors, nsamples=3000)
    assert list(comparison.distances) == ["doublet", "triplet"]
    change = comparison["doublet"]["b"]
    assert (change["wasserstein"] < 3 * change["wasserstein_floor"]) == enough


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_reweighted_result_loses_its_verdict(extension, tmp_path):
    source = result()
    source.meta_data = {"dali": {"verdict": "good"}, "reweighted_using_rejection_sampling": True}
    source.save_to_file(outdir=tmp_path, extension=extension)
    assert compare(TABLE, *tmp_path.iterdir()).runs["run"]["verdict"] == "unchecked"
