"""Find the columns over which a person's mean would pool conditions, sessions or visits."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.columns import find_column
from spectral_common.wording import listing
from spectral_decomposers.contract import OK
from spectral_sem.design import PERSON

from ...measures.features import COLUMNS

# A person's value is by definition a mean over channels and epochs, and methods are kept apart.
_SPECTRUM = (PERSON, "ch_name", "epoch", "method")
_CONDITIONS = ("session", "visit", "task", "condition", "run", "segment")
_NO_CONDITIONS = {*_SPECTRUM, *COLUMNS, "clean_seconds"}


def condition_columns(rows: pd.DataFrame, known: Collection[Any] = ()) -> list[Any]:
    """Return the columns, beside ``known``, that tell a person's repeated spectra apart."""
    keys = [name for name in (*_SPECTRUM, *known) if name in rows]
    candidates = [name for name in rows if name not in {*_NO_CONDITIONS, *known}]
    # A condition may bring an age or a score with it, so the likeliest label is tried first.
    candidates.sort(key=lambda name: (not _is_named(name), rows[name].dtype.kind in "fiu"))
    found: list[Any] = []
    cells = _codes(rows, keys)
    for name in candidates:
        if _is_named(name):  # two sessions need not share their channels
            tells_apart = _differs(rows, name, [PERSON, *known, *found])
        else:
            repeats = cells.max(initial=-1) + 1 < len(rows)
            tells_apart = repeats and _is_label(rows[name]) and _differs(rows, name, keys + found)
        if tells_apart:
            found.append(name)
            cells = _codes(rows, keys + found)
    return found


def pooling_cautions(
    rows: pd.DataFrame, apart: Collection[Any], averaged: Collection[Any]
) -> list[str]:
    """Return a caution for whatever a person's mean pools without having been asked to."""
    known = [*apart, *averaged]
    pooled = condition_columns(rows, known)
    cautions = [
        f"A person's rows differ in {name!r} ({_levels(rows, name)}) and were averaged. Test them "
        "apart with within, choose among them with where, or ask for their mean with average."
        for name in pooled
    ]
    if "ch_type" in rows and "ch_type" not in known and rows["ch_type"].nunique() > 1:
        cautions.append(
            f"A person's rows differ in 'ch_type' ({_levels(rows, 'ch_type')}) and were averaged. "
            "Choose among them with where."
        )
    spectrum = [name for name in (*_SPECTRUM, *known, *pooled) if name in rows]
    if "ch_name" in rows and (repeats := rows.duplicated(spectrum)).any():
        who = listing(rows.loc[repeats, PERSON].unique(), 3)
        cautions.append(
            f"Several rows of one channel were averaged for {who}. "
            "If they are conditions, name the column that tells them apart with within."
        )
    return cautions


def labelled_segments(rows: pd.DataFrame) -> list[str]:
    """Return the segments that are conditions: not the whole, nor pieces such as ``30s-001``."""
    names = rows.loc[rows["status"] == OK, "segment"].dropna().unique()
    return [name for name in names if not re.fullmatch(r"all|[\d.]+s-\d+", str(name))]


def column_labels(rows: pd.DataFrame, names: Any) -> list[Any]:
    """Return the labels of the columns that an argument names: none, one or several."""
    names = names if isinstance(names, list | tuple) else [names]
    return [find_column(rows, name) for name in names if name is not None]


def _is_named(name: Any) -> bool:
    return str(name).casefold() in _CONDITIONS


def _is_label(cells: pd.Series) -> bool:
    """Tell text and whole numbers from measurements."""
    return cells.dtype.kind != "f" or bool((cells.dropna() % 1 == 0).all())


def _codes(rows: pd.DataFrame, keys: list[Any]) -> np.ndarray:
    return rows.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _differs(rows: pd.DataFrame, name: Any, keys: list[Any]) -> bool:
    """Tell whether rows that agree in ``keys`` differ in this column."""
    return bool(_codes(rows, [*keys, name]).max(initial=0) > _codes(rows, keys).max(initial=0))


def _levels(rows: pd.DataFrame, name: Any) -> str:
    return listing(rows[name].dropna().unique(), 4)
