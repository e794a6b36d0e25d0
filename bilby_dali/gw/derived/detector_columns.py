"""Each detector's SNRs and ln L, and the marginalised parameters, from the cheapest accurate source."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from bilby.core.utils import logger

from ...core.arrays import Array, Parameters, Samples
from ...core.processes import Processes
from ...core.progress import progress
from ...core.user_pool import Parallelism
from ..inner_products.marginalisation import Marginalisation
from ..inner_products.protocol import DetectorProducts, ProductSource, as_rows, take
from .draws import PARAMETERS, completed, with_products

SNR_TOLERANCE = 0.01
_RMS_SHARE = 0.5  # Of the tolerance, the most that the anchors' errors may have as their root mean square.
_WORST_TO_TYPICAL = 6.0  # The polynomial's largest error in a few hundred samples, over that mean.
_LOG_LIKELIHOOD_TOLERANCE = 15.0  # In units of the SNR's: half the error in ln L at which the check fails.
_LOG_LIKELIHOOD_ANCHORS = 2  # These look for a wrong convention, not for a rare error.
_TRIAL = 20  # Samples after which a source is dropped, if it has failed for half of them.


class Candidate(NamedTuple):
    """A source, the number of samples at which it is held to bilby, and the error allowed in any SNR."""

    source: ProductSource
    anchors: int
    tolerance: float = SNR_TOLERANCE


@dataclass(frozen=True)
class DetectorColumns:
    """Finds bilby's columns that need a waveform, and holds whatever gives them to bilby's own values.

    Attributes
    ----------
    sums : Marginalisation
    bilbys_snrs : callable
        bilby's SNR columns at one whole sample.
    bilbys_log_likelihoods : callable
        Its columns of each detector's ln L, at one sample as the sampler gave it.
    """

    sums: Marginalisation
    bilbys_snrs: Callable[[Parameters], Parameters]
    bilbys_log_likelihoods: Callable[[Parameters], Parameters]

    def from_sampler(self, samples: Samples, known: Samples, anchors: int) -> Samples | None:
        """The columns from a sampler's `Posterior.columns`, if those suffice and are accurate."""
        names = _detector_names(self.sums)
        products = [f"{name}_{kind}" for name in names for kind in ("d_inner_h", "h_inner_h")]
        if not {*products, *_drawn_keys(self.sums)} <= known.keys():
            return None
        known = dict(known)
        for name in names:
            if f"{name}_log_likelihood" in known:
                continue
            if self.sums.covers("time") or self.sums.covers("calibration"):
                return None
            known[f"{name}_log_likelihood"] = self.sums.from_products(
                known[f"{name}_d_inner_h"], known[f"{name}_h_inner_h"], samples | known
            )
        columns = _in_bilbys_terms(self.sums, known)
        is_whole = all(np.isfinite(known[key]).all() for key in products)
        return columns if is_whole and self._agree(samples, columns, anchors, SNR_TOLERANCE) else None

    def from_sources(
        self,
        samples: Samples,
        known: Samples,
        quick: Iterable[Candidate],
        last_resort: Candidate,
        order: Array,
        seed: int,
        npool: Parallelism,
    ) -> Samples | None:
        """The columns, or None if no source gives them all.

        Parameters
        ----------
        samples : dict of ndarray
            In random order, with the fixed parameters.
        known : dict of ndarray
            The sampler's `Posterior.columns`. They may spare the first source its marginalisations.
        quick : iterable of Candidate
            The cheapest first. Each is given the samples that those before it could not do.
        last_resort : Candidate
        order : ndarray
            A key for each sample that is equal where they can share a waveform.
        seed : int
        npool : int or UserPool
            The result does not depend on it.
        """
        columns: Samples = {}
        left = np.arange(len(order))
        seeds = np.random.SeedSequence(seed)
        quick = iter(quick)
        needed = [*_drawn_keys(self.sums), *(f"{name}_log_likelihood" for name in _detector_names(self.sums))]
        known = {key: known[key] for key in needed} if known.keys() >= set(needed) else {}
        while len(left):
            # For a few samples, making and testing another source would cost more than it saves.
            candidate = next(quick, last_resort) if len(left) > _TRIAL else last_resort
            for rows, part in self._try(candidate, take(samples, left), known, order[left], seeds, npool):
                for key, values in part.items():
                    columns.setdefault(key, np.full(len(order), np.nan, values.dtype))[left[rows]] = values
            left = np.flatnonzero(~self._is_done(columns)) if columns else left
            if len(left) and candidate is last_resort and not known:
                return None
            known = {}
        return columns

    def _try(
        self,
        candidate: Candidate,
        samples: Samples,
        known: Samples,
        order: Array,
        seeds: np.random.SeedSequence,
        npool: Parallelism,
    ) -> list[tuple[Array, Samples]]:
        """Rows of the `samples` and their columns, in parts. There are none if the source fails its trial."""
        source = candidate.source
        owner = (self.sums, source)
        trial = np.arange(min(_TRIAL, source.rows_at_once, len(order)))
        first = _completed(owner, take(samples, trial), take(known, trial), seeds.spawn(1)[0])
        done = np.flatnonzero(self._is_done(first))
        if len(done) <= len(trial) / 2:
            return []
        if not self._agree(take(samples, done), take(first, done), candidate.anchors, candidate.tolerance):
            return []
        logger.info(f"Derived parameters of {len(order)} samples come from {source.description}.")
        rest = len(trial) + np.argsort(order[len(trial) :], kind="stable")
        parts = [rest[i : i + source.rows_at_once] for i in range(0, len(rest), source.rows_at_once)]
        tasks = [(take(samples, rows), take(known, rows), seeds.spawn(1)[0]) for rows in parts]
        with Processes(owner, npool) as workers:
            found = progress(workers.map(_completed, tasks), "Derived parameters", len(tasks))
            return list(zip([trial, *parts], itertools.chain([first], found), strict=True))

    def _is_done(self, columns: Samples) -> Array:
        return ~np.isnan(columns[f"{_detector_names(self.sums)[0]}_optimal_snr"])

    def _agree(self, samples: Samples, columns: Samples, anchors: int, tolerance: float) -> bool:
        """Whether the first few rows of `columns` are bilby's. It stops as soon as the answer is no."""
        errors = []
        anchors = min(anchors, len(samples["psi"]))
        pairs = zip(*(as_rows(take(table, slice(anchors))) for table in (samples, columns)), strict=True)
        for index, (sample, ours) in enumerate(pairs):
            if index < _LOG_LIKELIHOOD_ANCHORS:
                error = _largest_error(ours, self.bilbys_log_likelihoods(sample))
                if not error < _LOG_LIKELIHOOD_TOLERANCE * tolerance:
                    return False
            whole = sample | {key: ours[key] for key in _drawn_keys(self.sums)}
            errors.append(_largest_error(ours, self.bilbys_snrs(whole)))
            if not np.sqrt(np.sum(np.square(errors)) / anchors) < _RMS_SHARE * tolerance:
                return False
        typical = float(np.sqrt(np.mean(np.square(errors))))
        if tolerance > SNR_TOLERANCE and _WORST_TO_TYPICAL * typical >= SNR_TOLERANCE:
            logger.warning(
                f"To spare a slow model a call for each sample, the SNRs are approximate: they err by about "
                f"{typical:.1g}, and a few by {_WORST_TO_TYPICAL * typical:.1g} or more. "
                "bilby.gw.conversion.compute_snrs(posterior, likelihood) gives exact ones."
            )
        return True


def _largest_error(ours: Parameters, theirs: Parameters) -> float:
    # A detector that sees nothing has no matched-filter SNR, in bilby either.
    errors = [abs(ours[key] - value) for key, value in theirs.items() if not np.isnan(value)]
    return float(np.max(errors, initial=0.0))


def _detector_names(sums: Marginalisation) -> list[str]:
    return [ifo.name for ifo in sums.setup.observation.interferometers]


def _drawn_keys(sums: Marginalisation) -> list[str]:
    return [key for name, key in PARAMETERS.items() if sums.covers(name)]


def _in_bilbys_terms(sums: Marginalisation, known: Samples) -> Samples:
    columns = {key: known[key] for key in _drawn_keys(sums)}
    for name in _detector_names(sums):
        products = DetectorProducts(known[f"{name}_d_inner_h"][:, None], known[f"{name}_h_inner_h"][:, None])
        columns[f"{name}_log_likelihood"] = known[f"{name}_log_likelihood"]
        columns[f"{name}_matched_filter_snr"], columns[f"{name}_optimal_snr"] = products.snrs
    return columns


def _completed(
    owner: tuple[Marginalisation, ProductSource],
    samples: Samples,
    known: Samples,
    seed: np.random.SeedSequence,
) -> Samples:
    sums, source = owner
    if known:
        return _in_bilbys_terms(sums, with_products(sums, source, samples, known))
    return _in_bilbys_terms(sums, completed(sums, source, samples, np.random.default_rng(seed)))
