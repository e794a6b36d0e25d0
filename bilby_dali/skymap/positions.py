"""What a sky map needs of a result or of a file of samples."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bilby
import h5py
import numpy as np

from ..checking.withdrawal import REWEIGHTED, withdrawn
from ..comparison.files import read_file
from ..comparison.posterior import SampleSet, load
from ..core.arrays import Array


@dataclass(frozen=True)
class Positions:
    """Weighted samples of a source's place, and what is known of their run.

    Attributes
    ----------
    ra, dec : ndarray
        In rad.
    distances : ndarray or None
        Luminosity distances in Mpc. None if there are none, or if they are all the same.
    time : float or None
        The GPS time of the merger, in s.
    """

    label: str
    ra: Array
    dec: Array
    distances: Array | None
    weights: Array
    time: float | None
    detectors: list[str]
    log_bayes_factor: float | None
    verdict: str | None
    reason: str


def read_positions(source: Any) -> Positions:
    """From anything that `compare` reads. No pickle is loaded, and no class that a file names."""
    found = load(source, "samples")
    where = found.path or found.label
    records = _records(source, found.path)
    likelihood = records.get("likelihood") or {}
    times = [
        values for name, values in found.samples.items() if name == "geocent_time" or name[2:] == "_time"
    ]
    report = records.get("dali") or {}
    report = withdrawn(report) if "verdict" in report and records.get(REWEIGHTED) else report
    ra, dec = _equatorial(found, likelihood)
    distances = found.column("luminosity_distance")
    if not (
        np.isfinite(ra).all() and np.all(np.abs(dec) <= np.pi / 2 + 1e-6) and np.abs(ra).max() < 4 * np.pi
    ):
        raise ValueError(f"{where}: ra and dec must be finite and in radians.")
    if not np.ptp(ra) or not np.ptp(dec):
        raise ValueError(f"{where} has a fixed sky position, so there is nothing to map.")
    if distances is not None and not np.all((distances > 0) & np.isfinite(distances)):
        raise ValueError(f"{where}: every luminosity_distance must be positive and finite.")
    return Positions(
        label=found.label,
        ra=ra,
        dec=dec,
        distances=distances if distances is not None and np.ptp(distances) else None,
        weights=found.weights,
        time=float(np.median(found.samples.get("geocent_time", times[0]))) if times else None,
        detectors=list(likelihood.get("interferometers") or ()),
        log_bayes_factor=found.run["log_bayes_factor"],
        verdict=report.get("verdict"),
        reason=str(report.get("reason") or ""),
    )


def _records(source: Any, path: Path | None) -> Mapping[str, Any]:
    """A result's meta_data, or as much of it as is needed here."""
    if not isinstance(source, str | os.PathLike):
        return source.meta_data or {} if isinstance(source, bilby.core.result.Result) else {}
    records = dict(read_file(source).get("meta_data") or {})
    if path is not None and h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            records[REWEIGHTED] = np.any(file.get(f"meta_data/{REWEIGHTED}", False))
            stored = file.get("meta_data/likelihood", {})
            names = [name for name in ("reference_frame", "time_reference") if name in stored]
            records["likelihood"] = {name: stored[name].asstr()[()] for name in names}
            records["likelihood"]["interferometers"] = list(stored.get("interferometers", ()))
    return records


def _equatorial(found: SampleSet, likelihood: Mapping[str, Any]) -> tuple[Array, Array]:
    """The samples' ra and dec, even if they were drawn in the frame of two detectors and never converted."""
    samples = found.samples
    ra = found.column("ra")
    dec = found.column("dec")
    if ra is not None and dec is not None:
        return ra, dec
    frame = str(likelihood.get("reference_frame", "sky"))
    clock = f"{likelihood.get('time_reference')}_time"
    if frame == "sky" or not {"zenith", "azimuth", clock} <= samples.keys():
        raise ValueError(
            f"{found.path or found.label} has no samples of ra and dec, so there is nothing to map."
        )
    pair = bilby.gw.detector.InterferometerList([frame[:2], frame[2:]])
    rows = zip(samples["zenith"], samples["azimuth"], samples[clock], strict=True)
    ra, dec = np.transpose([bilby.gw.utils.zenith_azimuth_to_ra_dec(*row, pair) for row in rows])
    return ra, dec
