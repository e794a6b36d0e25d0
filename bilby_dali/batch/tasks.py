"""What the ways of working through tasks share."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Task: TypeAlias = tuple[int, Item]
Outcomes: TypeAlias = Generator[tuple[int, Outcome | None], None, None]
#: Yields outcomes until a worker dies, and returns the tasks that may have killed it.
Attempt: TypeAlias = Generator[tuple[int, Outcome | None], None, list[Task[Item]]]

#: Tasks in flight for each worker: one at work, and enough waiting that it never idles.
AHEAD = 3
