"""Whole jobs with production settings, in CPU time on one thread, and the share of that which is LAL's.

A cost is in calls of bilby's likelihood for the same set-up. bilby_pipe's jobs run inside this process, so
imports are left aside.
"""

import argparse
import contextlib
import inspect
import io
import logging
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import bilby

import bilby_dali

from . import cases, measure, pipe, production

LIKELIHOOD = bilby_dali.DALIGravitationalWaveTransient
QUIET = dict(final_result=False, plot_data=False)
# Like GW190425: two detectors, low spins that precess, and a narrow range of chirp mass.
NEUTRON_STARS = dict(
    detectors="[L1, V1]",
    duration=128,
    sampling_frequency=4096,
    maximum_frequency=1792,
    waveform_approximant="IMRPhenomPv2_NRTidal",
    waveform_arguments_dict=None,
    frequency_domain_source_model="lal_binary_neutron_star",
    default_prior="BNSPriorDict",
    prior_file="neutron_stars.prior",
    reference_frame="sky",
    time_reference="geocent",
    time_marginalization=True,
    phase_marginalization=True,
    spline_calibration_amplitude_uncertainty_dict="{L1: 0.03, V1: 0.05}",
    spline_calibration_phase_uncertainty_dict="{L1: 0.03, V1: 0.05}",
    injection_dict="{chirp_mass: 1.4868, mass_ratio: 0.9, a_1: 0.03, a_2: 0.02, tilt_1: 1.3, tilt_2: 0.5, "
    "phi_12: 1.0, phi_jl: 2.0, lambda_1: 200, lambda_2: 400, luminosity_distance: 200.0, theta_jn: 0.6, "
    "psi: 2.6, phase: 1.3, ra: 1.375, dec: -1.2, geocent_time: 1126259642.4}",
)
NEUTRON_STAR_PRIOR = """
chirp_mass = bilby.gw.prior.UniformInComponentsChirpMass(name='chirp_mass', minimum=1.485, maximum=1.49)
mass_ratio = bilby.gw.prior.UniformInComponentsMassRatio(name='mass_ratio', minimum=0.4, maximum=1)
a_1 = Uniform(name='a_1', minimum=0, maximum=0.05)
a_2 = Uniform(name='a_2', minimum=0, maximum=0.05)
tilt_1 = Sine(name='tilt_1')
tilt_2 = Sine(name='tilt_2')
phi_12 = Uniform(name='phi_12', minimum=0, maximum=2 * np.pi, boundary='periodic')
phi_jl = Uniform(name='phi_jl', minimum=0, maximum=2 * np.pi, boundary='periodic')
lambda_1 = Uniform(name='lambda_1', minimum=0, maximum=5000)
lambda_2 = Uniform(name='lambda_2', minimum=0, maximum=5000)
luminosity_distance = PowerLaw(alpha=2, name='luminosity_distance', minimum=1, maximum=500)
theta_jn = Sine(name='theta_jn')
psi = Uniform(name='psi', minimum=0, maximum=np.pi, boundary='periodic')
phase = Uniform(name='phase', minimum=0, maximum=2 * np.pi, boundary='periodic')
ra = Uniform(name='ra', minimum=0, maximum=2 * np.pi, boundary='periodic')
dec = Cosine(name='dec')
"""


class Job:
    """One of bilby_pipe's commands, run here, with its CPU seconds in all and from the constructor on."""

    def __init__(self, command):
        self.likelihood = self.priors = None
        self.constructing = 0.0
        starts = []
        construct = LIKELIHOOD.__init__

        def watched(likelihood, *arguments, **options):
            starts.append((time.process_time(), lal.seconds))
            self.priors = options["priors"].copy()
            construct(likelihood, *arguments, **options)
            self.constructing += time.process_time() - starts[-1][0]
            self.likelihood = likelihood

        watched.__signature__ = inspect.signature(construct)  # bilby_pipe reads it.
        with production.lal_clock() as lal, mock.patch.object(LIKELIHOOD, "__init__", watched):
            began = time.process_time()
            pipe.call(command)
            ended = time.process_time()
        self.seconds = ended - began
        self.lal_seconds = lal.seconds
        self.from_constructor = ended - starts[0][0] if starts else 0.0
        self.lal_from_constructor = lal.seconds - starts[0][1] if starts else 0.0


def read_result(pattern):
    (path,) = Path().glob(f"outdir_*/result/*{pattern}_result.hdf5")
    return bilby.read_in_result(str(path))


def exact_seconds(likelihood, result):
    """One call of bilby's likelihood, with the same marginalisations and calibration."""
    priors = likelihood.priors
    stand_ins = (
        {"geocent_time": likelihood.interferometers.start_time} if likelihood.time_marginalization else {}
    )
    keys = [key for key in result.posterior if key in priors or key == "time_jitter"]
    points = [point | stand_ins for point in result.posterior[keys][:6].to_dict("records")]
    return measure.seconds_per_call(likelihood.exact_log_likelihood_ratio, points, least=1.0)


def neutron_stars():
    Path("neutron_stars.prior").write_text(NEUTRON_STAR_PRIOR)
    generation, analysis = map(Job, pipe.build("production", **QUIET, **NEUTRON_STARS))
    result = read_result("L1V1")
    call = exact_seconds(analysis.likelihood, result)
    parts = ", ".join(
        f"{key} {value / call:.0f}" for key, value in result.meta_data["dali"]["timings"].items()
    )
    return (
        f"cost {analysis.from_constructor / call:.0f} (target: 200), of which {parts}; the build in the "
        f"generation job costs {generation.constructing / call:.0f} more; a call is {call:.3f} s",
        analysis.lal_from_constructor / analysis.from_constructor,
        result,
    )


def four_parts():
    data = cases.folder("GW150914").parents[1] / "data/GW150914"
    commands = pipe.build(
        "production",
        **QUIET,
        n_parallel=4,
        waveform_arguments_dict=None,
        spline_calibration_amplitude_uncertainty_dict=None,
        spline_calibration_phase_uncertainty_dict=None,
        spline_calibration_envelope_dict=f"{{H1: {data}/H1_CalEnv.txt, L1: {data}/L1_CalEnv.txt}}",
    )
    jobs = list(map(Job, commands))
    given = jobs[1].likelihood
    # The generation job's expansion travels on the interferometers, and a bare analysis builds its own.
    del given.interferometers[0]._bilby_dali_expansions
    began = time.process_time()
    likelihood = LIKELIHOOD(
        given.interferometers,
        given.waveform_generator,
        priors=jobs[1].priors,
        distance_marginalization=True,
        reference_frame="H1L1",
        time_reference="H1",
    )
    built = time.process_time() - began
    measure.sample(likelihood, jobs[1].priors, correct="auto")
    bare = time.process_time() - began
    total = sum(job.seconds for job in jobs)
    each = ", ".join(f"{job.seconds:.1f}" for job in jobs)
    return (
        f"{total / bare:.2f} times a bare analysis of {bare:.1f} s (target: 5), whose build takes "
        f"{built:.1f} s; the jobs take {each} s",
        sum(job.lal_seconds for job in jobs) / total,
        read_result("merge"),
    )


def spin_taylor():
    interferometers, generator, priors = cases.load("GW150914_precessing")
    generator.waveform_arguments.update(production.SPIN_TAYLOR)
    with production.lal_clock() as lal:
        began = time.process_time()
        analysis = measure.analyse(interferometers, generator, priors, correct="auto")
        seconds = time.process_time() - began
    call = analysis.exact_seconds()
    parts = ", ".join(f"{key} {value / call:.0f}" for key, value in analysis.report["timings"].items())
    text = f"cost {seconds / call:.0f} (target: 4000), of which {parts}; a call is {call:.4f} s"
    return text, lal.seconds / seconds, analysis.result


JOBS = {"neutron-stars": neutron_stars, "n-parallel": four_parts, "spin-taylor": spin_taylor}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    names = parser.parse_args().only
    measure.quiet()
    logging.disable(logging.WARNING)
    os.environ["PATH"] += f"{os.pathsep}{Path(sys.executable).parent}"
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # bilby would wait for pip.
    production.warm_up()
    print("| Job | Measured | LAL's share | Verdict | Effective samples |\n|---|---|---|---|---|")
    for name in names:
        silence = contextlib.redirect_stdout(io.StringIO())
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), silence:
            text, share, result = JOBS[name]()
        report = result.meta_data["dali"]
        size = report["effective_sample_size"]
        print(f"| {name} | {text} | {share:.0%} | {report['verdict']} | {size:.0f} |", flush=True)


if __name__ == "__main__":
    main()
