"""Find eyes-closed, drowsy and other stretches in annotations, as clinics and labs spell them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from spectral_common.checks import check_choice
from spectral_common.warning import warn
from spectral_common.wording import listing

from ..errors import UnusableRecording
from ..sample_ranges import Range, merged, without

_EYES = r"(?:eyes?|augen|yeux|ojos|occhi|ogen)"
_SHUT = r"(?:clos(?:e|ed|es|ing|ure)|shut|zu|geschlossen|fermes|cerrados|chiusi|dicht)"
_OPEN = r"(?:open(?:ed|s|ing)?|auf|offen|geoffnet|ouverts|abiertos|aperti)"
_PATTERNS = {
    "eyes_closed": rf"{_EYES} ?(?:are )?{_SHUT}|{_SHUT} ?(?:\w+ )?{_EYES}|ec|yf",
    "eyes_open": rf"{_EYES} ?(?:are )?{_OPEN}|{_OPEN} ?(?:\w+ )?{_EYES}|eo|yo",
    "hyperventilation": r"(?:post|pre)?(?:hvt?|hpn|hyperv\w*)|over ?breathing",
    "photic": r"(?:post|pre)?(?:photic|photo ?stim\w*)|photo|ips",
    "drowsy": r"drows\w*|somnolen\w*|dozing|asleep|sleep(?:y|ing)?(?! stage w| depriv)|n [123]",
    "awake": r"awake\w*|alert|wake\w*|stage w",
}
_OPPOSITE = {"eyes_closed": "eyes_open", "drowsy": "awake"}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()}
_ENDS = re.compile(r"\b(?:end(?:s|ed|e)?|stop(?:s|ped)?|off(?:set)?|done|finish(?:ed)?|fin)\b")
_OUTSIDE = re.compile(r"\b(?:post|pre|after\b|before\b|not?\b|without\b)")
_INSTANT = 1.0  # s; many systems give a mere mark one sample or one second

STATES = tuple(_PATTERNS)
EYES_OPEN, EYES_CLOSED = EYES = ("eyes_open", "eyes_closed")
NO_MARKS = "no marks for the eyes"
Labels = Mapping[str, str | Sequence[str]]


def find_state(raw: BaseRaw, state: str, labels: Labels | None = None) -> list[Range]:
    """Return the sorted, disjoint ranges of samples (stop excluded) marked as one state.

    An annotation longer than 1 s covers its own duration. A shorter one starts the state, which
    lasts until the recording ends. Either is ended by a mark such as ``HV end`` or ``post HV``,
    or by the opposite state (``EO`` ends ``Eyes Closed``). Bad spans are not taken out.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording.
    state : str
        One of `STATES`.
    labels : mapping of str to str or list of str
        Further spellings by state, as in ``{"eyes_closed": "S210", "eyes_open": "S200"}``. Case,
        spaces and punctuation do not count, and ``S210`` finds ``Stimulus/S210``. A key such as
        ``"hyperventilation_end"`` gives the marks that end a state.
    """
    check_choice("state", state, STATES)
    check_labels(labels)
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    roles = {text: _role(text, state, labels or {}) for text in set(marks.description)}
    starts, ends = [], []
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        first = round((onset - raw.first_time) * sfreq)
        if roles[text] == "start":
            last = round((onset + duration - raw.first_time) * sfreq) if duration > _INSTANT else 0
            starts.append((first, last))
        elif roles[text] == "end":
            ends.append(first)
    if state in EYES and not ends and sum(not n for _, n in starts) > 1:
        warn(
            f"Several marks start {state} and none ends it, so it is taken to last until the "
            f"recording ends. Name the marks of {_OPPOSITE[state]}, or give these a duration."
        )
    limits = np.sort([*ends, raw.n_times])
    spans = []
    for first, last in starts:
        following = min(np.searchsorted(limits, first, "right"), len(limits) - 1)
        spans.append((max(first, 0), int(min(last or raw.n_times, limits[following], raw.n_times))))
    return merged(spans)


def find_eyes(
    raw: BaseRaw, state: str, labels: Labels | None, *, marked_only: bool = False
) -> tuple[list[Range], str]:
    """Return the samples in which the eyes are open, or closed, and in words how that is known.

    They are the stretches so marked. With no such mark they are all that is not marked otherwise,
    or with ``marked_only`` nothing. A recording with no mark of the eyes counts whole.
    """
    other, everything = _OPPOSITE[state], [(0, raw.n_times)]
    if marked := find_state(raw, state, labels):
        return marked, f"marked {state.replace('_', ' ')}"
    unwanted = find_state(raw, other, labels)
    if unwanted and not marked_only:
        return without(everything, unwanted), f"not marked {other.replace('_', ' ')}"
    if labels and state in labels:
        raise UnusableRecording(
            f"No annotation is named {labels[state]!r}. The recording has "
            f"{listing(dict.fromkeys(raw.annotations.description)) or 'none'}."
        )
    return ([], f"marked {state.replace('_', ' ')}") if unwanted else (everything, NO_MARKS)


def task_is(raw: BaseRaw, state: str) -> bool:
    """Return whether the BIDS name of the file, as in ``task-eyesopen``, gives this state only."""
    names = " ".join(Path(name).name for name in raw.filenames if name)
    tasks = re.findall(r"_task-([a-zA-Z0-9]+)", names)
    return any(starts_state(t, state) and not starts_state(t, _OPPOSITE[state]) for t in tasks)


def find_starts(raw: BaseRaw, state: str, labels: Labels | None = None) -> list[int]:
    """Return the sample of each mark that starts a state, even one that has already begun."""
    marks = raw.annotations
    starting = {text for text in set(marks.description) if starts_state(text, state, labels)}
    onsets = marks.onset[[text in starting for text in marks.description]]
    return sorted({round((onset - raw.first_time) * raw.info["sfreq"]) for onset in onsets})


def starts_state(text: str, state: str, labels: Labels | None = None) -> bool:
    """Return whether an annotation, or the name of a task, says that a state begins."""
    return _role(text, state, labels or {}) == "start"


def check_labels(labels: Labels | None) -> None:
    """Refuse further spellings that are not listed by state."""
    if not isinstance(labels, Mapping | None):
        raise TypeError(f"labels={labels!r} must be a mapping, as in {{'eyes_closed': 'S210'}}.")
    for name in labels or {}:
        check_choice("state", str(name).removesuffix("_end"), STATES)


def _role(text: str, state: str, labels: Labels) -> str | None:
    """Return whether an annotation starts the state, ends it, or says nothing of it."""
    opposite = _OPPOSITE.get(state, "")
    if _is_listed(text, labels.get(state, ())):
        return "start"
    if any(_is_listed(text, labels.get(key, ())) for key in (opposite, f"{state}_end")):
        return "end"
    words = _words(text)
    if words.startswith(("bad", "edge")):
        return None
    over = bool(_ENDS.search(words) or _OUTSIDE.search(words))
    other = bool(opposite) and _names(words, opposite)
    if _names(words, state):
        return "end" if over or other else "start"
    # "Eyes open/closed" names both states in one phrase, and so starts neither.
    return "end" if other and not over else None


def _names(words: str, state: str) -> bool:
    if state.startswith("eyes") and all(re.search(rf"\b{p}\b", words) for p in (_SHUT, _OPEN)):
        return re.search(_EYES, words) is not None
    return re.search(rf"\b(?:{_PATTERNS[state]})\b", words) is not None


def _is_listed(text: str, labels: str | Sequence[str]) -> bool:
    forms = {_words(part).replace(" ", "") for part in (text, *text.split("/"))} - {""}
    listed = np.atleast_1d(np.array(labels, dtype=object))
    return any(_words(str(label)).replace(" ", "") in forms for label in listed)


def _words(text: str) -> str:
    """Return lower-case words without accents: ``toCloseEyes_2`` gives ``to close eyes 2``."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))
