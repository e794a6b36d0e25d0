"""Each detector's inner products from the form's summary data, at one waveform for each intrinsic point."""

import copy
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Samples
from ..inner_products.protocol import CURVE, DetectorProducts, Times, distinct_rows
from ..parameters.parameter_map import TIME
from ..waveforms.twist.intrinsic import Intrinsic
from .relative_binning.products import Heterodyned, Products, RelativeBinning
from .relative_binning.time_series import time_series

# The nodes do not resolve a waveform whose error has both more than this SNR and more than this share of it.
_LARGEST_ERROR = 0.3
_LARGEST_SHARE = 0.005
# The likelihood's nodes give SNRs to a few hundredths. Halving their steps makes that 64 times better, except
# at a kink of the model. A sample whose estimated error is above this share is then left to another source.
_SNR_SHARE = 7e-4


class ModeByModeProducts:
    """A `ProductSource` for a model whose harmonics the form follows accurately."""

    description = "the likelihood's relative binning"
    rows_at_once = 200

    def __init__(self, binning: RelativeBinning, largest_share: float = np.inf) -> None:
        self._binning = binning
        self._spans = [slice(offset, offset + size) for _, size, offset in binning.summary.spans]
        self._turning = copy.copy(binning)  # It shares the summary data.
        self._turning.setup = binning.setup.with_time_sampled
        self._largest_share = largest_share

    def refined(self) -> "ModeByModeProducts | None":
        """The same with twice the nodes, as SNRs need. None if each mode costs a full waveform."""
        binning = self._binning
        if binning.model.spacing:
            return None
        old = binning.resolution
        nodes = np.union1d(old.nodes, np.sqrt(old.nodes[1:] * old.nodes[:-1]))
        spectrum = np.interp(nodes, old.nodes, old.spectrum)
        resolution = replace(old, nodes=nodes, spectrum=spectrum / spectrum.sum())
        finer = RelativeBinning(binning.setup, binning.model, binning._reference, resolution)
        return ModeByModeProducts(finer, _SNR_SHARE)

    def waveforms(self, samples: Samples) -> Heterodyned:
        """See `ProductSource`."""
        return distinct_waveforms(self._binning, self._binning.read(samples)[0])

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
        powers[found.errors > self._largest_share**2 * found.powers.sum(axis=1)] = np.nan
        return DetectorProducts(overlaps, powers)


def distinct_waveforms(binning: RelativeBinning, intrinsic: Intrinsic) -> Heterodyned:
    """Each point's waveform. The sampler's rows often share an intrinsic point, which then costs one call."""
    if len(intrinsic) == 1:
        return binning.heterodyned(intrinsic)
    table = np.column_stack([intrinsic.aligned, intrinsic.in_plane.real, intrinsic.in_plane.imag])
    firsts, inverse = distinct_rows(table)
    return binning.heterodyned(intrinsic[firsts])[inverse]


def is_resolved(found: Products) -> Array:
    """Whether the nodes resolve each point's waveform well enough for its likelihood."""
    power = found.powers.sum(axis=1)
    return (found.errors <= np.maximum(_LARGEST_ERROR**2, _LARGEST_SHARE**2 * power)) & (power > 0)


def _by_detector(values: Array, spans: list[slice]) -> Array:
    return np.stack([values[:, span].sum(axis=1, keepdims=True) for span in spans], axis=1)
