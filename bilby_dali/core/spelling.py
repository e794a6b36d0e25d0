"""Hints for a name that was mistyped."""

import difflib
from collections.abc import Iterable


def suggestion(name: str, known: Iterable[str], count: int = 1, otherwise: str = "") -> str:
    """A question that offers the `count` nearest `known` names, or `otherwise` if none is near."""
    near = difflib.get_close_matches(name, list(known), count)
    return f"Did you mean {' or '.join(near)}?" if near else otherwise
