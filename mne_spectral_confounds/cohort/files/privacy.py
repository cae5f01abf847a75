"""Keep names, birthdays and the paths of this machine out of the messages that a run stores.

Readers quote the header in their errors and warnings, and recorders copy the patient's name into
annotations and into the names of the files that a header points to.
"""

import os
import re
import tempfile
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ...signals.headers.file_names import split_name
from .formats import first_bytes

_HIDDEN = "…"
_ABSOLUTE = re.compile(
    r"""(?<![^\s'"(\[=])(?:[A-Za-z]:[\\/]+|\\{2,}|/)(?:[^\s'"\\/]+[\\/]+)+(?=[^\s\\/])"""
)
_QUOTED = re.compile(r"""(?<!\w)b?(['"])((?:\\.|(?!\1(?!\w)).)*)\1""", re.DOTALL)
_DATE = re.compile(r"\b\d{1,4}([-/.])(?:\d\d?|[A-Za-z]{3})\1\d{2,4}\b")
_YEAR = re.compile(r"(19|20)\d\d")
_FILE_NAME = re.compile(
    r"[^\s'\"()]+\.(?:eeg|dat|fdt|set|[va]mrk|[va]hdr|fif|cdt|lay)\b", re.IGNORECASE
)
_OF_THE_PATIENT = re.compile(r"patient|subject.?info|birth|(first|last|middle).name", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2,}|\d{6,}")
_NO_NAMES = {"no", "name", "none", "unknown", "anonymous", "patient", "subject", "eeg", "test"}
# Where the fixed headers keep the patient.
_FIELDS = {".edf": (8, 88), ".bdf": (8, 88), ".gdf": (8, 74), ".cnt": (121, 141)}


def private_words(path: Path, info: Any = None) -> set[str]:
    """Return the words and dates that a header, or the Info read from it, says of the person."""
    extension = split_name(path.name)[1]
    texts = []
    if extension in _FIELDS:
        start, stop = _FIELDS[extension]
        field = first_bytes(path, stop)[start:]
        texts += [field.decode("latin-1"), field.decode(errors="ignore")]
    person = (info and info["subject_info"]) or {}
    texts += [str(person.get(key) or "") for key in ("first_name", "middle_name", "last_name")]
    words = {match[0] for text in texts for match in _DATE.finditer(text)}
    words |= {word for text in texts for word in _WORD.findall(_DATE.sub(" ", text))}
    return {word for word in words if word.lower() not in _NO_NAMES}


def without_words(text: str, words: Collection[str]) -> str:
    """Hide every full date, and these words as they are spelt and as a name would be."""
    text = _DATE.sub(lambda date: _HIDDEN if _YEAR.search(date[0]) else date[0], text)
    # A short word in lower case, such as "van" or "of", is more likely ours than the patient's.
    forms = {form for word in words for form in (word, word.upper(), word.title())}
    forms = {form for form in forms if len(form) > 3 or not form.islower()}
    if not forms:
        return text
    choices = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
    return re.sub(rf"(?<![^\W\d_])(?:{choices})(?![^\W\d_])", _HIDDEN, text)


def without_paths(text: str, path: Path) -> str:
    """Shorten every absolute path; those around the recording at ``path`` may hold spaces."""
    if "/" not in text and "\\" not in text:
        return text
    folders = {*path.parents, *path.resolve().parents, Path.home(), Path(tempfile.gettempdir())}
    for folder in sorted(folders, key=lambda item: -len(str(item))):
        if folder != folder.parent:
            # An error that quotes a Windows path doubles its backslashes.
            spelt = re.escape(str(folder)).replace(r"\\", r"[\\/]+")
            text = re.sub(rf"(?<![\w.]){spelt}(?:[\\/]+|(?![\w.-]))", "", text)
    return _ABSOLUTE.sub("", text)


def from_reader(text: str, files: Iterable[Path], known: Collection[str] = ()) -> str:
    """Return a reader's message less all that it may have taken from the header.

    The names of the recording's own ``files``, and those in ``known``, stay.
    """
    if _OF_THE_PATIENT.search(_QUOTED.sub("", _ABSOLUTE.sub("", text))):
        return "the header's entry on the patient is not in the expected form"
    paths = list(files)
    kept = {item.casefold() for item in [*known, *(path.name for path in paths)]}

    def is_kept(name: str) -> bool:
        return name.casefold() in kept or os.path.basename(name).casefold() in kept

    def quoted(match: re.Match[str]) -> str:
        return match[0] if is_kept(match[2]) else f"'{_HIDDEN}{_ending(match[2])}'"

    text = _QUOTED.sub(quoted, without_paths(" ".join(text.split()), paths[0]))
    text = _DATE.sub(_HIDDEN, text)
    for match in _FILE_NAME.finditer(text):
        if not match[0].startswith(_HIDDEN) and not any(
            text[: match.end()].casefold().endswith(name) for name in kept
        ):
            # The name may hold spaces, so there is no telling where in the text it begins.
            return f"a {_ending(match[0])} file that its header names is missing or unreadable"
    return text


def _ending(name: str) -> str:
    return split_name(name)[1] if _FILE_NAME.search(name[-8:]) else ""
