"""Each of bilby's prior classes, fitted to the range of any parameter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from bilby.core import prior as core
from bilby.gw import prior as gw

DISTANCES = ("luminosity_distance", "redshift", "comoving_distance")


@dataclass(frozen=True)
class Span:
    """Where a parameter's prior should lie. Unless `is_open`, the waveform may fail beyond it."""

    key: str
    low: float
    high: float
    is_open: bool = False

    @property
    def width(self):
        return self.high - self.low

    def at(self, share):
        return self.low + share * self.width


def _table(span, rng):
    return np.linspace(span.low, span.high, 9), rng.uniform(0.1, 1, 9)


def _from_file(span, rng, folder):
    path = folder / f"{span.key}.txt"
    np.savetxt(path, np.transpose(_table(span, rng)))
    return core.FromFile(str(path), span.low, span.high)


def classes_for(span, rng, folder):
    """For each class that can describe the parameter, a function that makes such a prior."""
    ends = dict(minimum=span.low, maximum=span.high)
    centre = span.at(rng.uniform(0.1, 0.9))
    scale = span.width * rng.uniform(0.05, 0.3)
    makers = dict(
        Uniform=lambda: core.Uniform(span.at(rng.uniform(0, 0.4)), span.at(rng.uniform(0.6, 1))),
        TruncatedGaussian=partial(core.TruncatedGaussian, centre, scale, **ends),
        Beta=partial(core.Beta, *rng.uniform(0.8, 4, 2), **ends),
        Triangular=partial(core.Triangular, centre, **ends),
        Interped=partial(core.Interped, *_table(span, rng)),
        FromFile=partial(_from_file, span, rng, folder),
        Gaussian=partial(core.Gaussian, centre, scale),
        Logistic=partial(core.Logistic, centre, scale / 2),
        StudentT=partial(core.StudentT, rng.uniform(3, 8), centre, scale / 2),
        Cauchy=partial(core.Cauchy, centre, scale / 5),
    )
    if 0 <= span.low < span.width * 3:  # These classes start at zero, and cannot be moved.
        least = max(span.low, span.high / 100)
        makers |= dict(
            PowerLaw=partial(core.PowerLaw, rng.uniform(-2, 3), least, span.high),
            LogUniform=partial(core.LogUniform, least, span.high),
            LogNormal=partial(core.LogNormal, np.log(centre), min(scale / centre, 0.5)),
            Gamma=partial(core.Gamma, 1 + (centre / scale) ** 2, scale**2 / centre),
            HalfGaussian=partial(core.HalfGaussian, span.high / 2),
            Exponential=partial(core.Exponential, span.high / 3),
            FermiDirac=partial(core.FermiDirac, scale / 2, mu=span.at(0.7)),
        )
        if 1 < span.high < 100:
            makers["ChiSquared"] = partial(core.ChiSquared, max(round(centre), 2))
    if span.low >= 0 and span.high <= np.pi:
        makers["Sine"] = partial(core.Sine, **ends)
    if span.low >= -np.pi / 2 and span.high <= np.pi / 2:
        makers["Cosine"] = partial(core.Cosine, **ends)
    if span.low == -span.high:
        makers["SymmetricLogUniform"] = partial(core.SymmetricLogUniform, span.high / 20, span.high)
    if span.key in ("chi_1", "chi_2"):
        makers["AlignedSpin"] = partial(gw.AlignedSpin, core.Uniform(0, span.high), num_interp=500)
    if span.key in DISTANCES:
        makers["UniformComovingVolume"] = partial(gw.UniformComovingVolume, name=span.key, **ends)
        makers["UniformSourceFrame"] = partial(gw.UniformSourceFrame, name=span.key, **ends)
    if span.key == "chirp_mass":
        makers["UniformInComponentsChirpMass"] = partial(gw.UniformInComponentsChirpMass, **ends)
    if span.key == "mass_ratio":
        makers["UniformInComponentsMassRatio"] = partial(gw.UniformInComponentsMassRatio, **ends)
    return makers


def with_point_masses(span, rng):
    """A prior that gives single values a share of its mass. The dali sampler refuses these."""
    if rng.random() < 0.5:
        return core.DiscreteValues([span.at(0.3), span.at(0.6)])
    return core.SlabSpikePrior(core.Uniform(span.low, span.high), span.at(0.5), 0.3)


def condition_on(key, function):
    """`function` of one parameter, as the condition of a bilby prior."""

    def condition(reference_params, **given):
        return function(given[key])

    return condition


def conditional(kind, parent, function, **reference):
    """A conditional prior of this `kind`, whose arguments are a `function` of the `parent` parameter."""
    prior = kind(condition_func=condition_on(parent, function), **reference)
    prior._required_variables = [parent]  # bilby reads them from a signature, which here names none.
    return prior


def conditional_prior(span, parent, rng):
    """A prior over `span` that moves with the parameter of the `parent` span."""

    def share(value):
        return np.clip((value - parent.low) / parent.width, 0, 1)

    ends = dict(minimum=span.low, maximum=span.high)
    scale = span.width / 6
    choices = [
        (core.ConditionalUniform, lambda x: dict(maximum=span.at(0.4 + 0.6 * share(x))), ends),
        (
            core.ConditionalTruncatedGaussian,
            lambda x: dict(mu=span.at(0.2 + 0.6 * share(x))),
            dict(mu=span.at(0.5), sigma=scale, **ends),
        ),
    ]
    if span.is_open:
        shifted = dict(mu=span.at(0.5), sigma=scale)
        choices.append((core.ConditionalGaussian, lambda x: dict(mu=span.at(0.2 + 0.6 * share(x))), shifted))
    kind, function, reference = choices[rng.integers(len(choices))]
    return conditional(kind, parent.key, function, **reference)


def joint_priors(spans, rng):
    """A correlated Gaussian over the `spans`, or a mixture of two with unequal weights."""
    count = int(rng.integers(1, 3))
    correlations = rng.uniform(-0.7, 0.7, count)
    dist = core.MultivariateGaussianDist(
        names=[span.key for span in spans],
        nmodes=count,
        mus=[[span.at(rng.uniform(0.25, 0.75)) for span in spans] for _ in range(count)],
        sigmas=[[span.width * rng.uniform(0.1, 0.25) for span in spans] for _ in range(count)],
        corrcoefs=[np.array([[1, value], [value, 1]]) for value in correlations],
        weights=[1.0, 3.0][:count],
        bounds=[(span.low, span.high) for span in spans],
    )
    return {span.key: core.MultivariateGaussian(dist, span.key) for span in spans}


def sky_map_priors(rng, folder):
    """A HEALPix map of a broad patch of sky, as the prior of ra and dec."""
    import healpy

    directions = np.transpose(healpy.pix2vec(32, np.arange(healpy.nside2npix(32))))
    centre = healpy.ang2vec(rng.uniform(1, 2), rng.uniform(2, 4))
    path = folder / "sky_map.fits"
    healpy.write_map(path, np.exp(6 * directions @ centre), dtype=float, overwrite=True)
    dist = gw.HealPixMapPriorDist(str(path))
    return {key: gw.HealPixPrior(dist, key) for key in ("ra", "dec")}
