"""Each detector's inner products from the polynomial, with no call of the waveform model."""

import numpy as np

from ...core.arrays import Array, Samples
from ..detectors.network import Network
from ..inner_products.protocol import DetectorProducts, Times
from ..parameters.parameter_map import TIME
from ..setup import Setup
from .expansion import Evaluator, NaturalExpansion
from .kernel import EXCESS, OVERLAP, POWER


class PolynomialProducts:
    """A `ProductSource` that evaluates the patches once for each detector, as a network of one."""

    description = "the polynomial"
    rows_at_once = 500

    def __init__(self, expansion: NaturalExpansion, setup: Setup) -> None:
        self._setup = setup
        detectors = range(len(setup.observation.interferometers))
        self._frozen = [_alone(expansion, setup.network, d) for d in detectors]
        self._turning = [_alone(expansion, setup.with_time_sampled.network, d) for d in detectors]

    def waveforms(self, samples: Samples) -> Array:
        """Nothing needs making, so this only numbers the samples."""
        return np.arange(len(samples["psi"]))

    def products(
        self, waveforms: Array, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """See `ProductSource`. A set-up with calibration curves takes the other form."""
        parameter_map = self._setup.parameter_map
        columns = parameter_map.columns(samples)
        if times:
            columns[TIME] = times.first + (self._setup.observation.start_time - parameter_map.reference_time)
            found = np.array([alone(columns, 0, times.steps, times.step) for alone in self._frozen])
        else:
            found = np.array([alone(columns) for alone in self._turning])
        found = np.ascontiguousarray(found.transpose(2, 0, 1))
        powers = np.where(found[..., EXCESS] > 0, np.nan, found[..., POWER])
        return DetectorProducts(np.ascontiguousarray(found[..., OVERLAP:]).view(complex), powers[..., None])


def _alone(expansion: NaturalExpansion, network: Network, detector: int) -> Evaluator:
    one = slice(detector, detector + 1)
    patches = tuple(
        patch._replace(table=patch.table[one], gram_factors=patch.gram_factors[one])
        for patch in expansion.patches
    )
    network = network._replace(tensors=network.tensors[one], positions=network.positions[one])
    return Evaluator(expansion.layout._replace(loudest=0), patches, network, expansion.jitter)
