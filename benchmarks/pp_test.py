"""The P-P test: binary black holes drawn from the prior, in Gaussian noise, with the truth withheld."""

import argparse
import multiprocessing
import traceback

import bilby
import numpy as np
from scipy import stats

from . import measure, simulations


def population():
    """The priors, which are also the population. About half of the signals have an SNR above 8."""
    return simulations.priors(chirp_mass=(25, 50), mass_ratio=(0.2, 1), spin=0.9, distance=(300, 3500))


def analyse_injection(index):
    """The truth's percentile in each parameter, and how the run went."""
    priors = population()
    bilby.core.utils.random.seed(10_000 + index)
    injection = {key: float(value) for key, value in priors.sample().items()}
    simulation = simulations.simulate(injection, seed=index)
    analysis = measure.analyse(
        simulation.interferometers, simulation.generator, priors, seed=index, nsamples=2000, correct="auto"
    )
    posterior = analysis.result.posterior
    levels = {key: float(np.mean(posterior[key] < injection[key])) for key in priors}
    report = {key: analysis.report[key] for key in ("verdict", "efficiency", "reason")}
    return dict(index=index, levels=levels, snr=simulation.snr, seconds=analysis.seconds, **report)


def attempt(index):
    try:
        return analyse_injection(index)
    except Exception:
        traceback.print_exc()
        return None


def p_values(runs):
    """Kolmogorov-Smirnov against uniform for each parameter, combined by Fisher's method as bilby does."""
    each = {
        key: stats.kstest([run["levels"][key] for run in runs], "uniform").pvalue for key in runs[0]["levels"]
    }
    return each, stats.combine_pvalues(list(each.values())).pvalue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--npool", type=int, default=1)
    arguments = parser.parse_args()
    measure.quiet()
    measure.warm_up()
    runs = []
    with multiprocessing.Pool(arguments.npool, measure.quiet) as pool:
        for run in filter(None, pool.imap(attempt, range(arguments.count))):
            runs.append(run)
            print(
                "{index}: SNR {snr:.1f}, {seconds:.1f} s, efficiency {efficiency:.3f}, {verdict}".format(
                    **run
                )
            )
            print(run["reason"] + "\n" if run["verdict"] == "unreliable" else "", end="", flush=True)
    each, combined = p_values(runs)
    verdicts = [run["verdict"] for run in runs]
    loud = np.array([run["efficiency"] for run in runs if run["snr"] > 8])
    print("p values:", {key: round(float(value), 3) for key, value in each.items()})
    print(f"combined p {combined:.3f}; {arguments.count - len(runs)} crashes")
    print({verdict: verdicts.count(verdict) for verdict in ("good", "corrected", "unreliable")})
    print(
        f"{len(loud)} with SNR above 8, uncorrected: median efficiency {np.median(loud):.3f}, "
        f"least {loud.min():.3f}, {np.mean(loud >= 0.5):.0%} at least 0.5"
    )
    print(f"median CPU time {np.median([run['seconds'] for run in runs]):.1f} s")


if __name__ == "__main__":
    main()
