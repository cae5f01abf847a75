"""Add the markers of a table or a hypnogram to a recording's own annotations."""

from collections.abc import Callable

import mne
import numpy as np
from numpy.typing import NDArray

from spectral_common.warning import warn
from spectral_common.wording import listing
from spectral_decomposers.contract import Floats

from ...signals.bad_spans import is_break
from ...signals.events.labels import tidy_label
from ...signals.events.markers import CORRECTION, distance_to


def add_annotations(
    raw: mne.io.BaseRaw,
    onsets: Floats,
    durations: Floats,
    labels: NDArray[np.str_],
    *,
    source: str,
    supersedes: Callable[[str], bool],
) -> None:
    """Add markers in place, with onsets in seconds from the first sample.

    The file beside a recording is the later word. It replaces the annotations whose labels it
    ``supersedes``, so that a trial whose onset was corrected does not count twice. Bad spans and
    joins are never replaced.
    """
    own = raw.annotations
    texts = [tidy_label(text) for text in own.description]
    replaced = {text for text in set(texts) if supersedes(text) and not is_break(text)}
    old = np.array([text in replaced for text in texts], dtype=bool)
    lost = old & (distance_to(onsets, own.onset - raw.first_time) > CORRECTION)
    if lost.any():
        names = listing(dict.fromkeys(np.array(texts)[lost].tolist()), 4)
        warn(
            f"{source} was used in place of the recording's own markers {names}, of which it "
            f"lacks {lost.sum()}."
        )
    own.delete(np.flatnonzero(old))
    marks = sorted(set(zip(onsets.tolist(), durations.tolist(), labels.tolist(), strict=True)))
    if marks:
        times, lengths, descriptions = zip(*marks, strict=True)
        own.append(raw.first_time + np.array(times), lengths, descriptions)
