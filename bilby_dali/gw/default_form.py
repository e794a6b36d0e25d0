"""The door to the form that `coordinates="natural"` means. Likelihoods and forecasts both come through it."""

import warnings
from collections.abc import Mapping

import numpy as np
from bilby.core.utils import logger

from ..core.arrays import Array, Parameters
from .form import Built, Form
from .mode_by_mode.build import build_mode_by_mode
from .mode_by_mode.expansion import MARK, ModeByModeExpansion
from .mode_by_mode.form import ModeByModeForm
from .natural.build import build_natural
from .natural.expansion import NaturalExpansion
from .natural.form import NaturalForm
from .setup import Setup
from .waveforms.generators import is_eccentric
from .waveforms.selection import time_domain_model


def build_form(
    setup: Setup, order: int, rng: np.random.Generator, start: Parameters | None = None, search: bool = True
) -> Built:
    """Find the signal and build its form.

    Parameters
    ----------
    setup : Setup
    order : int
    rng : numpy.random.Generator
    start : dict, optional
        A point near the peak. Intrinsic parameters that it leaves out take their priors' medians.
    search : bool
        Whether to scan the whole prior. Without it, the build grows outward from `start`.
    """
    if "distance" in setup.marginalised and setup.parameter_map.distance_is_intrinsic:
        raise NotImplementedError(
            "This waveform's shape depends on distance, for which bilby's distance marginalisation is wrong. "
            "Set distance_marginalization=False."
        )
    _warn_of_early_merger(setup)
    natural = None if _needs_waveforms(setup) else build_natural(setup, order, rng, start, search)
    return natural or build_mode_by_mode(setup, rng, start, search)


def restore_form(setup: Setup, arrays: Mapping[str, Array]) -> Form:
    """The form whose expansion gave these `arrays`."""
    if MARK in arrays:
        return ModeByModeForm(ModeByModeExpansion.from_arrays(arrays), setup)
    expansion = NaturalExpansion.from_arrays(arrays)
    if not _needs_waveforms(setup):
        return NaturalForm(expansion, setup)
    logger.info("The stored polynomial lacks precession and calibration, so it only starts a new build.")
    start = dict(zip(expansion.keys, expansion.pilot_samples[0].tolist(), strict=True))
    return build_mode_by_mode(setup, np.random.default_rng(0), start, True).form


def _warn_of_early_merger(setup: Setup) -> None:
    model = time_domain_model(setup)
    if model and model.advance:
        warnings.warn(
            "gwsignal drops the epoch of LAL's own time-domain models. So with this generator, a binary of "
            f"60 solar masses merges {60 * model.advance:.2f} s before geocent_time. DALI follows bilby in "
            "that, so the prior of the time must allow for it. The plain WaveformGenerator has no offset.",
            stacklevel=2,
        )


def _needs_waveforms(setup: Setup) -> bool:
    """Whether the set-up has physics that no polynomial follows."""
    parameter_map = setup.parameter_map
    # A shape that follows distance or direction would need patches over the whole of that prior.
    is_coupled = parameter_map.passes_distance or parameter_map.shaping_angles
    if parameter_map.precesses or setup.is_calibrated or is_coupled:
        return True
    model = time_domain_model(setup)
    # An eccentric orbit's harmonics beat. An origin of time at the series' end jumps from sample to sample.
    return model is not None and bool(is_eccentric(parameter_map) or model.advance)
