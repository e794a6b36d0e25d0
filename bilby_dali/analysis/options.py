"""Everything that can be asked of an analysis, checked before any work starts."""

import dataclasses
import json
import math
import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.options import MAX_ORDER, as_choice, as_integer, as_number, parse_order

PathLike = str | os.PathLike[str]

#: In a mapping from detectors, the key for all that it does not name.
OTHER_DETECTORS = "default"
# The limits are choices, which catch a slip of the keyboard before it exhausts the memory.
LONGEST_DURATION = 2048  # s
_MOST_TIME_SAMPLES = 2**24
_RANGES: dict[str, tuple[Any, Any]] = {
    "duration": (2, LONGEST_DURATION),
    "sampling_frequency": (128, 16384),
    "maximum_frequency": (20, 8192),
    "reference_frequency": (1, 8192),
    "trigger_time": (1, 2**31 - 1),
    "eccentricity": (0.001, 0.9),
    "order": (1, MAX_ORDER),
    "nsamples": (100, 1_000_000),
    "seed": (0, 2**32 - 1),
    "npool": (1, 1024),
    "nlive": (25, 100_000),
}
_MINIMUM_FREQUENCIES = (1, 1000)
_WHOLE_NUMBERS = ("duration", "sampling_frequency", "order", "nsamples", "seed", "npool", "nlive")
_DETECTORS = ("H1", "L1", "V1", "K1", "G1", "A1", "CE")
_USUAL_GATE, _WIDEST_GATE = 0.2, 1.0  # s; choices, as for the gates that are placed automatically


@dataclass
class Options:
    """The arguments of `bilby_dali.run`, which documents them. Each is also a flag of `bilby-dali run`."""

    event: str | float | None = None
    trigger_time: float | None = None
    strain: Mapping[str, Any] = field(default_factory=dict)
    channel: Mapping[str, str] = field(default_factory=dict)
    psd: Any = field(default_factory=dict)
    asd: Any = field(default_factory=dict)
    published_psd: bool = False
    cache_dir: PathLike | None = None
    detectors: Sequence[str] = ()
    duration: float | None = None
    sampling_frequency: float | None = None
    minimum_frequency: float | Mapping[str, float] | None = None
    maximum_frequency: float | None = None
    gate: bool = True
    gate_at: Sequence[Any] = ()
    prior: Any = None
    chirp_mass: Sequence[float] | None = None
    waveform: str | Sequence[str] | None = None
    reference_frequency: float | None = None
    order: Any = 3
    coordinates: Any = "natural"
    fiducial_parameters: Mapping[str, float] | None = None
    sampler: str = "dali"
    sampler_kwargs: Mapping[str, Any] = field(default_factory=dict)
    nsamples: int = 5000
    seed: int = 1
    outdir: PathLike | None = None
    label: str | None = None
    result_format: str = "hdf5"
    compare: bool = False
    nlive: int = 600
    npool: int = 1
    spins: str | None = None
    calibration_envelope: Mapping[str, PathLike] = field(default_factory=dict)
    calibration_correction_type: str | Mapping[str, str] | None = None
    eccentricity: float | None = None

    def __post_init__(self) -> None:
        for option in dataclasses.fields(self):
            if getattr(self, option.name) is None:
                setattr(self, option.name, _default(option))
        self._normalise()
        self._check_numbers()
        self._check_sources()
        self.result_format = as_choice("--result-format", self.result_format, ("hdf5", "json"))
        if self.spins is not None:
            self.spins = as_choice("--spins", self.spins, ("aligned", "precessing"))
        if self.label is not None and not re.fullmatch(r"\w[\w.+-]{0,99}", self.label):
            raise ValueError(f"--label starts file names: use letters, digits and _.+-, not {self.label!r}.")

    @property
    def waveforms(self) -> list[str]:
        """The names of the waveform models that were asked for."""
        names = self.waveform.split(",") if isinstance(self.waveform, str) else self.waveform or ()
        return list(dict.fromkeys(filter(None, map(str.strip, names))))

    @property
    def shared_minimum(self) -> float | None:
        """The minimum frequency in Hz of the detectors that have none of their own, if one was given."""
        return _by_detector(self.minimum_frequency).get(OTHER_DETECTORS)

    @property
    def detector_minima(self) -> dict[str, float]:
        """The minimum frequencies in Hz that were given for single detectors."""
        return {k: v for k, v in _by_detector(self.minimum_frequency).items() if k != OTHER_DETECTORS}

    def correction_type(self, detector: str) -> str | None:
        """What the detector's calibration envelope was said to correct: "data" or "template"."""
        given = _by_detector(self.calibration_correction_type)
        return given.get(detector, given.get(OTHER_DETECTORS))

    def command(self) -> str:
        """The command line that asks for the same."""
        words = ["bilby-dali", "run", *([] if self.event is None else [str(self.event)])]
        for option in dataclasses.fields(self)[1:]:
            value = getattr(self, option.name)
            if value != _default(option) or option.name == "seed":
                words += _words(option.name, value)
        return shlex.join(words)

    def _normalise(self) -> None:
        names = self.detectors.split(",") if isinstance(self.detectors, str) else self.detectors
        self.detectors = tuple(dict.fromkeys(map(_detector, names)))
        self.waveform = ",".join(self.waveforms) or None
        if not isinstance(self.strain, Mapping):
            raise ValueError('strain must give a file for each detector, as in {"H1": "H1.hdf5"}.')
        self.strain = {
            _detector(name): [files] if isinstance(files, str | os.PathLike) else list(files)
            for name, files in self.strain.items()
        }
        if not isinstance(self.calibration_envelope, Mapping):
            raise ValueError('calibration_envelope must give each detector\'s file, as in {"H1": "H1.txt"}.')
        self.minimum_frequency = _each(
            self.minimum_frequency,
            lambda value: as_number("--minimum-frequency", value, *_MINIMUM_FREQUENCIES),
        )
        self.calibration_correction_type = _each(
            self.calibration_correction_type,
            lambda value: as_choice("--calibration-correction-type", value, ("data", "template")),
        )
        for option in ("channel", "psd", "asd", "calibration_envelope"):
            if isinstance(given := getattr(self, option), Mapping):
                setattr(self, option, {_detector(name): value for name, value in given.items()})
        self.gate_at = tuple(
            (_detector(name), float(time), float(width[0]) if width else _USUAL_GATE)
            for name, time, *width in self.gate_at
        )
        if isinstance(self.order, str):
            self.order = parse_order(self.order)

    def _check_numbers(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                check = as_integer if name in _WHOLE_NUMBERS else as_number
                setattr(self, name, check(_flag(name), value, low, high))
        if (self.sampling_frequency or 0) % 2:
            raise ValueError(f"--sampling-frequency must be even, not {self.sampling_frequency}.")
        if (self.duration or 0) * (self.sampling_frequency or 0) > _MOST_TIME_SAMPLES:
            raise ValueError(f"--duration times --sampling-frequency must be at most {_MOST_TIME_SAMPLES}.")
        if max(_by_detector(self.minimum_frequency).values(), default=0) >= (
            self.maximum_frequency or math.inf
        ):
            raise ValueError("--minimum-frequency must be below --maximum-frequency.")
        if (self.maximum_frequency or 0) > (self.sampling_frequency or math.inf) / 2:
            raise ValueError("--maximum-frequency must be at most half of --sampling-frequency.")
        masses = self.chirp_mass
        if masses is not None and not (len(masses) == 2 and 0 < masses[0] < masses[1] < math.inf):
            raise ValueError("--chirp-mass takes a minimum and then a maximum, in solar masses.")
        if any(not 0.01 <= width <= _WIDEST_GATE for _, _, width in self.gate_at):
            raise ValueError(f"A gate must be from 0.01 to {_WIDEST_GATE:g} s wide.")

    def _check_sources(self) -> None:
        if self.event is None and self.trigger_time is None:
            raise ValueError("Give an event's name, such as GW150914, or --trigger-time.")
        missing = [name for name in self.detectors if self.strain and name not in self.strain]
        if missing:
            raise ValueError(f"--detectors names {missing[0]}, but there is no --strain {missing[0]}:FILE.")
        for name in self.channel.keys() - self.strain.keys():
            raise ValueError(f"--channel names {name}, but there is no --strain {name}:FILE.")
        for name in _by_detector(self.calibration_correction_type).keys() - self.calibration_envelope.keys():
            if name != OTHER_DETECTORS or not self.calibration_envelope:
                raise ValueError(
                    "--calibration-correction-type needs that detector's --calibration-envelope."
                )


def _by_detector(option: Any) -> Mapping[str, Any]:
    return {} if option is None else option if isinstance(option, Mapping) else {OTHER_DETECTORS: option}


def _each(option: Any, check: Callable[[Any], Any]) -> Any:
    """An option that is one value or a mapping from detectors, with each value checked."""
    checked = {
        key if key == OTHER_DETECTORS else _detector(key): check(value)
        for key, value in _by_detector(option).items()
    }
    return checked if checked.keys() - {OTHER_DETECTORS} else checked.get(OTHER_DETECTORS)


def _detector(name: str) -> str:
    if str(name).strip().upper() not in _DETECTORS:
        raise ValueError(f"{name!r} is not a detector. Choose from {', '.join(_DETECTORS)}.")
    return name.strip().upper()


def _default(option: dataclasses.Field[Any]) -> Any:
    return option.default if option.default_factory is dataclasses.MISSING else option.default_factory()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _words(name: str, value: Any) -> list[str]:
    flag = _flag(name)
    if value is True:
        return [flag]
    if name == "gate":
        return [flag if value else "--no-gate"]
    if name in ("fiducial_parameters", "sampler_kwargs"):
        return [flag, json.dumps(dict(value), default=float)]
    if name == "strain":
        return [word for key, files in value.items() for file in files for word in (flag, f"{key}:{file}")]
    if name == "gate_at":
        return [word for gate in value for word in (flag, ":".join(map(str, gate)))]
    if isinstance(value, Mapping):
        entries = [str(item) if key == OTHER_DETECTORS else f"{key}:{item}" for key, item in value.items()]
        return [word for entry in entries for word in (flag, entry)]
    if name == "chirp_mass":
        return [flag, *map(str, value)]
    return [
        flag,
        ",".join(str(getattr(item, "__name__", item)) for item in value)
        if isinstance(value, list | tuple)
        else str(value),
    ]
