"""Whether the extra for sky maps is installed. Asking imports neither bilby nor ligo.skymap."""

from importlib.util import find_spec


def has_extra() -> bool:
    """Whether ligo.skymap is installed."""
    try:
        return find_spec("ligo.skymap") is not None
    except ModuleNotFoundError:
        return False
