"""Find the separator, the header and the data rows of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from ..warning import warn_statistics
from ..wording import counted, listing
from .exports import count_label_rows, eprime_header, is_jspsych, qualtrics_names
from .notation import MISSING, UNIT, as_plain, as_text, is_number, names_identifier, tidy

MAX_COLUMNS = 50_000
_SAMPLE = 200
_LONGEST_CELL = 20_000_000
# In order of preference: a comma also turns up in numbers and in prose.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

Cells = list[str]


@dataclass(frozen=True)
class TableLayout:
    """A table's column names, and its data rows, each with exactly one cell a name."""

    separator: str
    names: list[str]
    rows: list[bytes]
    sample: list[Cells]


def find_layout(
    data: bytes, source: str, separator: str | None, header: int | None, *, short_rows: bool = False
) -> TableLayout:
    """Split UTF-8 text into names and rows; ``header`` is the line of the names, from 1.

    With ``short_rows`` a row may lack its last cells, unless the file ends within it.
    """
    # One cell of jsPsych can hold a picture, or every position of the mouse.
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = data.splitlines(keepends=True)
    if lines and (hint := re.fullmatch(rb'"?sep=([\t;|, ])"?[\r\n]*', lines[0])):
        separator, lines[0] = hint[1].decode(), b"\n"
    start = header - 1 if header else 0
    separator = separator or _find_separator(lines, start)
    head = _head(lines, start, separator, source)
    if not head:
        raise ValueError(f"{source} is empty" + (f" from line {header} on." if header else "."))
    records = [cells for _, _, cells in head]
    at = 0 if header else eprime_header(records) or _find_header(records)
    line, end, names = head[at]
    header_line = b"".join(lines[line:end]).rstrip(b"\r\n")
    if n_label_rows := count_label_rows(names, records[at + 1 :]):
        names = qualtrics_names(names, records[at + 1], source)
        at += n_label_rows
        end = head[at][1]
    below = records[at + 1 :]
    if _has_row_numbers_of_r(header_line, names, below):
        names = ["", *names]
    if len(names) > MAX_COLUMNS:
        raise ValueError(
            f"{source} has {len(names):,} columns; the limit is {MAX_COLUMNS:,}. "
            "Keep the columns that you need."
        )
    if not header and not could_be_header(names, below):
        raise ValueError(
            f"Line {line + 1} of {source} should name the columns, but holds values: "
            f"{listing(names, 5)}. Add a row of names above the data, or use "
            f"read_table(..., header={line + 1}) if these are the names."
        )
    repeated = [name for name, n in Counter(map(as_text, names)).items() if name and n > 1]
    if repeated:
        raise ValueError(
            f"Line {line + 1} of {source} names more than one column "
            f"{listing(map(repr, repeated))}. Give each column a name of its own, in one row."
        )
    if below and is_units_row(below[0], below[1:]):
        units_line, end, units = head[at + 1]
        below = below[1:]
        warn_statistics(
            f"Line {units_line + 1} of {source} was taken for a row of units and left out: "
            f"{listing(filter(None, units), 5)}."
        )
    rows = _data_rows(lines, end, separator, names, source, short_rows)
    if is_jspsych(names):  # a server appends each session with its own header
        rows = [row for row in rows if row.rstrip(b"\r\n") != header_line]
    return TableLayout(separator, [as_text(name) for name in names], rows, below)


def _has_row_numbers_of_r(header_line: bytes, names: Cells, below: Sequence[Cells]) -> bool:
    """Tell a table of R's ``write.table``, which numbers the rows and gives that no name."""
    return (
        header_line.startswith(b'"')
        and bool(below)
        and all(len(cells) == len(names) + 1 and cells[0].isdigit() for cells in below)
        and all(int(first[0]) < int(second[0]) for first, second in pairwise(below))
        and any(cells[-1] for cells in below)
    )


def _parse(
    first: bytes, rest: Iterator[bytes], separator: str, *, strict: bool = True
) -> tuple[Cells, list[bytes]]:
    """Return the cells of the record that starts at ``first``, and the lines that it covers."""
    used: list[bytes] = []

    def feed() -> Iterator[str]:
        for line in chain([first], rest):
            used.append(line)
            yield line.decode()

    return next(csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=strict)), used


def _is_blank(cells: Cells) -> bool:
    return not any(map(tidy, cells)) or (len(cells) == 1 and cells[0].startswith("```"))


def _head(
    lines: list[bytes], start: int, separator: str, source: str | None = None
) -> list[tuple[int, int, Cells]]:
    """Return the first records that hold anything: first line, line after the last, cells."""
    head: list[tuple[int, int, Cells]] = []
    rest = islice(lines, start, None)
    for line in rest:
        try:
            cells, used = _parse(line, rest, separator, strict=False)
        except csv.Error:
            if source:
                raise _quote_error(start, source) from None
            break
        if not _is_blank(cells):
            head.append((start, start + len(used), cells))
        start += len(used)
        if len(head) == _SAMPLE:
            break
    return head


def _usual_length(records: Sequence[Cells]) -> tuple[int, int]:
    """Return how many records have the commonest length above one, and that length."""
    lengths = Counter(len(cells) for cells in records if len(cells) > 1)
    return max(((n, length) for length, n in lengths.items()), default=(0, 1))


def _find_separator(lines: list[bytes], start: int) -> str:
    def records(separator: str) -> list[Cells]:
        found = [cells for _, _, cells in _head(lines, start, separator)]
        return [cells for cells in found if not cells[0].startswith("#")] or found

    whole = records("\t")
    for separator in ",;":
        if not any(line.strip(separator.encode() + b" \r\n") for line in lines):
            return separator  # a sheet that was saved empty
    if all(len(cells) == 1 for cells in whole):
        values = [tidy(cells[0]) for cells in whole[1:]]
        numbers = all(value in MISSING or is_number(value) for value in values)
        if values and numbers and not re.search("[,;|]", whole[0][0]):
            return "\t"  # one column, whose commas are decimal marks
    counts = {separator: _usual_length(records(separator))[0] for separator in "\t;|,"}
    best = max(counts, key=counts.__getitem__)
    if counts[best]:
        return best
    spaced = [list(filter(None, cells)) for cells in records(" ")]
    aligned = spaced and _usual_length(spaced)[0] >= 0.9 * len(spaced)
    return " " if aligned and any(map(_has_number, spaced[1:])) else "\t"


def _has_number(cells: Cells) -> bool:
    return any(is_number(tidy(cell)) for cell in cells)


def _find_header(records: list[Cells]) -> int:
    """Return the place of the header, passing over titles, comments and group names."""
    filled = [sum(1 for cell in cells if tidy(cell)) for cells in records]
    length = _usual_length([c for c in records if not c[0].startswith("#")])[1]
    width = max((n for n, c in zip(filled, records, strict=True) if len(c) == length), default=1)
    # R and pandas leave the first name empty, above their row labels.
    full = [n + (not tidy(c[0])) >= width for n, c in zip(filled, records, strict=True)]

    def plainly_names(at: int) -> bool:
        cells = [tidy(cell) for cell in records[at] if tidy(cell)]
        if any(cell in MISSING for cell in cells):
            return False
        if _has_number(cells):
            return any(map(names_identifier, cells))
        return any(map(names_identifier, cells)) or any(map(_has_number, records[at + 1 :]))

    for at, cells in enumerate(records[:-1]):
        if cells[0].startswith("#"):
            if full[at] and _has_number(records[at + 1]) and not plainly_names(at + 1):
                return at
        elif full[at]:
            return at
        elif filled[at] > 1:
            later = next((i for i in range(at + 1, len(records)) if full[i]), None)
            if later is None or not plainly_names(later):
                return at
    return len(records) - 1


def _tops_numbers(column: int, below: Sequence[Cells]) -> bool:
    values = [tidy(cells[column]) for cells in below if column < len(cells)]
    values = [value for value in values if value not in MISSING]
    return bool(values) and all(map(is_number, values))


def could_be_header(names: Cells, below: Sequence[Cells]) -> bool:
    """Tell names, which may be frequencies or visits 1, 2, 3, from a first row of data."""
    names = [tidy(name) for name in names]
    plain = (as_plain(name, ".") or as_plain(name, ",") for name in names)
    numbers = [float(number) for number in plain if number]
    words = [i for i, name in enumerate(names) if name not in MISSING and not is_number(name)]
    if not numbers or any(names_identifier(names[i]) or _tops_numbers(i, below) for i in words):
        return True
    steps = [high - low for low, high in pairwise(numbers)]
    return (len(steps) >= 4 and min(steps) > 0) or set(steps) == {1}


def is_units_row(cells: Cells, below: Sequence[Cells]) -> bool:
    """Tell whether a row holds nothing but units, some of them above numbers."""
    given = [i for i, cell in enumerate(cells) if tidy(cell)]
    return all(UNIT.fullmatch(tidy(cells[i])) for i in given) and any(
        _tops_numbers(i, below) for i in given
    )


def _quote_error(line: int, source: str) -> ValueError:
    return ValueError(
        f'Line {line + 1} of {source} has a quotation mark (") that does not close at the end of '
        'its cell. Remove it, or put the whole cell in quotes and double the mark ("").'
    )


def _data_rows(
    lines: list[bytes], start: int, separator: str, names: Cells, source: str, short_rows: bool
) -> list[bytes]:
    """Return the rows that hold anything; refuse ragged ones, which pandas would pad or shift."""
    width, mark = len(names), separator.encode()
    named = max(i for i, name in enumerate(names) if tidy(name)) + 1
    rows = []
    rest = islice(lines, start, None)
    number = start - 1
    for line in rest:
        number += 1
        plain = line[:1].isalnum() and b'"' not in line and separator != " "
        if plain and line.count(mark) == width - 1:
            rows.append(line if line.endswith(b"\n") else line.rstrip(b"\r") + b"\n")
            continue
        if line.startswith(b"#") and line.rstrip().count(mark) < named - 1:
            continue
        try:
            cells, used = _parse(line, rest, separator)
        except csv.Error:
            raise _quote_error(number, source) from None
        # Two stray marks, such as ditto signs, would swallow the rows between them.
        swallows = len(used) > 1 and all(part.count(mark) >= named - 1 > 0 for part in used)
        if swallows and not any(cell.startswith("'") for cell in cells):
            raise _quote_error(number, source)
        if not _is_blank(cells):
            may_be_short = short_rows and len(cells) > 1 and used[-1].endswith((b"\n", b"\r"))
            if (len(cells) < named and not may_be_short) or any(map(tidy, cells[width:])):
                raise _ragged_error(number, cells, names[:named], separator, source)
            if len(cells) == width:
                rows.append(b"".join(used).rstrip(b"\r\n") + b"\n")
            else:
                padded = (cells + [""] * width)[:width]
                quoted = ('"' + cell.replace('"', '""') + '"' for cell in padded)
                rows.append((separator.join(quoted) + "\n").encode())
        number += len(used) - 1
    return rows


def _ragged_error(line: int, cells: Cells, names: Cells, separator: str, source: str) -> ValueError:
    if len(cells) < len(names):
        cause = (
            f"It ends before column {names[len(cells)]!r}: the file may be cut off, or the line "
            "is a note. Remove it, or write n/a for each missing value."
        )
    else:
        comma = " (as a decimal comma does)" if separator == "," else ""
        cause = f"Quote any cell that holds the separator{comma}, and name every column."
    return ValueError(
        f"Line {line + 1} of {source} has {counted(len(cells), 'cell')} where the "
        f"header has {len(names)}, separated by {_SEPARATORS[separator]}. {cause}"
    )
