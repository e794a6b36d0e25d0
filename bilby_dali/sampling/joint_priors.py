"""Draws and densities of bilby's joint priors on whole arrays, with no global random state.

bilby's own methods are written for one point. On arrays they give every row the same component of a Gaussian
mixture, and the same pixel of a sky map.
"""

from typing import Any

import numpy as np
from bilby.core.prior import MultivariateGaussianDist
from scipy.special import logsumexp

from ..core.arrays import Array

_SKY_MAP = "hpmap"  # bilby's name for a `HealPixMapPriorDist`, whose import would load LAL.
_FINEST_NSIDE = 2**26  # Pixels of 3 milliarcseconds stand for points.


def require_usable(joint: Any) -> None:
    """Refuse a joint prior that has no density on arrays."""
    if joint.distname == _SKY_MAP and joint.distance:
        raise NotImplementedError(
            "The dali sampler cannot use a sky map's distances as a prior. Pass distance=False to "
            "HealPixMapPriorDist, and give the distance a prior of its own."
        )


def rescale_joint(joint: Any, unit: Array) -> Array:
    """Map rows of the unit cube to the prior, ignoring its bounds. Both have shape (rows, names)."""
    if joint.distname == _SKY_MAP:
        return _rescale_sky_map(joint, unit)
    if not isinstance(joint, MultivariateGaussianDist) or joint.nmodes == 1:
        return np.reshape(joint.rescale(unit), unit.shape)
    unit = unit.copy()
    components, unit[:, 0] = _split(np.asarray(joint.weights), unit[:, 0])
    values = np.empty_like(unit)
    for component in np.unique(components):
        rows = components == component
        values[rows] = np.reshape(joint.rescale(unit[rows], mode=component), (rows.sum(), -1))
    return values


def log_joint_density(joint: Any, values: Array) -> Array:
    """The log density at `values`, shape (rows, names), which are known to be within the bounds."""
    if joint.distname == _SKY_MAP:
        ra, dec = values.T
        pixels = joint.hp.ang2pix(joint.nside, np.pi / 2 - dec, ra)
        return np.log(joint.prob[pixels] / joint.pixel_area * np.cos(dec))
    if not isinstance(joint, MultivariateGaussianDist):
        return np.array([joint.ln_prob(row) for row in values])
    # bilby's density leaves out the components' weights, which its draws follow.
    terms = [
        np.log(weight) + np.atleast_1d(normal.logpdf((values - mean) / sigmas)) - np.log(sigmas).sum()
        for weight, normal, mean, sigmas in zip(
            joint.weights, joint.mvn, joint.mus, joint.sigmas, strict=True
        )
    ]
    return logsumexp(terms, axis=0) - np.log(np.sum(joint.weights))


def _split(weights: Array, unit: Array) -> tuple[Array, Array]:
    """Choose among `weights` by uniform numbers, and make new uniform numbers of what is left of them."""
    edges = np.append(0.0, np.cumsum(weights, dtype=float))
    edges /= edges[-1]
    chosen = np.searchsorted(edges, np.minimum(unit, 1 - 1e-15), side="right") - 1
    within = (unit - edges[chosen]) / (edges[chosen + 1] - edges[chosen])
    return chosen, np.clip(within, 1e-15, 1 - 1e-15)


def _rescale_sky_map(joint: Any, unit: Array) -> Array:
    pixels = joint.hp.ring2nest(joint.nside, _split(joint.prob, unit[:, 0])[0])
    parts = (_FINEST_NSIDE // joint.nside) ** 2
    fine = pixels * parts + np.minimum((unit[:, 1] * parts).astype(np.int64), parts - 1)
    colatitude, ra = joint.hp.pix2ang(_FINEST_NSIDE, fine, nest=True)
    return np.column_stack([ra, np.pi / 2 - colatitude])
