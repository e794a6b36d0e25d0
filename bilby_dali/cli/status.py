"""The exit status that tells a script what an analysis found. Bad input gives 2."""

from typing import Any

UNRELIABLE, NO_SIGNAL = 1, 3


def status_of(result: Any) -> int:
    """Zero only for a posterior that can be used."""
    if result.meta_data["dali"]["verdict"] == "unreliable":
        return UNRELIABLE
    return 0 if result.meta_data["run"]["signal_found"] else NO_SIGNAL
