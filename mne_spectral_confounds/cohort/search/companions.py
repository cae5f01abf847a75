"""Which files of a folder are recordings, and which belong together."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ...signals.headers.file_names import split_name
from ..files.formats import brainvision_header, format_of

Groups = dict[Path, tuple[Path, ...]]

# The file that is opened, and those of the same stem that it draws on. Order settles disputes:
# an .eeg file is Nihon Kohden's only if no BrainVision header claims it.
_COMPANIONS: dict[str, tuple[str, ...]] = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".dat", ".amrk"),
    ".set": (".fdt",),
    ".lay": (".dat",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dap": (".dat", ".rs3", ".cef", ".ceo"),
    ".data": (".head",),
    ".eeg": (".21e", ".pnt", ".log"),
    ".cnt": (".evt",),
    ".bin": (".txt",),
}
_NO_RECORDING = re.compile(r"[-_](ave|bem|cov|eve|fwd|ica|inv|proj|src|trans|annot|fiducials)$")
_KIT_MARKERS = re.compile(r"[-_](markers?|mrk)\d*$")
_LATER_PART = re.compile(r"-\d+$|(?<=_split-)\d+")


def group_files(folder: Path, names: Iterable[str]) -> tuple[Groups, list[Path]]:
    """Return the recordings among the files of a folder with their companions, and the rest."""
    by_format: dict[str, list[str]] = {extension: [] for extension in _COMPANIONS}
    by_stem = defaultdict(list)
    left = {name for name in names if not name.startswith((".", "~$"))}
    for name in sorted(left):
        stem, extension = split_name(name)
        by_format.setdefault(extension, []).append(name)
        by_stem[stem.casefold(), extension].append(name)

    groups: dict[str, list[str]] = {}
    for extension, members in by_format.items():
        for name in members:
            stem = split_name(name)[0]
            if name not in left or not _is_recording(folder / name, stem, extension, by_stem):
                continue
            if ".fif" in extension and (first := _first_part(folder, name, groups, left)):
                groups.setdefault(first, []).append(name)
                continue
            endings = _COMPANIONS.get(extension, ())
            rest = [item for end in endings for item in by_stem[stem.casefold(), end]]
            if extension in (".vhdr", ".ahdr"):
                rest += [item for item in _named_in_header(folder / name) if item in left]
            elif extension == ".ncs":  # Neuralynx writes one file a channel
                rest += members[1:]
            groups.setdefault(name, []).extend(rest)
            left.difference_update(rest)
    left.difference_update(groups, *groups.values())
    recordings = {
        folder / name: tuple(folder / item for item in sorted(set(rest)))
        for name, rest in groups.items()
    }
    return recordings, [folder / name for name in sorted(left)]


def _named_in_header(path: Path) -> list[str]:
    try:
        header = brainvision_header(path)
    except OSError:
        return []
    return [header[key] for key in ("datafile", "markerfile") if key in header]


def _is_recording(
    path: Path, stem: str, extension: str, by_stem: dict[tuple[str, str], list[str]]
) -> bool:
    """Rule out other files that share an extension with a recording."""
    if extension == ".data":
        return bool(by_stem[stem.casefold(), ".head"])
    if ".fif" in extension:
        return not _NO_RECORDING.search(stem)
    if extension in (".sqd", ".con"):
        return not _KIT_MARKERS.search(stem)
    return format_of(path) is not None


def _first_part(folder: Path, name: str, groups: dict[str, list[str]], left: set[str]) -> str:
    """Return the FIF file that this one continues, if MNE split a recording."""
    stem = split_name(name)[0]
    first = _LATER_PART.sub(lambda match: "" if match[0][0] == "-" else "01", stem)
    first += name[len(stem) :]
    if first == name or (first not in left and first not in groups):
        return ""
    if "_split-" in stem:
        return first
    # rest-1.fif may as well be a recording of its own; a first part ends by naming the second.
    try:
        with (folder / first).open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - 4096))
            return first if b"-1.fif" in file.read() else ""
    except OSError:
        return ""
