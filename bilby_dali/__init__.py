"""Gravitational-wave posteriors in seconds: a DALI likelihood and sampler for bilby."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# Loaded on first use, so that importing the package, and so `bilby-dali --help`, stays instant.
_HOMES = {
    "DALIGravitationalWaveTransient": "plugin.likelihood",
    "DALILikelihood": "core.likelihood",
    "UnreliableResultWarning": "checking.verdict",
    "DerivativeWarning": "core.derivatives",
    "SingularFisherWarning": "core.fisher",
    "NoSignalError": "analysis.search",
    "check_fisher": "comparison.fisher_check",
    "compare": "comparison.compare",
    "correct": "plugin.results",
    "demo": "analysis.simulation",
    "fetch": "analysis.sources",
    "forecast": "forecasting.run",
    "load_interferometers": "analysis.data_step",
    "run": "analysis.pipeline",
    "run_events": "analysis.many.run",
    "sky_map": "skymap.outputs",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
