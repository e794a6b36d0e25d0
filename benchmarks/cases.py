"""The cases that have references: a simulated one in the repository, the rest in BILBY_DALI_TEST_DATA.

A case is a folder with `data.npz` (each detector's frequency-domain strain and PSD), `case.json` (the band
and the waveform), `case.prior` and `reference.npz`.
"""

import json
import os
from pathlib import Path

import bilby
import numpy as np

SIMULATED = "simulated"


def folder(name):
    if name == SIMULATED:
        # It lies in the manual, since the tutorial analyses it.
        return Path(__file__).resolve().parents[1] / "docs" / SIMULATED
    root = os.environ.get("BILBY_DALI_TEST_DATA")
    if not root:
        raise SystemExit("Set BILBY_DALI_TEST_DATA to the folder that holds cases/, or is to hold it.")
    return Path(root).resolve() / "cases" / name


def _existing(name, file, maker):
    path = folder(name) / file
    if not path.exists():
        raise SystemExit(f"{path} is missing. Make it with: python -m benchmarks.{maker} {name}")
    return path


def load(name):
    """Return the case's interferometers, waveform generator and priors."""
    settings = json.loads(_existing(name, "case.json", "make_cases").read_text())
    grid = {key: settings[key] for key in ("duration", "sampling_frequency", "start_time")}
    interferometers = bilby.gw.detector.InterferometerList(settings["detectors"])
    with np.load(folder(name) / "data.npz") as data:
        for ifo in interferometers:
            ifo.strain_data.set_from_frequency_domain_strain(
                data[f"{ifo.name}_strain"].astype(complex), **grid
            )
            ifo.minimum_frequency = settings["minimum_frequency"]
            ifo.maximum_frequency = settings["maximum_frequency"]
            ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
                frequency_array=ifo.frequency_array, psd_array=data[f"{ifo.name}_psd"]
            )
    source = settings["source"]
    generator = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=getattr(bilby.gw.source, source),
        parameter_conversion=getattr(bilby.gw.conversion, f"convert_to_{source}_parameters"),
        waveform_arguments=settings["waveform_arguments"],
        **grid,
    )
    kind = bilby.gw.prior.BNSPriorDict if "neutron" in source else bilby.gw.prior.BBHPriorDict
    return interferometers, generator, kind(filename=str(folder(name) / "case.prior"))


def reference(name, approximant=None):
    """Return the reference's samples by parameter, and its ln Bayes factor."""
    file = f"reference_{approximant}.npz" if approximant else "reference.npz"
    stored = dict(np.load(_existing(name, file, "make_references")))
    return {key: value for key, value in stored.items() if value.ndim}, float(stored["log_bayes_factor"])
