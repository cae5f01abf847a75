"""Decide what each column of text holds: numbers, truth values or labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..warning import warn_statistics
from ..wording import listing, spelling
from .exports import plain_spellings
from .missing import MissingCodes
from .notation import (
    MISSING,
    NO_NUMBER,
    SUMMARY,
    TRUTH,
    as_plain,
    as_text,
    is_marked,
    is_number,
    list_items,
    names_identifier,
    names_person,
    tidy,
)

_OTHER = {".": ",", ",": "."}
_WHOLE = re.compile(r"[+-]?\d+")
_PADDED = re.compile(r"0\d+", re.A)
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_MOST_LEVELS = 10_000


def possible_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks under which all of these cells are numbers or missing."""
    marks = {".", ","}
    for cell in cells:
        if cell not in MISSING and cell not in NO_NUMBER:
            marks = {mark for mark in marks if as_plain(cell, mark) is not None}
            if not marks:
                break
    return marks


@dataclass
class Column:
    """A column as its distinct spellings, so that each is examined once."""

    name: str
    source: str
    codes: NDArray[np.intp]
    spellings: list[str]

    @classmethod
    def from_cells(
        cls, name: str, source: str, cells: NDArray[np.object_], missing: MissingCodes
    ) -> "Column":
        """Collect the distinct cells, of which those declared missing become empty."""
        codes, distinct = pd.factorize(cells)
        spellings = plain_spellings(name, [c if is_marked(c) else tidy(c) for c in distinct])
        for place in np.flatnonzero(missing.find(name, np.array(spellings, dtype=object))):
            spellings[place] = ""
        return cls(name, source, codes, spellings)

    @cached_property
    def given(self) -> list[str]:
        """The spellings that are not missing values."""
        return [cell for cell in self.spellings if cell not in MISSING]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which this is a column of numbers; none for labels."""
        if names_identifier(self.name) or (self.given and NO_NUMBER.issuperset(self.given)):
            return set()
        marks = possible_marks(self.given)
        # Leading zeros make a code of whole numbers, and would be lost.
        coded = any(map(_PADDED.fullmatch, self.given)) and all(map(str.isdigit, self.given))
        return set() if coded else marks

    def values(self, decimal: str | None, evidence: set[str], separator: str) -> Any:
        """Return the typed values.

        ``evidence`` has the decimal marks that the file shows; a workbook's ``separator`` is empty.
        """
        if self.marks:
            numbers = self._numbers(decimal or self._choose_mark(evidence, separator))
            if numbers is not None:
                return numbers[self.codes]
        elif not names_identifier(self.name) and all(c.casefold() in TRUTH for c in self.given):
            truths = [TRUTH.get(cell.casefold()) for cell in self.spellings]
            if None in truths:
                return pd.array(truths, dtype="boolean")[self.codes]
            return np.array(truths, dtype=bool)[self.codes]
        self._report_stray_text()
        self._report_near_twins()
        return self.labels()

    def numbers(self) -> NDArray[np.float64]:
        """Return a column that must hold finite numbers, whose decimal mark is usually a point."""
        cells = [cell for cell in self.given if cell not in NO_NUMBER]
        for cell in cells:
            if not is_number(cell) or "inf" in cell.lower():
                raise ValueError(f"{self.where(cell)}, which is no number.")
        if not (marks := possible_marks(cells)):
            raise self._ambiguity(next(cell for cell in cells if "," in cell))
        if len(marks) == 1:
            return self._floats(marks.pop())
        # 1,200 or 1.200 may be thousands, above all if it follows 900.
        mark = "," if any("," in cell for cell in cells) else "."
        grouped = [cell for cell in cells if mark in cell]
        hundreds = any(re.fullmatch(r"\d{3}", cell) for cell in cells)
        if grouped and hundreds and (mark == "," or self._rises_only_with(",")):
            raise self._ambiguity(grouped[0])
        return self._floats(mark)

    def _floats(self, mark: str) -> NDArray[np.float64]:
        plain = [None if cell in MISSING else as_plain(cell, mark) for cell in self.spellings]
        return np.array([float(number or "nan") for number in plain])[self.codes]

    def _rises_only_with(self, mark: str) -> bool:
        falls = [(np.diff(self._floats(each)) < 0).any() for each in (mark, _OTHER[mark])]
        return bool(falls[1] and not falls[0])

    def labels(self) -> NDArray[np.object_]:
        """Return the cells as text, NaN where missing."""
        labels = [np.nan if cell in MISSING else as_text(cell) for cell in self.spellings]
        return np.array(labels, dtype=object)[self.codes]

    def where(self, cell: str) -> str:
        """Return the start of a message about a cell."""
        row = int(np.argmax(self.codes == self.spellings.index(cell))) + 1
        return f"Column {self.name!r} of {self.source} holds {cell!r} in data row {row}"

    def _choose_mark(self, evidence: set[str], separator: str) -> str:
        numbers = [cell for cell in self.given if cell not in NO_NUMBER]
        if len(self.marks) == 1:
            (mark,) = self.marks
            grouped = [cell for cell in numbers if _OTHER[mark] in cell]
            if grouped and not any(len(possible_marks([cell])) == 1 for cell in grouped):
                raise self._ambiguity(grouped[0])  # 1,234 among 0.7 and 0.9
            if mark == "," and "." in evidence:
                example = next(cell for cell in numbers if "," in cell or "." in cell)
                warn_statistics(
                    f"{self.where(example)}, read with a decimal comma although other columns "
                    "have decimal points. Check that these are single numbers."
                )
            return mark
        doubtful = [cell for cell in numbers if "." in cell or "," in cell]
        if not doubtful:
            return "."
        cell = doubtful[0]
        sign = "." if "." in cell else ","
        if any(_OTHER[sign] in other for other in doubtful):
            raise self._ambiguity(cell)
        if evidence == {_OTHER[sign]}:
            warn_statistics(
                f"{self.where(cell)}, read as {as_plain(cell, _OTHER[sign])} because other "
                f"columns have {_OTHER[sign]!r} as their decimal mark. Check that this is right."
            )
            return _OTHER[sign]
        # 1.234 beside 987 looks like milliseconds with a thousands separator.
        hundreds = any(re.fullmatch(r"-?\d{3}", other) for other in self.given)
        if sign == ",":
            if hundreds or evidence != {","}:
                raise self._ambiguity(cell)
            return sign
        expected = evidence == {"."} or (separator == "," and not evidence)
        if not expected and (evidence or hundreds):
            raise self._ambiguity(cell)
        if hundreds or (not expected and separator in (";", "")):
            warn_statistics(
                f"{self.where(cell)}, read with a decimal point. If that separates "
                "thousands, save the file without thousands separators."
            )
        return sign

    def _ambiguity(self, cell: str) -> ValueError:
        return ValueError(
            f"{self.where(cell)}, which is ambiguous: {as_plain(cell, '.')} or "
            f"{as_plain(cell, ',')}. Save the file with decimal points and no thousands "
            "separators, or use read_table(..., decimal=',') or decimal='.'."
        )

    def _numbers(self, mark: str) -> NDArray[Any] | None:
        plain = [
            "nan" if cell in MISSING or cell in NO_NUMBER else as_plain(cell, mark)
            for cell in self.spellings
        ]
        numbers = [number for number in plain if number is not None]
        if len(numbers) < len(plain):
            cell = self.spellings[plain.index(None)]
            raise ValueError(f"{self.where(cell)}, which contradicts decimal={mark!r}.")
        floats = np.array([float(number) for number in numbers])
        if not all(number == "nan" or _WHOLE.fullmatch(number) for number in numbers):
            return floats
        largest = np.nanmax(np.abs(floats), initial=0)
        if "nan" not in numbers and largest < 2**63:
            return np.array([int(number) for number in numbers], dtype=np.int64)
        # Beyond this floats skip whole numbers, and distinct codes would become one.
        return floats if largest < 2**53 else None

    def _report_stray_text(self) -> None:
        """Warn of a column of numbers that a few cells, such as 89+, keep from being one."""
        if names_identifier(self.name) or any(map(is_marked, self.given)):
            return
        if self.name.endswith(".keys") or any(map(list_items, self.given)):
            return  # keys are labels even if some are digits, and a list is no typing error
        numbers = {cell for cell in self.given if is_number(cell)}
        stray = [cell for cell in self.given if cell not in numbers and cell not in NO_NUMBER]
        if not stray:
            if not possible_marks(self.given):
                point, comma = (
                    next(c for c in self.given if possible_marks([c]) == {m}) for m in ".,"
                )
                warn_statistics(
                    f"{self.where(comma)} but also {point!r}, so the column stays text. "
                    "Use one decimal mark."
                )
            return
        counts = np.bincount(self.codes, minlength=len(self.spellings))
        share = counts[[cell in numbers for cell in self.spellings]].sum() / (
            counts[[cell not in MISSING for cell in self.spellings]].sum()
        )
        botched = any(re.search(r"\d|^#", cell) for cell in stray)
        meant = self.name.casefold() == "age" or all(map(_ACCOUNTING.fullmatch, stray))
        if (botched and (share >= 0.5 or meant)) or (share >= 0.75 and len(numbers) >= 5):
            more = f" (also {listing(map(repr, stray[1:]), 3)})" if stray[1:] else ""
            warn_statistics(
                f"{self.where(stray[0])}{more}, which is not a number, so the column stays text. "
                "To compute with it, correct such cells or leave them empty, or declare them with "
                "missing (--missing)."
            )

    def _report_near_twins(self) -> None:
        """Warn of labels such as ADHD and adhd, which would make two groups of one."""
        # Channels and files keep the names that their recordings have.
        if len(self.given) > _MOST_LEVELS or self.name in ("ch_name", "source"):
            return
        seen: dict[str, str] = {}
        for cell in self.given:
            key = spelling(cell)
            if seen.setdefault(key, cell) != cell:
                warn_statistics(
                    f"{self.where(cell)} and elsewhere {seen[key]!r}. They count as different; "
                    "if they mean the same, spell them alike."
                )
                return


def refuse_summary_rows(columns: list[Column]) -> None:
    """Refuse a row of totals or means below the data, which would count as one more person."""
    labels = [column for column in columns if not column.marks]
    for column in labels:
        n_rows = len(column.codes)
        for row in range(max(n_rows - 4, 1), n_rows):
            cell = column.spellings[column.codes[row]]
            if not SUMMARY.fullmatch(cell) or np.sum(column.codes == column.codes[row]) > 1:
                continue
            people = [other for other in labels if names_person(other.name)]
            others = [other for other in people or labels if other is not column]
            # An empty cell, unlike n/a, is what a spreadsheet leaves beside its totals.
            alone = others and not any(other.spellings[other.codes[row]] for other in others)
            # E-Prime's first column names the experiment, and its numbered subjects get summed.
            odd_one = column is columns[0] and len(column.given) == 2 and 3 < row == n_rows - 1
            if names_person(column.name) or alone or (odd_one and people):
                raise ValueError(
                    f"{column.where(cell)}, so that row seems to summarise the others and would "
                    "be counted as data. Remove it."
                )
