"""What a run writes beside its result. None of it can cost the posterior, which has been saved by then."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from bilby.core.utils import logger
from bilby.gw.result import CBCResult

from ..core.arrays import Array
from ..core.files import atomic_path
from ..plugin.likelihood import DALIGravitationalWaveTransient
from ..skymap.outputs import FITS_NAME, PICTURE_NAME
from .plan import Plan

if TYPE_CHECKING:
    from ..skymap.fits import SkyMap


def write_outputs(
    result: CBCResult,
    likelihood: DALIGravitationalWaveTransient | None,
    plan: Plan,
    best: tuple[float, Mapping[str, Array]],
    summary: str,
    sky: "SkyMap | None",
) -> None:
    """Write the sky map, the summary, the priors, the expansion and the plots.

    `best` holds the merger time of the best sample, and its signal in each detector. A result that is
    joined from several has no one `likelihood`.
    """
    stem = f"{Path(result.outdir, plan.label)}_"
    with np.printoptions(legacy="1.25"):  # bilby cannot read "np.float64(0.1)".
        priors = "\n".join(f"{name} = {prior!r}" for name, prior in plan.priors.items())

    def write(suffix: str, writer: Callable[[Path], object]) -> None:
        write_lesser(stem + suffix, writer)

    if sky is not None:
        write(FITS_NAME, sky.write)
    write("summary.txt", lambda path: path.write_text(summary + "\n", encoding="utf-8"))
    write("priors.prior", lambda path: path.write_text(priors + "\n", encoding="utf-8"))
    if likelihood is not None:
        write("expansion.hdf5", likelihood.save_expansion)
    with lesser_output("the plots"):
        from . import plots  # matplotlib is slow to import, and the numbers should not wait for it.

        write("corner.png", lambda path: plots.plot_corner(result, path))
        write("waveform.png", lambda path: plots.plot_waveform(plan.interferometers, best[1], best[0], path))
        write("check.png", lambda path: plots.plot_check(result, path))
    if sky is not None:
        write(PICTURE_NAME, sky.plot)


def write_lesser(name: str, writer: Callable[[Path], object]) -> None:
    """Have `writer` make a file whole or not at all, at the cost of only a warning if it fails."""
    with lesser_output(name), atomic_path(name) as scratch:
        writer(scratch)


@contextmanager
def lesser_output(name: str) -> Iterator[None]:
    """Turn a failure to write something into a warning, so that the other outputs are still written."""
    try:
        yield
    except Exception as error:
        logger.warning(f"Could not write {name} ({type(error).__name__}: {error}). The result is saved.")
