"""All the modes h_lm(t) of a time-domain model from one call, started as bilby's polarisations are."""

from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.source import set_waveform_dictionary

from ...core.arrays import Array
from ..parameters.parameter_map import ParameterMap
from .conditioning import Conditioning, Start
from .generators import reference_frequency, source_parameters, unconverted
from .gwsignal import as_gwsignal
from .lal_limits import LAL_MINIMUM_FREQUENCY, approximant_of
from .source import quiet_lal
from .twist.intrinsic import Intrinsic
from .twist.rotations import MAX_DEGREE

_LAL_DEFAULTS = dict(pn_spin_order=-1, pn_tidal_order=-1, pn_phase_order=-1, pn_amplitude_order=0)  # bilby's
# As `WaveformModel.cost`. Models that are not Phenom integrate the equations of motion, or are as slow.
_PHENOM_COST = 10.0
_EOB_COST = 100.0
_SPIN_NAMES = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]


@dataclass(frozen=True)
class ModeSeries:
    """One binary's modes at 1 Mpc, in the frame whose z axis is the orbit's at the reference frequency.

    Attributes
    ----------
    by_degree : dict
        For each l, the modes from m = -l to l. Shape (2 l + 1, samples).
    epoch : float
        The time of the first sample, in s from the model's merger.
    conditioning : Conditioning
    """

    by_degree: dict[int, Array]
    epoch: float
    conditioning: Conditioning

    def time_after_merger(self, step: float) -> float:
        """In s, for samples that are `step` s apart."""
        return self.epoch + self.by_degree[2].shape[1] * step


class InertialModes:
    """Calls the time-domain model of a `WaveformGenerator` or `GWSignalWaveformGenerator`.

    Parameters
    ----------
    generator : bilby.gw.WaveformGenerator
    parameter_map : ParameterMap
    starts_early : bool
        See `Conditioning`.

    Attributes
    ----------
    cost : float
        See `WaveformModel`.
    length : int
        The samples in the data's duration, at the rate at which LAL calls the model.
    step : float
        Their spacing, in s.
    start : Start
    """

    def __init__(self, generator: WaveformGenerator, parameter_map: ParameterMap, starts_early: bool) -> None:
        self._map = parameter_map
        self._arguments = _LAL_DEFAULTS | generator.waveform_arguments
        self._approximant = approximant_of(generator)
        self._reference_frequency = reference_frequency(generator)
        self._gwsignal = as_gwsignal(generator)
        if self._gwsignal is not None:
            self._gwsignal.parameter_conversion = unconverted
            # For LAL's own models, gwsignal's units and series only add to the time of a call.
            if self._gwsignal.generator.metadata.get("implementation") == "LALSimulation":
                self._gwsignal = None
        self.cost = _PHENOM_COST if self._approximant.startswith("IMRPhenom") else _EOB_COST
        # LAL raises the Nyquist frequency until the number of samples is a power of two.
        highest = self._arguments.get("maximum_frequency", generator.sampling_frequency / 2)
        self.length = 2 * 2 ** int(np.ceil(np.log2(round(highest * generator.duration))))
        self.step = generator.duration / self.length
        self.start = Start(self._minimum_frequency(), self._reference_frequency, starts_early, self.step)

    def __call__(self, binary: Intrinsic) -> ModeSeries:
        """The modes of the one row of `binary`. It raises whatever the model does."""
        masses = binary.masses[0].tolist()
        in_plane = binary.in_plane[0]
        spins = np.column_stack([in_plane.real, in_plane.imag, binary.aligned[0, 2:4]])
        conditioning = Conditioning.of(
            masses, spins[:, 2].tolist(), self.start.minimum_frequency, self.start.is_early
        )
        call = self._from_lal if self._gwsignal is None else self._from_gwsignal
        with quiet_lal():
            modes, epoch = call(binary, spins.ravel().tolist(), conditioning.start_frequency)
        silence = np.zeros_like(modes[2, 2])
        by_degree = {
            degree: np.array([modes.get((degree, m), silence) for m in range(-degree, degree + 1)])
            for degree in sorted({degree for degree, _ in modes if degree <= MAX_DEGREE})
        }
        return ModeSeries(by_degree, epoch, conditioning)

    def _minimum_frequency(self) -> float:
        """Where bilby starts the (2, 2) mode, in Hz. A higher `pn_amplitude_order` lowers it."""
        minimum = float(self._arguments.get("minimum_frequency", LAL_MINIMUM_FREQUENCY))
        order = int(self._arguments["pn_amplitude_order"])
        if order == -1:
            order = 3 if self._approximant in ("SpinTaylorT4", "SpinTaylorT5") else 6
        return minimum * 2 / (order + 2)

    def _from_lal(
        self, binary: Intrinsic, spins: list[float], start: float
    ) -> tuple[dict[Any, Array], float]:
        arguments = dict(self._arguments)
        if "lal_waveform_dictionary" in arguments:
            arguments["lal_waveform_dictionary"] = lal.DictDuplicate(arguments["lal_waveform_dictionary"])
        options = set_waveform_dictionary(arguments, *binary.aligned[0, 4:6].tolist())
        first = lalsimulation.SimInspiralChooseTDModes(
            *(0.0, self.step, *(binary.masses[0] * lal.MSUN_SI), *spins, start, self._reference_frequency),
            *(
                1e6 * lal.PC_SI,
                options,
                MAX_DEGREE,
                lalsimulation.GetApproximantFromString(self._approximant),
            ),
        )
        modes = {}
        node = first  # The list's head owns its memory, and must outlive the loop.
        while node is not None:
            modes[node.l, node.m] = node.mode.data.data.copy()
            node = node.next
        return modes, float(first.mode.epoch)

    def _from_gwsignal(
        self, binary: Intrinsic, spins: list[float], start: float
    ) -> tuple[dict[Any, Array], float]:
        assert self._gwsignal is not None
        source = source_parameters(self._map, binary.aligned[0], binary.in_plane[0])
        parameters = self._gwsignal._from_bilby_parameters(**source)
        for name, value in zip([*_SPIN_NAMES, "f22_start"], [*spins, start], strict=True):
            parameters[name] = value * parameters[name].unit
        parameters["condition"] = 0 * parameters["condition"]
        found = self._gwsignal.generator.generate_td_modes(**parameters)
        modes = {mode: series for mode, series in found.items() if isinstance(mode, tuple)}
        times = found["time_array"] if "time_array" in found else modes[2, 2].times
        epoch = float(np.asarray(times)[0])
        return {tuple(mode): np.asarray(series) for mode, series in modes.items()}, epoch
