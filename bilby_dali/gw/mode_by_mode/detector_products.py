"""Each detector's inner products from the form's summary data, at one waveform for each intrinsic point."""

import copy

import numpy as np

from ...core.arrays import Array, Samples
from ..inner_products.protocol import CURVE, DetectorProducts, Times, distinct_rows
from ..parameters.parameter_map import TIME
from .relative_binning.products import Heterodyned, Products, RelativeBinning
from .relative_binning.time_series import time_series

# The nodes do not resolve a waveform whose error has both more than this SNR and more than this share of it.
_LARGEST_ERROR = 0.3
_LARGEST_SHARE = 0.005
# A comparison with bilby at a few samples vouches only for typical ones. So a sample is left to another
# source if its estimated interpolation error is this many times the median. A few in a hundred are.
_UNUSUAL = 2.5
_NEGLIGIBLE = 1e-4  # As a share of the signal, an error that never counts as large.


class ModeByModeProducts:
    """A `ProductSource` for a model whose harmonics the form follows accurately."""

    description = "the likelihood's relative binning"
    rows_at_once = 200

    def __init__(self, binning: RelativeBinning) -> None:
        self._binning = binning
        self._spans = [slice(offset, offset + size) for _, size, offset in binning.summary.spans]
        self._turning = copy.copy(binning)  # It shares the summary data.
        self._turning.setup = binning.setup.with_time_sampled
        self._limit = np.nan

    def waveforms(self, samples: Samples) -> Heterodyned:
        """See `ProductSource`."""
        intrinsic = self._binning.read(samples)[0]
        table = np.column_stack([intrinsic.aligned, intrinsic.in_plane.real, intrinsic.in_plane.imag])
        firsts, inverse = distinct_rows(table)
        return self._binning.heterodyned(intrinsic[firsts])[inverse]

    def products(
        self, waveforms: Heterodyned, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """See `ProductSource`."""
        binning = self._binning
        setup = binning.setup
        count = len(waveforms)
        extrinsic = binning.read(samples)[1]
        factors = binning.calibration(samples, count) if binning.calibration else None
        if binning.curves and CURVE in samples:
            factors = binning.curves.factors[:, samples[CURVE].astype(int)].T.copy()
        if times:
            extrinsic[TIME] = times.first + (
                setup.observation.start_time - setup.parameter_map.reference_time
            )
        found = (binning if times else self._turning).products(
            waveforms, np.arange(count), extrinsic, factors
        )
        if each_curve:
            assert binning.curves
            each = [binning.curves.products(found.overlaps, found.powers, span) for span in self._spans]
            overlaps = np.stack([overlap for overlap, _ in each], axis=1)
            powers = np.stack([power for _, power in each], axis=1)
        else:
            overlaps = _by_detector(found.overlaps, self._spans)
            powers = _by_detector(found.powers, self._spans)
        if times and not each_curve:
            overlaps = time_series(binning, waveforms, extrinsic, factors, times.steps, times.step)
        powers[~is_resolved(found)] = np.nan
        if not times and not each_curve:
            powers[self._is_unusual(found)] = np.nan
        return DetectorProducts(overlaps, powers)

    def _is_unusual(self, found: Products) -> Array:
        """Whether each sample's error is far above the median of the first samples that were seen."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.sqrt(found.errors / found.powers.sum(axis=1))
        if np.isnan(self._limit) and np.isfinite(shares).any():
            self._limit = max(_UNUSUAL * float(np.nanmedian(shares)), _NEGLIGIBLE)
        return shares > self._limit


def is_resolved(found: Products) -> Array:
    """Whether the nodes resolve each point's waveform well enough for its likelihood."""
    power = found.powers.sum(axis=1)
    return (found.errors <= np.maximum(_LARGEST_ERROR**2, _LARGEST_SHARE**2 * power)) & (power > 0)


def _by_detector(values: Array, spans: list[slice]) -> Array:
    return np.stack([values[:, span].sum(axis=1, keepdims=True) for span in spans], axis=1)
