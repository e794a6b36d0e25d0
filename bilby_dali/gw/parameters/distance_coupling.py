"""Find out by trial whether distance does more to a waveform than scale it.

It does in tests of modified dispersion, where the phase gathers on the way, and with source-frame masses.
"""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import Parameters

TRIALS = 3  # Draws from the prior, lest one have no deviation or no waveform.
_SAME = 1e-6  # Two distances of a plain model differ by rounding, even after 10^5 rad of phase.


def source_model_couples(generator: Any, sources: Iterable[Parameters]) -> bool:
    """Whether the waveform fails to go as 1 / distance at any of `sources`, the model's own arguments.

    bilby's own source models are known to be, and are not called.
    """
    model = generator.frequency_domain_source_model or generator.time_domain_source_model
    if model is None or getattr(model, "__module__", "") == "bilby.gw.source":
        return False
    plain = copy.copy(generator)
    plain.parameter_conversion = lambda parameters: (dict(parameters), [])
    for source in sources:
        far = _scaled_plus(plain, source)
        if far is not None:
            near = _scaled_plus(plain, {**source, "luminosity_distance": 1.0})
            if near is None or not np.linalg.norm(near - far) <= _SAME * np.linalg.norm(far):
                return True
    return False


def _scaled_plus(generator: Any, source: Parameters) -> Any:
    """The plus polarisation times the distance in Mpc, or None if there is none."""
    generator._cache = dict.fromkeys(generator._cache)
    try:
        with np.errstate(all="ignore"):
            waveform = generator.frequency_domain_strain(dict(source))
    except (RuntimeError, ValueError):
        return None
    if not isinstance(waveform, dict) or "plus" not in waveform:
        return None
    plus = waveform["plus"]
    return np.where(np.isfinite(plus), plus, 0) * source["luminosity_distance"]
