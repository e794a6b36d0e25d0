"""One progress bar for all long work."""

from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, description: str, total: float | None = None) -> Any:
    """A tqdm bar that shows itself only once the work has taken three seconds."""
    return tqdm(items, desc=description, total=total, delay=3, mininterval=1, leave=False)
