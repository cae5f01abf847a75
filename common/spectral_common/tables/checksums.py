"""Tell whether a table that one of our commands wrote is still as it was written."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

RUN_LEDGER = ".spectral-confounds/files.json"


def file_checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_as_written(path: Path, checksums: Collection[str]) -> bool:
    """Tell whether a text file has one of these checksums. Git may have changed its line ends."""
    if file_checksum(path) in checksums:
        return True
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for line in file:
            digest.update(line.replace(b"\r\n", b"\n"))
    return digest.hexdigest() in checksums


def describe_change(path: Path) -> str:
    """Return a caution if a command's record beside this table shows that it has changed."""
    if path.suffix != ".tsv":
        return ""
    command = path.stem.partition("_")[0]
    records = (("run", RUN_LEDGER, "files"), ("run", "features.json", "checksums"))
    for writer, record, key in (*records, (command, f"{command}.json", "checksums")):
        try:
            known = json.loads((path.parent / record).read_bytes())[key][path.name]
            if not known or is_as_written(path, known):
                return ""
        except (OSError, ValueError, KeyError, TypeError):  # no record of ours
            continue
        return (
            f"{path} has been cut short or changed since the {writer} command wrote it. If you "
            "edited it on purpose, save it under another name."
        )
    return ""
