"""Read what a participants table's JSON sidecar says of its columns."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from spectral_common.columns import levels_of, read_labels, same_name
from spectral_common.warning import warn
from spectral_common.wording import listing

from ..signals.errors import UnusableRecording
from ..signals.headers.sidecars import read_json

Dictionary = Mapping[str, Mapping[str, Any]]
"""For each column, any of BIDS's ``LongName``, ``Description``, ``Units`` and ``Levels``."""

_TEXTS = ("LongName", "Description", "Units")


def read_dictionary(path: Any, table: pd.DataFrame) -> Dictionary:
    """Return the sidecar's entries under the table's own column names; ``path`` is the table's."""
    if not isinstance(path, str | os.PathLike):
        return {}
    sidecar = Path(path).expanduser().with_suffix(".json")
    if sidecar.name == Path(path).name or not os.path.lexists(sidecar):
        return {}
    try:
        entries = read_json([sidecar])
    except UnusableRecording as error:
        warn(f"The levels and units of the participants table are not known: {error}")
        return {}
    return {
        column: described
        for column in map(str, table.columns)
        for name, entry in entries.items()
        if same_name(name, column) and (described := _entry(entry))
    }


def _entry(entry: Any) -> dict[str, Any]:
    """Keep what has the form that BIDS asks for, with each level's meaning as plain text."""
    if not isinstance(entry, Mapping):
        return {}
    given = {str(key).casefold(): value for key, value in entry.items()}
    kept: dict[str, Any] = {
        key: text for key in _TEXTS if isinstance(text := given.get(key.casefold()), str)
    }
    if isinstance(levels := given.get("levels"), Mapping):
        meanings = {
            code: meaning.get("Description") if isinstance(meaning, Mapping) else meaning
            for code, meaning in levels.items()
        }
        kept["Levels"] = {code: str(text or code).strip() for code, text in meanings.items()}
    return kept


def level_code(dictionary: Dictionary, table: pd.DataFrame, group: str | None, level: Any) -> Any:
    """Return the code that the table has for a level's full name; anything else as it is."""
    column = next((name for name in dictionary if group and same_name(name, group)), None)
    if column is None or level is None:
        return level
    codes = levels_of(read_labels(table, column))
    names = dictionary[column].get("Levels", {})
    if not names or any(same_name(code, str(level).removesuffix(".0")) for code in codes):
        return level
    found = [code for code in codes if same_name(names.get(code, code), level)]
    if len(found) != 1:
        known = (f"{code} ({names[code]})" if code in names else code for code in sorted(codes))
        raise ValueError(f"control={level!r} must be one level of {column!r}: {listing(known)}.")
    return found[0]
