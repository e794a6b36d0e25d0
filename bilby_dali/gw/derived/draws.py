"""Draws of the marginalised parameters, and each detector's inner products at the whole sample."""

import zlib
from typing import Any

import numpy as np

from ...core.arrays import Array, Samples
from ...core.circle import wrap
from ..detectors.quadrature import draw_distance_and_phase
from ..inner_products.marginalisation import Marginalisation
from ..inner_products.protocol import CURVE, DetectorProducts, ProductSource, Times, take

# Without a jitter, times are drawn on a grid of at least this rate, in Hz, and this for each unit of SNR.
# That resolves the posterior of a signal near 150 Hz.
_LEAST_TIME_RATE = 16384.0
_TIME_RATE_PER_SNR = 1000.0
_HELD_TERMS = 2**20  # Samples times times on that grid at once, which bounds the memory.
#: Each kind of marginalisation, and the parameter that it removes.
PARAMETERS = {
    "time": "geocent_time",
    "phase": "phase",
    "distance": "luminosity_distance",
    "calibration": CURVE,
}


def completed(
    sums: Marginalisation, source: ProductSource, samples: Samples, rng: np.random.Generator
) -> Samples:
    """The columns of `Posterior.columns` for `samples`, from one waveform each.

    Every column is NaN for a sample at which the `source` is not accurate.
    """
    waveforms = source.waveforms(samples)
    found = sums.sums(source, waveforms, samples, each_detector=True, rng=rng)
    is_known = np.isfinite(found.network)
    drawn: Samples = {}
    products = found.products
    if sums.covers("calibration"):
        drawn[CURVE] = found.curves.astype(float)
        times = sums.times_of(samples) if sums.covers("time") else None
        products = source.products(waveforms, samples | drawn, times)
    network = products.network()
    overlaps = network.overlaps[:, 0, 0]
    if sums.covers("time"):
        drawn["geocent_time"], overlaps = _draw_times(sums, source, waveforms, samples | drawn, network, rng)
        products = source.products(waveforms, samples | drawn)
    is_known &= np.isfinite(overlaps + network.powers[:, 0, 0] + products.powers.sum(axis=(1, 2)))
    overlaps = np.where(is_known, overlaps, 0.0)
    powers = np.where(is_known, network.powers[:, 0, 0], 1.0)
    moved, gains = _draw_distances_and_phases(sums, samples, overlaps, powers, rng)
    gains = gains[:, None, None]
    products = DetectorProducts(products.overlaps * gains, products.powers * np.abs(gains) ** 2)
    columns = drawn | moved | _named(sums, products, found.detectors)
    return {key: np.where(is_known, column, np.nan) for key, column in columns.items()}


def with_products(sums: Marginalisation, source: ProductSource, samples: Samples, known: Samples) -> Samples:
    """As `completed`, if the marginalised parameters and each detector's ln L are `known` already."""
    whole = samples | {key: known[key] for name, key in PARAMETERS.items() if sums.covers(name)}
    products = source.products(source.waveforms(whole), whole)
    interferometers = sums.setup.observation.interferometers
    log_likelihoods = np.column_stack([known[f"{ifo.name}_log_likelihood"] for ifo in interferometers])
    is_known = np.isfinite(log_likelihoods + products.powers[..., 0] + products.overlaps[..., 0]).all(axis=1)
    columns = known | _named(sums, products, log_likelihoods)
    return {key: np.where(is_known, column, np.nan) for key, column in columns.items()}


def at_whole_samples(sums: Marginalisation, source: ProductSource, samples: Samples) -> Samples:
    """The columns of `Posterior.columns` for samples that hold their own time, phase and distance.

    Two more are `log_likelihood`, marginalised as the likelihood is, and `whole_log_likelihood`, in which
    only calibration curves are. Both are minus infinity where the model fails.
    """
    count = len(next(iter(samples.values())))
    fixed = sums.setup.parameter_map.prior.fixed
    samples = {key: np.full(count, float(value)) for key, value in fixed.items()} | samples
    starts = range(0, count, source.rows_at_once)
    parts = [_at_whole(sums, source, take(samples, slice(i, i + source.rows_at_once))) for i in starts]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _at_whole(sums: Marginalisation, source: ProductSource, samples: Samples) -> Samples:
    setup = sums.setup
    # Only a calibration curve is drawn here. The samples pass on the seed.
    rng = np.random.default_rng(zlib.crc32(np.column_stack(list(samples.values())).tobytes()))
    waveforms = source.waveforms(samples)
    columns = {key: samples[key] for name, key in PARAMETERS.items() if sums.covers(name) and key != CURVE}
    products = source.products(waveforms, samples, each_curve=sums.covers("calibration"))
    network = products.network()
    values = np.nan_to_num((network.overlaps.real - network.powers / 2)[:, 0], nan=-np.inf)
    if sums.covers("calibration"):
        curves = np.argmax(values + rng.gumbel(size=values.shape), axis=1)
        columns[CURVE] = curves.astype(float)
        chosen = (np.arange(len(curves)), slice(None), curves, None)
        products = DetectorProducts(products.overlaps[chosen], products.powers[chosen])
    whole = np.logaddexp.reduce(values, axis=1) - np.log(values.shape[1])
    if sums.covers("time"):
        elapsed = samples["geocent_time"] - setup.observation.start_time
        samples = samples | {"time_jitter": wrap(elapsed, -sums.time_step / 2, sums.time_step)}
    found = sums.sums(source, waveforms, samples, each_detector=True)
    columns |= {"log_likelihood": np.where(np.isnan(found.network), -np.inf, found.network)}
    return (
        columns
        | {"whole_log_likelihood": np.where(whole > -1e300, whole, -np.inf)}
        | _named(sums, products, found.detectors)
    )


def _named(sums: Marginalisation, products: DetectorProducts, log_likelihoods: Array) -> Samples:
    columns = {}
    for d, ifo in enumerate(sums.setup.observation.interferometers):
        columns[f"{ifo.name}_d_inner_h"] = products.overlaps[:, d, 0]
        columns[f"{ifo.name}_h_inner_h"] = products.powers[:, d, 0]
        columns[f"{ifo.name}_log_likelihood"] = log_likelihoods[:, d]
    return columns


def _draw_times(
    sums: Marginalisation,
    source: ProductSource,
    waveforms: Any,
    samples: Samples,
    network: DetectorProducts,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """GPS times, and the network's (d|h) at them. `network` holds its products on the likelihood's grid."""
    times = sums.times_of(samples)
    if sums.jitters:
        # The jitter is a sample of the time's fraction of a step, so only the whole steps remain to be drawn.
        return _draw_on_grid(sums, samples, network, times, rng)
    overlaps = network.overlaps[:, 0]
    powers = network.powers[:, 0]
    matters = sums.matters(overlaps, powers, samples, np.zeros((1, times.steps)))
    matters |= sums.matters(overlaps, powers, samples, sums.log_time_prior(times))
    firsts = np.maximum(np.argmax(matters, axis=1) - 1, 0)
    ends = np.minimum(times.steps - np.argmax(matters[:, ::-1], axis=1) + 1, times.steps)
    width = int(np.max(ends - firsts, where=matters.any(axis=1), initial=1))
    snr = np.nan_to_num(np.abs(overlaps).max(axis=1) / np.sqrt(powers[:, 0])).max()
    finer = int(np.ceil(times.step * max(_LEAST_TIME_RATE, _TIME_RATE_PER_SNR * snr)))
    offsets = np.minimum(firsts, times.steps - width) + rng.random(len(firsts)) / finer
    parts = []
    for rows in np.array_split(
        np.arange(len(firsts)), min(1 + len(firsts) * width * finer // _HELD_TERMS, len(firsts))
    ):
        fine = Times((times.first + offsets * times.step)[rows], width * finer, times.step / finer)
        part = take(samples, rows)
        found = source.products(waveforms[rows], part, fine).network()
        parts.append(_draw_on_grid(sums, part, found, fine, rng))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _draw_on_grid(
    sums: Marginalisation, samples: Samples, network: DetectorProducts, times: Times, rng: np.random.Generator
) -> tuple[Array, Array]:
    overlaps = network.overlaps[:, 0]
    totals, steps = sums.sum(overlaps, network.powers[:, 0], samples, sums.log_time_prior(times), rng)
    drawn = sums.setup.observation.start_time + (times.first + steps * times.step)
    return drawn, np.where(np.isfinite(totals), overlaps[np.arange(len(steps)), steps], np.nan)


def _draw_distances_and_phases(
    sums: Marginalisation, samples: Samples, overlaps: Array, powers: Array, rng: np.random.Generator
) -> tuple[Samples, Array]:
    """Those of the two that are marginalised, and the complex factor by which they change each waveform."""
    overlaps, powers = sums.at_one_mpc(overlaps[:, None], powers[:, None], samples)
    distances, turns = draw_distance_and_phase(
        overlaps[:, 0], powers[:, 0], sums.covers("phase"), sums.distances, rng
    )
    drawn = {}
    gains = np.exp(2j * turns)
    if sums.covers("distance"):
        drawn["luminosity_distance"] = distances
        gains *= samples["luminosity_distance"] / distances
    if sums.covers("phase"):
        drawn["phase"] = within_prior(samples["phase"] + turns, sums.setup.priors["phase"], rng)
    return drawn, gains


def within_prior(phases: Array, prior: Any, rng: np.random.Generator) -> Array:
    """Any of the copies of each phase, pi apart, that the `prior` holds. They give the same waveform."""
    copies = max(round((prior.maximum - prior.minimum) / np.pi), 1)
    return prior.minimum + (phases - prior.minimum) % np.pi + np.pi * rng.integers(copies, size=len(phases))
