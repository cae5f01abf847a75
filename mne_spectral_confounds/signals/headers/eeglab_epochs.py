"""The event that each epoch of an EEGLAB file is locked to.

MNE names such an epoch after every event in it, so that a standard that is followed by a target
becomes ``standard/target``, and would count as both.
"""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np


def read_eeglab_fields(path: Path, *names: str) -> dict[str, Any]:
    """Return these fields of a ``.set`` file, which may keep them in a structure named EEG."""
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", *names])
    content = content.get("EEG", content)
    return {name: content.get(name) for name in names}


def locking_events(epochs: Any) -> dict[int, str]:
    """Return the event at time 0 of each epoch that holds several, by the epoch's number."""
    path = Path(getattr(epochs, "filename", None) or "")
    names = {code: name for name, code in epochs.event_id.items()}
    if path.suffix.lower() != ".set" or not path.is_file() or "/" not in "".join(names.values()):
        return {}
    in_file = _events_of_epochs(path, path.stat().st_mtime_ns)
    return {
        number: in_file[number][1]
        for number, code in zip(epochs.selection.tolist(), epochs.events[:, 2], strict=True)
        if number in in_file and in_file[number][0] == names.get(code)  # or the user renamed it
    }


@lru_cache(maxsize=4)
def _events_of_epochs(path: Path, changed: int) -> dict[int, tuple[str, str]]:
    """Return MNE's name of each epoch, and that of its events at time 0."""
    fields = read_eeglab_fields(path, "epoch", "srate")
    epochs = fields["epoch"] if isinstance(fields["epoch"], dict) else {}
    one_sample = 1000 / float(fields["srate"])  # latencies are in milliseconds
    found = {}
    each = zip(epochs.get("eventtype", ()), epochs.get("eventlatency", ()), strict=False)
    for number, (types, latencies) in enumerate(each):
        names = [str(name) for name in np.atleast_1d(np.array(types, dtype=object))]
        distances = np.abs(np.array(latencies, dtype=float).ravel())
        if len(names) == len(distances) > 1 and distances.min() <= one_sample:
            at_zero = np.array(names)[distances == distances.min()]
            found[number] = "/".join(names), "/".join(dict.fromkeys(at_zero))
    return found
