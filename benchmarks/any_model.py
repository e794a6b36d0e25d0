"""Slow waveform models: accuracy and cost on the reference cases, and how the calls spread over processes.

A cost is the CPU time from the constructor to the checked result, over that of one call of bilby's likelihood
with the same model. That call is timed all through the run, since a shared machine's speed drifts. The
SEOBNRv5 rows need pyseobnr and take minutes each, so name the rows that you want.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import Uniform
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

import bilby_dali

from . import cases, measure, simulations

# Case, model, whether through gwsignal, and the targets: mean and worst Wasserstein distance, and cost.
ROWS = {
    "SEOBNRv5HM": ("GW150914", "SEOBNRv5HM", True, (0.08, 0.2, 1500)),
    "SEOBNRv5PHM": ("GW150914_precessing", "SEOBNRv5PHM", True, (0.1, 0.25, 6000)),
    "IMRPhenomTPHM": ("GW150914_precessing", "IMRPhenomTPHM", False, (0.08, 0.2, 7000)),
    "IMRPhenomTPHM-gwsignal": ("GW150914_precessing", "IMRPhenomTPHM", True, (0.08, 0.2, 7000)),
    "heavy": ("precessing_heavy", "IMRPhenomTPHM", False, (0.12, 0.3, 15_000)),
    "SEOBNRv5EHM": ("GW150914", "SEOBNRv5EHM", True, (0.1, 0.25, 6000)),
    "eccentric": ("eccentric", "SEOBNRv5EHM", True, (None, None, 20_000)),
    "IMRPhenomXO4a": ("GW150914_precessing", "IMRPhenomXO4a", False, (None, None, 7000)),
}
# gwsignal puts the origin of time of LAL's own models at their series' end: this many s after GW150914's
# merger.
_GWSIGNAL_DELAY = 0.18
_TIMING_INTERVAL = 5.0  # s


def load(case, approximant, through_gwsignal):
    interferometers, generator, priors = cases.load(case)
    generator.waveform_arguments["waveform_approximant"] = approximant
    if not through_gwsignal:
        return interferometers, generator, priors
    arguments, eccentric = generator.waveform_arguments, approximant == "SEOBNRv5EHM"
    if approximant.startswith("SEOBNRv5"):
        arguments = arguments | {"lmax_nyquist": 1, "catch_waveform_errors": True}
    else:
        ends = priors["geocent_time"].minimum, priors["geocent_time"].maximum
        priors["geocent_time"] = Uniform(*np.add(ends, _GWSIGNAL_DELAY))
    if eccentric:
        priors["eccentricity"] = Uniform(0, 0.4)
        priors["mean_per_ano"] = Uniform(0, 2 * np.pi, boundary="periodic")
    generator = GWSignalWaveformGenerator(
        duration=generator.duration,
        sampling_frequency=generator.sampling_frequency,
        start_time=generator.start_time,
        parameter_conversion=generator.parameter_conversion,
        waveform_arguments=arguments,
        eccentric=eccentric,
    )
    return interferometers, generator, priors


class Pace:
    """Times a fixed piece of work now and then, on a thread, to show how fast the machine was on average."""

    def __init__(self):
        self.seconds, self._done = [], threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    @staticmethod
    def once():
        began = time.thread_time()
        sum(index * index % 7 for index in range(40_000))
        return time.thread_time() - began

    def _watch(self):
        self.seconds.append(self.once())
        while not self._done.wait(_TIMING_INTERVAL):
            self.seconds.append(self.once())

    def mean(self):
        self._done.set()
        self._thread.join()
        return statistics.harmonic_mean(self.seconds)


def call_seconds(exact, points, pace):
    """CPU seconds of one call of bilby's likelihood, on a machine that runs at this `pace`."""
    ratios = []
    for part in np.array_split(np.arange(len(points)), 6):
        before = Pace.once()
        seconds = measure.seconds_per_call(exact.log_likelihood_ratio, [points[row] for row in part], 0.1)
        ratios.append(seconds / statistics.mean([before, Pace.once()]))
    return statistics.mean(ratios) * pace


def warm_up():
    """Compile both routes, and LAL's time-domain split."""
    measure.warm_up()
    simulation = simulations.simulate(simulations.PRECESSING, "IMRPhenomTPHM", duration=2, snr=12)
    priors = simulation.injection | {
        key: simulations.priors()[key] for key in ("phase", "luminosity_distance")
    }
    priors = bilby.gw.prior.BBHPriorDict(priors)
    measure.analyse(simulation.interferometers, simulation.generator, priors, nsamples=50, correct="auto")


def row(name, seed, save=None, site=None):
    """Print one row's figures. Returns its wall time in s, and its samples."""
    case, approximant, through_gwsignal, targets = ROWS[name]
    interferometers, generator, priors = load(case, approximant, through_gwsignal)
    generator.frequency_domain_strain(
        {key: prior.rescale(0.5) for key, prior in priors.items()}
    )  # It compiles.
    nsamples = 2400 if case == "eccentric" else 5000
    pace, began, wall_began = Pace(), time.process_time(), time.perf_counter()
    analysis = measure.analyse(interferometers, generator, priors, seed, correct="auto", nsamples=nsamples)
    seconds, report, result = time.process_time() - began, analysis.report, analysis.result
    wall = time.perf_counter() - wall_began
    exact = bilby.gw.GravitationalWaveTransient(interferometers, generator)
    call = call_seconds(exact, analysis.points(36), pace.mean())
    print(
        f"{case}, {name}: {report['verdict']}, {seconds:.0f} s, {call * 1e3:.1f} ms a call, "
        f"cost {seconds / call:.0f} (target {targets[2]}), {report['effective_sample_size']:.0f} effective, "
        f"ln B {result.log_bayes_factor:.2f} +- {result.log_evidence_err:.2f}, "
        f"ln L error {report['log_likelihood_error']:.2f}, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB. {report['reason']}",
        flush=True,
    )
    keys = [key for key in result.search_parameter_keys if name[-8:] != "gwsignal" or key != "geocent_time"]
    if save:
        np.savez(f"{save}/{name}.npz", **{key: result.posterior[key] for key in keys})
    if case == "eccentric":
        truth = json.loads((cases.folder(case) / "case.json").read_text())["injection"]
        print(
            "    the truth's quantiles:",
            {k: round(float(np.mean(result.posterior[k] < truth[k])), 3) for k in keys},
        )
    elif (cases.folder(case) / f"reference_{approximant}.npz").exists():
        reference, evidence = cases.reference(case, approximant)
        distances = measure.summary(measure.distances(result.posterior, reference, keys))
        print(f"    Wasserstein {distances} (target {targets[0]} / {targets[1]}); its ln B {evidence:.2f}")
    if name == "SEOBNRv5HM":
        one_call(analysis, exact)
    if name == "IMRPhenomXO4a" and site:
        theirs = samples_of_release(site, name)
        distances = measure.summary(measure.distances(result.posterior, theirs, keys))
        print(f"    Wasserstein {distances} from the earlier release; its ln B {theirs['evidence']:.2f}")
    return wall, result.posterior[result.search_parameter_keys]


def save_samples(name, path):
    """Analyse a row with whichever bilby_dali is first on the path."""
    measure.quiet()
    result = measure.analyse(*load(*ROWS[name][:3]), correct="auto").result
    np.savez(path, evidence=result.log_bayes_factor, **result.posterior[result.search_parameter_keys])


def samples_of_release(site, name):
    with tempfile.TemporaryDirectory() as scratch:
        # The benchmarks are found by a path that holds no bilby_dali.
        Path(scratch, "benchmarks").symlink_to(Path(__file__).parent)
        program = f"from benchmarks.any_model import save_samples; save_samples({name!r}, 'samples.npz')"
        environment = os.environ | {"PYTHONPATH": str(site.resolve())}
        subprocess.run([sys.executable, "-c", program], env=environment, cwd=scratch, check=True)
        return dict(np.load(Path(scratch, "samples.npz")))


def one_call(analysis, exact):
    points = analysis.points(200)
    functions = analysis.likelihood.log_likelihood_ratio, exact.log_likelihood_ratio
    ours, theirs = (np.array([function(point) for point in points]) for function in functions)
    fast, slow = (measure.seconds_per_call(function, points[:10]) for function in functions)
    error = np.sqrt(np.mean((ours - theirs) ** 2))
    print(f"    one call: {error:.2f} rms (0.1), {slow / fast:.0f} times as fast (1000)")


def processes(seed):
    """The row of SEOBNRv5PHM, and its wall time on two processes and two Dask workers, on an idle machine."""
    from distributed import Client

    def timed(**workers):
        interferometers, generator, priors = load(*ROWS["SEOBNRv5PHM"][:3])
        generator.frequency_domain_strain({key: prior.rescale(0.5) for key, prior in priors.items()})
        began = time.perf_counter()
        likelihood = bilby_dali.DALIGravitationalWaveTransient(
            interferometers, generator, priors=priors, seed=seed, **workers
        )
        result = measure.sample(likelihood, priors, correct="auto", nsamples=5000, seed=seed, **workers)
        return time.perf_counter() - began, result.posterior[result.search_parameter_keys]

    one, samples = row("SEOBNRv5PHM", seed)
    print(f"One process: {one:.0f} s", flush=True)

    def report(title, seconds, others):
        largest = ((samples - others).abs().max() / samples.std()).max()
        print(
            f"{title}: {seconds:.0f} s, {one / seconds:.2f} times as fast (1.7); "
            f"the samples differ by at most {largest:.1g} standard deviations",
            flush=True,
        )

    report("Two processes", *timed(npool=2))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        client.run(_warm_worker)
        report("Two Dask workers", *timed(pool=client.get_executor(), npool=2))


def _warm_worker():
    """A cluster that is already in use has imported and compiled the model."""
    measure.quiet()
    _, generator, priors = load(*ROWS["SEOBNRv5PHM"][:3])
    generator.frequency_domain_strain({key: prior.rescale(0.5) for key, prior in priors.items()})


def coupled():
    """A phase that grows with distance, beside the same physics with the product as its parameter."""
    seconds = []
    for model in (simulations.dephased, simulations.dispersed):
        simulation = simulations.simulate(simulations.BBH, "IMRPhenomXAS")
        arguments = simulation.generator.waveform_arguments
        generator = bilby.gw.WaveformGenerator(
            4, 1024, frequency_domain_source_model=model, waveform_arguments=arguments
        )
        began = time.process_time()
        priors = simulations.priors(chirp_mass=(15, 45), beta=Uniform(-10, 10))
        analysis = measure.analyse(
            simulation.interferometers, generator, priors, correct="auto", nsamples=1000
        )
        seconds.append(time.process_time() - began)
        print(f"{model.__name__}: {analysis.report['verdict']}, {seconds[-1]:.1f} s")
    print(f"The coupled model takes {seconds[1] / seconds[0]:.1f} times as long (target 3)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="+", choices=[*ROWS, "processes", "coupled"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--save", help="a folder for each row's samples")
    parser.add_argument("--site", type=Path, help="an installed release to compare IMRPhenomXO4a with")
    parser.add_argument("--verbose", action="store_true", help="show each round")
    arguments = parser.parse_args()
    measure.quiet()
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # bilby would wait for pip.
    warm_up()
    if arguments.verbose:
        bilby.core.utils.setup_logger(log_level="DEBUG")
        bilby.core.utils.logger.addFilter(lambda record: "bilby_dali" in record.pathname)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BILBY_DALI_CACHE"] = cache  # What a killed run left there would lower the cost.
        for name in arguments.rows:
            if name in ROWS:
                row(name, arguments.seed, arguments.save, arguments.site)
            elif name == "processes":
                processes(arguments.seed)
            else:
                coupled()


if __name__ == "__main__":
    main()
