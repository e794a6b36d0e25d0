"""Carries an expansion from bilby_pipe's generation job to its analysis jobs.

bilby_pipe builds the likelihood in every job and keeps none of them. It does save the interferometers after
the first build, so the expansion travels on the first of them.
"""

from collections.abc import Mapping
from typing import Any

from .identity import differences
from .pipe_job import in_job
from .storage import Stored

_ATTRIBUTE = "_bilby_dali_expansions"


def offer(interferometers: Any, recipe: str, stored: Stored) -> None:
    """Attach an expansion to the interferometers, inside a bilby_pipe job only."""
    if in_job():
        vars(interferometers[0]).setdefault(_ATTRIBUTE, {})[recipe] = stored.to_bytes()


def collect(interferometers: Any, recipe: str, identity: Mapping[str, Any]) -> Stored | None:
    """The attached expansion with this `recipe` of options, if it was built from the same inputs."""
    content = getattr(interferometers[0], _ATTRIBUTE, {}).get(recipe)
    stored = None if content is None else Stored.load(content)
    return stored if stored and not differences(stored.identity, identity) else None
