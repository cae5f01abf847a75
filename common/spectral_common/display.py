"""How every result shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from .wording import rounded

_ROWS = 80


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table for a manuscript in which no label starts with ``=``.

    pandas' ``to_excel`` would write such a label as a formula. It is put in backticks, as R
    prints a name that is not plain.
    """

    def quoted(cell: object) -> object:
        return f"`{cell}`" if isinstance(cell, str) and cell.startswith(("=", "{=")) else cell

    safe = table.map(quoted).rename(index=quoted, columns=quoted)
    for axis in ("index", "columns"):
        safe = safe.rename_axis(list(map(quoted, getattr(safe, axis).names)), axis=axis)
    return safe


class Result(ABC):
    """Base of results. Subclass it as ``@dataclass(frozen=True, repr=False, eq=False)``."""

    @abstractmethod
    def to_data_frame(self) -> pd.DataFrame:
        """Return the main table, unrounded."""

    @abstractmethod
    def _blocks(self) -> list[str | pd.DataFrame]:
        """Return the sentences and tables to show: problems first, then the conclusion."""

    def __repr__(self) -> str:
        return "\n".join(
            block
            if isinstance(block, str)
            else block.to_string(
                index=not isinstance(block.index, pd.RangeIndex),
                float_format=rounded,
                max_rows=_ROWS,
            )
            + "\n"
            for block in self._blocks()
        ).rstrip()

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{escape(block)}</p>"
            if isinstance(block, str)
            else block.to_html(
                index=not isinstance(block.index, pd.RangeIndex),
                float_format=rounded,
                max_rows=_ROWS,
                na_rep="n/a",
                border=0,
                classes="table table-sm",
            )
            for block in self._blocks()
        )
