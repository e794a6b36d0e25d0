"""Draw the two pictures of the manual's page on the method."""

import argparse
from pathlib import Path

import numpy as np
from bilby.core.prior import Uniform
from matplotlib.figure import Figure

import bilby_dali
from bilby_dali.gw.parameters.binary import features

from . import measure, simulations

REDSHIFTS = np.linspace(0.02, 1.2, 200)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def distance_modulus(omega_m, w):
    """The manual's supernovae, in units of the Hubble distance."""
    growth = 1 + np.outer(REDSHIFTS, (NODES + 1) / 2)
    rate = np.sqrt(omega_m * growth**3 + (1 - omega_m) * growth ** (3 + 3 * w))
    return 5 * np.log10((1 + REDSHIFTS) * REDSHIFTS / 2 * ((1 / rate) @ WEIGHTS))


def enclosed(log_density):
    """For each cell of a grid, the probability in the cells that are more likely."""
    order = np.argsort(-log_density)
    shares = np.empty_like(log_density)
    shares[order] = np.cumsum(np.exp(log_density[order] - log_density.max()))
    return shares / shares.max()


def draw_orders(path):
    truth, priors = dict(omega_m=0.3, w=-1.0), dict(omega_m=Uniform(0, 0.6), w=Uniform(-2.2, -0.3))
    triplet = bilby_dali.DALILikelihood(
        distance_modulus(**truth), distance_modulus, 0.15, priors=priors, fiducial_parameters=truth
    )
    x, y = np.meshgrid(*(np.linspace(prior.minimum, prior.maximum, 180) for prior in priors.values()))
    grid = dict(omega_m=x.ravel(), w=y.ravel())
    exact = [triplet.exact_log_likelihood(dict(omega_m=a, w=b)) for a, b in zip(*grid.values(), strict=True)]
    exact = enclosed(np.array(exact)).reshape(x.shape)
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for order, (axes, name) in enumerate(zip(panels, ("Fisher", "Doublet", "Triplet"), strict=True), 1):
        found = enclosed(triplet.truncated(order).log_likelihood_batch(grid)).reshape(x.shape)
        axes.contourf(x, y, exact, [0, 0.68, 0.95], colors=["0.65", "0.85"])
        axes.contour(x, y, found, [0.68, 0.95], colors="C0")
        axes.plot(*truth.values(), "*", color="C1", markersize=10)
        axes.set(title=name, xlabel=r"Matter density $\Omega_m$")
    panels[0].set_ylabel("Dark energy's $w$")
    figure.savefig(path, dpi=110)


def effective_spin(binary):
    return (binary["chi_1"] + binary["mass_ratio"] * binary["chi_2"]) / (1 + binary["mass_ratio"])


def draw_patches(path):
    truth = simulations.BBH | dict(chirp_mass=18.0)
    simulation = simulations.simulate(truth, snr=8)
    analysis = measure.analyse(simulation.interferometers, simulation.generator, simulations.priors((12, 30)))
    samples, layout = analysis.result.posterior, analysis.likelihood.expansion.layout
    binaries = np.zeros((6, len(samples)))
    binaries[:4] = samples[["chirp_mass", "mass_ratio", "chi_1", "chi_2"]].to_numpy().T
    patches = []
    for point in features(binaries).T:
        node = 0 if len(layout.planes) else -1
        while node >= 0:
            node = layout.children[node, int(layout.planes[node, :-1] @ point > layout.planes[node, -1])]
        patches.append(-1 - node)
    _, patches = np.unique(patches, return_inverse=True)
    spin = effective_spin(samples)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.scatter(samples.chirp_mass, spin, c=patches % 20, s=4, cmap="tab20", vmin=-0.5, vmax=19.5, lw=0)
    axes.plot(truth["chirp_mass"], effective_spin(truth), "*", color="black", markersize=14)
    axes.set(xlabel=r"Chirp mass $\mathcal{M}$ ($M_\odot$)", ylabel=r"Effective spin $\chi_\mathrm{eff}$")
    axes.set_title(f"{len(samples)} samples in {patches.max() + 1} patches")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", type=Path, default=Path(__file__).parents[1] / "docs")
    folder = parser.parse_args().outdir
    measure.quiet()
    draw_orders(folder / "orders.png")
    draw_patches(folder / "patches.png")


if __name__ == "__main__":
    main()
