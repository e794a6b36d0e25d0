"""The end of each weight: the likelihood on the whole frequency grid, while the waveform is at hand."""

import numpy as np

from ....core.arrays import Array, Samples
from ...derived.draws import at_whole_samples
from ...inner_products.full_waveforms import FullWaveforms, ToSkyFrame
from ...inner_products.marginalisation import Marginalisation
from ...inner_products.protocol import CURVE, ProductSource, as_rows
from ...setup import Setup
from ...waveforms.alignment import Aligner
from ...waveforms.selection import generate
from ...waveforms.time_domain_model import TimeDomainModel

_IMAGINARY = " (imaginary part)"


class FromModel(FullWaveforms):
    """A `ProductSource` with the polarisations of a time-domain model's latest harmonics, or else bilby's.

    A sample at which the model fails has none.
    """

    def __init__(self, setup: Setup, to_sky_frame: ToSkyFrame, model: TimeDomainModel | None) -> None:
        super().__init__(setup, to_sky_frame)
        self._model = model

    def waveforms(self, samples: Samples) -> Array:
        """See `ProductSource`."""
        rows = as_rows(samples)
        made = np.empty(len(rows), dtype=object)
        made[:] = [
            self._model.polarisations(row) if self._model else generate(self._setup, row) for row in rows
        ]
        return made


class LastStep:
    """An `ExactStep` that also keeps what the derived parameters need, so that they cost no further call.

    Parameters
    ----------
    sums : Marginalisation
    source : ProductSource
    aligner : Aligner or None
        It moves the samples first, if their harmonics were another model's.

    Attributes
    ----------
    keys : list of str
        The real columns that it adds to the samples.
    """

    def __init__(self, sums: Marginalisation, source: ProductSource, aligner: Aligner | None) -> None:
        self._sums = sums
        self._source = source
        self._aligner = aligner
        detectors = [ifo.name for ifo in sums.setup.observation.interferometers]
        self._complex = [f"{name}_d_inner_h" for name in detectors]
        self.keys = ["log_likelihood", *[CURVE] * sums.covers("calibration"), *self._complex]
        self.keys += [f"{name}_{column}" for name in detectors for column in ("h_inner_h", "log_likelihood")]
        self.keys += [key + _IMAGINARY for key in self._complex]

    def __call__(self, samples: Samples) -> tuple[Samples, Array, Array | float]:
        """See `ExactStep`."""
        samples = {key: column for key, column in samples.items() if key not in self.keys}
        log_ratio: Array | float = 0.0
        if self._aligner:
            samples, log_ratio = self._aligner(samples)
        columns = at_whole_samples(self._sums, self._source, samples)
        columns |= {key + _IMAGINARY: columns[key].imag for key in self._complex}
        return (
            samples | {key: columns[key].real for key in self.keys},
            columns["whole_log_likelihood"],
            log_ratio,
        )

    def split(self, samples: Samples) -> tuple[Samples, Samples]:
        """The parameters among `samples`, and the added columns as `Posterior.columns` has them."""
        parameters = {key: column for key, column in samples.items() if key not in self.keys}
        columns = {key: samples[key] for key in self.keys if not key.endswith(_IMAGINARY)}
        columns |= {key: samples[key] + 1j * samples[key + _IMAGINARY] for key in self._complex}
        return parameters, columns
