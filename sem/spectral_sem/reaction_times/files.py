"""Gather trials from one table, or from a folder that has a file for each person."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import refuse_unused
from spectral_common.columns import (
    find_column,
    levels_of,
    read_labels,
    same_name,
)
from spectral_common.paths import compile_pattern, path_text
from spectral_common.tables import Missing, TableLike, as_table, check_has_rows, declared, match_ids
from spectral_common.tables.identity import may_name_people
from spectral_common.tables.missing import MissingCodes
from spectral_common.tables.reader import load_table
from spectral_common.warning import warn_statistics
from spectral_common.wording import listing

from ..design import PERSON, participant_column

#: In a folder's trials, the column that names each one's file.
SOURCE = "source"
READ, FAILED, PASSED_OVER = "read", "failed", "passed_over"

_TABLE = re.compile(r"\.(?:csv|tsv|txt|dat|iqdat|xlsx?|jsonl?|z?sav|dta)(?:\.gz)?$", re.IGNORECASE)
_BIDS_NAME = re.compile(r"(?:^|_)(sub|ses|task|run)-([^_]+)")
# These show whether jsPsych's screens of several kinds were pooled.
_TELLING = ("trial_type", "trial_index", "task")
_ACCOUNT = [SOURCE, PERSON, "status", "n_rows", "reason"]

#: Returns a table with its columns made ready for use, or raises if they cannot be.
Prepare = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class TrialTable:
    """All rows of the input, each one's number in its file, and what became of a folder's files."""

    table: pd.DataFrame
    data_row: np.ndarray
    files: pd.DataFrame | None = None

    def place(self, row: int) -> str:
        """Name a row for a message."""
        file = "" if self.files is None else f" of {self.table[SOURCE].iloc[row]}"
        return f"data row {self.data_row[row]}{file}"


def read_trials(
    given: TableLike,
    rt: Any,
    columns: Sequence[Any],
    prepare: Prepare,
    *,
    pattern: str | None,
    missing: Missing,
) -> TrialTable:
    """Read a table or a folder, of which the analysis uses ``rt`` and ``columns``."""

    def needed(name: str) -> bool:
        return any(same_name(name, wanted) for wanted in (rt, *columns))

    is_path = isinstance(given, str | os.PathLike)
    if is_path and Path(given).expanduser().is_dir():
        with declared(missing) as codes:
            return _Folder(Path(given).expanduser(), rt, needed, prepare, codes).read(pattern)
    refuse_unused("pattern", pattern, None, "a folder of files")
    if is_path:
        with declared(missing) as codes:
            table = load_table(given, codes, needed=needed)
    else:
        table = as_table(given, missing)
    check_has_rows(table)
    return TrialTable(prepare(table), np.arange(1, len(table) + 1))


@dataclass(frozen=True)
class _Folder:
    path: Path
    rt: Any
    needed: Callable[[str], bool]
    prepare: Prepare
    codes: MissingCodes

    def read(self, pattern: str | None) -> TrialTable:
        regex = None if pattern is None else compile_pattern(pattern)
        tables: list[pd.DataFrame] = []
        account: list[tuple[Any, ...]] = []
        for path in _walk(self.path):
            source = path_text(path.relative_to(self.path).as_posix())
            try:
                outcome = self._read_file(path, source, regex)
                status = PASSED_OVER if isinstance(outcome, str) else READ
            except (ValueError, OSError, ImportError) as error:
                outcome, status = str(error).replace(str(path), source), FAILED
            if isinstance(outcome, str):
                account.append((source, None, status, 0, outcome))
            else:
                tables.append(outcome)
                people = listing(levels_of(read_labels(outcome, PERSON)))
                account.append((source, people, status, len(outcome), None))
        files = pd.DataFrame(account, columns=_ACCOUNT)
        unread = _describe_unread(files)
        if not tables:
            raise ValueError(f"No trials were found in {self.path}. {unread or 'It is empty.'}")
        if unread:
            warn_statistics(f"{len(tables)} of {len(files)} files were read. {unread}")
        table = _stack(tables)
        table.attrs["source"] = str(self.path)
        return TrialTable(table, np.concatenate([np.arange(len(t)) + 1 for t in tables]), files)

    def _read_file(
        self, path: Path, source: str, regex: re.Pattern[str] | None
    ) -> pd.DataFrame | str:
        """Return a file's trials, or the reason why it is not meant to have any."""
        stem = _TABLE.sub("", source)
        if stem == source:
            return "Its extension is not that of a table."
        if path.name.startswith("exgauss") and (path.parent / "rt.json").exists():
            return "It is a result of the rt command."
        if regex is None:
            fields = _bids_fields(stem.rpartition("/")[2])
        elif match := regex.search(stem):
            fields = {PERSON if k == "participant" else k: v for k, v in match.groupdict().items()}
        else:
            return "Its path does not match the pattern."
        table = load_table(path, self.codes, needed=self.needed)
        if not any(same_name(name, self.rt) for name in table.columns):
            return f"It has no column {self.rt!r}."
        check_has_rows(table)
        if regex is None:  # a BIDS name says task-stroop, and jsPsych's column task says fixation
            fields = {k: v for k, v in fields.items() if k == PERSON or k not in table}
        fields = {PERSON: _person(table, fields.pop(PERSON, None), stem), **fields, SOURCE: source}
        for name, value in fields.items():
            for theirs in [label for label in table.columns if same_name(label, name)]:
                if name != PERSON and self.needed(name) and table[theirs].nunique() > 1:
                    raise ValueError(
                        f"{source} has a column {theirs!r} of its own, which its path would "
                        "replace. Rename that column, or put * in the pattern instead."
                    )
                del table[theirs]
            table[name] = value
        table = self.prepare(table)
        kept = [n for n in table if n in fields or self.needed(n) or n in _TELLING]
        return table[kept]


def _walk(top: Path) -> Iterator[Path]:
    """Yield every file that is not hidden, following links to folders once."""

    def refuse(error: OSError) -> None:
        raise error

    seen: set[str] = set()
    for folder, folders, files in os.walk(top, followlinks=True, onerror=refuse):
        if os.path.realpath(folder) in seen:
            folders.clear()
            continue
        seen.add(os.path.realpath(folder))
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith("."))


def _bids_fields(name: str) -> dict[str, Any]:
    entities = dict(_BIDS_NAME.findall(name))
    if "sub" not in entities:
        return {}
    person = {PERSON: f"sub-{entities.pop('sub')}"}
    return person | {"session" if key == "ses" else key: value for key, value in entities.items()}


def _person(table: pd.DataFrame, by_path: str | None, stem: str) -> Any:
    """Return whose trials a file holds: as its path says, else as it says, else its name."""
    # A name such as image_id passes for a person's only where nothing better is to be had.
    sure = table[[name for name in table.columns if may_name_people(name, surely=True)]]
    sure.attrs = table.attrs
    try:
        column = participant_column(sure)
    except ValueError:
        if by_path is None:
            raise ValueError(
                f"Any of {listing(sure.columns)} may name the person in {table.attrs['source']}. "
                "Say with pattern (--pattern) which part of a path does."
            ) from None
        column = None
    own = [] if column is None else levels_of(read_labels(table, column))
    if by_path is None:
        # jsPsych often has the person only in the row of the screen that asked for it.
        return table[column] if len(own) > 1 else own[0] if own else stem
    if len(own) > 1:
        raise ValueError(
            f"{table.attrs['source']} is named for {by_path}, but its column {column!r} holds "
            f"{listing(own, 4)}."
        )
    if own and not match_ids(own, [by_path]) and _digits(own[0]) != _digits(by_path):
        warn_statistics(
            f"{table.attrs['source']} counts as {by_path}, by its path, although its column "
            f"{column!r} holds {own[0]!r}."
        )
    return by_path


def _digits(label: str) -> list[int] | str:
    return [int(run) for run in re.findall(r"\d+", label)] or label


def _stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Put files below one another, although each found its columns' spellings and types alone."""
    names: list[str] = []
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        if not any(same_name(name, other) for other in names):
            names.append(name)
    columns = {}
    for name in names:
        parts = [
            table[find_column(table, name)]
            if any(same_name(name, theirs) for theirs in table.columns)
            else pd.Series(np.nan, index=table.index)
            for table in tables
        ]
        kinds = {part.dtype.kind for part in parts if part.notna().any()}
        cells = pd.Series(np.concatenate([part.to_numpy(dtype=object) for part in parts]))
        if kinds <= set("iuf"):
            columns[name] = pd.to_numeric(cells.where(cells.notna(), np.nan))
        elif kinds == {"b"}:
            columns[name] = cells.astype("boolean")
        else:
            labels = pd.Series(read_labels(cells.to_frame(name), name), dtype=object)
            columns[name] = labels.mask(labels == "")
    return pd.DataFrame(columns)


def _describe_unread(files: pd.DataFrame) -> str:
    sentences = []
    for status, start in ((FAILED, "Failed"), (PASSED_OVER, "Passed over")):
        groups = list(files[files["status"] == status].groupby("reason", sort=False)[SOURCE])
        sentences += [f"{start}: {listing(names, 5)}. {reason}" for reason, names in groups[:5]]
        if others := [name for _, names in groups[5:] for name in names]:
            sentences.append(f"{start} too: {listing(others)}.")
    return " ".join(sentences)
