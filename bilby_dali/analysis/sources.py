"""Where an analysis gets its data: GWOSC, users' files, or some of each."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import bilby

from ..data.archive import USUAL_LONGEST_DURATION, Archive
from ..data.cache import Cache
from ..data.catalogue import Event, EventCatalogue
from ..data.dataset import Dataset, is_observing
from ..data.recording import Recording
from ..data.spectra import LONGEST_OFF_SOURCE, Spectrum, read_spectrum
from ..data.strain import open_strain
from .options import Options

_GPS_TIME = re.compile(r"\d{9,10}(\.\d*)?")


@dataclass(frozen=True)
class Sources:
    """The data around a trigger, and the catalogue's event there if it was looked up and exists."""

    dataset: Dataset
    event: Event | None


def open_sources(options: Options) -> Sources:
    """Open the files, or find the event. With files and a trigger time, GWOSC is never contacted."""
    event = None
    archive = None
    trigger_time = _given_time(options)
    if trigger_time is None or not options.strain or options.published_psd:
        event, archive, trigger_time = _look_up(options, refresh=False)
    record: Callable[[str, float], Recording | None]
    if options.strain:
        detectors = list(options.detectors or options.strain)
        recordings = {
            name: Recording(
                name, [open_strain(f, name, options.channel.get(name)) for f in options.strain[name]]
            )
            for name in detectors
        }
        record = lambda name, _: recordings[name]  # noqa: E731
    else:
        assert archive is not None
        detectors = list(options.detectors or archive.detectors())
        record = cache(archive.recording)
    spectra = _given_spectra(options, detectors)
    published = None
    if archive is not None and options.published_psd and not spectra.keys() >= set(detectors):
        archive.psd_urls()  # Refuse a record without any before the strain is downloaded.
        published = archive.published_spectrum
    for name in options.detector_minima.keys() - set(detectors):
        if not options.detectors:
            raise ValueError(
                f"--minimum-frequency names {name}, but the detectors are {', '.join(detectors)}."
            )
    may_drop = not options.strain and not options.detectors
    return Sources(Dataset(trigger_time, detectors, record, spectra, may_drop, published), event)


def fetch(
    event: str | float,
    *,
    detectors: Sequence[str] = (),
    duration: float | None = None,
    published_psd: bool = False,
    cache_dir: str | os.PathLike[str] | None = None,
) -> list[Path]:
    """Download from GWOSC all that `run` needs for an event, so that it can then run without a network.

    Parameters
    ----------
    event : str or float
        A name, such as "GW150914", or a GPS time in s.
    detectors : sequence of str, optional
        By default, all that have data.
    duration : float, optional
        The longest segment to be analysed, in s. Only needed above 128.
    published_psd : bool
        Also download the PSDs that the event's record links.
    cache_dir : path, optional
        By default $BILBY_DALI_CACHE, or else ~/.cache/bilby_dali.

    Returns
    -------
    list of pathlib.Path
        The files, in the cache.

    Examples
    --------
    >>> fetch("GW150914", cache_dir="cache")  # doctest: +SKIP
    >>> result = run("GW150914", cache_dir="cache")  # doctest: +SKIP
    """
    options = Options(event=event, detectors=detectors, duration=duration, cache_dir=cache_dir)
    found, archive, trigger_time = _look_up(options, refresh=True)
    for note in found.notes if found else []:
        bilby.core.utils.logger.warning(note)
    look_back = max(duration or 0, USUAL_LONGEST_DURATION) + LONGEST_OFF_SOURCE
    paths = []
    for name in options.detectors or archive.detectors():
        recording = archive.recording(name, look_back)
        if recording is None:
            if options.detectors:
                raise ValueError(f"{name} has no data at GPS {trigger_time}.")
            bilby.core.utils.logger.warning(f"{name} has no data at GPS {trigger_time}.")
            continue
        paths += [file.path for file in recording.files]
        is_in_use = is_observing(recording, trigger_time)
        if published_psd and is_in_use and (path := archive.published_spectrum(name).path):
            paths.append(path)
    if not paths:
        raise ValueError(f"GWOSC has no data at GPS {trigger_time}.")
    return list(dict.fromkeys(paths))


def _given_time(options: Options) -> float | None:
    """The trigger time, unless an event's name has to be looked up."""
    if options.event is None:
        return options.trigger_time
    if _GPS_TIME.fullmatch(str(options.event).strip()):
        return options.trigger_time or Options(trigger_time=float(options.event)).trigger_time
    return None


def _look_up(options: Options, refresh: bool) -> tuple[Event | None, Archive, float]:
    catalogue = EventCatalogue(Cache(options.cache_dir, refresh))
    time = _given_time(options)
    event = catalogue.event_named(str(options.event)) if time is None else catalogue.event_at(time)
    # A time given in place of a name only has to point at the event.
    trigger_time = options.trigger_time or (event.gps if event else time)
    assert trigger_time is not None
    return event, Archive(catalogue, event, trigger_time), trigger_time


def _given_spectra(options: Options, detectors: Sequence[str]) -> dict[str, Spectrum]:
    spectra = {}
    for kind, given in (("psd", options.psd), ("asd", options.asd)):
        for name, source in (
            given if isinstance(given, Mapping) else dict.fromkeys(detectors, given)
        ).items():
            if name in spectra:
                raise ValueError(f"{name} was given both --psd and --asd. Give one.")
            if name in detectors:
                spectra[name] = read_spectrum(source, name, kind)
            elif not options.detectors:
                raise ValueError(f"--{kind} names {name}, but the detectors are {', '.join(detectors)}.")
    return spectra
