"""Small precessing analyses, and sums of bilby's own likelihood over them."""

import bilby
import numpy as np
from bilby.core.prior import Uniform
from bilby.gw.detector.calibration import CubicSpline
from scipy.special import logsumexp

from benchmarks import simulations
from benchmarks.simulations import PRECESSING, TRIGGER
from bilby_dali import DALIGravitationalWaveTransient


def simulate(approximant="IMRPhenomXP", snr=16, detectors=("H1", "L1"), **changes):
    return simulations.simulate(PRECESSING | changes, approximant, detectors, 2, 512, snr=snr)


def wide_priors(**others):
    others = (
        simulations.precessing_spins() | {"geocent_time": Uniform(TRIGGER - 0.02, TRIGGER + 0.04)} | others
    )
    return simulations.priors(chirp_mass=(24, 34), mass_ratio=(0.2, 1), distance=(100, 4000), **others)


def priors_of(simulation, *free, **others):
    """The wide priors of the `free` parameters, and `others`. The rest are fixed at the truth."""
    wide = wide_priors()
    entries = simulation.injection | {key: wide[key] for key in free} | others
    return bilby.gw.prior.BBHPriorDict({key: prior for key, prior in entries.items() if prior is not None})


def idle_calibration(simulation):
    """Add a calibration that changes nothing but the form, and return its priors."""
    entries = {}
    for ifo in simulation.interferometers:
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", 20, 256, 4)
        entries |= {
            f"recalib_{ifo.name}_{kind}_{n}": 0.0 for kind in ("amplitude", "phase") for n in range(4)
        }
    return entries


def build(simulation, priors, **options):
    return DALIGravitationalWaveTransient(
        simulation.interferometers, simulation.generator, priors=priors, **options
    )


def grid_sum(simulation, priors, **axes):
    """The ln Bayes factor, and each parameter's mean and width, by the midpoint rule on bilby's likelihood.

    Each axis is a number of cells over the prior, or that with two ends. Distance, if free, is summed by
    scaling.
    """
    exact, fixed = simulation.exact(), {key: priors[key].peak for key in priors.fixed_keys}
    axes = {
        key: axis if isinstance(axis, tuple) else (priors[key].minimum, priors[key].maximum, axis)
        for key, axis in axes.items()
    }
    distance = priors["luminosity_distance"]
    ends = {key: np.linspace(low, high, cells + 1) for key, (low, high, cells) in axes.items()}
    ends["luminosity_distance"] = np.linspace(
        distance.minimum, distance.maximum, 2 if distance.is_fixed else 500
    )
    middles = np.meshgrid(*[(edges[1:] + edges[:-1]) / 2 for edges in ends.values()], indexing="ij")
    masses = [
        [1.0] if priors[key].is_fixed else np.diff(priors[key].cdf(edges)) for key, edges in ends.items()
    ]
    with np.errstate(divide="ignore"):
        terms = sum(np.meshgrid(*map(np.log, masses), indexing="ij"))
    for index in np.ndindex(terms.shape[:-1]):
        point = (
            fixed
            | {key: values[index][0] for key, values in zip(ends, middles, strict=True)}
            | {"luminosity_distance": 1.0}
        )
        waveform = simulation.generator.frequency_domain_strain(dict(point))
        each = [exact.calculate_snrs(waveform, ifo, parameters=point) for ifo in exact.interferometers]
        overlap, power = (
            sum(one.d_inner_h.real for one in each),
            sum(one.optimal_snr_squared.real for one in each),
        )
        terms[index] += overlap / middles[-1][index] - power / 2 / middles[-1][index] ** 2
    weights, moments = np.exp(terms - logsumexp(terms)), {}
    for key, values in zip(ends, middles, strict=True):
        if not priors[key].is_fixed:
            mean = values.flat[0] + np.sum(
                weights * (values - values.flat[0])
            )  # A GPS time has few digits to spare.
            moments[key] = mean, np.sqrt(np.sum(weights * (values - mean) ** 2))
    return logsumexp(terms), moments


def assert_agrees(result, evidence, moments):
    """To 0.13 standard deviations: 3.7 times the noise of the 800 samples that a run should be worth."""
    assert result.meta_data["dali"]["verdict"] != "unreliable", result.meta_data["dali"]["reason"]
    limit = 0.13
    assert abs(result.log_bayes_factor - evidence) < 0.15
    for key, (mean, width) in moments.items():
        assert abs(result.posterior[key].mean() - mean) < limit * width, key
        assert abs(result.posterior[key].std() / width - 1) < limit, key
