"""Keeps a verdict from passing through bilby's `fake_sampler`.

That sampler reads a result from a file, evaluates another likelihood at its samples, and saves it under a new
label with the old report. It offers no hook. But `run_sampler` asks the likelihood for the noise's ln L
between sampling and saving, and the result can be reached from there.
"""

import sys
from types import FrameType

from bilby.core.sampler import run_sampler

_DEPTH = 4  # Frames; enough to pass through a JointLikelihood.
_WITHDRAWN = ("good", "corrected")


def withdraw_faked_verdict() -> None:
    """If `run_sampler` has just run `fake_sampler`, mark its result as unchecked."""
    frame: FrameType | None = sys._getframe(2)
    for _ in range(_DEPTH):
        if frame is None:
            return
        if frame.f_code is run_sampler.__code__:
            _withdraw(frame)
            return
        frame = frame.f_back


def _withdraw(frame: FrameType) -> None:
    sampler = frame.f_locals.get("sampler")
    if getattr(sampler, "sampler_name", "") != "fake_sampler":
        return
    meta_data = getattr(frame.f_locals.get("result"), "meta_data", None) or {}
    report = meta_data.get("dali", {})
    if report.get("verdict") in _WITHDRAWN:
        reason = f"fake_sampler has evaluated these samples anew since the verdict {report['verdict']!r}."
        meta_data["dali"] = report | {"verdict": "unchecked", "reason": reason}
