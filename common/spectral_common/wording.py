"""Lists and numbers as messages and results give them."""

import math
import unicodedata
from collections.abc import Iterable
from typing import Any


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Return the first few items as text, for a message."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def series(items: list[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, one: str, several: str = "") -> str:
    """Return a count with its noun, as in "1 channel" or "1,200 people"."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def spelling(label: str) -> str:
    """Return what labels share that differ only in case, spaces or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def capital(text: str) -> str:
    """Return text with its first letter in upper case, and the others as they were."""
    return text[:1].upper() + text[1:]


def estimate(value: float, lower: float, upper: float, *, form: str = "z.2f") -> str:
    """Return a number with its interval, if it has one."""
    return f"{value:{form}}" + ("" if math.isnan(lower) else f" ({lower:{form}} to {upper:{form}})")


def rounded(value: float) -> str:
    """Return a number as results show it."""
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e6 else f"{value:.3g}"


def coverage(alpha: float) -> str:
    """Return the confidence level that goes with ``alpha``, as in "95%"."""
    return f"{100 * (1 - alpha):.5g}%"
