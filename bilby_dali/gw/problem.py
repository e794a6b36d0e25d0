"""A gravitational-wave likelihood as the `dali` sampler and the correction see it.

Marginalising saves our sampler nothing, so it samples every parameter and then drops the marginalised ones.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.circle import wrap
from ..sampling.priors import VectorPrior
from ..sampling.problem import Problem
from ..sampling.target import ProductTarget, Target
from .identity import describe_priors, digest
from .names import is_calibration
from .natural.form import NaturalForm
from .natural.precession import Aligner
from .observation import Observation

_MIRRORED = 24
_GUIDE_SIZE = 2000


class _TransientProblem(Problem):
    """`priors` are those that are sampled, with any marginalised parameter fixed."""

    def __init__(self, likelihood: Any, priors: Any) -> None:
        super().__init__(likelihood, priors)
        self.timings = dict(likelihood._timings)
        self.digest = digest({"likelihood": likelihood._digest}, describe_priors(self.prior.priors, True))
        self.always_correct = likelihood._omission

    def reported(self, samples: Samples) -> Array:
        """The samples without the marginalised parameters, and with the jitter that their times imply."""
        if "time_jitter" in self.prior.keys:
            start, end = self.prior.bounds("time_jitter")
            elapsed = samples["geocent_time"] - self.likelihood.interferometers.start_time
            samples = samples | {"time_jitter": wrap(elapsed, start, end - start)}
        return self.prior.as_points(samples)


class NaturalProblem(_TransientProblem):
    """The natural form, in its own sampling coordinates."""

    def __init__(self, likelihood: Any, priors: Any, form: NaturalForm) -> None:
        super().__init__(likelihood, priors)
        self._form = form
        self.prior = VectorPrior(self.prior.priors, form.parameter_map.with_distances)
        self.transports = form.parameter_map.precesses
        self._calibration = VectorPrior({k: p for k, p in self.prior.priors.items() if is_calibration(k)})

    def target(self, complete: bool = False) -> Target:
        """The polynomial's posterior. Only the complete one has the calibration parameters."""
        target = self._form.target(complete)
        return ProductTarget(target, self._calibration) if complete and self._calibration.keys else target

    def guide(self, rng: np.random.Generator) -> Parameters:
        """The build's rough samples."""
        return self._form.guide

    def completed(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """Add calibration parameters from their prior."""
        if not self._calibration.keys:
            return samples
        return samples | self._calibration.as_samples(
            self._calibration.draw(len(next(iter(samples.values()))), rng)
        )

    @cached_property
    def _aligner(self) -> Aligner:
        observation = Observation.from_interferometers(self.likelihood.interferometers)
        form = self._form
        return Aligner(
            observation, self.likelihood.waveform_generator, form.parameter_map, form.evaluator.network
        )

    def transport(self, points: Array) -> tuple[Array, Array | float]:
        """Undo precession's shift of phase, time and amplitude."""
        return self._aligner(self.prior, points) if self.transports else (points, 0.0)

    def doubts(self, points: Array) -> tuple[list[str], int]:
        """Whether the samples, or a rival template, lie beyond the patches."""
        return self._form.doubts(self.prior.fixed | self.prior.as_samples(points)), 0


class TaylorProblem(_TransientProblem):
    """The all-parameter form, sampled in the priors' own parameters."""

    def guide(self, rng: np.random.Generator) -> Parameters:
        """Draws from about the Fisher matrix."""
        return self.likelihood.expansion.draw_guide(_GUIDE_SIZE, rng)

    def doubts(self, points: Array) -> tuple[list[str], int]:
        """Whether the exact likelihood has copies of the mode where the polynomial has none."""
        points, calls = points[:_MIRRORED], 0
        here = self.approximate(self.prior.as_samples(points))
        for name, images in self._images(points).items():
            allowed = self.prior.allows(images)
            if allowed.sum() < len(points) / 2:
                continue
            rows = images[allowed]
            exact = [self.exact(dict(zip(self.prior.keys, row, strict=True))) for row in rows.tolist()]
            calls += len(rows)
            missed = np.array(exact) - self.approximate(self.prior.as_samples(rows)) > 3
            if np.mean(missed & (exact > here[allowed] - 6)) > 0.2:
                return [
                    f"the all-parameter form misses the mode at {name}; coordinates='natural' keeps it"
                ], calls
        return [], calls

    def _images(self, points: Array) -> dict[str, Array]:
        """The samples under each symmetry of a binary's signal that the free parameters allow."""
        keys, images = self.prior.keys, {}
        over_phase = self.likelihood.phase_marginalization
        turns = {
            "the opposite phase": {"phase": np.pi},
            "the other polarisation angle": {"psi": np.pi / 2} | ({} if over_phase else {"phase": np.pi / 2}),
        }
        for name, shifts in turns.items():
            if shifts.keys() <= set(keys):
                images[name] = points.copy()
                for key, shift in shifts.items():
                    start, period = self.prior.bounds(key)[0], np.pi if key == "psi" else 2 * np.pi
                    if np.isfinite(start):
                        images[name][:, keys.index(key)] = wrap(
                            points[:, keys.index(key)] + shift, start, period
                        )
        for key, mirror in (("theta_jn", np.pi), ("cos_theta_jn", 0.0)):
            if key in keys:
                images["the opposite inclination"] = flipped = points.copy()
                flipped[:, keys.index(key)] = mirror - points[:, keys.index(key)]
        return images
