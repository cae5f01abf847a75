"""What the name of a recording's file says: its stem, its extension and its BIDS entities."""

import re
from pathlib import Path

FOLDER_FORMATS = {".ds", ".mefd", ".mff"}
MODALITIES = ("eeg", "ieeg", "meg")
BIDS_SUFFIXES = {*MODALITIES, "raw", "epo"}
MNE_ENDING = re.compile(r"[-_](raw|epo|eeg|ieeg|meg)$", re.IGNORECASE)
BTI_NAME = re.compile(r"(hc_)?[ce],rf", re.IGNORECASE)  # as in c,rfDC and e,rfhp1.0Hz

_EXTENSION = re.compile(r"(\.fif\.gz|\.cdt\.\w+|\.[^.]+)$", re.IGNORECASE)


def split_name(name: str) -> tuple[str, str]:
    """Return the stem of a file name, and its extension in lower case."""
    match = _EXTENSION.search(name, 1)
    return (name[: match.start()], match[1].lower()) if match else (name, "")


def named_as(path: Path) -> Path:
    """Return what has a recording's name: its folder, where the maker names the files in it."""
    in_folder = split_name(path.parent.name)[1] in FOLDER_FORMATS
    by_maker = in_folder or path.suffix.lower() == ".ncs" or BTI_NAME.match(path.name)
    return path.parent if by_maker else path


def read_entities(stem: str) -> tuple[dict[str, str], str]:
    """Return the entities of a BIDS-style name, and the words that are left."""
    pairs = [part.partition("-") for part in stem.split("_")]
    rest = "_".join(key for key, dash, _ in pairs if not dash)
    return {key: value for key, dash, value in pairs if dash}, rest
