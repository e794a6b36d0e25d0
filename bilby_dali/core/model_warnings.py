"""Count what a waveform model logs at each call, so that it is shown once."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bilby.core.utils import logger

_NUMBER = re.compile(r"[-+]?\d+\.\d*(?:e[-+]?\d+)?")
_LONGEST = 200  # Characters of a message that are kept. Some list every parameter.
_PACKAGES = ("pyseobnr", "lalsimulation")
_BILBY_FUNCTIONS = ("_try_waveform_call", "_base_lal_cbc_fd_waveform", "gwsignal_binary_black_hole")
_open_counts: list[Counter[str]] = []


def _hold_back(record: logging.LogRecord) -> bool:
    """A filter that counts a model's warning, without the numbers that differ from call to call."""
    if record.levelno < logging.WARNING or (
        record.name == "bilby" and record.funcName not in _BILBY_FUNCTIONS
    ):
        return True
    first_line = record.getMessage().strip().split("\n")[0]
    _open_counts[-1][_NUMBER.sub("...", first_line)[:_LONGEST]] += 1
    return False


@contextmanager
def counted_warnings() -> Iterator[Counter[str]]:
    """Hold back the warnings that models log, and count each kind. The innermost such block gets them."""
    # A filter sees only its own logger's records, and not those of loggers below it.
    names = [name for name in list(logging.root.manager.loggerDict) if name.split(".")[0] in _PACKAGES]
    loggers = [one for one in map(logging.getLogger, [*names, "bilby"]) if _hold_back not in one.filters]
    _open_counts.append(Counter())
    for one in loggers:
        one.addFilter(_hold_back)
    try:
        yield _open_counts[-1]
    finally:
        for one in loggers:
            one.removeFilter(_hold_back)
        _open_counts.pop()


@contextmanager
def warnings_shown_once() -> Iterator[None]:
    """`counted_warnings`, which are logged with their counts at the end."""
    counts = Counter[str]()
    try:
        with counted_warnings() as counts:
            yield
    finally:
        pass_on(counts)


def pass_on(counts: Mapping[str, int]) -> None:
    """Add `counts`, as from another process, to the enclosing block's. Log them if there is none."""
    if _open_counts:
        _open_counts[-1].update(counts)
        return
    for message, count in counts.items():
        logger.warning(f"The waveform model said, {count} time{'s' * (count != 1)}: {message}")
