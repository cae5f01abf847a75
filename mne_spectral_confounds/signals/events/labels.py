"""Which of a recording's labels a name means, and which others look as if it meant them too."""

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from spectral_common.wording import listing, series, spelling

_STAGES = {
    "W": r"w|wake|awake|wakefulness|stage ?[w0]",
    "N1": r"n(?:rem)? ?1|stage ?[ns]?1",
    "N2": r"n(?:rem)? ?2|stage ?[ns]?2",
    "N3": r"n(?:rem)? ?[34]|stage ?[ns]?[34]|sws",
    "R": r"r|rem|stage ?r(?:em)?",
}


def tidy_label(text: str) -> str:
    """Return a label without spaces at its ends, and with its accents stored in one way."""
    # A FIF file keeps a letter outside Latin-1 as its number, as in &#38381;.
    text = re.sub(r"&#\d+;", lambda match: html.unescape(match[0]), str(text))
    return unicodedata.normalize("NFC", text.strip())


def sleep_stage(label: str) -> str | None:
    """Return W, N1, N2, N3 or R for a label such as ``Sleep stage 4``.

    A bare number gives None: 4 is REM to some scorers, and deep sleep to others.
    """
    words = " ".join(re.sub(r"sleep|[\W_]", " ", label.casefold()).split())
    return next((stage for stage, forms in _STAGES.items() if re.fullmatch(forms, words)), None)


def tags(label: str) -> list[str]:
    """Return the parts between a label's slashes, in lower case and with single spaces."""
    parts = tidy_label(label).casefold().split("/")
    # An empty cell in a column of codes turns 7 into 7.0.
    return [re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(part.split())) for part in parts]


def look_alike(names: Iterable[str]) -> list[list[str]]:
    """Return the groups of names that differ only in case, spacing or a final full stop."""
    groups = defaultdict(list)
    for name in names:
        groups[_bare(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]


def spelling_notes(names: Iterable[str]) -> list[str]:
    """Return a sentence on each group of conditions whose names look alike."""
    return [
        f"The labels {quoted(group)} are spelt almost alike, and count as different conditions. "
        "If they mean the same, spell them alike."
        for group in look_alike(names)
    ]


def quoted(names: Sequence[str]) -> str:
    """Return the first few labels in quotation marks, for a message."""
    return series([repr(x) for x in names]) if len(names) <= 6 else listing(map(repr, names), 6)


def _bare(name: str) -> str:
    return re.sub(r"[ _]|(?<=[^\W\d])-(?=[^\W\d])", "", spelling("/".join(tags(name))))


def matches_tags(name: str, label: str) -> bool:
    """Match as MNE matches event names, but in any case: ``closed`` finds ``rest/Closed``."""
    return set(tags(label)) <= set(tags(name))


def matching_names(names: Iterable[str], label: str) -> list[str]:
    """Return the names that a label means.

    They are those that have its tags as it spells them. Failing that, case and spaces are
    overlooked, and failing that, any spelling of the same sleep stage counts.
    """
    return next(filter(None, _matches_by_strictness(list(names), label)), [])


def similar_names(names: Iterable[str], label: str) -> list[str]:
    """Return the names that a label means, and those that look as if it meant them."""
    names = list(names)
    _, loose, same_stage = _matches_by_strictness(names, label)
    twins = [name for name in names if _bare(name) == _bare(label)]
    return list(dict.fromkeys([*loose, *same_stage, *twins]))


def _matches_by_strictness(names: list[str], label: str) -> tuple[list[str], list[str], list[str]]:
    loose = [name for name in names if matches_tags(name, label)]
    if any(tags(name) == tags(label) for name in loose):  # then 1/2 does not mean 2/1 too
        loose = [x for x in loose if tags(x) == tags(label) or len(tags(x)) > len(tags(label))]
    wanted = set(tidy_label(label).split("/"))
    exact = [name for name in loose if wanted <= set(tidy_label(name).split("/"))]
    stage = sleep_stage(label)
    return exact, loose, [name for name in names if stage and sleep_stage(name) == stage]
