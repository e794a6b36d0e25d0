"""What an expansion was built from, in a form that can be stored and compared part by part."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, JointPrior, PriorDict

from ..core.arrays import Array
from ..gw.detectors.observation import Observation
from ..gw.parameters.names import is_calibration
from ..gw.setup import Setup
from ..sampling.priors import conversion_of

CALIBRATION = "the calibration model"
_PROJECTIONS = 8
_QUANTILES = np.linspace(0.02, 0.98, 9)


def _sketch(values: Array) -> Array:
    """A few sums in which any change shows, yet which rounding on another machine barely moves."""
    values = np.ascontiguousarray(values).view(float)
    blocks = np.resize(np.append(values, np.zeros(-len(values) % 1021)), (-(-len(values) // 1021), 1021))
    rows, columns = (
        np.sin(np.outer(np.arange(1, n + 1) ** 2, np.arange(1, _PROJECTIONS + 1))) for n in blocks.shape
    )
    return np.append(np.sum(rows * (blocks @ columns), axis=0), np.linalg.norm(values))


def _name(function: Any) -> str:
    function = getattr(function, "func", function)
    return "None" if function is None else getattr(function, "__qualname__", type(function).__qualname__)


def describe_setup(setup: Setup, with_calibration: bool) -> dict[str, Any]:
    """The data, the waveform, the priors and the frames."""
    frame = setup.reference_frame
    return {
        **describe_data(setup.observation),
        **describe_waveform(setup.generator),
        **(describe_calibration(setup.observation) if with_calibration else {}),
        **describe_priors(setup.priors, with_calibration),
        "the option reference_frame": frame if frame == "sky" else "".join(ifo.name for ifo in frame),
        "the option time_reference": setup.time_reference,
        "the option time_marginalization": str("time" in setup.marginalised),
    }


def describe_data(observation: Observation) -> dict[str, Any]:
    """The detectors, band, strain and PSDs."""
    frequencies = observation.frequencies
    parts: dict[str, Any] = {
        "the detectors": " ".join(ifo.name for ifo in observation.interferometers),
        "the data's start time": repr(observation.start_time),
        "the data's duration or band": np.array([frequencies[0], frequencies[-1], len(frequencies)]),
    }
    for ifo, weights, strain in zip(
        observation.interferometers, observation.weights, observation.strain, strict=True
    ):
        parts[f"the band of {ifo.name}"] = _sketch((weights > 0).astype(float))
        parts[f"the PSD of {ifo.name}"] = _sketch(np.sqrt(weights))
        parts[f"the strain data of {ifo.name}"] = _sketch(strain)
        parts[f"the geometry of {ifo.name}"] = np.append(ifo.vertex / 6e6, ifo.geometry.detector_tensor)
        parts[f"the reference time of {ifo.name}"] = repr(getattr(ifo, "reference_time", None))
    return parts


def describe_calibration(observation: Observation) -> dict[str, Any]:
    """Each calibration model by its class and its settings. A detector without one adds nothing."""
    parts: dict[str, Any] = {}
    for ifo in observation.interferometers:
        if ifo.name in observation.calibrated_detectors:
            name = f"{CALIBRATION} of {ifo.name}"
            model = ifo.calibration_model
            parts[name] = type(model).__qualname__
            for key, value in vars(model).items():
                if key.startswith("_"):
                    continue  # These are caches, which fill as the model is used.
                if isinstance(value, np.ndarray) and value.dtype.kind in "fic":
                    parts[f"{name} ({key})"] = _sketch(value.astype(complex).ravel())
                elif isinstance(value, Real | str):
                    parts[f"{name} ({key})"] = value if isinstance(value, str) else repr(float(value))
    return parts


def describe_waveform(generator: Any) -> dict[str, Any]:
    """The source model, the conversion and the waveform arguments."""
    models = (generator.frequency_domain_source_model, generator.time_domain_source_model)
    parts = {
        "the waveform's source model": " ".join(map(_name, models)),
        "the waveform's parameter conversion": _name(generator.parameter_conversion),
    }
    for key, value in generator.waveform_arguments.items():
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        parts[f"the waveform argument {key}"] = repr(float(value)) if number else str(value)
    return parts


def describe_priors(priors: Any, with_calibration: bool = False) -> dict[str, Any]:
    """Each prior by its quantiles, so that equal priors match however they were written or stored."""
    parts: dict[str, Any] = {}
    for key, prior in priors.items():
        if is_calibration(key) and not with_calibration:
            continue
        if isinstance(prior, DeltaFunction):
            value: Any = f"fixed at {float(prior.peak)!r}"
        elif isinstance(prior, Constraint):
            value = f"between {float(prior.minimum)!r} and {float(prior.maximum)!r}"
        elif isinstance(prior, JointPrior):
            value = repr(prior.dist)
        elif hasattr(prior, "condition_func"):
            value = f"{type(prior).__name__} {prior.reference_params} {_name(prior.condition_func)}"
        else:
            quantiles = np.asarray(prior.rescale(_QUANTILES), dtype=float)
            # A GPS time's leading digits would hide its width.
            origin = np.round(quantiles[0]) if abs(quantiles[0]) > 1e8 else 0.0
            value = quantiles - origin
            parts[f"the prior of {key}, in its origin,"] = repr(float(origin))
        parts[f"the prior of {key}"] = value
    return parts


def constrain_differently(first: PriorDict, second: PriorDict) -> bool:
    """Whether two dictionaries of the same priors may allow different points, by deriving other values."""
    if type(first).evaluate_constraints is not type(second).evaluate_constraints:
        return True
    functions = conversion_of(first), conversion_of(second)
    if not first.constraint_keys or functions[0] is functions[1]:
        return False
    # A copy of a plain function is that function. Other callables can only be told apart by name.
    return any(map(inspect.isfunction, functions)) or _name(functions[0]) != _name(functions[1])


def differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """The names of the parts that differ."""

    def same(first: Any, second: Any) -> bool:
        if isinstance(first, str) or isinstance(second, str) or first is None or second is None:
            return isinstance(first, str) and isinstance(second, str) and first == second
        return first.shape == second.shape and bool(
            np.abs(first - second).max() <= 1e-7 * np.abs(first).max()
        )

    names = [name for name in {**current, **stored} if not same(stored.get(name), current.get(name))]
    return list(dict.fromkeys(name.removesuffix(", in its origin,") for name in names))
