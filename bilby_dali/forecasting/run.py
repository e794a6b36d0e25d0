"""`forecast`: a catalogue in, a table of forecasts out."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from bilby.gw.cosmology import get_cosmology

from ..batch.journal import Journal, open_journal
from ..batch.table import CRASHED, kept_fresh, require_own
from ..batch.workers import Workers, open_workers
from ..core.progress import progress
from ..gw.parameters.cosmology import Distances
from .catalogue import SourceCatalogue, read_catalogue
from .detectors import load_detectors
from .plot import plot_summary
from .priors import read_priors
from .samples import keep_samples_of, set_aside_stale_samples
from .settings import Settings
from .source import forecast_source, source_key
from .table import as_frame, write_table

TABLE_NAME = "forecast.csv"
PLOT_NAME = "forecast.png"
JOURNAL_NAME = "forecast_journal.jsonl"


def forecast(
    sources: Any,
    detectors: Any,
    outdir: str | os.PathLike[str] | None = None,
    *,
    method: str = "natural",
    snr_threshold: float = 8.0,
    priors: Any = None,
    fixed: Iterable[str] = (),
    psd: Mapping[str, Any] | None = None,
    asd: Mapping[str, Any] | None = None,
    minimum_frequency: float | None = None,
    maximum_frequency: float | None = None,
    waveform_approximant: str | None = None,
    reference_frequency: float = 20.0,
    earth_rotation: bool = True,
    coordinates: Iterable[str] = (),
    nsamples: int = 2000,
    correct: bool | str | None = None,
    max_exact_calls: int = 50_000,
    keep_samples: bool = False,
    seed: int = 0,
    npool: int | None = None,
    scheduler: Any = None,
) -> pd.DataFrame:
    """Forecast how well a network will measure each source, averaged over its noise.

    Parameters
    ----------
    sources : dict, DataFrame, list of dict or path
        One source or many, in bilby's names and units or another code's. A file is text, JSON or HDF5.
    detectors : list
        bilby's names such as "ET", paths of .interferometer files, or Interferometer objects.
    outdir : path, optional
        Gets forecast.csv, forecast.png and the journal from which the same call resumes.
    method : {"natural", "fisher", "doublet", "triplet"}
    snr_threshold : float
        A source with a lower network signal-to-noise ratio gets only that.
    priors : path or dict, optional
        bilby priors for every source. What they leave out keeps its default about the source.
    fixed : list of str
        Parameters that are known, and so held at each source's true value.
    psd, asd : dict, optional
        By detector, a file or the name of one of bilby's noise curves.
    minimum_frequency, maximum_frequency : float, optional
        In Hz. By default each detector's own.
    waveform_approximant : str, optional
        By default the quickest IMRPhenomX model that has the source's precession and tides.
    reference_frequency : float
        In Hz, for the phase and the spins.
    earth_rotation : bool
        False holds the Earth still during the signal, as bilby does.
    coordinates : list of str, optional
        Those of the doublet or triplet. By default the sampled parameters, with the inverse distance.
    nsamples : int
        Posterior samples per source.
    correct : {"auto", True, False}, optional
        As for the dali sampler. By default "auto" for the natural form, and False for the others.
    max_exact_calls : int
        The budget of one source's correction.
    keep_samples : bool
        Write each posterior as a bilby result in ``outdir/samples``.
    seed : int
        Each source's draws follow from it and from the source's own parameters.
    npool : int, optional
        The number of local worker processes. By default the work is done in this one.
    scheduler : str, distributed.Client or cluster, optional
        Work on Dask instead.

    Returns
    -------
    pandas.DataFrame
        One row per source, in order, with the columns of forecast.csv.

    References
    ----------
    Wang, Liu, Zhao and Shao (2022), arXiv:2203.02670.

    Examples
    --------
    >>> table = forecast("sources.csv", ["ET", "CE"], "outdir", npool=2)  # doctest: +SKIP
    >>> table[["network_snr", "verdict", "sky_area_90"]]  # doctest: +SKIP
    """
    catalogue = read_catalogue(sources)
    settings = Settings(
        detectors=load_detectors(detectors, psd or {}, asd or {}, minimum_frequency, maximum_frequency),
        priors=read_priors(priors),
        fixed=_names(fixed),
        cosmology=get_cosmology(),
        distances=Distances.current(),
        method=method,
        coordinates=_names(coordinates),
        waveform_approximant=waveform_approximant,
        reference_frequency=reference_frequency,
        earth_rotation=earth_rotation,
        snr_threshold=snr_threshold,
        nsamples=nsamples,
        correct=correct,
        max_exact_calls=max_exact_calls,
        keep_samples=keep_samples,
        seed=seed,
    )
    if settings.keep_samples and (outdir is None or settings.method == "fisher"):
        raise ValueError("keep_samples needs an outdir, and a method other than fisher.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if outdir is None else outdir)
        require_own(folder / TABLE_NAME, folder / JOURNAL_NAME)
        workers = stack.enter_context(open_workers(npool, scheduler))
        keys = [source_key(catalogue.parameters(row)) for row in range(len(catalogue))]
        journal = stack.enter_context(open_journal(folder / JOURNAL_NAME, settings.describe(), keys))
        _work_through(catalogue, settings, journal, folder, workers)
        table = as_frame(catalogue, journal)
        if outdir is not None:
            plot_summary(folder / PLOT_NAME, table, settings.method)
    return table


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _work_through(
    catalogue: SourceCatalogue, settings: Settings, journal: Journal, folder: Path, workers: Workers
) -> None:
    rows = [row for row in range(len(catalogue)) if not journal.is_done(row) and row not in catalogue.faults]
    outcomes = workers.map(
        partial(forecast_source, settings), ((row, catalogue.parameters(row)) for row in rows)
    )
    write = partial(write_table, folder / TABLE_NAME, catalogue, journal)
    with kept_fresh(write) as refresh, closing(outcomes):
        set_aside_stale_samples(folder, journal, len(catalogue))
        write()  # The table of an earlier catalogue must not outlast its samples.
        for row, outcome in progress(outcomes, "Forecasting", len(rows)):
            if outcome is None:
                journal.record(row, {"status": CRASHED}, done=False)
            else:
                if outcome.result is not None:
                    keep_samples_of(folder, row, outcome.result, journal)
                journal.record(row, outcome.cells, outcome.final)
            refresh()
