"""Find decomposers by name, through the entry-point group ``spectral_decomposers``."""

from dataclasses import fields
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .contract import Decomposer

GROUP = "spectral_decomposers"


@cache
def _entries() -> dict[str, dict[str, EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        found.setdefault(entry.name.lower(), {})[entry.value] = entry
    return found


def list_decomposers() -> list[str]:
    """Return the names of the installed decomposers, without importing any."""
    return sorted(_entries())


def get_decomposer(method: str | Decomposer, **settings: Any) -> Decomposer:
    """Build a decomposer.

    Parameters
    ----------
    method : str or Decomposer
        A registered name, or a decomposer, which is returned as it is.
    **settings
        The named decomposer's settings.
    """
    if isinstance(method, Decomposer):
        if settings:
            raise TypeError(
                f"{', '.join(settings)} cannot be given beside a decomposer object. "
                f"Pass them to {type(method).__name__}(...), or name the method."
            )
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method must be one of {list_decomposers()} or a Decomposer object, got {method!r}."
        )
    kind = _load(method)
    known = [item.name for item in fields(kind) if item.init]
    if unknown := [name for name in settings if name not in known]:
        raise TypeError(
            f"Method {method!r} has no setting {unknown[0]!r}. "
            f"Its settings are: {', '.join(known) or 'none'}."
        )
    return kind(**settings)


def _load(name: str) -> type[Decomposer]:
    claims = _entries().get(name.lower())
    if not claims:
        raise ValueError(f"method={name!r} is unknown. Choose from {list_decomposers()}.")
    if len(claims) > 1:
        raise ValueError(
            f"method={name!r} is claimed by {' and '.join(sorted(claims))}. "
            "Uninstall one, or pass the decomposer object itself."
        )
    (entry,) = claims.values()
    try:
        kind = entry.load()
    except Exception as error:
        raise ImportError(f"The plugin {name!r} ({entry.value}) failed to load: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Decomposer)):
        raise TypeError(f"The plugin {name!r} ({entry.value}) is not a subclass of Decomposer.")
    return kind
