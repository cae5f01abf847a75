"""One recording of a cohort: who it belongs to, and how to tell that its files have changed."""

import hashlib
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_SAMPLE = 16_384  # bytes hashed at each end of a large file


class ReadySpectra(NamedTuple):
    """Spectra that came as a table; ``power`` is (channels, frequencies)."""

    ch_names: list[str]
    freqs: NDArray[np.float64]
    power: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Where a recording lies and whose it is. Labels that it lacks are empty.

    Attributes
    ----------
    source : str
        Its path from the input folder, as the outputs show it.
    companions : tuple of Path
        Further files that hold its samples or markers.
    sidecars : mapping of str to tuple of Path
        BIDS sidecars by ending, such as ``"channels.tsv"``; the most specific comes last.
    entities : mapping of str to str
        What tells it from others with the same four labels, such as ``acq``.
    reader_options : mapping
        The user's arguments for its reader.
    spectra : ReadySpectra or None
        Its data, if it is a part of a table.
    problem : str
        Why it cannot be measured, if that is already known.
    """

    participant_id: str
    session: str = ""
    task: str = ""
    run: str = ""
    source: str
    path: Path
    companions: tuple[Path, ...] = ()
    sidecars: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    entities: Mapping[str, str] = field(default_factory=dict)
    reader_options: Mapping[str, Any] = field(default_factory=dict)
    spectra: ReadySpectra | None = None
    problem: str = ""

    @property
    def identity(self) -> tuple[str, str, str, str]:
        """Participant, session, task and run: unique within a cohort."""
        return self.participant_id, self.session, self.task, self.run

    @property
    def files(self) -> list[Path]:
        """Every file that is known to bear on its results."""
        sidecars = [path for paths in self.sidecars.values() for path in paths]
        return [self.path, *self.companions, *sidecars]

    def fingerprint(self) -> list[str]:
        """Return text that changes when its data or sidecars do."""
        if self.spectra is not None:
            names, freqs, power = self.spectra
            return [*names, hashlib.sha256(freqs.tobytes() + power.tobytes()).hexdigest()]
        files = [f"{path.name} {signature(path)}" for path in self.files]
        return [self.problem, *files, *map(repr, sorted(self.reader_options.items()))]

    def last_change(self) -> int:
        """Return when the system last saw one of its files change, which no program can set."""
        return max((path.stat().st_ctime_ns for path in self._large_files()), default=0)

    def checksum(self) -> int:
        """Return the CRC-32 of those files of which `fingerprint` reads only the ends."""
        value = 0
        for path in self._large_files():
            with suppress(OSError), path.open("rb") as file:  # its reader says what is wrong
                while block := file.read(2**20):
                    value = zlib.crc32(block, value)
        return value

    def _large_files(self) -> Iterator[Path]:
        for path in self.files if self.spectra is None else ():
            for item in sorted(path.rglob("*")) if os.path.isdir(path) else [path]:
                if (
                    os.path.isfile(item)
                    and not _annexed(item)
                    and item.stat().st_size > 2 * _SAMPLE
                ):
                    yield item


def _annexed(path: Path) -> bool:
    return path.is_symlink() and "annex/objects/" in path.readlink().as_posix()


def signature(path: Path) -> str:
    """Return text that changes when a file does, without reading all of a large one."""
    try:
        # git-annex names a file by its content, which therefore need not be present.
        if _annexed(path):
            return path.readlink().name
        if path.is_dir():
            inner = sorted(item for item in path.rglob("*") if not item.is_dir())
            text = " ".join(f"{item.name} {signature(item)}" for item in inner)
            return hashlib.sha256(os.fsencode(text)).hexdigest()
        with path.open("rb") as file:
            stat = os.fstat(file.fileno())
            digest = hashlib.sha256(file.read(_SAMPLE))
            file.seek(max(_SAMPLE, stat.st_size - _SAMPLE))
            digest.update(file.read())
    except OSError:
        return "unreadable"
    changed = stat.st_mtime_ns if stat.st_size > 2 * _SAMPLE else ""
    return f"{stat.st_size} {changed} {digest.hexdigest()[:32]}"
