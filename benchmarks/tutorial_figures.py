"""Draw the tutorial's pictures: those that its commands write, with the simulated source marked."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from bilby.gw.conversion import generate_all_bbh_parameters
from matplotlib import style

import bilby_dali
from bilby_dali.analysis.plots import plot_corner
from bilby_dali.skymap.picture import sky_figure

from . import cases
from .make_cases import INJECTION

COMPARED = ["chirp_mass", "mass_ratio", "luminosity_distance", "theta_jn", "dec"]
EVENT = cases.folder(cases.SIMULATED)
DATA = dict(
    trigger_time=1200000006,
    strain={name: EVENT / f"{name}.hdf5" for name in ("H1", "L1")},
    psd=EVENT / "psd.txt",
)
DISTANCE = 3056.0  # Mpc; where `make_cases` put the source to give it its SNR


def draw_aligned(truth, scratch, folder):
    result = bilby_dali.run(**DATA, label="aligned", outdir=scratch)
    for name in ("waveform", "check"):
        shutil.copy(scratch / f"aligned_{name}.png", folder / f"tutorial_{name}.png")
    result.injection_parameters = truth
    plot_corner(result, folder / "tutorial_corner.png")
    figure = sky_figure(bilby_dali.sky_map(result))
    sky = figure.axes[0]
    place = np.degrees([truth["ra"], truth["dec"]])
    marks = sky.plot(*place, "*", transform=sky.get_transform("world"), color="#0072B2", markersize=12)
    figure.legend(marks, ["truth"], loc="lower right", frameon=False, numpoints=1)
    figure.savefig(folder / "tutorial_skymap.png")


def draw_comparison(truth, scratch, folder):
    options = dict(prior=EVENT / "case.prior", waveform="IMRPhenomD", duration=4)
    result = bilby_dali.run(**DATA, **options, label="dali", outdir=scratch)
    labels = ["dynesty", "dali"]
    comparison = bilby_dali.compare(EVENT / "reference.npz", result, labels=labels, parameters=COMPARED)
    print(comparison)
    with style.context("default"):
        comparison.plot(truth).savefig(folder / "tutorial_comparison.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", type=Path, default=EVENT.parent)
    folder = parser.parse_args().outdir
    truth = generate_all_bbh_parameters(INJECTION | dict(luminosity_distance=DISTANCE))
    with tempfile.TemporaryDirectory() as scratch:
        draw_aligned(truth, Path(scratch), folder)
        draw_comparison(truth, Path(scratch), folder)


if __name__ == "__main__":
    main()
