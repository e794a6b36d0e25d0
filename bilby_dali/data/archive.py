"""Choosing and downloading the GWOSC files that cover a stretch of time."""

import re
from dataclasses import dataclass
from pathlib import Path

import h5py

from .catalogue import Event, EventCatalogue
from .recording import Recording
from .spectra import LONGEST_OFF_SOURCE, Spectrum, read_spectrum
from .strain import open_strain

#: The longest segment, in s, whose files are listed and fetched without being asked for.
USUAL_LONGEST_DURATION = 128.0
_AFTER_TRIGGER = 3  # s; a segment ends 2 s after the merger, which may be 1 s after the trigger
_VERIFIED_AT_ONCE = 2**22  # samples, or 32 MB of memory


@dataclass(frozen=True)
class _Remote:
    url: str
    start: int
    end: int


class Archive:
    """The public strain around one trigger time: from any version of an event or, failing that, its run."""

    def __init__(self, catalogue: EventCatalogue, event: Event | None, trigger_time: float) -> None:
        self._catalogue = catalogue
        self._event = event
        self._trigger_time = trigger_time
        self._psd_files: dict[str, Path] = {}

    def detectors(self) -> list[str]:
        """The detectors that may have data. GEO600 is too insensitive to be worth including."""
        if self._event:
            names = set(self._event.detectors)
        else:
            names = {name for run in self._catalogue.runs_at(self._trigger_time) for name in run["detectors"]}
        if not names:
            raise ValueError(
                f"GWOSC has no data at GPS {self._trigger_time}: no public run includes that time."
            )
        return sorted(names - {"G1"})

    def recording(self, detector: str, look_back: float) -> Recording | None:
        """Download what exists of the `look_back` seconds before the trigger. None if it has no data."""
        start = self._trigger_time - look_back
        end = self._trigger_time + _AFTER_TRIGGER
        remotes = [r for r in self._listing(detector, look_back) if r.start < end and r.end > start]
        if not any(remote.start <= self._trigger_time < remote.end for remote in remotes):
            return None
        cache = self._catalogue.cache
        # An event's release has a short and a long file of the same data. A run's files follow one another.
        covering = [remote for remote in remotes if remote.start <= start and remote.end >= end]
        longest = max(remotes, key=lambda remote: remote.end - remote.start)
        if covering:
            remotes = [
                min(covering, key=lambda remote: (not cache.holds(remote.url), remote.end - remote.start))
            ]
        else:
            remotes = [r for r in remotes if r is longest or r.start < longest.start or r.end > longest.end]
        return Recording(detector, [open_strain(self._download(r, detector), detector) for r in remotes])

    def psd_urls(self) -> list[str]:
        """The files of PSDs that the event's record links. Raises ValueError if there are none."""
        if not self._event or not self._event.psd_urls:
            subject = self._event.release if self._event else f"GPS {self._trigger_time}"
            raise ValueError(
                f"GWOSC's record of {subject} links no PSDs. Give a file with --psd, or estimate them."
            )
        return self._event.psd_urls

    def published_spectrum(self, detector: str) -> Spectrum:
        """The PSD that the event's record links."""
        urls = self.psd_urls()
        url = next((url for url in urls if detector in url.rsplit("/", 1)[-1]), urls[0])
        if url not in self._psd_files:  # Checking a file of gigabytes once is enough.
            self._psd_files[url] = self._catalogue.cache.file(url, _verify_spectrum)
        return read_spectrum(self._psd_files[url], detector)

    def _listing(self, detector: str, look_back: float) -> list[_Remote]:
        event = self._event
        catalogue = self._catalogue
        urls = catalogue.release_urls(event.release, detector) if event else []
        if event and event.cleaned:
            urls = [url for url in urls if "_CLN_" in url]
            if not urls:
                raise ValueError(
                    f"GWOSC lists no glitch-cleaned {detector} strain for {event.release}. To use uncleaned "
                    "data, name another version of the event and add --gate."
                )
        # The same interval whatever the duration, so that one fetch serves every later run.
        centre = int(event.gps if event else self._trigger_time)
        start = centre - int(max(look_back, LONGEST_OFF_SOURCE + USUAL_LONGEST_DURATION))
        span = (detector, start, centre + _AFTER_TRIGGER + 2)
        if event and not urls:
            try:
                # Some data, such as Hanford's of GW170608, are only in an earlier version's release.
                for release in event.other_releases:
                    urls = urls or catalogue.release_urls(release, detector)
                if not urls and (run := catalogue.run_of(event.release)):
                    urls = catalogue.run_urls(run, *span)
            except ConnectionError:
                # A cache that version 0.2.0 filled has only the runs' listings.
                if not catalogue.has_listed_runs(centre):
                    raise
        if not urls:
            for run in [run["name"] for run in catalogue.runs_at(centre) if detector in run["detectors"]]:
                urls = urls or catalogue.run_urls(run, *span)
        return [_remote(url) for url in urls]

    def _download(self, remote: _Remote, detector: str) -> Path:
        def verify(path: Path) -> None:
            file = open_strain(path, detector)
            if (file.start, file.end) != (remote.start, remote.end):
                raise ValueError("The file does not hold the interval that its name gives.")
            for first in range(0, len(file.samples), _VERIFIED_AT_ONCE):
                file.samples[first : first + _VERIFIED_AT_ONCE]  # Reading it is the check.

        return self._catalogue.cache.file(remote.url, verify)


def _remote(url: str) -> _Remote:
    span = re.search(r"-(\d+)-(\d+)\.\w+$", url.split("?")[0])
    if not span:
        raise ValueError(f"GWOSC lists {url}, whose name does not give its start and duration.")
    return _Remote(url, int(span[1]), int(span[1]) + int(span[2]))


def _verify_spectrum(path: Path) -> None:
    if h5py.is_hdf5(path):
        try:
            h5py.File(path, "r").close()
        except OSError as error:
            raise ValueError("The file is damaged.") from error
