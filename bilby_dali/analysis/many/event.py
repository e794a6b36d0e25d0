"""One event on a worker: from its options to its row of the table."""

import contextlib
import dataclasses
import logging
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bilby
import numpy as np
import pandas as pd
from bilby.gw.result import CBCResult

from ...batch.isolation import explain, isolated
from ...batch.table import OK
from ...core.circle import shortest
from ...core.remote import adopt_cosmology
from ...data.cache import Cache
from ...data.catalogue import EventCatalogue
from ...gw.waveforms.source import quiet_lal
from ...skymap.density import SkyDensity
from .. import pipeline
from ..options import Options
from ..plan import Report
from ..search import NoSignalError
from ..summary import varies
from .event_list import is_name

NO_SIGNAL = "no signal"
PARAMETERS = (
    *("chirp_mass", "chirp_mass_source", "mass_1_source", "mass_2_source", "total_mass_source", "mass_ratio"),
    *("chi_eff", "chi_p", "lambda_tilde", "eccentricity", "luminosity_distance", "redshift"),
    *("theta_jn", "ra", "dec", "geocent_time"),
)
OURS = ("median", "lower_90", "upper_90")
PUBLISHED = ("gwosc", "gwosc_lower_90", "gwosc_upper_90")


@dataclass(frozen=True)
class Driver:
    """What a worker on another machine must take from the process that hands out the events."""

    directory: Path
    journal: Path
    cosmology: Any


def analyse_event(driver: Driver, options: Options) -> dict[str, Any]:
    """Run one event in its own folder, and return its cells. Whatever goes wrong becomes its status."""
    if not (driver.directory / driver.journal).exists():
        return {
            "status": f"its worker cannot see {driver.journal.parent}; workers must share the file system"
        }
    assert options.outdir is not None
    folder = Path(options.outdir).expanduser()
    with isolated(), quiet_lal():
        try:
            with contextlib.chdir(driver.directory), _logged(folder / f"{options.label}.log") as report:
                adopt_cosmology(driver.cosmology)
                keywords = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
                result = pipeline.run(report=report, **keywords)
                path = folder / f"{options.label}_result.{options.result_format}"
                stored = os.path.relpath(path, driver.journal.parent)
                return _cells(result) | _published(options) | {"result": stored}
        except NoSignalError as error:
            return {"status": NO_SIGNAL, "reason": " ".join(str(error).split())}
        except Exception as error:
            return {"status": explain(error)}


@contextlib.contextmanager
def _logged(path: Path) -> Iterator[Report]:
    """Send to a file what a lone run would show, which from many workers would be a jumble."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a", encoding="utf-8", buffering=1) as file:

        def report(text: str) -> None:
            print(text, file=file)

        def divert(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.WARNING:
                report(f"Warning: {record.getMessage()}")
            return False

        bilby.core.utils.logger.addFilter(divert)
        try:
            yield report
        except Exception:
            report(traceback.format_exc())
            raise
        finally:
            bilby.core.utils.logger.removeFilter(divert)


def _cells(result: CBCResult) -> dict[str, Any]:
    run = result.meta_data["run"]
    dali = result.meta_data["dali"]
    posterior = result.posterior
    cells = {
        "status": OK if run["signal_found"] else NO_SIGNAL,
        "verdict": dali["verdict"],
        "network_snr": float(run["snr"]["network"]),
        "log_bayes_factor": float(result.log_bayes_factor),
        "reason": dali["reason"],
        "warnings": " ".join(run["warnings"].split("\n")),
    }
    if not run["signal_found"]:
        return cells
    if "eccentric" in run:
        cells["log_bayes_factor_eccentric"] = float(run["eccentric"]["log_bayes_factor"])
    for name in PARAMETERS:
        if varies(posterior, name):
            cells |= dict(zip((f"{name}_{kind}" for kind in OURS), _interval(posterior, name), strict=True))
    return cells | _sky_areas(result)


def _interval(posterior: pd.DataFrame, name: str) -> list[float]:
    values = posterior[name].to_numpy()
    levels = [0.5, 0.05, 0.95]
    if name != "ra":
        return np.quantile(values, levels).tolist()
    # An interval across ra = 0 keeps its length, and so has one bound outside 0 to 2 pi.
    centre = np.angle(np.mean(np.exp(1j * values)))
    found = centre + np.quantile(shortest(values - centre, 2 * np.pi), levels)
    return (found - found[0] + found[0] % (2 * np.pi)).tolist()


def _sky_areas(result: CBCResult) -> dict[str, float]:
    """Those of the map. Without the extra there is none, and they come from the density behind it."""
    names = ("sky_area_50", "sky_area_90")
    posterior = result.posterior
    if mapped := result.meta_data.get("skymap"):
        return {name: float(mapped[name.removeprefix("sky_")]) for name in names}
    if varies(posterior, "ra") and varies(posterior, "dec"):
        rng = np.random.default_rng(1)
        with contextlib.suppress(ValueError):  # Too few distinct samples, which the verdict reports.
            density = SkyDensity.fit(posterior["ra"].to_numpy(), posterior["dec"].to_numpy(), rng)
            return dict(zip(names, density.areas([0.5, 0.9], rng), strict=True))
    return {}


def _published(options: Options) -> dict[str, float]:
    if not is_name(options.event):
        return {}
    try:
        values = EventCatalogue(Cache(options.cache_dir)).event_named(str(options.event)).published
    except (ValueError, OSError) as error:
        bilby.core.utils.logger.warning(f"The table lacks GWOSC's values. {error}")
        return {}
    cells = {
        f"{name}_{kind}": float(value)
        for name in PARAMETERS
        if name in values
        for kind, value in zip(PUBLISHED, values[name], strict=True)
    }
    snr = values.get("network_matched_filter_snr")
    return cells | ({"network_snr_gwosc": float(snr[0])} if snr else {})
