"""The all-parameter form as the `dali` sampler and the correction see it."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from bilby.core.utils import logger

from ...checking.coverage import describe_place, gap_in
from ...checking.reasons import Reason
from ...checking.thresholds import MISSED_PEAK_DEPTH, MISSED_PEAK_QUORUM, SERIES_SHORTFALL
from ...core.arrays import Array, Parameters, Samples
from ...core.circle import wrap
from ...sampling.posterior import Posterior
from ...sampling.priors import VectorPrior
from ...sampling.problem import PILOT_SIZE, Problem
from ..parameters.bodies import exchanged_samples
from ..parameters.names import PERIODS
from .expansion import TaylorExpansion

#: Draws rough samples of the whole posterior, by other means than the series.
PilotRun: TypeAlias = Callable[[np.random.Generator], Samples]

_MIRRORED = 24  # Exact calls for each candidate peak. Five of them are then a quorum.
_SAME = 1e-3  # In ln L: far above rounding, and far below what any odd harmonic that matters would add.
_OPPOSITE_PHASE = "the opposite phase"
_OTHER_POLARISATION = "the other polarisation angle"


class TaylorProblem(Problem):
    """A likelihood in the all-parameter form, sampled in the priors' own parameters.

    Attributes
    ----------
    restores_copies : bool
        Whether the caller applies `with_copies`, so that exact copies in phase and polarisation are no fault.
    """

    restores_copies = False

    def __init__(
        self,
        likelihood: Any,
        prior: VectorPrior,
        expansion: TaylorExpansion,
        over_phase: bool,
        pilot_run: PilotRun | None = None,
    ) -> None:
        super().__init__(likelihood, prior)
        self._expansion = expansion
        self._over_phase = over_phase
        self._pilot_run = pilot_run
        self._copies: set[str] = set()
        self._has_mirror = False

    def pilot_samples(self, rng: np.random.Generator) -> Parameters:
        """Draws from about the Fisher matrix."""
        return self._expansion.draw_guide(PILOT_SIZE, rng)

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """Whether the exact likelihood has mirror images of the peak where the polynomial has none."""
        points = points[:_MIRRORED]
        calls = 0
        here = self.approximate(points)
        for name, images in self._images(points):
            allowed = self.prior.allows(images)
            if allowed.sum() < len(points) / 2:
                continue
            exact = self.exact(images[allowed])
            calls += len(exact)
            if self.restores_copies and name in (_OPPOSITE_PHASE, _OTHER_POLARISATION) and allowed.all():
                calls += len(points)
                priors = self.prior.log_density(images), self.prior.log_density(points)
                if np.allclose(exact + priors[0], self.exact(points) + priors[1], rtol=0, atol=_SAME):
                    self._copies.add(name)
                    continue
            missed = exact - self.approximate(images[allowed]) > SERIES_SHORTFALL
            if np.mean(missed & (exact > here[allowed] - MISSED_PEAK_DEPTH)) > MISSED_PEAK_QUORUM:
                self._has_mirror = True
                return [Reason.MISSED_MODE(where=name)], calls
        return [], calls

    def missed_modes(self, posterior: Posterior, rng: np.random.Generator) -> tuple[list[str], int]:
        """Whether a pilot run finds posterior mass away from the samples, which exact values confirm."""
        if self._pilot_run is None or self._has_mirror:
            return [], 0
        try:
            found = self._pilot_run(rng)
        except (NotImplementedError, ValueError) as error:
            logger.warning(f"Only mirror images of the mode were tried, since no search can be made: {error}")
            return [], 0
        keys = self.prior.keys
        points = posterior.points
        count = len(next(iter(found.values())))
        # The pilot run knows no more of what it lacks, such as calibration, than the samples do.
        rows = self.prior.as_points(
            self.prior.as_samples(points[rng.integers(len(points), size=count)]) | found
        )
        pilot = Posterior(rows, np.zeros(count), np.nan, np.nan, count)
        _, gap, is_lost = gap_in(points, posterior.effective_size, pilot, keys)
        if not is_lost:
            return [], 0
        exact = self.exact(rows[gap[:_MIRRORED]])
        if np.mean(exact > np.median(posterior.log_likelihood) - MISSED_PEAK_DEPTH) <= MISSED_PEAK_QUORUM:
            return [], len(exact)
        return [Reason.MISSED_MODE(where=describe_place(rows[gap], points, keys))], len(exact)

    def with_copies(self, points: Array, rng: np.random.Generator) -> Array:
        """The points, shared out among the exact copies of their peak that `failure_reasons` met."""
        for name in sorted(self._copies):
            images = dict(self._images(points))[name]
            moved = (rng.random(len(points)) < 0.5) & self.prior.allows(images)
            points = np.where(moved[:, None], images, points)
        return points

    def _images(self, points: Array) -> Iterator[tuple[str, Array]]:
        """The samples under each symmetry of a binary's signal that the free parameters allow."""
        given = self.prior.as_samples(points)

        def turned(**shifts: float) -> Samples:
            starts = {key: self.prior.bounds(key)[0] for key in shifts}
            return {
                key: wrap(given[key] + shifts[key], start, PERIODS[key])
                for key, start in starts.items()
                if np.isfinite(start)
            }

        changes: list[tuple[str, Samples]] = []
        if "phase" in given:
            changes.append((_OPPOSITE_PHASE, turned(phase=np.pi)))
        if "psi" in given and (self._over_phase or "phase" in given):
            phase = {} if self._over_phase else {"phase": np.pi / 2}
            changes.append((_OTHER_POLARISATION, turned(psi=np.pi / 2, **phase)))
        for key, mirror in (("theta_jn", np.pi), ("cos_theta_jn", 0.0)):
            if key in given:
                changes.append(("the opposite inclination", {key: mirror - given[key]}))
        least_phi_12 = self.prior.bounds("phi_12")[0] if "phi_12" in given else None
        if exchanged := exchanged_samples(given, least_phi_12):
            changes.append(("the exchanged masses", exchanged))
        for name, changed in changes:
            yield name, self.prior.as_points(given | changed)
