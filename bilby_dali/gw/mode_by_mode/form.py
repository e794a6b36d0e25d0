"""A mode-by-mode expansion, joined to the priors and the network that give its inputs meaning."""

from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...core.arrays import Array, Parameters
from ..parameters.parameter_map import TIME
from ..setup import Setup
from ..waveforms.selection import TIME_DOMAIN, is_accurate, restore_model
from .detector_products import ModeByModeProducts, distinct_waveforms, is_resolved
from .expansion import ModeByModeExpansion
from .problem import ModeByModeProblem
from .relative_binning.products import Products, RelativeBinning
from .relative_binning.time_series import time_series
from .slow_problem import SlowProblem

_CHUNK = 100  # Points whose waveforms stay in the cache.


class ModeByModeForm:
    """The likelihood from the model's own waveform at a few frequencies, with calibration.

    Its values are NaN wherever that would not be accurate: far from the signal, where the nodes do not
    resolve the waveform, and everywhere for a time-domain model or for harmonics that only approximate the
    model. The exact likelihood then takes over, so there is no false peak.
    """

    inexact_samples = None
    defers_to_exact = True

    def __init__(self, expansion: ModeByModeExpansion, setup: Setup) -> None:
        self.expansion = expansion
        self.setup = setup
        self.build_failures = expansion.failure_reasons
        modes, paired = (list(map(tuple, part.tolist())) for part in (expansion.modes, expansion.paired))
        setup.require_sound_marginalisation(len(modes))
        model = restore_model(setup, expansion.origin, modes, paired)
        self.binning = RelativeBinning(setup, model, expansion.reference, expansion.resolution)
        self.omitted_physics: list[str] = []
        # A time-domain model's harmonics cost as much as bilby's call, and lack what aliases in it.
        self.is_accurate = expansion.origin != TIME_DOMAIN and is_accurate(
            expansion.twist_error, expansion.resolution.snr
        )

    def log_likelihood_ratio(self, parameters: Parameters) -> float:
        """The value at one point, with nothing marginalised."""
        overlap, power = self.inner_products(parameters)
        return overlap.real.item() - power.item() / 2

    def inner_products(self, parameters: Parameters) -> tuple[Array, Array]:
        """Complex (d|h) and real (h|h) for arrays of points, with a column for each response curve if any."""
        found, _ = self._products(parameters)
        if self.binning.curves:
            return self.binning.curves.products(found.overlaps, found.powers)
        return found.overlaps.sum(axis=1), found.powers.sum(axis=1)

    def time_series(self, parameters: Parameters, first: Any, steps: int, step: float) -> tuple[Array, Array]:
        """(d|h), shape (n, steps), at times from `first` s after the reference time, and (h|h)."""
        parameter_map = self.setup.parameter_map
        found, series = self._products(
            {**parameters, parameter_map.time_key: parameter_map.reference_time}, first, steps, step
        )
        is_known = np.isfinite(series).all(axis=1) & (self.binning.curves is None)
        return np.nan_to_num(series), np.where(is_known, found.powers.sum(axis=1), np.nan)

    def _products(
        self, parameters: Parameters, first: Any = None, steps: int = 0, step: float = 0.0
    ) -> tuple[Products, Array]:
        """The products of each point, and (d|h) at `steps` times from `first` on."""
        binning = self.binning
        intrinsic, extrinsic = binning.read(parameters, check=True)
        count = len(intrinsic)
        width = binning.summary.spans[:, 1].sum()
        series = np.zeros((count, steps), dtype=complex)
        if not self.is_accurate:
            unknown = np.full((count, width), np.nan)
            return Products(unknown + 0j, unknown, unknown[:, 0]), series
        extrinsic[TIME] = extrinsic[TIME] if first is None else first
        factors = binning.calibration(parameters, count) if binning.calibration else None
        parts = []
        for rows in (slice(begin, begin + _CHUNK) for begin in range(0, count, _CHUNK)):
            waves = distinct_waveforms(binning, intrinsic[rows])
            chosen = None if factors is None else factors[rows]
            own = np.ascontiguousarray(extrinsic[:, rows])
            parts.append(binning.products(waves, np.arange(len(waves)), own, chosen))
            if steps:
                series[rows] = time_series(binning, waves, own, chosen, steps, step).sum(axis=1)
        found = parts[0] if len(parts) == 1 else Products.join(parts)
        found.powers[~is_resolved(found)] = np.nan
        return found, series

    def product_source(self) -> ModeByModeProducts | None:
        """What gives each detector's inner products, unless the harmonics only approximate the model."""
        return ModeByModeProducts(self.binning) if self.is_accurate else None

    def truncated(self, order: int) -> "ModeByModeForm":
        """Refuse: there is no series."""
        raise ValueError("Only the all-parameter form can be truncated. Pass coordinates=[...].")

    def problem(self, likelihood: Any, priors: PriorDict) -> ModeByModeProblem:
        """How to sample and check `likelihood`, which evaluates this form, under `priors`."""
        if self.expansion.is_slow:
            return SlowProblem(likelihood, priors, self.binning, self.expansion, self.is_accurate)
        return ModeByModeProblem(likelihood, priors, self.binning, self.expansion, self.is_accurate)
