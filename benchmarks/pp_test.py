"""The P-P test: binaries drawn from the prior, in Gaussian noise, with the truth withheld.

An injection is kept if a search of its data finds a signal-to-noise ratio above the threshold. That depends
on the data alone, so the posterior under the uncut prior is still the right one. A cut on the injected SNR
would bias the distances.

Each run is appended to a results file, and the same command resumes from it. To test another population,
add it to `POPULATIONS`.
"""

import argparse
import copy
import itertools
import json
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import bilby
import numpy as np
from scipy import stats

from bilby_dali.gw.search.scan import find_peak

from . import measure, simulations

#: The truth's rank in ln L among the samples. It shows a wrong width far sooner than any one parameter.
LIKELIHOOD = "log_likelihood"
_LEAST_P = 0.01


@cache
def aligned_priors():
    """About half of the signals that these give have an SNR above 8."""
    return simulations.priors(chirp_mass=(25, 50), mass_ratio=(0.2, 1), spin=0.9, distance=(300, 3500))


@dataclass(frozen=True)
class Population:
    """The priors, which are also the population, and the models that the injections take in turn."""

    priors: Callable
    approximants: tuple
    threshold: float = 8.0
    most_unreliable: float = 0.01
    search_priors: Callable = aligned_priors
    sampler_options: dict = field(default_factory=lambda: dict(nsamples=2000))


@cache
def precessing_priors():
    """The same with isotropic spins, as bilby's default priors have them."""
    spins = simulations.precessing_spins()
    return simulations.priors(chirp_mass=(25, 50), mass_ratio=(0.2, 1), distance=(300, 3500), **spins)


POPULATIONS = {
    "precessing": Population(precessing_priors, ("IMRPhenomXPHM",), most_unreliable=0.05, sampler_options={}),
    "time-domain": Population(
        precessing_priors, ("IMRPhenomTPHM",), most_unreliable=0.05, sampler_options=dict(nsamples=500)
    ),
    "aligned": Population(aligned_priors, ("IMRPhenomD", "IMRPhenomXAS", "IMRPhenomXHM")),
}


def detected_injection(population, index):
    """The first simulation, of those that `index` seeds, in which the search finds a signal, and its SNR."""
    approximant = population.approximants[index % len(population.approximants)]
    search = simulations.waveform_generator("IMRPhenomXAS", 4, 1024, 20.0), population.search_priors()
    priors = population.priors()
    for attempt in itertools.count():
        source_seed, noise_seed = np.random.SeedSequence([index, attempt]).generate_state(2).tolist()
        bilby.core.utils.random.seed(source_seed)
        injection = {key: float(value) for key, value in priors.sample().items()}
        simulation = simulations.simulate(injection, approximant, seed=noise_seed)
        snr = find_peak(simulation.interferometers, *search)[1]
        if snr > population.threshold:
            return simulation, approximant, snr


def analyse_injection(population, index):
    """The truth's percentile in each parameter, and how the run went."""
    simulation, approximant, found_snr = detected_injection(population, index)
    priors, began = copy.deepcopy(population.priors()), time.process_time()
    options = dict(seed=index, correct="auto", **population.sampler_options)
    analysis = measure.analyse(simulation.interferometers, simulation.generator, priors, **options)
    seconds, posterior = time.process_time() - began, analysis.result.posterior
    truth = simulation.injection | {LIKELIHOOD: simulation.exact().log_likelihood_ratio(simulation.injection)}
    keys = [*analysis.result.search_parameter_keys, LIKELIHOOD]
    levels = {key: float(np.mean(posterior[key] < truth[key])) for key in keys}
    report = {key: analysis.report[key] for key in ("verdict", "efficiency", "reason")}
    facts = dict(approximant=approximant, snr=found_snr, optimal_snr=simulation.snr, seconds=seconds)
    facts["cost"] = seconds / analysis.exact_seconds()
    return dict(index=index, levels=levels, **facts, **report)


def attempt(name, index):
    try:
        return analyse_injection(POPULATIONS[name], index)
    except Exception:
        return dict(index=index, error=traceback.format_exc())


def p_values(runs):
    """Kolmogorov-Smirnov against uniform, and the parameters' combined by Fisher's method as bilby does."""
    each = {
        key: stats.kstest([run["levels"][key] for run in runs], "uniform").pvalue for key in runs[0]["levels"]
    }
    return each, stats.combine_pvalues([each[key] for key in each if key != LIKELIHOOD]).pvalue


def is_calibrated(runs):
    """Whether neither the parameters together nor the likelihood's rank is unlikely to be uniform."""
    each, combined = p_values(runs)
    return bool(min(combined, each[LIKELIHOOD]) > _LEAST_P)


def read_runs(path):
    """The finished runs of a results file. Crashes, and a line that was cut short, are tried again."""
    runs = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            run = json.loads(line)
        except json.JSONDecodeError:
            continue
        if "levels" in run:
            runs[run["index"]] = run
    return runs


def plot(runs, path):
    from matplotlib.figure import Figure

    figure, (each, combined) = Figure(figsize=(8, 6), layout="constrained"), p_values(runs)
    axes, x, count = figure.subplots(), np.linspace(0, 1, 201), len(runs)
    for level in (0.68, 0.95, 0.997):
        low, high = stats.binom.interval(level, count, x[1:-1])
        axes.fill_between(x[1:-1], low / count, high / count, color="k", alpha=0.1, linewidth=0)
    for number, (key, p) in enumerate(each.items()):
        levels = np.sort([run["levels"][key] for run in runs])
        style = "-" if number < 10 else "--"
        axes.plot(x, np.searchsorted(levels, x, "right") / count, style, lw=1, label=f"{key} ({p:.3f})")
    axes.set(xlabel="Credible level", ylabel="Share of injections below it", xlim=(0, 1), ylim=(0, 1))
    axes.set_title(f"{count} injections, combined p = {combined:.3f}")
    figure.legend(loc="outside right upper", fontsize="small")
    figure.savefig(path, dpi=120)


def summarise(runs):
    each, combined = p_values(runs)
    print("p values:", {key: round(float(value), 3) for key, value in each.items()})
    print(f"combined p {combined:.3f};", dict(Counter(run["verdict"] for run in runs)))
    for approximant in sorted({run["approximant"] for run in runs}):
        chosen = [run for run in runs if run["approximant"] == approximant]
        efficiency, seconds, snr = np.transpose([[r["efficiency"], r["seconds"], r["snr"]] for r in chosen])
        print(
            f"{approximant}: {len(chosen)} runs, combined p {p_values(chosen)[1]:.3f}, median SNR "
            f"{np.median(snr):.1f}; efficiency median {np.median(efficiency):.3f}, "
            f"least {efficiency.min():.3f}; CPU s each: median {np.median(seconds):.1f}, "
            f"mean {seconds.mean():.1f}; median cost {np.median([run['cost'] for run in chosen]):.0f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--population", choices=POPULATIONS, default="aligned")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--npool", type=int, default=1)
    parser.add_argument("--outdir", type=Path, default=Path("outdir"), help="use a new one for new code")
    arguments = parser.parse_args()
    measure.quiet()
    measure.warm_up(arguments.population != "aligned")
    arguments.outdir.mkdir(parents=True, exist_ok=True)
    path = arguments.outdir / f"pp_{arguments.population}.jsonl"
    wanted = [index for index in range(arguments.count) if index not in read_runs(path)]
    with multiprocessing.Pool(arguments.npool, measure.quiet) as pool, path.open("a") as file:
        for run in pool.imap_unordered(partial(attempt, arguments.population), wanted):
            print("\n" + json.dumps(run), end="", file=file, flush=True)
            if "error" in run:
                print(f"{run['index']}: {run['error']}", flush=True)
                continue
            line = "{index}: {approximant}, SNR {snr:.1f}, {seconds:.1f} s, {efficiency:.3f}, {verdict}"
            print(line.format(**run), run["reason"] if run["verdict"] == "unreliable" else "", flush=True)
    runs = [run for index, run in sorted(read_runs(path).items()) if index < arguments.count]
    summarise(runs)
    plot(runs, path.with_suffix(".png"))
    crashes, unreliable = arguments.count - len(runs), sum(run["verdict"] == "unreliable" for run in runs)
    print(f"{crashes} crashes; the plot is {path.with_suffix('.png')}")
    sys.exit(
        bool(crashes)
        or unreliable > POPULATIONS[arguments.population].most_unreliable * len(runs)
        or not is_calibrated(runs)
    )


if __name__ == "__main__":
    main()
