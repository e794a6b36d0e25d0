"""The search of the whole intrinsic prior for every region that could hold posterior mass."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array, Parameters
from ...core.processes import Processes, in_parts
from ...core.progress import progress
from ...core.user_pool import Parallelism
from ..detectors.network import Network
from ..detectors.observation import Observation
from ..parameters.binary import VARIABLES
from ..parameters.parameter_map import ParameterMap
from ..waveforms.training_set import Waveforms
from .bank import FINEST_SPACING, ChirpMassSlabs, place_templates, thin
from .matched_filter import MatchedFilter, Triggers
from .region_sampling import surround

FAINT_PEAK = 32.0  # An SNR of 8. Below this ln L, noise from all over the prior shares the posterior.
# How far below the peak, in ln L, a template still counts. A Gaussian in four dimensions has 0.02% of its
# mass beyond that.
_DEPTH = 11.0
# These bound the time to about half a minute, and to a few seconds.
MAX_TEMPLATES = 150_000
MAX_TEMPLATES_BESIDE_LOUD_POINT = 20_000
_LOUD = 72.0  # A signal-to-noise ratio of 12, which noise does not reach in any bank.
# A bank with this share of its cells empty still has a neighbour of nearly every one.
_MAX_UNSEEN = 0.25
# Between the 0.1 that a mismatch of 5% gives, and the 1 or more of a side lobe.
_MAX_MISFIT = 0.2
# The radius, in rad, and the draws of the bank about a loud point. The match there is below a half.
_LOCAL_RADIUS = 2.0
LOCAL_DRAWS = 4000
_BATCH = 1000  # Templates in memory at once.
_MAX_REFINED = 150  # Beyond this many cells, the templates cost more than the patches they save.
# A signal is at most half a cell away in each of about 1.4 directions that matter, and loses the square.
_CELL_LOSS = 0.35


@dataclass(frozen=True)
class Scan:
    """Templates and how well each fits the data.

    Attributes
    ----------
    mass_slabs : ChirpMassSlabs
    points : ndarray, shape (templates, free parameters)
    triggers : Triggers
    spacings : ndarray
        The distance from each template to its neighbours, in rad.
    is_complete : bool
        Whether a signal could not have slipped between the templates. A bank with holes counts only if its
        best template is loud and follows the signal across the whole band.
    """

    mass_slabs: ChirpMassSlabs
    points: Array
    triggers: Triggers
    spacings: Array
    is_complete: bool

    @property
    def ceilings(self) -> Array:
        """The most that the score can be anywhere in each template's cell."""
        return self.triggers.scores / (1 - _CELL_LOSS * self.spacings**2)


def floor_below(peak: float) -> float:
    """The least score of a point that could hold posterior mass."""
    return peak - _DEPTH if peak > FAINT_PEAK else -np.inf


def search(
    matched: MatchedFilter,
    start: Parameters | None,
    whole: bool,
    rng: np.random.Generator,
    npool: Parallelism = 1,
) -> tuple[Scan, bool]:
    """Find the templates that fit the data.

    Parameters
    ----------
    matched : MatchedFilter
    start : dict or None
        The user's point. Intrinsic parameters that it leaves out take their priors' medians.
    whole : bool
        Whether to scan the whole prior, or only `start`.
    rng : numpy.random.Generator
    npool : int or UserPool

    Returns
    -------
    scan : Scan
    start_was_wrong : bool
        Whether `start` is far from the signal.
    """
    waveforms = matched.waveforms
    row = None
    parameter_map = waveforms.parameter_map
    if start is not None:
        row = parameter_map.survey[:1].copy()
        for key in parameter_map.intrinsic_keys:
            index = parameter_map.prior.keys.index(key)
            row[0, index] = start.get(key, np.median(parameter_map.survey[:, index]))
    if not whole and row is not None:
        return scan_point(matched, row, rng), False
    scan = scan_prior(matched, row, rng, npool)
    scan = refine(scan, floor_below(scan.triggers.scores.max()), matched, rng)
    peak = scan.triggers.scores.max()
    if row is None or not set(parameter_map.intrinsic_keys) <= set(start or ()) or peak <= FAINT_PEAK:
        return scan, False
    return scan, bool(_score(matched, row)[1].scores[0] < peak / 2)


def scan_prior(
    matched: MatchedFilter, start: Array | None, rng: np.random.Generator, npool: Parallelism = 1
) -> Scan:
    """Score a bank over the whole prior.

    Parameters
    ----------
    matched : MatchedFilter
    start : ndarray, shape (1, free parameters), or None
        The user's point, which is scored too.
    rng : numpy.random.Generator
    npool : int or UserPool
    """
    waveforms = matched.waveforms
    limit = MAX_TEMPLATES
    if start is not None and _score(matched, start)[1].scores[0] > _LOUD:
        limit = MAX_TEMPLATES_BESIDE_LOUD_POINT
    scan = _scan_bank(matched, start, limit, rng, npool)
    if scan.is_complete or start is None or scan.triggers.scores.max() <= _LOUD:
        return scan
    # Loudness alone does not excuse a bank with holes: a louder signal's side lobe is loud too.
    scan = _fill_in(scan, matched, rng)
    best = np.argmax(scan.triggers.scores)
    template = waveforms.training_set(scan.points[best : best + 1])
    if matched.misfit(template, scan.triggers.times[best]) < _MAX_MISFIT:
        return replace(scan, is_complete=True)
    return _scan_bank(matched, template.points, MAX_TEMPLATES, rng, npool) if limit < MAX_TEMPLATES else scan


def _scan_bank(
    matched: MatchedFilter, start: Array | None, limit: int, rng: np.random.Generator, npool: Parallelism
) -> Scan:
    bank = place_templates(matched.waveforms, rng, limit)
    points, triggers = _score(
        matched, bank.points if start is None else np.concatenate([start, bank.points]), npool
    )
    spacings = np.full(len(points), bank.spacing)
    return Scan(bank.mass_slabs, points, triggers, spacings, bank.unseen < _MAX_UNSEEN)


def _fill_in(scan: Scan, matched: MatchedFilter, rng: np.random.Generator) -> Scan:
    """Add a bank without holes about the best template, and about its twin with the bodies swapped."""
    waveforms = matched.waveforms
    best = scan.points[[np.argmax(scan.triggers.scores)]]
    anchors = np.concatenate([best, waveforms.parameter_map.swapped(best)])
    cloud = surround(anchors, _LOCAL_RADIUS, LOCAL_DRAWS, scan.mass_slabs, waveforms, rng)
    return _extended(scan, np.concatenate([anchors, thin(cloud, scan.mass_slabs, waveforms)]), matched)


def _extended(scan: Scan, points: Array, matched: MatchedFilter) -> Scan:
    """The scan with more templates, which lie on the finest lattice."""
    points, triggers = _score(matched, points)
    return replace(
        scan,
        points=np.concatenate([scan.points, points]),
        triggers=Triggers.join([scan.triggers, triggers]),
        spacings=np.append(scan.spacings, [FINEST_SPACING] * len(points)),
    )


def refine(scan: Scan, floor: float, matched: MatchedFilter, rng: np.random.Generator) -> Scan:
    """Split the coarse cells in which ln L could exceed `floor`. A template costs far less than a patch."""
    coarse = (scan.ceilings > floor) & (scan.spacings > FINEST_SPACING)
    if not 0 < coarse.sum() <= _MAX_REFINED:
        return scan
    spacing = float(scan.spacings.max())
    waveforms = matched.waveforms
    count = 2000 + int(100 * coarse.sum() * spacing**2)
    cloud = surround(scan.points[coarse], 0.9 * spacing, count, scan.mass_slabs, waveforms, rng)
    scan = replace(scan, spacings=np.where(coarse, FINEST_SPACING, scan.spacings))
    return _extended(scan, thin(cloud, scan.mass_slabs, waveforms), matched)


def scan_point(matched: MatchedFilter, start: Array, rng: np.random.Generator) -> Scan:
    """A scan that holds only `start` (one row), for when the peak is known."""
    waveforms = matched.waveforms
    mass_slabs = ChirpMassSlabs.fit(waveforms.parameter_map.prior.draw(2000, rng), waveforms)
    points, triggers = _score(matched, start)
    return Scan(
        mass_slabs, points, triggers, np.clip(8 / np.linalg.norm(triggers.snrs, axis=1), 0.02, 0.6), True
    )


def _score_batch(matched: MatchedFilter, points: Array) -> tuple[Array, Triggers]:
    training_set, triggers = matched.filter_points(points)
    return training_set.points, triggers  # The waveforms are not worth sending back from a worker.


def _score(matched: MatchedFilter, points: Array, npool: Parallelism = 1) -> tuple[Array, Triggers]:
    points = points[np.argsort(matched.waveforms.features(points)[:, VARIABLES])]
    tasks = [(batch,) for batch in in_parts(points, _BATCH)]
    with Processes(matched, npool) as workers:
        parts = list(progress(workers.map(_score_batch, tasks), "Scanning the prior", len(tasks)))
    kept, triggers = zip(*parts, strict=True)
    if not any(map(len, kept)):
        raise ValueError("The waveform fails, or is silent in the band, at fiducial_parameters.")
    return np.concatenate(kept), Triggers.join(triggers)


def find_peak(
    interferometers: Any, waveform_generator: Any, priors: Any, seed: int = 0
) -> tuple[dict[str, float], float]:
    """Search the priors coarsely for the template that best fits the data.

    Parameters
    ----------
    interferometers : bilby.gw.detector.InterferometerList
    waveform_generator : bilby.gw.WaveformGenerator
    priors : bilby.core.prior.PriorDict
        Complete, with ra, dec and geocent_time.
    seed : int

    Returns
    -------
    parameters : dict
        The template's free intrinsic parameters, and as geocent_time its arrival in the loudest detector.
    snr : float
        Its network matched-filter signal-to-noise ratio.
    """
    templates, snrs = filter_bank(interferometers, waveform_generator, priors, seed)
    best = np.argmax(snrs)
    return {key: float(values[best]) for key, values in templates.items()}, float(snrs[best])


def filter_bank(
    interferometers: Any, waveform_generator: Any, priors: Any, seed: int = 0
) -> tuple[dict[str, Array], Array]:
    """What `find_peak` gives for the best template, for every template of its bank."""
    parameter_map = ParameterMap(waveform_generator, priors)
    waveforms = Waveforms(
        Observation.from_interferometers(interferometers), waveform_generator, parameter_map
    )
    matched = MatchedFilter(waveforms, Network.of(interferometers, parameter_map.reference_time))
    scan = scan_prior(matched, None, np.random.default_rng(seed))
    samples = parameter_map.prior.as_samples(scan.points)
    snrs = scan.triggers.snrs
    arrivals = scan.triggers.times[np.arange(len(snrs)), np.argmax(snrs, axis=1)]
    templates = {key: samples[key] for key in parameter_map.intrinsic_keys}
    templates["geocent_time"] = parameter_map.reference_time + arrivals
    return templates, np.linalg.norm(snrs, axis=1)
