"""Downloads and catalogue replies, kept on disk so that a later run needs no network."""

import fcntl
import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import requests

from ..core.files import atomic_path, cache_folder
from ..core.progress import progress

_FORMAT = "v1"
_ATTEMPTS = 5
_TIMEOUT = 30  # s without a byte
# In s.
_FIRST_WAIT = 0.5
_LONGEST_WAIT = 60
_LARGE_DOWNLOAD = 100e6  # bytes; about a minute on a slow line


class Cache:
    """A folder of verified downloads and of replies.

    Parameters
    ----------
    folder : path, optional
        By default $BILBY_DALI_CACHE, or else bilby_dali in the user's cache folder.
    refresh : bool
        Ask for replies again, and use the kept ones only if there is no connection.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None, refresh: bool = False) -> None:
        self.folder = Path(folder).expanduser() if folder else cache_folder()
        self._refresh = refresh

    def reply(self, key: str, ask: Callable[[], Any], refresh: bool = False) -> Any:
        """What `ask()` returned before, or else returns now. `refresh` is as for the whole cache."""
        path = self._reply_path(key)
        try:
            kept = json.loads(path.read_text())
        except (OSError, ValueError):
            kept = None
        if kept is not None and not (refresh or self._refresh):
            return kept
        try:
            answer = ask()
        except ConnectionError:
            if kept is None:
                raise
            return kept
        if answer != kept:
            with atomic_path(path) as scratch:
                scratch.write_text(json.dumps(answer))
        return answer

    def has_reply(self, key: str) -> bool:
        """Whether a reply is kept."""
        return self._reply_path(key).exists()

    def holds(self, url: str) -> bool:
        """Whether the file has been downloaded."""
        return self._path(url).exists()

    def file(self, url: str, verify: Callable[[Path], object]) -> Path:
        """The path of a download. `verify` raises ValueError if a fresh one is not what it should be."""
        path = self._path(url)
        if not _is_sound(path):
            with _locked(path.parent):
                if not _is_sound(path):  # Another process may have fetched it meanwhile.
                    self._fetch(url, path, verify)
        return path

    def _fetch(self, url: str, path: Path, verify: Callable[[Path], object]) -> None:
        for attempt in range(_ATTEMPTS):
            wait = _FIRST_WAIT * 2**attempt
            try:
                with atomic_path(path) as scratch:
                    _download(url, scratch, path.name)
                    verify(scratch)
                    with atomic_path(_record(path)) as note:
                        note.write_text(digest(scratch) + "\n")
                return
            except requests.HTTPError as error:
                assert error.response is not None
                status = error.response.status_code
                asked = error.response.headers.get("Retry-After", "")
                cause = f"the server answered HTTP {status}"
                if status < 500 and status not in (408, 429):
                    break
                wait = min(float(asked), _LONGEST_WAIT) if asked.isdigit() else wait
            except (requests.ConnectionError, requests.Timeout):
                cause = "there is no connection, and the cache has no sound copy"
            except (requests.RequestException, ValueError):
                cause = "it arrived truncated or damaged"
            if attempt + 1 < _ATTEMPTS:
                time.sleep(wait)
        raise OSError(f"Could not download {url}: {cause}.")

    def _reply_path(self, key: str) -> Path:
        return self.folder / _FORMAT / "replies" / f"{_safe(key)}.json"

    def _path(self, url: str) -> Path:
        # Releases reuse file names, so the folder stands for the rest of the address. The host is left
        # out, so that a mirror fills the same cache.
        address = unquote(urlsplit(url).path)
        name = address.removesuffix("/content").rsplit("/", 1)[-1]
        return (
            self.folder / _FORMAT / "files" / hashlib.sha256(address.encode()).hexdigest()[:12] / _safe(name)
        )


def digest(path: str | os.PathLike[str]) -> str:
    """A file's SHA-256."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _record(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def _is_sound(path: Path) -> bool:
    return path.exists() and _record(path).exists() and _record(path).read_text().strip() == digest(path)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let one process at a time into a download's folder. A process that dies gives up its turn."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / ".lock", "a") as lock:
        # Some network file systems have no locks. There a file may be fetched twice, but is still whole.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _safe(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name).lstrip(".")[:150] or "file"


def _download(url: str, path: Path, name: str) -> None:
    with requests.get(url, stream=True, timeout=_TIMEOUT) as response, open(path, "wb") as file:
        response.raise_for_status()
        size = int(response.headers.get("Content-Length", 0))
        if size >= _LARGE_DOWNLOAD:
            amount = f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
            logging.getLogger("bilby").warning(f"Downloading {name}, which is {amount}, into {path.parent}.")
        with progress(None, f"{name} (kB)", total=size // 1000 or None) as bar:
            for chunk in response.iter_content(256_000):
                file.write(chunk)
                bar.update(len(chunk) // 1000)
        if size and response.raw.tell() != size:
            raise ValueError("The download is incomplete.")
