"""IMRPhenomXO4a and IMRPhenomXPNR: a twisted-up model, plus an antisymmetric part of the (2, 2) mode.

That part is twisted as the symmetric one is, but enters the left-handed polarisation with the other sign. So
its harmonics are the symmetric ones times one function of frequency, which one more edge-on view gives.

In lalsuite 8 that function turns with the in-plane spins, as it does in nature. In lalsuite 7 it turns with
the line of sight. bilby's likelihood is that of whichever is installed, so a trial finds out which.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import lal
import lalsimulation
import numpy as np

from ...core.arrays import Array
from ..setup import Setup
from .edge_on import FromSequence
from .generators import with_arguments
from .lal_limits import approximant_of
from .lal_sequences import MEGAPARSEC, LalSequences, as_sequence, lal_binaries
from .nodes import Nodes
from .protocol import SLOW, WaveformModel
from .source import quiet_lal
from .twist.intrinsic import Intrinsic
from .twist.rotations import HarmonicSet, Mode
from .twisted_model import SEQUENCE, TwistedModel

_SWITCH = "PhenomXAntisymmetricWaveform"
_ON_BY_DEFAULT = ("IMRPhenomXO4a", "IMRPhenomXPNR")
_ANTISYMMETRIC = (2, -2)
_ANGLE_STEPS = 8  # LAL splines its angles, and crashes on a grid of two frequencies.
_CALIBRATED = {_SWITCH: 1, "PhenomXPNRUseTunedAngles": 1, "PhenomXPNRUseTunedCoprec": 1}


def has_antisymmetric_part(setup: Setup) -> bool:
    """Whether LAL adds one to the set-up's frequency-domain model."""
    default = approximant_of(setup.generator) in _ON_BY_DEFAULT
    return setup.parameter_map.precesses and bool(setup.generator.waveform_arguments.get(_SWITCH, default))


@cache
def is_view_bound() -> bool:
    """Whether the installed LAL ties the antisymmetric part to the line of sight.

    Half an orbit later, with the same spins, the bodies have changed places. That part then ought to change
    its sign, and the rest of (2, 2) does not.
    """
    views = []
    for phase in (0.0, np.pi):
        options = lal.CreateDict()
        modes = lalsimulation.SimInspiralCreateModeArray()
        lalsimulation.SimInspiralModeArrayActivateMode(modes, 2, 2)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
        masses = (40 * lal.MSUN_SI, 30 * lal.MSUN_SI)
        spins = (0.7 * np.cos(phase), 0.0, 0.1, 0.0, 0.0, 0.0)
        frequencies = as_sequence(np.geomspace(20, 300, 50))
        plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            phase, *masses, *spins, 20.0, MEGAPARSEC, 1.0, options, lalsimulation.IMRPhenomXO4a, frequencies
        )
        views.append(plus.data.data)
    return bool(np.allclose(views[0], views[1], rtol=1e-4, atol=0))


def own_opening_angles(model: WaveformModel, binaries: Intrinsic) -> Array:
    """The opening angles as the `model` takes them, in rad. They are bilby's, unless it is view-bound.

    They are then IMRPhenomXO4a's calibrated ones. IMRPhenomXPNR's are near those, and cost an integration.
    """
    angles = np.array(binaries.opening_angles)
    if not len(model.harmonics.view_bound):
        return angles
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPhenomXPNRUseTunedAngles(options, 1)
    lalsimulation.SimInspiralWaveformParamsInsertPhenomXPNRUseTunedCoprec(options, 1)
    start = model.reference_frequency
    step = start / 64  # LAL's grid is of whole steps, and a power of two puts the start on it exactly.
    grid = (step, start, start + _ANGLE_STEPS * step)
    rows = lal_binaries(binaries)
    with quiet_lal():
        for i in binaries.physical.tolist():
            with suppress(RuntimeError):
                _, openings, *_ = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAngles(
                    *rows[i], np.pi / 2, *grid, start, options
                )
                angles[i] = openings.data[0]
    return angles


def _symmetric_setup(setup: Setup) -> Setup:
    return replace(setup, generator=with_arguments(setup.generator, {_SWITCH: 0}))


class AsymmetricModel:
    """A `WaveformModel` made of the `symmetric` model of a set-up, and the antisymmetric (2, 2) mode."""

    cost = SLOW  # Each of its six calls of LAL works out the calibrated angles again.
    spacing = 0.0

    def __init__(self, setup: Setup, symmetric: TwistedModel) -> None:
        self.harmonics = HarmonicSet.of([*symmetric.modes, _ANTISYMMETRIC], True, is_view_bound())
        self.reference_frequency = symmetric.reference_frequency
        self.paired = symmetric.paired
        self._symmetric = symmetric
        self._whole = FromSequence(setup.generator)
        self._calls = LalSequences(setup.generator)
        highest = self._calls.arguments.get("maximum_frequency", setup.generator.sampling_frequency / 2)
        self._grid = (1 / setup.generator.duration, self._calls.minimum_frequency, float(highest))
        self._place = self.harmonics.mode_edges[self.harmonics.modes.tolist().index(list(_ANTISYMMETRIC))]

    @classmethod
    def of(cls, setup: Setup, modes: Sequence[Mode], paired: Sequence[Mode]) -> "AsymmetricModel":
        """The model of a set-up whose modes are known."""
        symmetric = [mode for mode in modes if mode != _ANTISYMMETRIC]
        return cls(setup, TwistedModel.of(_symmetric_setup(setup), SEQUENCE, symmetric, paired))

    @classmethod
    def discover(cls, setup: Setup, trials: Intrinsic, frequencies: Array) -> "AsymmetricModel | None":
        """As `TwistedModel.discover`."""
        symmetric = TwistedModel.discover(_symmetric_setup(setup), SEQUENCE, trials, frequencies)
        return cls(setup, symmetric) if symmetric else None

    def nodes(self, band: Array) -> Nodes:
        """See `WaveformModel`."""
        return self._symmetric.nodes(band)

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """See `WaveformModel`."""
        seen = self._symmetric.observe(intrinsic, nodes)
        symmetric = _circular(seen[:, 0, :, nodes.first :])
        whole = _circular(self._whole(intrinsic, [[(2, 2)]], nodes.frequencies)[:, 0, :, nodes.first :])
        harmonics = self._symmetric.from_views(seen, intrinsic, nodes)
        # The antisymmetric part scales the right-handed polarisation by 1 + ratio, and the left by 1 - ratio.
        changes = symmetric.conj() * (whole - symmetric)
        ratio = (changes[0] - changes[1]) / (np.sum(np.abs(symmetric) ** 2, axis=0) + 1e-300)
        ratio[~whole.any(axis=(0, 2))] = 0
        self._resize(ratio, intrinsic, nodes.band)
        antisymmetric = harmonics[:, : self.harmonics.mode_edges[1]] * ratio[:, None]
        return np.concatenate(
            [harmonics[:, : self._place], antisymmetric, harmonics[:, self._place :]], axis=1
        )

    def _resize(self, ratio: Array, binaries: Intrinsic, frequencies: Array) -> None:
        """Give each binary's `ratio` the size that it has on the generator's grid.

        LAL smooths it over a number of neighbouring frequencies, so sparse nodes get another.
        """
        options = self._calls.options(None, **_CALIBRATED)
        rows = lal_binaries(binaries)
        with quiet_lal():
            for i in np.flatnonzero(ratio.any(axis=1)).tolist():
                with suppress(RuntimeError):
                    size, grid = lalsimulation.SimIMRPhenomX_PNR_GenerateAntisymmetricAmpRatio(
                        *rows[i], np.pi / 2, *self._grid, self.reference_frequency, options
                    )
                    ratio[i] = np.interp(frequencies, grid.data, size.data) * np.exp(1j * np.angle(ratio[i]))


def _circular(polarisations: Array) -> Array:
    """From plus and cross, shape (points, 2, nodes), to right- and left-handed, shape (2, points, nodes)."""
    plus = polarisations[:, 0]
    cross = 1j * polarisations[:, 1]
    return np.array([plus + cross, plus - cross])
