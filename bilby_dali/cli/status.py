"""The exit status that tells a script how a command ended."""

from typing import Any

UNRELIABLE = 1
BAD_INPUT = 2
NO_SIGNAL = 3
INTERRUPTED = 130
#: An error that nobody foresaw. Python's own status for it is 1, which would read as a verdict.
CRASHED = 4


def status_of(result: Any) -> int:
    """Zero only for a posterior that can be used."""
    if result.meta_data["dali"]["verdict"] == "unreliable":
        return UNRELIABLE
    return 0 if result.meta_data["run"]["signal_found"] else NO_SIGNAL
