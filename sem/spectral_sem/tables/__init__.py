"""The one reader and writer of tables."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

TableLike: TypeAlias = pd.DataFrame | str | Path


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a table."""
    return pd.read_csv(path, sep=None, engine="python")


def as_table(table: TableLike) -> pd.DataFrame:
    """Return a DataFrame as it is, or read it from a path."""
    return table if isinstance(table, pd.DataFrame) else read_table(table)


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as UTF-8 TSV."""
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
