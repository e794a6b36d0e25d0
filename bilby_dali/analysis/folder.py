"""An output folder in which a new run never mixes with an old one, and never destroys it."""

import itertools
import os
import tempfile
from pathlib import Path

from bilby.core.result import Result

_SUFFIXES = (
    *("result.hdf5", "result.json", "result.pkl", "expansion.hdf5", "priors.prior", "summary.txt"),
    *("corner.png", "waveform.png", "check.png", "skymap.fits", "skymap.png", "comparison"),
    *("overlay.png", "waveforms.csv"),
)


def workspace(outdir: Path) -> tempfile.TemporaryDirectory[str]:
    """An empty scratch folder inside `outdir`, in which bilby can find no earlier result to reuse."""
    try:
        outdir.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".running-", dir=outdir)
    except OSError as error:
        raise OSError(f"Cannot write to {outdir} ({error.strerror}). Choose another --outdir.") from error


def check_writable(outdir: Path) -> None:
    """Raise OSError if `outdir` could not be made or written to, without making it."""
    existing = next(path for path in (outdir, *outdir.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise OSError(
            f"Cannot write to {outdir}: {existing} is not a writable folder. Choose another --outdir."
        )


def set_aside(outdir: Path, label: str, suffixes: tuple[str, ...] = _SUFFIXES) -> Path | None:
    """Move the files of an earlier run with this label into a new folder, and return that."""
    earlier = [path for suffix in suffixes if (path := outdir / f"{label}_{suffix}").exists()]
    if not earlier:
        return None
    candidates = (outdir / f"{label}_previous_{number}" for number in itertools.count(1))
    aside = next(path for path in candidates if not path.exists())
    aside.mkdir()
    for path in earlier:
        path.rename(aside / path.name)
    return aside


def save_result(result: Result, path: Path) -> None:
    """Write a result whole or not at all, in the format of the path's suffix."""
    with workspace(path.parent) as scratch:
        draft = Path(scratch, path.name)
        result.save_to_file(str(draft), extension=path.suffix[1:])
        # When bilby cannot write a result, it leaves a broken file and a pickle, and does not raise.
        if (fallback := draft.with_suffix(".pkl")).exists():
            kept = fallback.replace(path.with_suffix(".pkl"))
            raise OSError(f"bilby could not write {path}. The result is in {kept}.")
        draft.replace(path)
