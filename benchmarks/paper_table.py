"""Table 1 of Wang et al. (2022, arXiv:2203.02670) and its corner plots, on our two cases.

Fisher, doublet and triplet are noise-averaged, expanded at the reference's medians with the phase held
there, and sampled with emcee. The fourth column is the default form on the real data.
"""

import argparse
import time
import warnings
from pathlib import Path

import bilby
import emcee
import numpy as np
from threadpoolctl import threadpool_limits

import bilby_dali
from benchmarks import cases
from bilby_dali.sampling.priors import VectorPrior

ORDERS = ("Fisher", "doublet", "triplet")
ANGLES = ["ra", "dec", "psi", "theta_jn"]
MASSES = ["chirp_mass", "symmetric_mass_ratio"]
COORDINATES = {
    "GW150914": [*MASSES, "chi_1", "chi_2", *ANGLES, "comoving_volume", "geocent_time"],
    "GW170817": [
        *MASSES,
        "lambda_1",
        "lambda_2",
        *ANGLES,
        "inverse_cube_root_comoving_volume",
        "geocent_time",
    ],
}
PUBLISHED = {
    "GW150914": dict(
        chirp_mass=(0.776, 0.767, 0.157),
        mass_ratio=(1.34, 0.358, 0.356),
        chi_1=(8.07, 3.79, 4.61),
        chi_2=(8.23, 3.71, 4.90),
        ra=(0.614, 0.217, 0.160),
        dec=(1.09, 0.677, 0.438),
        psi=(0.389, 0.326, 0.367),
        theta_jn=(0.22, 0.915, 0.241),
        luminosity_distance=(0.534, 1.64, 0.258),
        geocent_time=(0.452, 0.587, 0.611),
    ),
    "GW170817": dict(
        chirp_mass=(0.165, 0.18, 0.137),
        mass_ratio=(0.267, 0.262, 0.219),
        lambda_1=(0.254, 0.272, 0.249),
        lambda_2=(0.172, 0.203, 0.206),
        ra=(1.97, 1.97, 2.14),
        dec=(0.727, 0.651, 0.796),
        psi=(0.633, 0.637, 0.626),
        theta_jn=(0.525, 0.279, 0.298),
        luminosity_distance=(0.564, 0.463, 0.245),
        geocent_time=(0.515, 0.534, 0.514),
    ),
}
WALKERS = 300
THINNING = 50
# The paper measures angles along a line, not round the circle.
UNWRAPPED = dict(ra=0, psi=0)


def sample_with_emcee(likelihood, priors, steps, seed):
    """The second half of a chain as a dict of samples, and its longest autocorrelation time in steps."""
    prior, rng = VectorPrior(priors), np.random.default_rng(seed)
    start = prior.as_points(likelihood.expansion.draw_guide(WALKERS, rng))
    centre = np.array([likelihood.fiducial_parameters[key] for key in prior.keys])
    scale = start.std(axis=0)

    def log_posterior(scaled):
        points = centre + scale * scaled
        values = prior.log_density(points)
        inside = np.isfinite(values)
        values[inside] += likelihood.log_likelihood_ratio_batch(prior.as_samples(points[inside]))
        return values

    moves = [(emcee.moves.DEMove(gamma0=gamma), 1) for gamma in (0.03, 0.1, 0.3)] + [
        (emcee.moves.StretchMove(), 1)
    ]
    sampler = emcee.EnsembleSampler(WALKERS, len(centre), log_posterior, moves=moves, vectorize=True)
    # A small ball, since the higher orders are far from Gaussian a sigma away.
    state = emcee.State(0.01 * (start - centre) / scale, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps // THINNING, thin_by=THINNING)
    chain = sampler.get_chain(discard=steps // THINNING // 2)
    memory = THINNING * emcee.autocorr.integrated_time(chain, tol=0).max()
    return prior.as_samples(centre + scale * chain.reshape(-1, len(centre))), memory


def exact_call_time(likelihood, reference):
    began = time.process_time()
    for row in range(100):
        likelihood.exact_log_likelihood_ratio(
            likelihood.fiducial_parameters | {key: values[row] for key, values in reference.items()}
        )
    return (time.process_time() - began) / 100


def build_triplet(name, reference, hold_phase):
    interferometers, generator, priors = cases.load(name)
    medians = {key: float(np.median(values)) for key, values in reference.items()}
    if hold_phase:
        priors["phase"] = bilby.core.prior.DeltaFunction(medians["phase"])
    began = time.process_time()
    likelihood = bilby_dali.DALIGravitationalWaveTransient(
        interferometers,
        generator,
        priors=priors,
        fiducial_parameters=medians,
        coordinates=[*COORDINATES[name], "phase"],
        average_noise=True,
    )
    cost = (time.process_time() - began) / exact_call_time(likelihood, reference)
    expansion = likelihood.expansion
    print(
        f"{name}: a triplet in {len(expansion.names)} parameters took {expansion.calls} waveforms and "
        f"the time of {cost:.0f} exact calls; derivative error {expansion.derivative_error.max():.1g}",
        flush=True,
    )
    return likelihood, priors


def run_case(name, outdir, steps, seed):
    reference, _ = cases.reference(name)
    published = PUBLISHED[name]
    triplet, priors = build_triplet(name, reference, hold_phase=True)
    build_triplet(name, reference, hold_phase=False)
    options = dict(sampler="dali", seed=seed, outdir=str(outdir / name), save=False)
    posteriors = {}
    for order, label in enumerate(ORDERS, start=1):
        likelihood, began = triplet.truncated(order), time.process_time()
        posteriors[label], memory = sample_with_emcee(likelihood, priors, steps, seed)
        seconds = time.process_time() - began
        # An independent sampler on the same polynomial shows whether the chain has converged.
        twin = bilby.run_sampler(likelihood, priors, correct=False, **options)
        gaps = bilby_dali.compare(posteriors[label], twin, labels=["emcee", "dali"], periods=UNWRAPPED)[
            "dali"
        ]
        print(
            f"{name} {label}: emcee took {seconds:.0f} s, autocorrelation {memory:.0f} steps; the dali "
            f"sampler differs by at most {max(gaps[key]['wasserstein'] for key in published):.2f} sigma",
            flush=True,
        )
    interferometers, generator, priors = cases.load(name)
    natural = bilby_dali.DALIGravitationalWaveTransient(interferometers, generator, priors=priors, seed=seed)
    posteriors["default"] = bilby.run_sampler(natural, priors, **options)
    comparison = bilby_dali.compare(
        cases.folder(name) / "reference.npz",
        *posteriors.values(),
        labels=["nested sampling", *posteriors],
        parameters=list(published),
        periods=UNWRAPPED,
        outdir=outdir / name,
    )
    rows = {
        key: [*(comparison[label][key]["wasserstein"] for label in posteriors), *published[key]]
        for key in published
    }
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    titles = [name, *posteriors, *(f"published {label}" for label in ORDERS)]
    print("\n| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    for key, row in rows.items():
        print(f"| {key} | " + " | ".join(f"{value:.2f}" for value in row) + " |")
    floor = np.mean([row["wasserstein_floor"] for row in comparison["default"].values()])
    print(f"\nNoise floor {floor:.2f}. Corner plot: {outdir / name / 'comparison_corner.png'}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(PUBLISHED), default=list(PUBLISHED))
    parser.add_argument("--outdir", type=Path, default=Path("outdir_paper_table"))
    parser.add_argument("--steps", type=int, default=10_000, help=f"of each of {WALKERS} walkers")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    bilby.core.utils.setup_logger(log_level="ERROR")
    # The series' own posteriors are wanted here, however far they are from the exact one.
    warnings.simplefilter("ignore", bilby_dali.UnreliableResultWarning)
    bilby.gw.cosmology.get_cosmology()  # Importing astropy is no part of a build's cost.
    with threadpool_limits(1):
        for name in arguments.cases:
            run_case(name, arguments.outdir, arguments.steps, arguments.seed)


if __name__ == "__main__":
    main()
