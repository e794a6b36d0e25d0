"""Which points the importance sampler can draw and weight, as its own code shows."""

import numpy as np

from ....core.arrays import Array, Samples
from ....sampling.reach import came_back
from ...parameters.parameter_map import TIME
from ..extrinsic.marginalisation import Effort
from ..extrinsic.proposal import ExtrinsicProposal
from .weights import ImportanceWeights

# The extrinsic samples to draw and to keep. A point is tried again with more only if none had weight, as
# can happen by chance under narrow priors.
_EFFORTS = ((12, 2), (600, 40), (30_000, 400))
_DELAYS = np.linspace(-0.024, 0.024, 7)  # s; they span the arrival times on Earth of one geocentric time
_PRIOR_SHARE = 0.5  # These draws suit a peaked prior, and the rest a narrow one on time.
_BETA = 1e-3  # So low that the data hardly narrow the draws.


def can_draw(importance: ImportanceWeights, samples: Samples) -> Array:
    """Whether the sampler ever draws each of the complete `samples`, and keeps it for weighting."""
    cube = importance.cube.from_parameters(samples)
    is_drawn = came_back(samples, importance.cube.to_parameters(cube)[0]) & importance.is_allowed(cube)
    return is_drawn & importance.extrinsic_priors.can_draw(samples)


def has_weight(
    importance: ImportanceWeights, samples: Samples, times: Array, rng: np.random.Generator
) -> Array:
    """Whether the intrinsic parameters of each sample get any weight. Each costs a waveform.

    `times` are near which to look for each, in s from the reference time.
    """
    cube = importance.cube.from_parameters(samples)
    waveforms, fixed = importance.waveforms(cube)
    space = importance.extrinsic_priors.space
    proposal = ExtrinsicProposal.broad(space, _DELAYS, importance.cube.size)
    arrivals = times + waveforms.shifts[:, 0]
    is_weighted = np.zeros(len(cube), dtype=bool)
    for draws, resampled in _EFFORTS:
        rows = np.flatnonzero(~is_weighted)
        if not len(rows):
            break
        components = proposal.given(np.zeros_like(cube[rows]), _PRIOR_SHARE)
        components.centres[..., space.drawn == TIME] += arrivals[rows, None, None]
        effort = Effort(draws, resampled, _BETA, margin=10.0, floor=-np.inf)
        seed = int(rng.integers(2**63))
        known = (waveforms[rows], fixed[rows])
        weighted = importance.weigh(cube[rows], np.zeros(len(rows)), components, effort, False, seed, known)
        found = {point.tobytes() for point in weighted.cube[np.isfinite(weighted.totals)]}
        is_weighted[rows] = [point.tobytes() in found for point in cube[rows]]
    return is_weighted
