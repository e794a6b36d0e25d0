"""Tell the user at the start what a slow model will cost."""

import time
from contextlib import suppress

from bilby.core.utils import logger

from ...core.arrays import Parameters
from ...core.processes import worker_count
from ...core.user_pool import Parallelism
from ..setup import Setup
from .lal_limits import approximant_of
from .source import quiet_lal


def announce_cost(setup: Setup, point: Parameters, calls: float, purpose: str, npool: Parallelism) -> None:
    """Time one call of the generator at `point`, and log how long so many `calls` will take."""
    generator = setup.generator
    began = time.perf_counter()
    with suppress(RuntimeError, ValueError), quiet_lal():
        generator.frequency_domain_strain({**setup.parameter_map.prior.fixed, **point})
    seconds = time.perf_counter() - began
    workers = worker_count(npool)
    total = calls * seconds / workers
    duration = f"{total:.0f} s" if total < 120 else f"{total / 60:.0f} min"
    logger.info(
        f"A call of {approximant_of(generator) or 'the waveform model'} takes {seconds * 1e3:.0f} ms. "
        f"{purpose} usually needs about {calls:,.0f} calls, so expect {duration} on "
        f"{workers} process{'es' * (workers != 1)}."
    )
