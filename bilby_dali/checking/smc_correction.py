"""Tempered SMC from the polynomial's posterior to the exact one, for when weights alone are too uneven.

Each proposal is a short Markov chain on the polynomial's posterior, which costs next to nothing. Only its
end is weighed against the exact likelihood, so the polynomial screens out what is plainly bad.
"""

from pathlib import Path

import numpy as np
from bilby.core.utils import logger
from tqdm import tqdm

from ..core.arrays import Array
from ..core.progress import progress
from ..sampling.moves import advance, autocorrelation, tuned_moves
from ..sampling.posterior import Posterior
from ..sampling.repeated_runs import sample_posterior
from ..sampling.target import Move
from ..sampling.weights import log_mean, log_mean_variance, next_step, next_variance_inflation, resample
from .checkpoint import SMCCorrection
from .exact import ExactPool, WeightedSamples
from .log_weight_model import TRAINING_SIZE, LogWeightModel
from .reasons import Reason
from .thresholds import LEAST_EFFECTIVE_SIZE, MOST_CORRECTION_STAGES

# Each of these trades calls of the exact likelihood against the chance of losing a minor peak.
_PARTICLES = 1000
_STAGE_EFFICIENCY = 0.5
# The correlation with its start at which the particles stop moving, and the most sweeps they may take: in
# a stage on the way, in the last one, and between the copies that are kept.
_STAGE = (0.6, 20)
_SETTLING = (0.35, 50)
_SPACING = (0.65, 12)
_MAX_CHAIN = 48
# A slow drift shows only over many sweeps, and matters most at the end.
_ROUND_SWEEPS = 6
_LAST_ROUND_SWEEPS = 18
_MAX_ROUNDS = 8
_DRIFT = 3.0  # sigmas
# See `SMCCorrection.sharpness`. The dip grows with the polynomial's error in ln L.
_DEEPEST_DIP = 1.8
_DIP_PER_ERROR = 0.6
# Chains take turns at these powers of the likelihood. The lower ones reach where the exact posterior is
# wider than predicted.
_POWERS = (1.0, 0.7, 0.3)


def correct_by_smc(
    pool: ExactPool, count: int, rng: np.random.Generator, max_calls: int, checkpoint: Path | None
) -> SMCCorrection:
    """Move particles from the polynomial's posterior to the exact one.

    Parameters
    ----------
    pool : ExactPool
    count : int
        How many exact samples to keep.
    rng : numpy.random.Generator
    max_calls : int
        It stops early rather than spend more calls of the exact likelihood.
    checkpoint : Path or None
        From which it resumes, and which it removes when done.
    """
    problem = pool.problem
    name = f"{problem.digest}:{count}"
    checkpoint = checkpoint if problem.digest else None
    state = SMCCorrection.resume(checkpoint, name, rng) if checkpoint else None
    if state is None:
        samples, start = sample_posterior(problem.target(), problem.pilot_samples(rng), _PARTICLES, rng)
        coordinates = problem.target(complete=True).from_parameters(samples)
        current = pool.weigh(problem.reported(samples))
        seen = np.column_stack([coordinates, current.log_weights])
        state = SMCCorrection(
            coordinates, seen, current, current[:0], start.log_evidence, start.log_evidence_err**2
        )
        state.calls = pool.calls
        state.dip = _dip(current.log_weights)
        state.runs_agree = start.runs_agree
    pool.calls = state.calls
    with progress(None, "Correcting (exact calls)") as bar:
        corrector = _Corrector(pool, state, rng, max_calls, bar)
        while (
            len(state.kept) < count and corrector.can_afford_sweep and np.isfinite(state.current.exact).any()
        ):
            corrector.step()
            # A step that the budget cut short is taken again by a run with a larger one.
            if checkpoint and corrector.can_afford_sweep:
                state.save(checkpoint, name, rng)
    if checkpoint and len(state.kept) >= count and corrector.can_afford_sweep:
        checkpoint.unlink(missing_ok=True)
    return state


def posterior_of(state: SMCCorrection, count: int, rng: np.random.Generator) -> Posterior:
    """Up to `count` of the samples that a correction has kept, and what speaks against them."""
    kept = state.kept[rng.permutation(len(state.kept))[:count]]
    size = min(state.effective_size, len(kept))
    reasons = []
    if state.effective_size < LEAST_EFFECTIVE_SIZE:
        reasons.append(Reason.FEW_SAMPLES(size=size))
    if state.is_drifting:
        reasons.append(Reason.CORRECTION_UNSETTLED())
    if state.stages > MOST_CORRECTION_STAGES:
        reasons.append(Reason.CORRECTION_TOO_FAR(stages=state.stages))
    return Posterior(
        kept.points,
        kept.exact,
        state.log_evidence,
        state.variance**0.5,
        size,
        failure_reasons=tuple(reasons),
        correction="tempered SMC",
        runs_agree=state.runs_agree,
    )


def affords_sweep(pool: ExactPool, max_calls: int) -> bool:
    """Whether the budget leaves an exact call for every particle."""
    return pool.calls + _PARTICLES <= max_calls


def _dip(log_weights: Array) -> float:
    """The worse the polynomial, the further from its peak the exact posterior can reach."""
    finite = log_weights[np.isfinite(log_weights)]
    return min(_DIP_PER_ERROR * float(finite.std()), _DEEPEST_DIP) if len(finite) else 0.0


class _Corrector:
    def __init__(
        self, pool: ExactPool, state: SMCCorrection, rng: np.random.Generator, max_calls: int, bar: tqdm
    ) -> None:
        self.pool = pool
        self.state = state
        self.rng = rng
        self.max_calls = max_calls
        self.bar = bar
        self.target = pool.problem.target(complete=True)

    @property
    def can_afford_sweep(self) -> bool:
        return affords_sweep(self.pool, self.max_calls)

    def step(self) -> None:
        """Raise the temperature one stage, or at the end keep one more copy of the particles."""
        state = self.state
        if state.beta < 1:
            parents = self._advance_beta()
            state.is_drifting = not self._equilibrate(_ROUND_SWEEPS if state.beta < 1 else _LAST_ROUND_SWEEPS)
            correlation = self._mix(*(_STAGE if state.beta < 1 else _SETTLING))
            state.variance_inflation = next_variance_inflation(state.variance_inflation, parents, correlation)
            novelty = 1.0
        else:
            correlation = self._mix(*_SPACING)
            novelty = (1 - correlation) / (1 + correlation)
        if state.beta == 1:
            state.kept = WeightedSamples.join([state.kept, state.current])
            state.effective_size += novelty * _PARTICLES / state.variance_inflation
        state.calls = self.pool.calls
        logger.debug(f"DALI correction: beta {state.beta:.3f}, memory {correlation:.2f}")

    def _advance_beta(self) -> Array:
        """Step as far as the weights allow, and resample. Returns each new particle's parent."""
        state = self.state
        log_likelihood = self.target.evaluate(state.coordinates)[1]
        alive = np.isfinite(state.current.log_weights)

        def gains(step: float) -> Array:
            sharpening = state.sharpness(state.beta + step) - state.sharpness(state.beta)
            return step * state.current.log_weights + sharpening * log_likelihood

        step = next_step(lambda step: gains(step)[alive], 1 - state.beta, _STAGE_EFFICIENCY)
        gain = gains(step)
        state.beta = 1.0 if step >= 1 - state.beta else state.beta + step
        state.stages += 1
        state.log_evidence += log_mean(gain)
        state.variance += state.variance_inflation * log_mean_variance(gain)
        parents = resample(gain, _PARTICLES, self.rng)
        state.coordinates = state.coordinates[parents]
        state.current = state.current[parents]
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
        start = self._state()
        correlation = 1.0
        for sweep in range(max_sweeps):
            if (correlation < goal and sweep % len(_POWERS) == 0) or not self.can_afford_sweep:
                break
            if sweep % len(_POWERS) == 0:
                moves = tuned_moves(self.target, self.state.coordinates, self.rng)
                weight_model = LogWeightModel(self.target, self.state.seen)
            self._sweep(moves, weight_model, sweep % len(_POWERS))
            correlation = max(autocorrelation(start, self._state()), 0.0)
            self.bar.set_postfix_str(f"exact share {self.state.beta:.2f}", refresh=False)
            self.bar.update(self.pool.calls - self.bar.n)
        return correlation

    def _state(self) -> Array:
        current = self.state.current
        return np.column_stack([self.state.coordinates, current.log_weights, current.approximate])

    def _sweep(self, moves: list[Move], weight_model: LogWeightModel, kind: int) -> None:
        state = self.state
        rng = self.rng
        problem = self.pool.problem
        proposed = state.coordinates.copy()
        # Moves picked at random make the chain reversible, which its use as a proposal requires.
        chain = [moves[index] for index in rng.integers(len(moves), size=round(state.chains[kind]))]
        power = _POWERS[kind]
        sharpness = state.sharpness(state.beta)

        def steering(points: Array) -> Array:
            log_prior, log_likelihood = self.target.evaluate(points)
            return log_prior + power * (
                sharpness * log_likelihood + state.beta * weight_model(points, log_likelihood)
            )

        def unsteered(points: Array) -> Array:
            log_likelihood = self.target.evaluate(points)[1]
            predicted = weight_model(points, log_likelihood)
            return (1 - power) * sharpness * log_likelihood - power * state.beta * predicted

        advance(proposed, steering(proposed), steering, chain, rng)
        moved = np.flatnonzero(np.any(proposed != state.coordinates, axis=1))
        if not len(moved):
            return
        weighted = self.pool.weigh(problem.reported(self.target.to_parameters(proposed[moved], rng)))
        latest = np.column_stack([proposed[moved], weighted.log_weights])
        state.seen = np.vstack([latest, state.seen])[:TRAINING_SIZE]
        gain = state.beta * (weighted.log_weights - state.current.log_weights[moved])
        gain += unsteered(proposed[moved]) - unsteered(state.coordinates[moved])
        accepted = gain > -rng.standard_exponential(len(moved))
        state.coordinates[moved[accepted]] = proposed[moved[accepted]]
        state.current[moved[accepted]] = weighted[accepted]
        length = state.chains[kind] * np.exp(2 * (accepted.mean() - 0.25))
        state.chains[kind] = float(np.clip(length, 2, _MAX_CHAIN))
