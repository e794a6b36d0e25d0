"""The real-strain cases against their nested-sampling references: no expansion point, no correction."""

import argparse
import multiprocessing
import resource

from . import cases, measure


def run(name, seeds):
    measure.quiet()
    measure.warm_up()
    reference, log_bayes_factor = cases.reference(name)
    for seed in range(1, seeds + 1):
        analysis = measure.analyse(*cases.load(name), seed=seed)
        result, exact = analysis.result, analysis.exact_seconds()
        call = measure.seconds_per_call(analysis.likelihood.log_likelihood_ratio, analysis.points(200))
        cells = [
            f"{name}, {seed}",
            measure.summary(measure.distances(result.posterior, reference)),
            f"{result.log_bayes_factor - log_bayes_factor:+.2f}",
            f"{analysis.report['efficiency']:.3f}",
            analysis.report["verdict"],
            f"{exact / call:.0f}",
            f"{analysis.seconds / exact:.0f} ({analysis.seconds:.1f} s)",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f}",
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=["GW150914", "GW170817", "GW151012"])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print("| Case, seed | Wasserstein mean / worst | ln B error | Efficiency | Verdict ", end="")
    print("| Call speed-up | Cost in exact calls | Peak GB |\n" + "|---" * 8 + "|", flush=True)
    for name in arguments.cases:
        # A process of its own gives each case its own peak memory.
        process = multiprocessing.get_context("spawn").Process(target=run, args=(name, arguments.seeds))
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(process.exitcode)


if __name__ == "__main__":
    main()
