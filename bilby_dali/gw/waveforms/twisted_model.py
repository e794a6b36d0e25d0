"""The harmonics of any binary, from whichever source of waveforms serves the user's model best."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from bilby.gw import WaveformGenerator

from ...checking import seams
from ...core.arrays import Array
from ..setup import Setup
from .aligned_model import has_higher_modes
from .edge_on import EdgeOn, FromGenerator, FromSequence, Selection
from .generators import (
    is_lal,
    proposal_approximant,
    reference_frequency,
    substitute,
    unconverted,
    with_arguments,
)
from .lal_limits import approximant_of, require_safe_priors
from .nodes import Nodes
from .twist.intrinsic import Intrinsic
from .twist.rotations import HarmonicSet, Mode
from .twist.untwist import TwistTerms, anchors, untwist

#: Where the harmonics come from, as expansion files name it: LAL's sequences of the user's model, the user's
#: generator, or the proposal approximant, which is the nearest quick Phenom model.
SEQUENCE = "sequence"
GENERATOR = "generator"
PROPOSAL = "stand-in"
_FIRST_INTEGRATED = 310  # LAL's versions of the angles from here on are SpinTaylor's.
_DOMINANT = (2, 2)
_HIGHER = [(3, 2), (2, 1), (3, 3), (4, 4)]
_ONLY_ALIGNED = [(4, 3), (5, 5)]


def proposal_generator(setup: Setup) -> WaveformGenerator:
    """A twisted-up Phenom model that is near any model of the same physics."""
    parameter_map = setup.parameter_map
    binaries = parameter_map.binaries(parameter_map.survey)
    point = parameter_map.aligned_source(binaries[:, np.argmin(np.abs(binaries[1] - 0.5))])
    point["theta_jn"] = 1.0
    plain = with_arguments(setup.generator, {})
    plain.parameter_conversion = unconverted
    has_modes = has_higher_modes(
        lambda phase: plain.frequency_domain_strain(point | {"phase": phase})["plus"]
    )
    generator = substitute(setup.generator, proposal_approximant(parameter_map, has_modes, True))
    require_safe_priors(generator, parameter_map.prior, parameter_map.converted)
    return generator


def has_integrated_angles(generator: WaveformGenerator) -> bool:
    """Whether it names a Phenom model whose precession angles are SpinTaylor's."""
    version = generator.waveform_arguments.get("PhenomXPrecVersion", 0)
    return float(version) >= _FIRST_INTEGRATED or approximant_of(generator) == "IMRPhenomXPNR"


def has_costly_angles(generator: WaveformGenerator) -> bool:
    """Whether each call integrates the precession equations, which takes far longer than the waveform."""
    return is_lal(generator) and has_integrated_angles(generator)


def _edge_on(setup: Setup, origin: str) -> EdgeOn:
    generator = proposal_generator(setup) if origin == PROPOSAL else setup.generator
    if origin == GENERATOR:
        return FromGenerator(generator, setup.parameter_map)
    return FromSequence(generator)


@dataclass(frozen=True, eq=False)
class TwistedModel:
    """A `WaveformModel` for twisted-up models, whose harmonics follow from an edge-on view of each mode.

    Attributes
    ----------
    edge_on : EdgeOn
    modes : tuple of (l, k)
    paired : tuple of (l, k)
        Those that the model only gives together with (2, 2).
    precesses : bool
    reference_frequency : float
        In Hz.
    """

    edge_on: EdgeOn
    modes: tuple[Mode, ...]
    paired: tuple[Mode, ...]
    precesses: bool
    reference_frequency: float
    _anchors: dict[bytes, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, setup: Setup, origin: str, modes: Sequence[Mode], paired: Sequence[Mode]) -> "TwistedModel":
        """The model of a set-up whose modes are known."""
        precesses = setup.parameter_map.precesses
        reference = reference_frequency(setup.generator)
        return cls(_edge_on(setup, origin), tuple(modes), tuple(paired), precesses, reference)

    @classmethod
    def discover(
        cls, setup: Setup, origin: str, trials: Intrinsic, frequencies: Array
    ) -> "TwistedModel | None":
        """Find which modes the model has, at a few `trials`. None if it makes no waveform there."""
        view = partial(_edge_on(setup, origin), trials, frequencies=frequencies)
        whole = view([None])
        if not whole.any():
            return None
        listed = setup.generator.waveform_arguments.get("mode_array") if origin != PROPOSAL else None
        # Asked for a mode that it lacks, IMRPhenomXHM returns stray memory, or takes the process down.
        is_phenom_x = origin == PROPOSAL or approximant_of(setup.generator).startswith("IMRPhenomX")
        candidates = _HIGHER + ([] if setup.parameter_map.precesses or is_phenom_x else _ONLY_ALIGNED)
        if listed is not None:
            candidates = [mode for mode in candidates if mode in {(int(a), abs(int(b))) for a, b in listed}]
        found = {}
        paired = []
        dominant = view([[_DOMINANT]])
        if dominant.any() and _differ(whole, dominant):
            for mode in candidates:
                if (alone := view([[mode]])).any():
                    found[mode] = alone
                elif (both := view([[_DOMINANT, mode]])).any() and _differ(both, dominant):
                    found[mode] = both - dominant
                    paired.append(mode)
        modes = _without_false_modes(found, whole - dominant)
        return cls.of(setup, origin, [_DOMINANT, *modes], [mode for mode in paired if mode in modes])

    @property
    def spacing(self) -> float:
        """See `WaveformModel`."""
        return self.edge_on.spacing

    @property
    def cost(self) -> float:
        """See `WaveformModel`. A user's source model may have no quick twin, so none counts as slow."""
        return 1.0

    @cached_property
    def harmonics(self) -> HarmonicSet:
        """Which harmonics it gives."""
        return HarmonicSet.of(self.modes, self.precesses)

    @cached_property
    def _terms(self) -> TwistTerms:
        return TwistTerms.of(self.harmonics)

    @cached_property
    def _selections(self) -> list[Selection]:
        modes = list(map(tuple, self.harmonics.modes.tolist()))
        return [[_DOMINANT] * (mode in self.paired) + [mode] for mode in modes] if len(modes) > 1 else [None]

    def nodes(self, band: Array) -> Nodes:
        """The frequencies at which to call the model, for harmonics at those of `band`."""
        follows = self.precesses and not self.edge_on.spacing
        return Nodes.leading_to(band, self.reference_frequency if follows else np.inf)

    def observe(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """The edge-on view of every mode, shape (points, modes, 2, nodes)."""
        seen = self.edge_on(intrinsic, self._selections, nodes.frequencies)
        for index, selection in enumerate(self._selections if self.paired else ()):
            if selection and len(selection) > 1:
                seen[:, index] -= seen[:, 0]
        return seen

    def __call__(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """The harmonics at 1 Mpc, shape (points, harmonics, nodes in the band). Zero on failure."""
        return self.from_views(self.observe(intrinsic, nodes), intrinsic, nodes)

    def dominant(self, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """The harmonics of (2, 2) alone, which take one call of the model."""
        seen = self.edge_on(intrinsic, self._selections[:1], nodes.frequencies)
        failed = np.flatnonzero(~seen.any(axis=(1, 2, 3)))
        if len(failed) and len(self.modes) > 1:  # The mode may still be found from whole waveforms.
            seen[failed] = self.observe(intrinsic[failed], nodes)[:, :1]
        return self.from_views(seen, intrinsic, nodes)

    def from_views(self, seen: Array, intrinsic: Intrinsic, nodes: Nodes) -> Array:
        """The harmonics, from what `observe` gave for all modes or for the first few."""
        seen = seams.MODES(seen, intrinsic=intrinsic)
        if not self.precesses:
            plus, cross = self.harmonics.angular[: seen.shape[1], :, :1].transpose(1, 0, 2)
            return (plus * seen[:, :, 0] + 1j * cross * seen[:, :, 1]) / (plus**2 + cross**2)
        name = nodes.frequencies.tobytes()
        if name not in self._anchors:
            self._anchors[name] = anchors(self.harmonics, nodes.frequencies, self.reference_frequency)
        opening_angles = np.ascontiguousarray(intrinsic.opening_angles)
        return untwist(seen, opening_angles, self.harmonics, self._terms, self._anchors[name], nodes.first)


def _without_false_modes(found: dict[Mode, Array], higher: Array) -> list[Mode]:
    """Those of the modes that were `found` which add up to the model's `higher` modes.

    Asked for a mode that it lacks, a model need not return zero.
    """
    residual = higher - sum(found.values())
    modes = []
    for mode, part in found.items():
        if np.linalg.norm(residual + part) < np.linalg.norm(residual) / 2:
            residual = residual + part
        else:
            modes.append(mode)
    return modes


def _differ(first: Array, second: Array) -> bool:
    return bool(np.linalg.norm(first - second) > 1e-6 * np.linalg.norm(first))
