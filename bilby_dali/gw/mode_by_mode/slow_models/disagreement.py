"""How far a quick model's tempering may be trusted to guide a slow one's."""

from collections.abc import Mapping

import numpy as np

from ....core.arrays import Array, Samples
from ..extrinsic.marginalisation import Effort
from ..sampler.proposals import Pilot, Proposals
from ..sampler.rounds import RESAMPLED, split_into_tasks
from ..sampler.weights import ImportanceWeights

# In tempered ln L. Weights that scatter by this much leave a tenth of a round effective, and the proposals
# can still move. With twice as much, a peak of the slow model that lay elsewhere was never reached.
_LARGEST_SCATTER = 1.5
_DRAWS = 3000  # Extrinsic samples, so many that their noise does not pass for a difference of the models.
_MARGIN = 10.0  # In ln L; it lets every harmonic have its say.


def highest_safe_beta(
    quick: ImportanceWeights,
    slow: ImportanceWeights,
    stages: Mapping[float, Pilot],
    trials: Samples,
    rng: np.random.Generator,
) -> float:
    """The inverse temperature of the last stage at which two models' marginal likelihoods nearly agree.

    Parameters
    ----------
    quick, slow : ImportanceWeights
    stages : dict
        The quick model's pilots under their inverse temperatures.
    trials : dict of ndarray
        A few dozen samples of its last stage.
    rng : numpy.random.Generator
    """
    last = max(stages)
    proposals = Proposals.fit(stages[last], quick.cube, quick.extrinsic_priors, rng)
    cube = quick.cube.from_parameters(trials)
    effort = Effort(_DRAWS, RESAMPLED, last, _MARGIN, -np.inf)
    values = [_log_marginals(importance, proposals, cube, effort, rng) for importance in (quick, slow)]
    is_known = np.isfinite(values).all(axis=0)
    scatter = np.std(values[0][is_known] - values[1][is_known]) / last if is_known.any() else np.inf
    return max((beta for beta in stages if beta * scatter < _LARGEST_SCATTER), default=min(stages))


def _log_marginals(
    importance: ImportanceWeights, proposals: Proposals, cube: Array, effort: Effort, rng: np.random.Generator
) -> Array:
    waveforms, fixed = importance.waveforms(cube)
    values = np.empty(len(cube))
    for rows, components in split_into_tasks(importance, proposals, cube, len(cube)):
        values[rows] = importance.marginalise(waveforms[rows], fixed[rows], components, effort, rng)[0]
    return values
