"""The one reader and writer of tables."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from .files import atomic_path as atomic_path
from .files import safe_name as safe_name
from .files import write_text as write_text

TableLike: TypeAlias = pd.DataFrame | str | Path


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a table."""
    return pd.read_csv(path, sep="\t" if str(path).endswith(".tsv") else None, engine="python")


def as_table(table: TableLike) -> pd.DataFrame:
    """Return a DataFrame as it is, or read it from a path."""
    return table if isinstance(table, pd.DataFrame) else read_table(table)


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as UTF-8 TSV."""
    with atomic_path(path) as scratch:
        table.to_csv(scratch, sep="\t", index=False, na_rep="n/a")
