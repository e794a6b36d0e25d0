"""The real-strain cases with nested-sampling references, found through BILBY_DALI_TEST_DATA."""

import os
import runpy
from pathlib import Path

import numpy as np


def folder(name):
    root = os.environ.get("BILBY_DALI_TEST_DATA")
    if not root:
        raise SystemExit("Set BILBY_DALI_TEST_DATA to the folder that holds cases/.")
    return Path(root).resolve() / "cases" / name


def load(name):
    """Return the case's interferometers, waveform generator and priors."""
    case = folder(name)
    return runpy.run_path(str(case.parent / "load.py"))["load"](case)[:3]


def reference(name):
    """Return the reference's samples by parameter, and its ln Bayes factor."""
    stored = dict(np.load(folder(name) / "reference.npz"))
    return {key: value for key, value in stored.items() if value.ndim}, float(stored["log_bayes_factor"])
