"""Events and file listings of the Gravitational Wave Open Science Center, through the gwosc client."""

import difflib
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import requests
import tenacity

from ..core.spelling import suggestion
from .cache import Cache
from .known_problems import CLEANED_VERSIONS

#: One item of GWOSC's list of event versions.
Version = dict[str, Any]
_VERSIONED = re.compile(r"(?P<name>.*?)(?:[-_]?V(?P<version>\d+))?", re.DOTALL)
_DATED = re.compile(r"(?:GW|LVT)?(?P<day>\d{6})(?:_(?P<clock>\d{6})|\.\d)?")
_POSTERIOR_FILE = re.compile(r"\.(h5|hdf5?)(/content)?(\?.*)?$")
_SAME_EVENT = 1.5  # s; releases differ this much in an event's time and name
_DAY = 86400


@dataclass(frozen=True)
class Event:
    """An event in GWOSC's catalogues.

    Attributes
    ----------
    name : str
    release : str
        The version that was chosen, such as "GW150914-v3".
    gps : float
        The trigger time, in s.
    detectors : list of str
    published : dict
        Parameter name to its published value and the ends of its 90% interval, NaN where there is none.
    psd_urls : list of str
        Linked files that may hold the published PSDs.
    cleaned : bool
        Whether only the glitch-cleaned strain will do.
    notes : list of str
    other_releases : list of str
        The versions whose strain serves if `release` has none, the best first.
    aliases : list of str
        Every name that its versions have.
    """

    name: str
    release: str
    gps: float
    detectors: list[str]
    published: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    psd_urls: list[str] = field(default_factory=list)
    cleaned: bool = False
    notes: list[str] = field(default_factory=list)
    other_releases: list[str] = field(default_factory=list)
    aliases: list[str] = field(default_factory=list)

    @property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """Parameter name to its published value and the larger side of its 90% interval."""
        return {
            name: (best, max((abs(end - best) for end in ends if not math.isnan(end)), default=0.0))
            for name, (best, *ends) in self.published.items()
        }


class EventCatalogue:
    """GWOSC's API at $GWOSC_SERVER_URL, or else at gwosc.org, behind a cache."""

    def __init__(self, cache: Cache) -> None:
        from gwosc.api import DEFAULT_URL, v2

        self.cache = cache
        self._api = v2
        # The client reads the variable only when it is first imported.
        self._host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL).rstrip("/")

    def event_named(self, name: str) -> Event:
        """The event of this name, in any case, with or without its version or time suffix."""
        parsed = _VERSIONED.fullmatch(name.strip().upper())
        assert parsed is not None
        # An event may have been published since the cache was filled.
        versions = self._versions_named(parsed["name"]) or self._versions_named(parsed["name"], refresh=True)
        if not versions:
            raise ValueError(f"GWOSC has no event {name}.{self._suggestion(name)}")
        if max(v["gps"] for v in versions) - min(v["gps"] for v in versions) > 2 * _SAME_EVENT:
            names = sorted({_name(version) for version in versions})
            raise ValueError(f"{name} could be {' or '.join(names)}. Give the full name.")
        return self._event(versions, int(parsed["version"]) if parsed["version"] else None)

    def event_at(self, gps: float) -> Event | None:
        """The event at this GPS time, if there is one."""
        versions = [v for v in self._versions_on(_utc(gps)) if abs(v["gps"] - gps) < _SAME_EVENT]
        return self._event(versions, None) if versions else None

    def events_in(self, catalog: str) -> list[str]:
        """The events of a catalogue such as "GWTC-1-confident", in order, named for `event_named`."""
        for refresh in (False, True):
            listing = self._all_versions(refresh)
            if found := [v for v in listing if v["catalog"].lower() == catalog.strip().lower()]:
                # Where a catalogue lists an event twice, the later version stands.
                latest = {_name(v): v for v in sorted(found, key=lambda v: v["version"])}
                return [
                    name if name in CLEANED_VERSIONS else f"{name}-v{version['version']}"
                    for name, version in sorted(latest.items(), key=lambda item: item[1]["gps"])
                ]
        known = sorted({version["catalog"] for version in listing})
        hint = suggestion(catalog, known, 3, f"It has {', '.join(known)}.")
        raise ValueError(f"GWOSC has no catalogue {catalog}. {hint}")

    def release_urls(self, release: str, detector: str) -> list[str]:
        """The 4 kHz HDF5 files that were released with a version of an event."""
        fetch = self._api.fetch_event_strain_data
        listing = self._ask(
            f"files-{release}-{detector}",
            lambda: _if_listed(fetch(release, detector=detector, sample_rate=4096, host=self._host)),
        )
        return [item["download_url"] for item in listing]

    def run_of(self, release: str) -> str | None:
        """The data set that the record of a version of an event names."""

        def record() -> Iterator[Version]:
            yield self._api.fetch_event_version(release, host=self._host)

        records = self._ask(f"record-{release}", lambda: _if_listed(record()))
        return records[0].get("run") if records else None

    def has_listed_runs(self, gps: float) -> bool:
        """Whether the cache can answer `runs_at` by itself."""
        return self.cache.has_reply(f"runs-{int(gps)}")

    def runs_at(self, gps: float) -> list[dict[str, Any]]:
        """The observing runs whose public data include this GPS time."""

        def covering() -> Iterable[dict[str, Any]]:
            runs = self._api.fetch_runs(host=self._host)
            return (run for run in runs if run["gps_start"] <= gps < run["gps_end"])

        return self._ask(f"runs-{int(gps)}", covering) or self._ask(
            f"runs-{int(gps)}", covering, refresh=True
        )

    def run_urls(self, run: str, detector: str, start: int, end: int) -> list[str]:
        """The 4 kHz HDF5 files that touch an interval of time.

        Parameters
        ----------
        run : str
            The observing run's name at GWOSC.
        detector : str
        start : int
            In GPS seconds.
        end : int
            In GPS seconds.
        """
        fetch = self._api.fetch_run_strain_files
        listing = self._ask(
            f"files-{run}-{detector}-{start}-{end}",
            lambda: _if_listed(fetch(run, detector, start, end, sample_rate=4096, host=self._host)),
        )
        return [item["hdf5_url"] for item in listing]

    def _event(self, versions: list[Version], asked: int | None) -> Event:
        versions = sorted(versions, key=_standing, reverse=True)
        name = _name(versions[0])
        aliases = sorted(set().union(*map(_names, versions)))
        cleaned = next((CLEANED_VERSIONS[alias] for alias in aliases if alias in CLEANED_VERSIONS), None)
        number = asked or cleaned
        matching = [version for version in versions if number in (None, version["version"])]
        if not matching:
            missing = f"version {asked}" if asked else f"glitch-cleaned release (version {cleaned})"
            known = ", ".join(sorted(version["shortName"] for version in versions))
            raise ValueError(f"GWOSC lists no {missing} of {name}. It has {known}.")
        chosen = matching[0]
        notes = []
        if cleaned not in (None, number):
            notes.append(
                f"{chosen['shortName']} is not the glitch-cleaned release, which is {name}-v{cleaned}."
            )
        others = [version for version in versions if version is not chosen]
        published, urls = self._published([chosen, *others])
        is_cleaned = cleaned is not None and cleaned == number
        detectors: list[str] = next((v["detectors"] for v in (chosen, *others) if v.get("detectors")), [])
        return Event(
            *(name, chosen["shortName"], chosen["gps"], detectors, published, urls, is_cleaned, notes),
            other_releases=[] if is_cleaned else [version["shortName"] for version in others],
            aliases=aliases,
        )

    def _published(self, versions: list[Version]) -> tuple[dict[str, tuple[float, float, float]], list[str]]:
        """The estimates and PSD links of the first version that has masses."""
        for version in versions:
            short = version["shortName"]
            records = self._ask(f"parameters-{short}", partial(self._parameters, short))
            for record in sorted(records, key=lambda record: not record.get("is_preferred")):
                published = {
                    item["name"]: _interval(item)
                    for item in record.get("parameters") or []
                    if isinstance(item.get("best"), int | float)
                }
                if "chirp_mass_source" in published or {"mass_1_source", "mass_2_source"} <= set(published):
                    links = [link for link in record.get("links") or [] if "psd" in str(link).lower()]
                    urls = [link["url"] for link in links if "url" in link]
                    if _POSTERIOR_FILE.search(record.get("data_url") or ""):
                        urls.append(record["data_url"])
                    return published, urls
        return {}, []

    def _parameters(self, release: str) -> Iterable[dict[str, Any]]:
        address = f"{self._host}/api/v2/event-versions/{release}/parameters"
        return _if_listed(self._api.produce_fetched_objects(address))

    def _versions_named(self, name: str, refresh: bool = False) -> list[Version]:
        dated = _DATED.fullmatch(name)
        try:
            # Most names are a UTC date and time, so that day's list finds an event under any of its names.
            moment = dated and datetime.strptime(dated["day"] + (dated["clock"] or "000000"), "%y%m%d%H%M%S")
        except ValueError:
            return []
        versions = self._versions_on(moment, refresh) if moment else self._all_versions(refresh)
        spellings = {name, f"GW{name}", name.removeprefix("GW")}
        times = [v["gps"] for v in versions if spellings & {alias.upper() for alias in _names(v)}]
        if not times and dated and moment and dated["clock"]:
            times = [_gps(moment) + 0.5]
        if not times:
            return [v for v in versions if dated and "." not in name and dated["day"] in v["shortName"]]
        return [version for version in versions if abs(version["gps"] - times[0]) < _SAME_EVENT]

    def _all_versions(self, refresh: bool = False) -> list[Version]:
        fetch = self._api.fetch_event_versions
        return self._ask("events", lambda: fetch(host=self._host, pagesize=200), refresh)

    def _versions_on(self, moment: datetime, refresh: bool = False) -> list[Version]:
        midnight = int(_gps(moment.replace(hour=0, minute=0, second=0, microsecond=0)))
        day = (midnight - 2, midnight + _DAY + 2)
        return self._ask(
            f"events-{moment:%y%m%d}",
            lambda: self._api.fetch_event_versions(segment=day, host=self._host),
            refresh,
        )

    def _suggestion(self, name: str) -> str:
        try:
            listing = self._all_versions()
        except OSError:
            return " Names look like GW150914 or GW190521_074359."
        names = {_name(version) for version in listing}
        days = {known.split("_")[0]: known for known in sorted(names, reverse=True)}
        near = difflib.get_close_matches(re.split("[-_]", name.upper())[0], days, n=3, cutoff=0.7)
        near_names = [known for day in near for known in sorted(names) if known.split("_")[0] == day]
        return f" Did you mean {' or '.join(near_names)}?" if near else " Names look like GW150914."

    def _ask(self, key: str, request: Callable[[], Iterable[Any]], refresh: bool = False) -> list[Any]:
        def ask() -> list[Any]:
            try:
                return list(request())
            except (requests.ConnectionError, requests.Timeout) as error:
                raise ConnectionError(
                    f"Cannot reach GWOSC at {self._host}, and the cache {self.cache.folder} lacks what is "
                    "needed. Run `bilby-dali fetch` where there is a network, or give --strain files."
                ) from error
            except tenacity.RetryError as error:
                raise ConnectionError(f"GWOSC at {self._host} is busy, failing or out of reach.") from error
            except requests.HTTPError as error:
                raise OSError(f"GWOSC refused a request: {error}") from error
            except (requests.RequestException, KeyError, TypeError) as error:
                raise ConnectionError(
                    f"The reply of GWOSC at {self._host} was truncated or unreadable."
                ) from error

        return self.cache.reply(key, ask, refresh)


def _if_listed(items: Iterable[Any]) -> Iterator[Any]:
    """The items of a list, or none if GWOSC has no such list."""
    try:
        yield from items
    except requests.HTTPError as error:
        if error.response is None or error.response.status_code != 404:
            raise


def _interval(item: dict[str, Any]) -> tuple[float, float, float]:
    lower, upper = (
        math.nan if (error := item.get(f"{side}_error")) is None else abs(error)
        for side in ("lower", "upper")
    )
    return item["best"], item["best"] - lower, item["best"] + upper


def _name(version: Version) -> str:
    return version.get("name") or version["shortName"].rsplit("-v", 1)[0]


def _names(version: Version) -> set[str]:
    """A version may be filed under another name than its event's: GW190521_030229-v4 is of GW190521."""
    return {_name(version), version["shortName"].rsplit("-v", 1)[0]}


def _standing(version: Version) -> tuple[bool, int]:
    """The collaborations' own catalogues come before preliminary and outside ones; then the newest."""
    catalogue = version["catalog"].lower()
    return catalogue.startswith("gwtc") and not re.search("marginal|auxiliary", catalogue), version["version"]


def _gps(moment: datetime) -> float:
    import lal

    return float(lal.UTCToGPS(moment.timetuple()))


def _utc(gps: float) -> datetime:
    import lal

    return datetime(*lal.GPSToUTC(int(gps))[:6])
