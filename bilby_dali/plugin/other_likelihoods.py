"""What scripts written for bilby's multiband, ROQ and relative-binning likelihoods bring with them."""

import copy
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from bilby.core.utils import logger
from bilby.gw import WaveformGenerator, likelihood, source
from bilby.gw.detector import InterferometerList

from ..core.spelling import suggestion

_LIKELIHOODS = (
    likelihood.MBGravitationalWaveTransient,
    likelihood.RelativeBinningGravitationalWaveTransient,
    likelihood.ROQGravitationalWaveTransient,
)
_BLACK_HOLES = source.lal_binary_black_hole
_NEUTRON_STARS = source.lal_binary_neutron_star
_ROQ_DEFAULTS = {"reference_frequency": 20.0}
# Each model's plain twin, and those of its defaults that differ from the twin's.
_PLAIN_MODELS: dict[Callable[..., Any], tuple[Callable[..., Any], dict[str, Any]]] = {
    source.binary_black_hole_frequency_sequence: (_BLACK_HOLES, {}),
    source.binary_neutron_star_frequency_sequence: (_NEUTRON_STARS, {}),
    source.binary_black_hole_roq: (_BLACK_HOLES, _ROQ_DEFAULTS),
    source.binary_neutron_star_roq: (
        _NEUTRON_STARS,
        _ROQ_DEFAULTS | {"waveform_approximant": "IMRPhenomD_NRTidal"},
    ),
    source.lal_binary_black_hole_relative_binning: (_BLACK_HOLES, {"minimum_frequency": 20.0}),
    source.lal_binary_neutron_star_relative_binning: (_NEUTRON_STARS, {"minimum_frequency": 20.0}),
}
_RELATIVE_BINNING = (
    source.lal_binary_black_hole_relative_binning,
    source.lal_binary_neutron_star_relative_binning,
)
_GRID_ARGUMENTS = (
    *("frequencies", "frequency_bin_edges", "fiducial", "linear_indices", "quadratic_indices"),
    *("frequency_nodes", "frequency_nodes_linear", "frequency_nodes_quadratic"),
)


def plain_generator(generator: WaveformGenerator, interferometers: InterferometerList) -> WaveformGenerator:
    """`generator`, or if its model needs another likelihood's frequencies, a copy with the plain model."""
    model = generator.frequency_domain_source_model
    if not inspect.isfunction(model) or model not in _PLAIN_MODELS:
        return generator
    twin, defaults = _PLAIN_MODELS[model]
    logger.info(f"DALI uses {twin.__name__} in place of {model.__name__}.")
    plain = copy.copy(generator)
    plain.frequency_domain_source_model = twin
    plain._cache = dict.fromkeys(generator._cache)
    # A model of given frequencies has no lower limit of its own.
    lowest = min(ifo.minimum_frequency for ifo in interferometers)
    arguments = {"minimum_frequency": lowest} | defaults | generator.waveform_arguments
    plain.waveform_arguments = _without_grid(arguments)
    if model in _RELATIVE_BINNING:
        # bilby's likelihood leaves these behind, and scripts read or delete them. We keep every frequency.
        in_band = np.any([ifo.frequency_mask for ifo in interferometers], axis=0)
        edges = interferometers[0].frequency_array[in_band]
        generator.waveform_arguments.setdefault("frequency_bin_edges", edges)
        generator.waveform_arguments.setdefault("fiducial", 0)
    return plain


def _without_grid(arguments: dict[str, Any]) -> dict[str, Any]:
    return {key: item for key, item in arguments.items() if key not in _GRID_ARGUMENTS}


class Original:
    """A generator that `plain_generator` has copied, and which its owner may still edit."""

    def __init__(self, generator: WaveformGenerator) -> None:
        self._generator = generator
        self._arguments = _without_grid(generator.waveform_arguments)

    def edited(self, interferometers: InterferometerList) -> WaveformGenerator | None:
        """A new copy, if the arguments have changed since the last."""
        before = self._arguments
        self._arguments = _without_grid(self._generator.waveform_arguments)
        return None if before == self._arguments else plain_generator(self._generator, interferometers)


def arguments_of(likelihood_class: type) -> list[str]:
    """The names that a constructor spells out."""
    return inspect.getfullargspec(likelihood_class).args[1:]


def is_foreign(name: str) -> bool:
    """Whether one of those likelihoods takes an argument of this name."""
    return any(name in arguments_of(other) for other in _LIKELIHOODS)


def drop_foreign_options(names: Iterable[str], likelihood_class: type) -> None:
    """Say that those likelihoods' options are ignored, and refuse any others."""
    for name in names:
        if not is_foreign(name):
            hint = suggestion(name, arguments_of(likelihood_class), otherwise="Remove it.")
            raise TypeError(
                f"{likelihood_class.__name__} got an unexpected keyword argument {name!r}. {hint}"
            )
        logger.info(f"DALI has no use for {name}.")
