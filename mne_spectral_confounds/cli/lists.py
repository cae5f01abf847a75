"""Options that take several values."""

from collections.abc import Sequence
from typing import Any

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


def split(words: Sequence[str]) -> list[str]:
    """Accept commas between the items of a list, as well as spaces."""
    return [item.strip() for word in words for item in word.split(",") if item.strip()]
