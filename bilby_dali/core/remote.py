"""The workers' side of a pool that we did not start: they share no memory or settings with the driver."""

import pickle
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from astropy import units
from astropy.cosmology import FLRW
from astropy.cosmology import units as cosmology_units
from bilby.gw.cosmology import get_cosmology, set_cosmology
from threadpoolctl import ThreadpoolController

from .. import __version__
from .memory import keeping_freed_memory, rare_collections

INSTALL = "Install this version of bilby_dali on every worker"
_OWNERS_KEPT = 2  # The check and the sampler take turns on one pool. More would only hold memory.
_owners: dict[str, tuple[Any, ThreadpoolController]] = {}
# A Dask worker has threads, and bilby's waveform generator keeps a cache that they must not share.
_ONE_AT_A_TIME = threading.Lock()


def prepare_worker(driver_version: str) -> None:
    """Check that this process may work for the driver, and make it ready to unpickle a cosmology."""
    if driver_version != __version__:
        raise ValueError(f"{INSTALL}: this is {driver_version}, and a worker has {__version__}.")
    # Or a pickled cosmology would register a second unit of redshift, and bilby could then save no result.
    units.add_enabled_units(cosmology_units)


def adopt_cosmology(cosmology: FLRW) -> None:
    """Give bilby the driver's cosmology. Only a fresh worker ever has another."""
    if repr(get_cosmology()) != repr(cosmology):
        set_cosmology(cosmology)


@dataclass(frozen=True)
class PickledOwner:
    """The large object that all tasks need, on its way to the workers.

    Attributes
    ----------
    key : str
        The name under which a worker keeps it.
    version : str
        Of the driver's bilby_dali.
    contents : bytes
        The object and bilby's cosmology. Empty if the worker is expected to have them.
    """

    key: str
    version: str
    contents: bytes

    @classmethod
    def of(cls, owner: object) -> "PickledOwner":
        """Pickle `owner`, with cloudpickle if that is installed, since it also takes a script's functions."""
        try:
            from cloudpickle import dumps
        except ImportError:
            dumps = pickle.dumps
        try:
            contents = dumps((get_cosmology(), owner))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"The likelihood or its priors cannot be sent to the pool ({error}). Define their functions "
                "and classes at the top of a module, or use npool in place of pool."
            ) from error
        return cls(uuid.uuid4().hex, __version__, contents)

    def key_only(self) -> "PickledOwner":
        """The same for a worker that has it already."""
        return replace(self, contents=b"")


@dataclass(frozen=True)
class Batch:
    """Calls of ``function(owner, *task)`` for one worker."""

    owner: PickledOwner
    function: Callable[..., Any]
    tasks: list[tuple[Any, ...]]


def run_batch(batch: Batch) -> list[Any] | None:
    """The results, or None if this worker lacks the owner and the batch does not bring it."""
    key = batch.owner.key
    with _ONE_AT_A_TIME, keeping_freed_memory(), rare_collections(is_last_work=False):
        if key not in _owners:
            if not batch.owner.contents:
                return None
            _unpickle(batch.owner)
        owner, thread_pools = _owners[key]
        with thread_pools.limit(limits=1):  # As in the driver, so that sums round in the same way.
            return [batch.function(owner, *task) for task in batch.tasks]


def _unpickle(pickled: PickledOwner) -> None:
    prepare_worker(pickled.version)
    try:
        cosmology, owner = pickle.loads(pickled.contents)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"A worker of the pool cannot load the likelihood ({error}). {INSTALL}, with your own modules."
        ) from error
    adopt_cosmology(cosmology)
    while len(_owners) >= _OWNERS_KEPT:
        del _owners[next(iter(_owners))]
    _owners[pickled.key] = (owner, ThreadpoolController())
