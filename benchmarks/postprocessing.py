"""The cost of bilby's derived parameters after a run, as a share of the analysis, and their errors.

A job is a case and any of the words time, phase, distance (marginalised), calibration (sampled), curves
(calibration marginalised) and spintaylor, joined by "+". The analysis ends with the verdict. It is run twice,
and the second counts, without any correction: compiling or correcting would flatter the share.
"""

import argparse
import contextlib
import io
import tempfile
import time
from unittest import mock

import bilby
import numpy as np

import bilby_dali
from bilby_dali.plugin import postprocessing
from bilby_dali.plugin.postprocessing import generate_all

from . import cases, measure, production

JOBS = (
    "GW150914",
    "GW150914+time+phase+distance",
    "GW150914+calibration+time+distance",
    "GW170817+time+phase+distance",
    "GW150914_precessing",
    "GW150914_precessing+calibration+time+distance",
    "GW150914_precessing+curves+distance",
    "GW150914_precessing+spintaylor+calibration+distance",
)
TARGET = 0.5
_DRAWN = ("recalib_index", "ra", "dec", "geocent_time")


def set_up(job, folder):
    name, *words = job.split("+")
    interferometers, generator, priors = cases.load(name)
    options = {f"{word}_marginalization": True for word in ("time", "phase", "distance") if word in words}
    if "spintaylor" in words:
        generator.waveform_arguments.update(production.SPIN_TAYLOR)
    if "calibration" in words or "curves" in words:
        production.add_calibration(interferometers, priors)
    if "curves" in words:
        files = {ifo.name: f"{folder}/{ifo.name}.h5" for ifo in interferometers}
        options |= dict(calibration_marginalization=True, calibration_lookup_table=files)
    return interferometers, generator, priors, options


def largest_errors(table, samples, likelihood):
    """Of the SNRs and of the detectors' ln L, against bilby's own functions."""
    whole = table[[key for key in table if key in samples or key in _DRAWN]].copy()
    with contextlib.redirect_stdout(io.StringIO()):
        bilby.gw.conversion.compute_snrs(whole, likelihood)
        alone = bilby.gw.conversion.compute_per_detector_log_likelihoods(samples.copy(), likelihood)
    return [
        max(np.abs(table[key] - theirs[key]).max() for key in theirs if key.endswith(ending))
        for theirs, ending in ((whole, "_snr"), (alone, "_log_likelihood"))
    ]


def analyse(job, count, folder):
    """The likelihood, its result, what its sampler hands to the conversion, and their CPU seconds."""
    interferometers, generator, priors, options = set_up(job, folder)
    began = time.process_time()
    likelihood = bilby_dali.DALIGravitationalWaveTransient(
        interferometers, generator, priors=priors, **options
    )
    with mock.patch.object(postprocessing, "speed_up_conversion") as handed:
        result = measure.sample(likelihood, priors, nsamples=count, correct="auto")
    correction = result.meta_data["dali"]["timings"]["correction"]
    return likelihood, result, handed.call_args.args[1], time.process_time() - began - correction


def run(job, count, compared, folder):
    with tempfile.TemporaryDirectory() as other:
        analyse(job, 300, other)
    likelihood, result, known, analysis = analyse(job, count, folder)
    likelihood.outdir = folder  # bilby keeps a cache there.
    kind = "bns" if "lambda_1" in result.priors else "bbh"
    function = getattr(bilby.gw.conversion, f"generate_all_{kind}_parameters")
    samples = result.posterior
    with contextlib.redirect_stdout(io.StringIO()):
        generate_all(function, samples[:30], likelihood, result.priors)  # This loads the compiled code.
        with production.lal_clock() as lal:
            began = time.process_time()
            table = generate_all(function, samples, likelihood, result.priors, known=known)
            conversion = time.process_time() - began
        is_same = list(table) == list(function(samples[:2], likelihood, result.priors))
    snr, log_likelihood = largest_errors(table[:compared], samples[:compared], likelihood)
    print(
        f"| {job} | {result.meta_data['dali']['verdict']} | {analysis:.1f} | {conversion:.2f} | "
        f"{conversion / analysis:.2f} | {lal.seconds / conversion:.0%} | "
        f"{is_same} | {snr:.4f} | {log_likelihood:.3f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--compared", type=int, default=200, help="the samples that bilby converts too")
    arguments = parser.parse_args()
    measure.quiet()
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # bilby would wait for pip.
    measure.warm_up(precessing=any(job != "GW150914" for job in arguments.jobs))
    print(
        f"| Job | Verdict | Analysis, CPU s | Conversion | Ratio (target: {TARGET}) | LAL's share | "
        "bilby's columns | Largest error in an SNR (target: 0.01) | In a detector's ln L |"
    )
    print("|---" * 9 + "|")
    for job in arguments.jobs:
        with tempfile.TemporaryDirectory() as folder:
            run(job, arguments.samples, arguments.compared, folder)


if __name__ == "__main__":
    main()
