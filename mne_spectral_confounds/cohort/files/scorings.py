"""Recognise and read the files in which sleep stages are scored."""

import re
import shutil
from collections.abc import Collection, Sequence
from itertools import dropwhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree import ElementTree

import mne
import numpy as np

from spectral_common.tables.reader import read_text
from spectral_decomposers.contract import Floats

from ...signals.events.labels import sleep_stage
from ...signals.headers.edf_header import ANNOTATION_LABELS, EDF_ENDINGS, read_edf_header
from ...signals.headers.sidecar_tables import SidecarTable, as_labels, name_and_unit, read_columns

_TEXT_ENDINGS = (".txt", ".csv", ".tsv", ".xml")
_OWN_ENDINGS = (".hyp", ".sta", ".eannot")
_SAYS_SO = r"hypno(?:gram+e?)?|hyp|(?:sleep[\W_]?)?(?:scoring|stages?|staging)|nsrr|profusion"
_NAMED = re.compile(rf"(?<![a-z])(?:{_SAYS_SO})(?:aasm)?(?![a-z])")
_ROLES = re.compile(rf"{_NAMED.pattern}|(?<![a-z])(?:psg|eeg|raw|fif|edf|annot[a-z]*)(?![a-z])")
_STAGE_COLUMN = r"(?:sleep.?)?stag(?:es?|ing)|hypno\w*|annotation|description|label"
_ONSET_COLUMN = r"(?:recording )?onset|start(?:.?time)?|begin"
_END_COLUMN = r"(?:end|stop)(?:.?time)?|offset"


class Scoring(NamedTuple):
    """The stages of a file, with what it says of their times.

    Attributes
    ----------
    labels : list of str
        The stages in the file's order.
    onsets, durations : array or None
        In seconds. A list of one stage an epoch has neither.
    is_table : bool
        Whether the times come from a table, which may have them in another unit than it seems.
    """

    labels: list[str]
    onsets: Floats | None = None
    durations: Floats | None = None
    is_table: bool = False


def without_roles(stem: str) -> str:
    """Return a name in lower case without the words that say what the file holds."""
    return _ROLES.sub(" ", stem)


def is_hypnogram(path: Path, recordings: Collection[str]) -> bool:
    """Tell whether a file holds stages; ``recordings`` are the stems of those, in lower case."""
    ending, stem = path.suffix.lower(), path.stem.casefold()
    is_named = _NAMED.search(stem) is not None
    try:
        if ending in EDF_ENDINGS:
            return _holds_only_annotations(path)
        if ending in _OWN_ENDINGS:
            return True
        if ending not in _TEXT_ENDINGS or stem.endswith(("_events", "_channels", "_electrodes")):
            return False
        if not is_named and stem not in recordings and Path(stem).stem not in recordings:
            return False
        labels = set(read_scoring(path).labels)
    except (ValueError, OSError):
        return is_named and ending not in EDF_ENDINGS  # so that its fault is told
    are_codes = all(re.fullmatch(r"-?\d", label) for label in labels)
    return is_named or are_codes or any(map(sleep_stage, labels))


def read_scoring(path: Path) -> Scoring:
    """Read EDF annotations, Compumedics' or the NSRR's XML, a table, or one stage a line."""
    if _holds_only_annotations(path):
        scoring = _read_edf(path)
    elif (text := read_text(path).rstrip()).startswith("<"):
        scoring = _read_xml(text)
    else:
        scoring = _read_text(path, text.splitlines())
    if not scoring.labels:
        raise ValueError("it holds no stage")
    return scoring


def start_of_edf(path: Path) -> int | None:
    """Return the second of the day at which an EDF file starts; None for another file."""
    with path.open("rb") as file:
        clock = re.fullmatch(rb"(\d\d)[.:](\d\d)[.:](\d\d)", file.read(184)[176:])
    if clock is None or not _holds_only_annotations(path):
        return None
    hours, minutes, seconds = map(int, clock.groups())
    return hours * 3600 + minutes * 60 + seconds


def _holds_only_annotations(path: Path) -> bool:
    with path.open("rb") as file:
        if not file.read(272)[256:].decode("latin-1").startswith(ANNOTATION_LABELS):
            return False
    header = read_edf_header(path)
    return header is not None and set(header.labels) <= set(ANNOTATION_LABELS)


def _read_edf(path: Path) -> Scoring:
    if path.suffix not in EDF_ENDINGS:  # MNE chooses its reader by the ending, in lower case
        with TemporaryDirectory() as scratch:
            return _read_edf(Path(shutil.copyfile(path, Path(scratch, "stages.edf"))))
    try:
        marks = mne.read_annotations(path)
    except UnicodeDecodeError:
        marks = mne.read_annotations(path, encoding="latin1")
    return Scoring(list(map(str, marks.description)), marks.onset, marks.duration)


def _read_xml(text: str) -> Scoring:
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not valid XML ({error})") from error
    if labels := [(stage.text or "").strip() for stage in root.iter("SleepStage")]:
        if not (length := root.findtext("EpochLength")):
            return Scoring(labels)
        durations = np.full(len(labels), float(length))
        return Scoring(labels, np.arange(len(labels)) * durations, durations)
    stages = [e for e in root.iter("ScoredEvent") if "Stages" in e.findtext("EventType", "")]
    return Scoring(
        [stage.findtext("EventConcept", "").partition("|")[0] for stage in stages],
        np.array([float(stage.findtext("Start", "")) for stage in stages]),
        np.array([float(stage.findtext("Duration", "")) for stage in stages]),
    )


def _read_text(path: Path, lines: Sequence[str]) -> Scoring:
    if any(re.search(r"\w.*[\t;,|].*\w", line) for line in lines if not _is_title(line)):
        table = read_columns(path, _STAGE_COLUMN)
        if table is not None and len(table.columns) > 1:
            return _from_table(table)
    cells = [line.strip(" \t;,").strip('"') for line in lines]
    # Without this heading, an empty first line is an epoch that was not scored.
    heading = next((n for n, cell in enumerate(cells[:20], 1) if _names_the_stages(cell)), 0)
    cells = list(dropwhile(_is_title, cells[heading:]))
    if any(re.search(r"[\t;,]|^[\d.:]+ ", cell) for cell in cells):
        raise ValueError("it needs one stage a line, or the columns onset, duration and stage")
    return Scoring(list(map(_label, as_labels(cells))))


def _is_title(line: str) -> bool:
    """Tell a comment, or a title in brackets as in DREAMS."""
    return line.startswith(("#", "[", "%"))


def _names_the_stages(line: str) -> bool:
    return bool(re.fullmatch(_STAGE_COLUMN, name_and_unit(line)[0]))


def _from_table(table: SidecarTable) -> Scoring:
    labels = list(map(_label, table.labels(table.find(_STAGE_COLUMN))))
    onsets, durations, ends = (
        _seconds(table, name) for name in (_ONSET_COLUMN, "duration", _END_COLUMN)
    )
    if onsets is None and ends is not None:
        onsets = np.r_[0, ends[:-1]] if durations is None else ends - durations
    if onsets is not None:
        lengths = ends - onsets if durations is None and ends is not None else durations
        return Scoring(labels, onsets, lengths, is_table=True)
    if title := table.find("epoch"):
        epochs = table.numbers(title)
        if len(epochs) and (not epochs[0] <= 1 or (np.diff(epochs) != 1).any()):
            raise ValueError("it skips epochs. Give it the columns onset, duration and stage")
    elif unknown := table.find(".*(?:time|date|clock).*"):
        raise ValueError(f"its column {unknown!r} is not read. Give it a column onset in seconds")
    return Scoring(labels, None, durations, is_table=True)


def _seconds(table: SidecarTable, name: str) -> Floats | None:
    if (title := table.find(name)) is None:
        return None
    if np.isnan(values := table.seconds(title)).any():
        raise ValueError(f"its column {title!r} has an empty cell")
    return values


def _label(cell: str) -> str:
    """Return a stage's name. An empty line is an epoch too, and NumPy saves 2 as 2.000e+00."""
    try:
        return f"{float(cell):g}"
    except ValueError:
        return str(cell) or "unscored"
