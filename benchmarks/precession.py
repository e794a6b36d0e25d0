"""Precession through the correction: two seeds on GW150914, and a small problem done two other ways."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import bilby
import numpy as np
from bilby.core.prior import Uniform
from scipy import special, stats

from . import cases, measure, simulations


def corrected(interferometers, generator, priors, seed, **options):
    began = time.process_time()
    analysis = measure.analyse(interferometers, generator, priors, seed=seed, correct="auto", **options)
    report, result, seconds = analysis.report, analysis.result, time.process_time() - began
    print(
        f"seed {seed}: {report['verdict']} by {report['correction']}, {report['exact_calls']} exact calls, "
        f"{seconds:.0f} s ({seconds / analysis.exact_seconds():.0f} calls' time), "
        f"{report['effective_sample_size']:.0f} effective samples, "
        f"ln B {result.log_bayes_factor:.2f} +- {result.log_evidence_err:.2f}",
        flush=True,
    )
    return result


def whole_event(approximant, seed):
    interferometers, generator, priors = cases.load("GW150914")
    generator.waveform_arguments["waveform_approximant"] = approximant
    del priors["chi_1"], priors["chi_2"]
    priors.update({key: prior for key, prior in simulations.precessing_spins().items() if prior})
    return corrected(interferometers, generator, priors, seed)


def two_seeds(approximant):
    with ProcessPoolExecutor(2) as pool:
        compare(*pool.map(partial(whole_event, approximant), (1, 2)))


def small_problem():
    """A strongly precessing signal with seven free parameters."""
    spins = dict(a_1=0.8, a_2=0.2, tilt_1=1.3, tilt_2=0.5, phi_12=1.0, phi_jl=2.0)
    injection = {key: value for key, value in simulations.BBH.items() if not key.startswith("chi_")}
    simulation = simulations.simulate(
        injection | spins | dict(mass_ratio=0.4), "IMRPhenomPv2", duration=2, sampling_frequency=512, snr=16
    )
    whole = simulations.priors(chirp_mass=(24, 33), distance=(300, 4000), **simulations.precessing_spins())
    whole["geocent_time"] = Uniform(injection["geocent_time"] - 0.02, injection["geocent_time"] + 0.02)
    free = ("chirp_mass", "a_1", "tilt_1", "phi_jl", "luminosity_distance", "phase", "geocent_time")
    fixed = {key: value for key, value in simulation.injection.items() if key not in free}
    return simulation, bilby.gw.prior.BBHPriorDict({key: whole[key] for key in free} | fixed)


def against_dynesty():
    simulation, priors = small_problem()
    ours = corrected(simulation.interferometers, simulation.generator, priors, 1)
    began = time.process_time()
    exact = simulation.exact(priors=priors, phase_marginalization=True)
    options = dict(nlive=400, sample="acceptance-walk", naccept=10, check_point=False, print_progress=False)
    theirs = measure.sample(exact, priors, sampler="dynesty", seed=1, **options)
    print(
        f"dynesty: {time.process_time() - began:.0f} s, {len(theirs.posterior)} samples, "
        f"ln B {theirs.log_bayes_factor:.2f} +- {theirs.log_evidence_err:.2f}"
    )
    compare(ours, theirs)


def against_direct_sum(count=110_000):
    """Prior draws of the four parameters that shape the waveform, with the other three summed on grids."""
    simulation, priors = small_problem()
    ours = corrected(simulation.interferometers, simulation.generator, priors, 1)
    rng, keys = np.random.default_rng(1), ["chirp_mass", "a_1", "tilt_1", "phi_jl"]
    draws = {key: priors[key].rescale(rng.random(count)) for key in keys}
    ifos, injection = simulation.interferometers, simulation.injection
    band = ifos[0].frequency_mask
    delays = np.exp(-2j * np.pi * np.outer(np.linspace(-0.02, 0.02, 161), ifos[0].frequency_array[band]))
    plus, cross = (
        np.array([ifo.get_detector_response({mode: band + 0j}, injection)[band] for ifo in ifos])
        for mode in ("plus", "cross")
    )
    noise = np.array([4 / ifo.duration / ifo.power_spectral_density_array[band] for ifo in ifos])
    data = noise * np.array([ifo.frequency_domain_strain[band].conj() for ifo in ifos])
    ranges = np.linspace(300, 4000, 150)
    chances = priors["luminosity_distance"].prob(ranges)
    chances /= chances.sum() * len(delays)
    floor, values = ours.posterior.log_likelihood.max() - 17, np.full(count, -np.inf)
    for index in range(count):
        point = injection | {key: draws[key][index] for key in keys} | dict(luminosity_distance=1.0)
        waveform = simulation.generator.frequency_domain_strain(point)
        signal = plus * waveform["plus"][band] + cross * waveform["cross"][band]
        power, sizes = np.sum(noise * abs(signal) ** 2), abs(delays @ np.sum(data * signal, axis=0))
        overlaps = sizes[sizes**2 / (2 * power) > floor, None] / ranges
        if len(overlaps):
            terms = overlaps + np.log(special.i0e(overlaps)) - power / (2 * ranges**2)
            values[index] = special.logsumexp(terms, b=chances)
    weights = special.softmax(values)
    print(f"direct sum: {1 / np.sum(weights**2):.0f} effective samples, ", end="")
    print(f"ln B {special.logsumexp(values) - np.log(count):.2f}")
    found = {
        key: stats.wasserstein_distance(ours.posterior[key], draws[key], v_weights=weights)
        / np.sqrt(np.cov(draws[key], aweights=weights))
        for key in keys
    }
    print("Wasserstein mean / worst:", measure.summary(found))


def compare(first, second):
    found = measure.distances(first.posterior, second.posterior, second.search_parameter_keys)
    print("Wasserstein mean / worst:", measure.summary(found))
    print({key: float(np.round(value, 3)) for key, value in found.items()})
    print(f"ln B differs by {abs(first.log_bayes_factor - second.log_bayes_factor):.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["seeds", "dynesty", "direct"])
    parser.add_argument("--approximant", default="IMRPhenomXPHM", help="for the two seeds")
    arguments = parser.parse_args()
    measure.quiet()
    if arguments.test == "seeds":
        two_seeds(arguments.approximant)
    elif arguments.test == "dynesty":
        against_dynesty()
    else:
        against_direct_sum()


if __name__ == "__main__":
    main()
