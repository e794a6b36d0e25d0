"""Notices a change to what a likelihood was built from, in about a microsecond."""

import copy
import warnings
from typing import Any

from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..core.fake_sampler import withdraw_faked_verdict
from ..gw.detectors.observation import Observation
from .exact_likelihood import ExactTransient
from .identity import describe_calibration, describe_data, describe_waveform, differences
from .other_likelihoods import Original


class ChangeDetector:
    """Compares a generator and interferometers with what they were.

    Describing them takes milliseconds. So that is done only once one of their attributes has been replaced,
    which one comparison of their dictionaries with shallow copies shows.
    """

    def __init__(self, generator: WaveformGenerator, observation: Observation) -> None:
        self._description = _describe(generator, observation)
        self._changes: list[str] = []
        self._remember(generator, observation.interferometers)

    def __getstate__(self) -> dict[str, Any]:
        # A copy's objects have other dictionaries, so its first call looks closely.
        return {"_description": self._description, "_changes": [], "_generator": None}

    def _remember(self, generator: WaveformGenerator, interferometers: InterferometerList) -> None:
        self._generator = generator
        self._interferometers = interferometers
        parts = [generator]
        for ifo in interferometers:
            parts += [ifo, ifo.strain_data, ifo.power_spectral_density, ifo.calibration_model]
        arguments = generator.waveform_arguments
        self._live = [interferometers, *map(vars, parts), arguments]
        self._copies = [
            list(interferometers),
            *(dict(vars(part)) for part in parts),
            {key: copy.deepcopy(item) if type(item) is list else item for key, item in arguments.items()},
        ]

    def changes(
        self, generator: WaveformGenerator | None, interferometers: InterferometerList, closely: bool = False
    ) -> list[str]:
        """The names of what differs. Only a look taken `closely` sees numbers edited inside an array."""
        if generator is None:  # It was removed to save room, and the polynomial needs none.
            return self._changes
        if generator is self._generator and interferometers is self._interferometers and not closely:
            try:
                if self._live == self._copies:
                    return self._changes
            except ValueError:  # An array has been replaced.
                pass
        current = _describe(generator, Observation.from_interferometers(interferometers))
        self._changes = differences(self._description, current)
        self._remember(generator, interferometers)
        return self._changes


def _describe(generator: WaveformGenerator, observation: Observation) -> dict[str, Any]:
    models = (generator.frequency_domain_source_model, generator.time_domain_source_model)
    return {
        **describe_data(observation),
        **describe_waveform(generator),
        **describe_calibration(observation),
        "the arguments bound to the source model": repr([getattr(m, "keywords", None) for m in models]),
    }


class WatchedTransient(ExactTransient):
    """An exact likelihood that can tell whether its inputs have changed since it started to watch them."""

    _original: Original | None = None
    waveform_generator: WaveformGenerator

    def _start_watching(self, can_follow: bool) -> None:
        """Without `can_follow`, a change is refused."""
        self._change_detector = ChangeDetector(self.waveform_generator, self._observation)
        self._can_follow = can_follow
        self._known_changes: list[str] = []

    def _has_changed(self, closely: bool = False, warn: bool = True) -> bool:
        """Whether the generator or the data differ from what was expanded. Warns of each new change."""
        if self._original and (edited := self._original.edited(self.interferometers)):
            self.waveform_generator = edited
        changes = self._change_detector.changes(self.waveform_generator, self.interferometers, closely)
        if changes is not self._known_changes:
            if changes and not self._can_follow:
                raise ValueError(
                    f"These have changed since the noise-free data were made: {'; '.join(changes)}. "
                    "Restore them, or build a new likelihood."
                )
            if changes or self._known_changes:
                self._observation = Observation.from_interferometers(self.interferometers)
                self._noise_log_likelihood_value = None
                self.waveform_generator._cache["parameters"] = None  # bilby's cache ignores the arguments.
            is_new = changes != self._known_changes
            self._known_changes = changes
            if changes and is_new and warn:
                warnings.warn(
                    f"These have changed since the expansion was built: {'; '.join(changes)}. Single calls "
                    "now use the exact waveform, which is slow. Build a new likelihood to be fast again.",
                    stacklevel=3,
                )
        return bool(changes)

    def noise_log_likelihood(self) -> float:
        """The log likelihood of noise alone, for the data as they are now."""
        self._has_changed()
        withdraw_faked_verdict()
        return super().noise_log_likelihood()
