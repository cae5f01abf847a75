"""Make sure that a header is read with its own samples and markers.

BrainVision, EEGLAB and Persyst headers name their other files. Renaming the files leaves the old
names in the header, and another person's files may have those names by now.
"""

import re
from pathlib import Path, PureWindowsPath

from spectral_common.warning import warn
from spectral_common.wording import series

from ...signals.errors import UnusableRecording
from ...signals.headers.eeglab_epochs import read_eeglab_fields
from ...signals.headers.file_names import split_name
from .formats import Format, brainvision_header
from .vendors.persyst import named_samples


def renamed_files(header: Path, kind: Format) -> dict[str, Path]:
    """Return the file to read for each outdated name in a header; refuse if that is unclear."""
    stem, extension = split_name(header.name)
    found = {}
    for name in _names_in(header, kind):
        its_stem, its_extension = split_name(PureWindowsPath(name).name)
        if its_stem.casefold() == stem.casefold():
            continue
        named = header.with_name(PureWindowsPath(name).name)
        own = _beside(header, stem + its_extension)
        owner = _beside(header, its_stem + extension) if named.exists() else None
        if own and (owner or not named.exists()):
            found[named.name] = own
        elif own:
            raise UnusableRecording(
                f"its header names {named.name}, but {own.name} lies beside it too: remove the "
                "one that does not belong to it"
            )
        elif owner:
            raise UnusableRecording(
                f"its header names {named.name}, which belongs to {owner.name}, and it has no "
                f"{stem}{its_extension} of its own"
            )
    if found:
        names = series([path.name for path in found.values()])
        warn(f"The header still names its files as they were before renaming; we read {names}.")
    return found


def check_parts(first: Path, parts: list[Path]) -> None:
    """Refuse a FIF file that was renamed, and continues in the later parts of another."""
    for part in parts[1:]:
        stem, extension = split_name(part.name)
        its_first = re.sub(r"(?<=_split-)\d+", "01", re.sub(r"-\d+$", "", stem)) + extension
        if its_first != first.name and part.with_name(its_first).exists():
            raise UnusableRecording(
                f"it continues in {part.name}, which belongs to {its_first}. Split FIF files "
                "cannot be renamed: read them under their old names, and save them anew"
            )


def _beside(header: Path, name: str) -> Path | None:
    """Return the file of this name in a header's folder, in whatever case it is spelt."""
    return next((x for x in header.parent.iterdir() if x.name.casefold() == name.casefold()), None)


def _names_in(header: Path, kind: Format) -> list[str]:
    if kind.key == "brainvision":
        fields = brainvision_header(header)
        names = [fields[key] for key in ("datafile", "markerfile") if fields.get(key)]
        return [name.replace("$b", header.stem) for name in names]  # Analyzer's placeholder
    if kind.key == "persyst":
        return named_samples(header.read_bytes().decode(errors="replace"))
    if kind.key == "eeglab" and any(header.parent.glob("*.[fF][dD][tT]")):
        data = read_eeglab_fields(header, "data")["data"]
        return [data] if isinstance(data, str) and data.lower().endswith(".fdt") else []
    return []
