"""Tempered SMC from the polynomial's posterior to the exact one, for when weights alone are too uneven.

Each proposal is a short Markov chain on the polynomial's posterior, which costs next to nothing. Only its
end is weighed against the exact likelihood, so the polynomial screens out what is plainly bad.
"""

from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.utils import logger

from ..core.arrays import Array
from ..core.progress import progress
from .exact import ExactPool, Weighed
from .moves import advance, memory, tuned_moves
from .posterior import sample_posterior
from .target import Move
from .tilt import TRAINING_SIZE, Tilt
from .walk import Walk
from .weights import effective_size, log_mean, log_mean_variance, next_step, resample

_PARTICLES = 1000
_STAGE_EFFICIENCY = 0.5
# The correlation with its start at which a stage stops moving, and the most sweeps it may take.
_STAGE, _SETTLING, _SPACING = (0.6, 20), (0.35, 50), (0.65, 12)
_MAX_CHAIN = 48
# A slow drift shows only over many sweeps, and matters most at the end.
_ROUND_SWEEPS, _LAST_ROUND_SWEEPS, _MAX_ROUNDS = 6, 18, 8
_DEEPEST_DIP, _DIP_PER_ERROR = 1.8, 0.6
_DRIFT = 3.0  # sigmas
# Chains take turns at these powers of the likelihood. The lower ones reach where the exact posterior is
# wider than predicted.
_POWERS = (1.0, 0.7, 0.3)


def walk_to_exact(
    pool: ExactPool, count: int, rng: np.random.Generator, max_calls: int, checkpoint: Path | None
) -> Walk:
    """Walk until `count` exact samples are kept, or until `max_calls` exact calls are spent."""
    problem = pool.problem
    name = f"{problem.digest}:{count}"
    checkpoint = checkpoint if problem.digest else None
    walk = Walk.resume(checkpoint, name, rng) if checkpoint else None
    if walk is None:
        samples, start = sample_posterior(problem, _PARTICLES, rng)
        coordinates = problem.target(complete=True).from_parameters(samples)
        current = pool.weigh(problem.reported(samples))
        seen = np.column_stack([coordinates, current.log_weights])
        walk = Walk(coordinates, seen, current, current[:0], start.log_evidence, start.log_evidence_err**2)
        walk.calls, walk.dip = pool.calls, _dip(current.log_weights)
    pool.calls = walk.calls
    with progress(None, "Correcting (exact calls)") as bar:
        walker = _Walker(pool, walk, rng, max_calls, bar)
        while len(walk.kept) < count and walker.can_afford_sweep and np.isfinite(walk.current.exact).any():
            walker.step()
            # A step that the budget cut short is taken again by a run with a larger one.
            if checkpoint and walker.can_afford_sweep:
                walk.save(checkpoint, name, rng)
    if checkpoint and len(walk.kept) >= count and walker.can_afford_sweep:
        checkpoint.unlink(missing_ok=True)
    return walk


def affords_sweep(pool: ExactPool, max_calls: int) -> bool:
    """Whether the budget leaves an exact call for every particle."""
    return pool.calls + _PARTICLES <= max_calls


def _dip(log_weights: Array) -> float:
    """The worse the polynomial, the further from its peak the exact posterior can reach."""
    finite = log_weights[np.isfinite(log_weights)]
    return min(_DIP_PER_ERROR * float(finite.std()), _DEEPEST_DIP) if len(finite) else 0.0


class _Walker:
    def __init__(
        self, pool: ExactPool, walk: Walk, rng: np.random.Generator, max_calls: int, bar: Any
    ) -> None:
        self.pool, self.walk, self.rng, self.max_calls, self.bar = pool, walk, rng, max_calls, bar
        self.target = pool.problem.target(complete=True)

    @property
    def can_afford_sweep(self) -> bool:
        return affords_sweep(self.pool, self.max_calls)

    def step(self) -> None:
        """Raise the temperature one stage, or at the end keep one more copy of the particles."""
        walk = self.walk
        if walk.beta < 1:
            parents = self._advance_beta()
            walk.is_drifting = not self._equilibrate(_ROUND_SWEEPS if walk.beta < 1 else _LAST_ROUND_SWEEPS)
            remembered = self._mix(*(_STAGE if walk.beta < 1 else _SETTLING))
            walk.redundancy = _PARTICLES / effective_size(parents, remembered) + remembered**2 * (
                walk.redundancy - 1
            )
            novelty = 1.0
        else:
            remembered = self._mix(*_SPACING)
            novelty = (1 - remembered) / (1 + remembered)
        if walk.beta == 1:
            walk.kept = Weighed.join([walk.kept, walk.current])
            walk.effective_size += novelty * _PARTICLES / walk.redundancy
        walk.calls = self.pool.calls
        logger.debug(f"DALI correction: beta {walk.beta:.3f}, memory {remembered:.2f}")

    def _advance_beta(self) -> Array:
        """Step as far as the weights allow, and resample. Returns each new particle's parent."""
        walk = self.walk
        log_likelihood = self.target.evaluate(walk.coordinates)[1]
        alive = np.isfinite(walk.current.log_weights)

        def gains(step: float) -> Array:
            sharpening = walk.sharpness(walk.beta + step) - walk.sharpness(walk.beta)
            return step * walk.current.log_weights + sharpening * log_likelihood

        step = next_step(lambda step: gains(step)[alive], 1 - walk.beta, _STAGE_EFFICIENCY)
        gain = gains(step)
        walk.beta = 1.0 if step >= 1 - walk.beta else walk.beta + step
        walk.stages += 1
        walk.log_evidence += log_mean(gain)
        walk.variance += walk.redundancy * log_mean_variance(gain)
        parents = resample(gain, _PARTICLES, self.rng)
        walk.coordinates, walk.current = walk.coordinates[parents], walk.current[parents]
        return parents

    def _equilibrate(self, sweeps: int) -> bool:
        """Move until nothing drifts over `sweeps`, and say whether that came about.

        Moves are shaped by the particles, so a wider posterior fills slowly.
        """
        for _ in range(_MAX_ROUNDS):
            before = self._state()
            self._mix(0.0, sweeps)
            if not self.can_afford_sweep:
                break
            after = self._state()
            centre = (before + after).mean(axis=0) / 2
            changes = np.hstack([after - before, np.abs(after - centre) - np.abs(before - centre)])
            # In equilibrium, every change is as likely as its reverse.
            if np.all(changes.sum(axis=0) ** 2 <= _DRIFT**2 * np.sum(changes**2, axis=0)):
                return True
        return False

    def _mix(self, goal: float, max_sweeps: int) -> float:
        start, remembered = self._state(), 1.0
        for sweep in range(max_sweeps):
            if (remembered < goal and sweep % len(_POWERS) == 0) or not self.can_afford_sweep:
                break
            if sweep % len(_POWERS) == 0:
                moves = tuned_moves(self.target, self.walk.coordinates, self.rng)
                tilt = Tilt(self.target, self.walk.seen)
            self._sweep(moves, tilt, sweep % len(_POWERS))
            remembered = max(memory(start, self._state()), 0.0)
            self.bar.set_postfix_str(f"exact share {self.walk.beta:.2f}", refresh=False)
            self.bar.update(self.pool.calls - self.bar.n)
        return remembered

    def _state(self) -> Array:
        current = self.walk.current
        return np.column_stack([self.walk.coordinates, current.log_weights, current.approximate])

    def _sweep(self, moves: list[Move], tilt: Tilt, kind: int) -> None:
        walk, rng, problem = self.walk, self.rng, self.pool.problem
        proposed = walk.coordinates.copy()
        # Moves picked at random make the chain reversible, which its use as a proposal requires.
        chain = [moves[index] for index in rng.integers(len(moves), size=round(walk.chains[kind]))]
        power, sharpness = _POWERS[kind], walk.sharpness(walk.beta)

        def steering(points: Array) -> Array:
            log_prior, log_likelihood = self.target.evaluate(points)
            return log_prior + power * (sharpness * log_likelihood + walk.beta * tilt(points, log_likelihood))

        def unsteered(points: Array) -> Array:
            log_likelihood = self.target.evaluate(points)[1]
            return (1 - power) * sharpness * log_likelihood - power * walk.beta * tilt(points, log_likelihood)

        advance(proposed, steering(proposed), steering, chain, rng)
        moved = np.flatnonzero(np.any(proposed != walk.coordinates, axis=1))
        if not len(moved):
            return
        weighed = self.pool.weigh(problem.reported(self.target.to_parameters(proposed[moved], rng)))
        walk.seen = np.vstack([np.column_stack([proposed[moved], weighed.log_weights]), walk.seen])[
            :TRAINING_SIZE
        ]
        gain = walk.beta * (weighed.log_weights - walk.current.log_weights[moved])
        gain += unsteered(proposed[moved]) - unsteered(walk.coordinates[moved])
        accepted = gain > -rng.standard_exponential(len(moved))
        walk.coordinates[moved[accepted]] = proposed[moved[accepted]]
        walk.current[moved[accepted]] = weighed[accepted]
        length = walk.chains[kind] * np.exp(2 * (accepted.mean() - 0.25))
        walk.chains[kind] = float(np.clip(length, 2, _MAX_CHAIN))
