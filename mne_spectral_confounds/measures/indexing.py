"""Find the conditions or epochs that a key asks for, as MNE finds epochs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import as_list
from spectral_common.wording import listing

from ..signals.events.axes import CONDITION, EVENT, ResultAxes
from ..signals.events.labels import matching_names

Index = int | NDArray[np.intp]


def is_name(key: Any) -> bool:
    """Return whether a key is text, or a list of texts."""
    return isinstance(key, str) or (
        isinstance(key, list | tuple) and bool(key) and all(isinstance(x, str) for x in key)
    )


def find_entries(axes: ResultAxes, count: int, key: Any) -> Index:
    """Return the positions along a first axis of ``count``; one number drops that axis.

    A key is a name, ``/`` tags, a list of those, a query of the metadata, or positions.
    """
    if not is_name(key):
        found = np.arange(count)[key]
        if np.ndim(found) > 1 or not np.size(found):
            raise IndexError(
                f"{key!r} must choose one or more of the {count} conditions or epochs."
            )
        return found if np.ndim(found) else int(found)
    each = [_named(axes, label) for label in as_list(key)]
    if not axes.by_condition:
        return np.unique(np.concatenate(each))
    if isinstance(key, str) and len(each[0]) == 1 and _bearing(axes, key).any():
        return int(each[0][0])
    return np.array(list(dict.fromkeys(np.concatenate(each))))


def _bearing(axes: ResultAxes, label: str) -> NDArray[np.bool_]:
    """Return the entries that bear a label. A condition of just that name outranks the others."""
    for column in (CONDITION, EVENT):
        names = [str(name) for name in np.ravel(axes.columns.get(column, ()))]
        exact = [label] if axes.by_condition and label in names else []
        if found := exact or matching_names(dict.fromkeys(names), label):
            return np.isin(names, found)
    return np.zeros(0, bool)


def _named(axes: ResultAxes, label: str) -> NDArray[np.intp]:
    if (bearing := _bearing(axes, label)).any():
        return np.flatnonzero(bearing)
    import pandas as pd

    table = pd.DataFrame({name: values.ravel() for name, values in axes.columns.items()})
    conditions = listing(map(repr, dict.fromkeys(axes.conditions or ())), 25) or "none"
    known = f"The conditions are {conditions}, and a query may use {listing(table.columns, 25)}."
    try:
        chosen = table.eval(label, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # pandas raises many kinds for text that is no query
        raise KeyError(
            f"{label!r} is no condition, nor a query of the metadata. {known}"
        ) from error
    if not (isinstance(chosen, pd.Series) and pd.api.types.is_bool_dtype(chosen) and chosen.any()):
        raise KeyError(f"{label!r} matches no condition or epoch. {known}")
    return np.flatnonzero(chosen.fillna(False))
