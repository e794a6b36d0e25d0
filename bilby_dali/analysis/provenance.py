"""What a result records of how it was made."""

from importlib import metadata
from pathlib import Path
from typing import Any

from ..data.cache import digest
from .plan import Plan
from .sampling import installed_packages

_PROVENANCE_FORMAT = 1
_PACKAGES = ("bilby_dali", "bilby", "lalsuite", "numpy", "scipy", "gwpy", "gwosc")


def provenance(plan: Plan, command: str) -> dict[str, Any]:
    """The command, the choices, the digests of the files, and the versions of the packages."""
    installed = installed_packages()
    return {
        "format": _PROVENANCE_FORMAT,
        "command": command,
        "directory": str(Path.cwd()),
        "trigger_time": float(plan.trigger_time),
        "choices": dict(plan.choices),
        "files": "".join(f"{digest(path)}  {path.resolve()}\n" for path in plan.files),
        "versions": {name: installed.get(name) or metadata.version(name) for name in _PACKAGES}
        | {name: installed[name] for name in ("pyseobnr",) if name in installed},
    }
