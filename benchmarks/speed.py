"""Our speed against bilby's three likelihoods, and how it scales. One run, on one thread unless stated."""

import argparse
import copy
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

import bilby
import numpy as np
from bilby.gw import likelihood as bilbys
from bilby.gw import source

import bilby_dali
from bilby_dali.sampling.repeated_runs import sample_posterior

from . import cases, measure, simulations

NESTED_CALLS = {"GW150914": 3.8e6, "GW170817": 1.7e6}
COLD_START = "from benchmarks import measure; measure.quiet(); measure.warm_up()"


def accelerated(likelihood, priors):
    """bilby's relative-binning and multiband likelihoods for the same analysis."""
    tides = "lambda_1" in priors

    def generator(model, drop=()):
        given = likelihood.waveform_generator
        return bilby.gw.WaveformGenerator(
            given.duration,
            given.sampling_frequency,
            frequency_domain_source_model=model,
            parameter_conversion=given.parameter_conversion,
            waveform_arguments={k: v for k, v in given.waveform_arguments.items() if k not in drop},
        )

    kind = "binary_neutron_star" if tides else "binary_black_hole"
    relative = bilbys.RelativeBinningGravitationalWaveTransient(
        copy.deepcopy(likelihood.interferometers),
        generator(getattr(source, f"lal_{kind}_relative_binning")),
        fiducial_parameters=dict(likelihood.fiducial_parameters),
        priors=priors,
    )
    multiband = bilbys.MBGravitationalWaveTransient(
        copy.deepcopy(likelihood.interferometers),
        generator(getattr(source, f"{kind}_frequency_sequence"), ["minimum_frequency"]),
        reference_chirp_mass=priors["chirp_mass"].minimum,
        priors=priors,
    )
    return relative, multiband


def one_case(name):
    runs, wholes = [], []
    for seed in (1, 2, 3):
        inputs, began = cases.load(name), time.process_time()
        runs.append(measure.analyse(*inputs, seed=seed))
        wholes.append(time.process_time() - began)
    middle = np.argsort([run.seconds for run in runs])[1]
    analysis, exact = runs[middle], runs[middle].exact_seconds()
    likelihood, points = analysis.likelihood, analysis.points(200)
    call = measure.seconds_per_call(likelihood.log_likelihood_ratio, points)
    relative, multiband = (
        measure.seconds_per_call(other.log_likelihood_ratio, points[:20])
        for other in accelerated(likelihood, cases.load(name)[2])
    )
    table = {key: analysis.result.posterior[key].to_numpy() for key in analysis.result.search_parameter_keys}
    batch = measure.seconds_per_call(likelihood.log_likelihood_ratio_batch, [table]) / len(table["psi"])
    parts = {key: value for key, value in analysis.report["timings"].items() if key != "correction"}
    parts["result"] = wholes[middle] - sum(parts.values())
    print(f"\n{name}, the middle of three seeds")
    print(f"  one call: exact {exact * 1e6:.0f}, relative binning {relative * 1e6:.0f}, ", end="")
    print(
        f"multiband {multiband * 1e6:.0f}, ours {call * 1e6:.1f}, in a batch {batch * 1e6:.2f} microseconds"
    )
    print(f"  against exact {exact / call:.0f}x, relative binning {relative / call:.0f}x, ", end="")
    print(f"multiband {multiband / call:.0f}x; batch against exact {exact / batch:.0f}x")
    print("  " + ", ".join(f"{key} {value:.2f} s" for key, value in parts.items()))
    print("  search, build and sampling in exact calls:", [round(run.seconds / exact) for run in runs])
    print(f"  nested sampling's calls over our whole run: {NESTED_CALLS[name] * exact / wholes[middle]:.0f}x")
    size = analysis.report["effective_sample_size"]
    print(f"  {size:.0f} effective samples, {size / analysis.seconds:.0f} a second", flush=True)
    return likelihood


def durations():
    found = {}
    for duration in (32, 256):
        builds = []
        for seed in (1, 2, 3):
            injection = simulations.BNS | dict(chi_1=0.0, chi_2=0.0)
            simulation = simulations.simulate(
                injection, "TaylorF2", ("H1", "L1", "V1"), duration, 2048, 40.0, snr=30, seed=seed
            )
            priors = simulations.priors((1.19, 1.21), (0.4, 1), 0, (10, 300), tides=True)
            began = time.process_time()
            likelihood = bilby_dali.DALIGravitationalWaveTransient(
                simulation.interferometers, simulation.generator, priors=priors
            )
            builds.append(time.process_time() - began)
        call = measure.seconds_per_call(
            likelihood.log_likelihood_ratio, [likelihood.fiducial_parameters] * 100
        )
        found[duration] = np.array([np.median(builds), call])
    build, call = found[256] / found[32]
    print(f"\n256 s of data against 32 s ({found[32][0]:.1f} s): build {build:.2f}x, one call {call:.2f}x")


def sampling(likelihood):
    problem = likelihood.sampling_problem(likelihood.priors)

    def draw(count, seed, threads=1):
        began = time.perf_counter()
        rng = np.random.default_rng(seed)
        sample_posterior(problem.target(), problem.pilot_samples(rng), count, rng, threads)
        return time.perf_counter() - began

    def draw_beside_a_twin(count, seed):
        twin = multiprocessing.get_context("fork").Process(target=draw, args=(count, seed))
        twin.start()
        seconds = draw(count, seed)
        twin.join()
        return seconds

    alone = {}
    for count, repeats in ((5000, 21), (50_000, 5)):
        # In turns, so that a change in the machine's load reaches all three alike.
        times = [(draw(count, s), draw(count, s, 2), draw_beside_a_twin(count, s)) for s in range(repeats)]
        one, two, beside = np.transpose(times)
        alone[count] = np.median(one)
        print(
            f"two threads, {count} samples, by the wall clock: {np.median(one / two):.2f}x "
            f"(two separate processes get {np.median(2 * one / beside):.2f}x from this machine)",
            flush=True,
        )
    print(f"50,000 samples against 5000: {alone[50_000] / alone[5000]:.1f}x")


def start_up():
    def seconds(command, **variables):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
        return time.perf_counter() - began

    print(f"\nbilby-dali --help: {min(seconds(['bilby-dali', '--help']) for _ in range(3)):.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (seconds([sys.executable, "-c", COLD_START], NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(f"a first analysis in a new process: {cold:.0f} s with compiling, {warm:.0f} s after that")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases-only", action="store_true", help="leave out scaling and start-up")
    arguments = parser.parse_args()
    measure.quiet()
    measure.warm_up()
    likelihoods = [one_case(name) for name in NESTED_CALLS]
    if not arguments.cases_only:
        durations()
        sampling(likelihoods[0])
        start_up()


if __name__ == "__main__":
    main()
