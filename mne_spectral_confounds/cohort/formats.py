"""Which files are recordings, and which belong together."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

FOLDER_FORMATS = {".ds", ".mefd", ".mff"}
TABLE_FORMATS = {".csv", ".tsv", ".xlsx"}

# The file that is opened, and those of the same stem that it draws on. Order settles disputes:
# an .eeg file is Nihon Kohden's only if no BrainVision header claims it.
_FORMATS: dict[str, tuple[str, ...]] = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".dat", ".amrk"),
    ".set": (".fdt",),
    ".lay": (".dat",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dap": (".dat", ".rs3", ".cef", ".ceo"),
    ".data": (".head",),
    ".eeg": (".21e", ".pnt", ".log"),
    ".cnt": (".evt",),
    **dict.fromkeys([".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".raw", ".dat"], ()),
    **dict.fromkeys([".con", ".sqd", ".nxe", ".nedf", ".ns3", *sorted(FOLDER_FORMATS)], ()),
}
_EXTENSION = re.compile(r"(\.fif\.gz|\.cdt\.\w+|\.[^.]+)$", re.IGNORECASE)
_NO_RECORDING = re.compile(r"[-_](ave|bem|cov|eve|fwd|ica|inv|proj|src|trans|annot|fiducials)$")
_LATER_PART = re.compile(r"-\d+$|(?<=_split-)\d+")


def split_name(name: str) -> tuple[str, str]:
    """Return the stem of a file name, and its extension in lower case."""
    match = _EXTENSION.search(name, 1)
    return (name[: match.start()], match[1].lower()) if match else (name, "")


def group_files(
    folder: Path, names: Iterable[str]
) -> tuple[dict[Path, tuple[Path, ...]], list[Path]]:
    """Return the recordings among the files of a folder with their companions, and the rest."""
    by_format = defaultdict(list)
    by_stem = defaultdict(list)
    left = {name for name in names if not name.startswith((".", "~$"))}
    for name in sorted(left):
        stem, extension = split_name(name)
        by_format[extension].append(name)
        by_stem[stem.casefold(), extension].append(name)

    groups: dict[str, list[str]] = {}
    for extension, endings in _FORMATS.items():
        for name in by_format[extension]:
            stem = split_name(name)[0]
            if name not in left or not _is_recording(folder / name, stem, extension, by_stem):
                continue
            if ".fif" in extension and (first := _first_part(folder, name, groups, left)):
                groups.setdefault(first, []).append(name)
            else:
                rest = [item for end in endings for item in by_stem[stem.casefold(), end]]
                if extension in (".vhdr", ".ahdr"):
                    rest += [item for item in _named_in_header(folder / name) if item in left]
                groups.setdefault(name, []).extend(rest)
                left.difference_update(rest)
    left.difference_update(groups, *groups.values())
    recordings = {
        folder / name: tuple(folder / item for item in sorted(set(rest)))
        for name, rest in groups.items()
    }
    return recordings, [folder / name for name in sorted(left)]


def brainvision_header(path: Path) -> dict[str, str]:
    """Return the ``key=value`` lines of a BrainVision header, with keys in lower case."""
    data = path.read_bytes()
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    pairs = re.findall(r"^(\w+)\s*=(.*)$", text.partition("[Comment]")[0], re.MULTILINE)
    return {key.lower(): value.strip() for key, value in pairs}


def _named_in_header(path: Path) -> list[str]:
    try:
        header = brainvision_header(path)
    except OSError:
        return []
    return [header[key] for key in ("datafile", "markerfile") if key in header]


def _is_recording(
    path: Path, stem: str, extension: str, by_stem: dict[tuple[str, str], list[str]]
) -> bool:
    """Rule out files of other software that share an extension with a recording."""
    if extension == ".data":
        return bool(by_stem[stem.casefold(), ".head"])
    if extension == ".dat":
        try:
            with path.open("rb") as file:
                return file.read(9) in (b"BCI2000V=", b"HeaderLen")
        except OSError:
            return False
    return ".fif" not in extension or not _NO_RECORDING.search(stem)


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
