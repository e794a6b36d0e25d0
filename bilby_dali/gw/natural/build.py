"""Builds the natural form: scan the prior, and hand what the scan finds to the `Builder`."""

import time
from contextlib import closing
from dataclasses import replace

import numpy as np

from ...core.arrays import Parameters
from ...core.processes import Processes
from ...core.progress import progress
from ..form import Built
from ..search.matched_filter import MatchedFilter
from ..search.scan import FAINT_PEAK, Scan, floor_below, search
from ..setup import Setup
from ..waveforms.expected_time import announce_cost
from ..waveforms.kept_calls import KeptCalls
from ..waveforms.pooled_model import PooledModel
from ..waveforms.protocol import SLOW
from ..waveforms.selection import has_free_time_and_phase, quick_waveforms, time_domain_model
from ..waveforms.training_set import Waveforms
from .builder import Builder
from .expansion import NaturalExpansion
from .form import NaturalForm

# The worst of so many templates may add this error between the nodes, or 4% to the squared error.
_THINNING_TRIALS = 12
_THINNING_ERROR = 0.03
# A weak or light signal takes many patches. From this many, importance sampling makes fewer calls. That
# matters for a model of this cost, whose calls then take over five minutes.
MOST_SLOW_PATCHES = 12
_COSTLY = 50.0
_CALLS_PER_PATCH = 300  # About what a patch with higher modes is fitted to.


def build_natural(
    setup: Setup, order: int, rng: np.random.Generator, start: Parameters | None, whole: bool
) -> Built | None:
    """Build the natural form. None if sampling a slow model would take fewer calls than training it.

    Parameters
    ----------
    setup : Setup
    order : int
        Of the series.
    rng : numpy.random.Generator
    start : dict or None
        A point near the peak.
    whole : bool
        Whether to scan the whole prior, or to grow outward from `start`.
    """
    began = time.process_time()
    own = Waveforms(setup.observation, setup.generator, setup.parameter_map, time_domain_model(setup))
    setup.require_sound_marginalisation(len(own.modes))
    is_slow = own.model.cost >= SLOW
    waveforms = quick_waveforms(setup, has_higher_modes=len(own.modes) > 1) if is_slow else own
    scan, start_was_wrong = search(MatchedFilter(waveforms, setup.network), start, whole, rng, setup.npool)
    searched = time.process_time()
    matched = MatchedFilter(_thinned(waveforms, scan), setup.network)
    with Processes(matched, setup.npool) as workers:
        builder = Builder(matched, setup, scan, order, rng, workers)
        if is_slow:
            expansion = _trained_on_slow_model(builder, own)
        else:
            expansion = builder.finish(builder.settle(*builder.first_region(), builder.covers_whole_prior))
    if expansion is None:
        return None
    best = dict(zip(expansion.keys, expansion.pilot_samples[0].tolist(), strict=True))
    return Built(NaturalForm(expansion, setup), best, searched - began, start_was_wrong)


def _trained_on_slow_model(builder: Builder, own: Waveforms) -> NaturalExpansion | None:
    """Train a slow model's `own` patches on the region that the builder's quick model finds.

    They then grow as any others do, if the slow model's posterior presses on their edge.
    """
    setup = builder.setup
    prior = setup.parameter_map.prior
    points, known = builder.first_region()
    best = builder.best.points
    patches = 1
    is_settled = True
    is_final = builder.covers_whole_prior
    if has_free_time_and_phase(setup.parameter_map):
        quick = builder.settle(points, known, is_final)
        points = quick.points
        known = quick.known
        best = prior.as_points(quick.pilot_samples)
        patches = len(quick.covered.fits)
        is_settled = quick.is_settled
        is_final = True
    if patches > MOST_SLOW_PATCHES and own.model.cost >= _COSTLY:
        return None
    calls = _CALLS_PER_PATCH * (patches + 1)
    point = dict(zip(prior.keys, best[0].tolist(), strict=True))
    announce_cost(setup, point, calls, "Training the polynomial", setup.npool)
    workers = Processes(own.model, setup.npool, start_at_once=True)
    title = "Training the polynomial (calls of the model)"
    with workers, closing(KeptCalls()) as kept, progress(None, title, calls) as bar:
        own.model = PooledModel(own.model, workers, bar, kept)
        builder.change_model(MatchedFilter(own, setup.network), best)
        setup.resumable_files.extend([kept.path] if kept.path else [])
        outcome = builder.settle(np.concatenate([points, known.points]), builder.best, is_final)
        return builder.finish(replace(outcome, is_settled=outcome.is_settled and is_settled))


def _thinned(waveforms: Waveforms, scan: Scan) -> Waveforms:
    """The waveforms on as few nodes as the templates near the peak need, which shortens every fit."""
    ranked = np.argsort(-scan.ceilings)
    peak = float(scan.triggers.scores.max())
    near = ranked[: max(int(np.sum(scan.ceilings > floor_below(peak))), _THINNING_TRIALS)]
    trials = near[np.unique(np.linspace(0, len(near) - 1, _THINNING_TRIALS).astype(int))]
    return waveforms.thinned(scan.points[trials], _THINNING_ERROR / np.sqrt(2 * max(peak, FAINT_PEAK)))
