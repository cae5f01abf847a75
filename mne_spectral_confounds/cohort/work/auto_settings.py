"""Choose once for a whole cohort what a method would choose for each recording, such as a knee."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import pandas as pd

from spectral_common.warning import warn
from spectral_decomposers.contract import Decomposer

from ..recording import Recording
from ..settings import Settings, plain
from ..store import read_metadata
from .jobs import Job, make_jobs

_VOTERS = 15  # recordings, spread over the cohort

Measure = Callable[[Sequence[Job]], Iterable[tuple[int, bytes | None]]]


def check_settled(settings: Settings) -> None:
    """Refuse to leave a choice to each job of an array, since their fits could not be compared."""
    if names := [method.name for method in settings.methods if not method.is_settled]:
        raise ValueError(
            f"The method {names[0]} has a setting that is chosen from the data, and separate jobs "
            "could choose differently. Run a few people without a level to see its choice, and "
            "give that, as in aperiodic_mode=knee."
        )


def settle_methods(
    settings: Settings, recordings: Sequence[Recording], people: pd.DataFrame, measure: Measure
) -> Settings:
    """Return the settings with each open choice made as most of some recordings make it."""
    if not (unsettled := tuple(method for method in settings.methods if not method.is_settled)):
        return settings
    lean = replace(settings, methods=unsettled, protocol=None, options={}, robustness=None)
    jobs = make_jobs(recordings[:: -(-len(recordings) // _VOTERS)], lean, people)
    results = [read_metadata(data) or {} for _, data in measure(jobs) if data]
    fits = [metadata.get("fits", {}) for metadata in results]
    settled = {method.name: _by_vote(method, fits) for method in settings.methods}
    if grid := settings.robustness:
        in_grid = {
            name: own if own.is_settled else settled[name] for name, own in grid.methods.items()
        }
        grid = replace(grid, methods=in_grid)
    return replace(settings, methods=tuple(settled.values()), robustness=grid)


def _by_vote(method: Decomposer, fits: Sequence[dict]) -> Decomposer:
    given = plain(method.get_settings())
    choices = [own[method.name]["method_settings"] for own in fits if method.name in own]
    votes = Counter(
        json.dumps({name: value for name, value in own.items() if value != given[name]})
        for own in choices
    )
    if not votes:  # it had nothing to choose, or no recording can be measured
        return method
    text, count = max(sorted(votes.items()), key=lambda item: item[1])
    if count < 0.75 * len(choices):
        warn(
            f"Only {count} of {len(choices)} recordings favour {text} for the method "
            f"{method.name}. It is used for all, so that they can be compared."
        )
    return replace(method, **json.loads(text))
