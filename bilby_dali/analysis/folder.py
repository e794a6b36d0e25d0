"""An output folder in which a new run never mixes with an old one, and never destroys it."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SUFFIXES = (
    "result.hdf5",
    "result.json",
    "expansion.hdf5",
    "priors.prior",
    "summary.txt",
    "corner.png",
    "waveform.png",
    "check.png",
)


@contextmanager
def workspace(outdir: Path) -> Iterator[Path]:
    """An empty scratch folder inside `outdir`, in which bilby can find no earlier result to reuse."""
    try:
        outdir.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".running-", dir=outdir)
    except OSError as error:
        raise OSError(f"Cannot write to {outdir} ({error.strerror}). Choose another --outdir.") from error
    with scratch as name:
        yield Path(name)


def check_writable(outdir: Path) -> None:
    """Raise OSError if `outdir` could not be made or written to, without making it."""
    existing = next(path for path in (outdir, *outdir.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise OSError(
            f"Cannot write to {outdir}: {existing} is not a writable folder. Choose another --outdir."
        )


def publish(scratch: Path, outdir: Path, label: str) -> Path | None:
    """Move a finished run's files into `outdir`. Returns the folder that now holds an earlier run's."""
    names = [f"{label}_{suffix}" for suffix in _SUFFIXES]
    earlier = [outdir / name for name in (*names, f"{label}_comparison") if (outdir / name).exists()]
    aside = None
    if earlier:
        candidates = (outdir / f"{label}_previous_{number}" for number in itertools.count(1))
        aside = next(path for path in candidates if not path.exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
    for name in names:
        if (scratch / name).exists():
            (scratch / name).rename(outdir / name)
    return aside
