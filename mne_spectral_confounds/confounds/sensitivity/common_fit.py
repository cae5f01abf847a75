"""Fit several decomposers to the same segments over the same range."""

from collections.abc import Mapping
from typing import Any

import mne
import pandas as pd
from mne.time_frequency import EpochsSpectrum, Spectrum

from spectral_common.checks import as_list
from spectral_common.wording import listing
from spectral_decomposers.contract import Decomposer
from spectral_decomposers.registry import get_decomposer

from ...signals.errors import TooLittleData
from ..resampling.refitting import FitOptions, Refitter, on_common_ground
from ..tables.feature_rows import FeatureRows
from ..tables.inputs import labelled

_SIGNALS = (mne.io.BaseRaw, mne.BaseEpochs)


def holds_recordings(data: Any) -> bool:
    """Return whether ``data`` is still to be fitted."""
    return any(
        isinstance(item, (*_SIGNALS, Spectrum, EpochsSpectrum)) for _, item in labelled(data)
    )


def fit_alike(data: Any, methods: Any, options: Mapping[str, Any]) -> FeatureRows:
    """Return the features of every method for every recording; a too short one is only noted."""
    asked = FitOptions.of(
        options,
        "compare_methods",
        by="Give the conditions apart, as {person: {condition: raw}}, with within='condition'.",
        verbose="Its cautions are of the class SpectralWarning, which you can filter.",
    )
    if unknown := list(asked.settings):
        raise TypeError(
            f"{unknown[0]!r} is no option of a comparison. Give a method's own settings with its "
            "object, as in methods={'knee': Fooof(aperiodic_mode='knee'), 'line': 'fooof'}."
        )
    items = labelled(data)
    if methods is None:
        signals = all(isinstance(item, _SIGNALS) for _, item in items)
        methods = ["fooof", "irasa", "alphabell"] if signals else ["fooof", "alphabell"]
    decomposers = _by_label(methods)
    if len(items) > 1 and not all(method.is_settled for method in decomposers.values()):
        raise ValueError(
            "A method has a setting that each recording would choose anew, as with "
            "aperiodic_mode='auto', so their fits could not be compared. Give 'fixed' or 'knee'."
        )
    refitters = {label: asked.refitter(method) for label, method in decomposers.items()}
    tables, skipped = [], []
    for names, item in items:
        who = " ".join(names.values())
        try:
            tables += [table.assign(**names) for table in _fit_one(item, refitters, asked)]
        except TooLittleData:
            if len(items) == 1:
                raise
            skipped.append(who)
        except ValueError as error:
            raise ValueError(f"Recording {who}: {error}") from error
    if not tables:
        raise TooLittleData("No recording has enough clean data for all of these methods.")
    notes = (f"Too little clean data for all methods in {listing(skipped)}.",) if skipped else ()
    return FeatureRows(pd.concat(tables, ignore_index=True), notes=notes)


def _by_label(methods: Any) -> dict[str, Decomposer]:
    if isinstance(methods, Mapping):
        return {str(label): get_decomposer(method) for label, method in methods.items()}
    decomposers = [get_decomposer(method) for method in as_list(methods)]
    found = {decomposer.name: decomposer for decomposer in decomposers}
    if len(found) < len(decomposers):
        raise ValueError("methods holds one method twice. Label each, as in {'a': ..., 'b': ...}.")
    return found


def _fit_one(item: Any, refitters: Mapping[str, Refitter], asked: FitOptions) -> list[pd.DataFrame]:
    channels = asked.channel_spectra(item)
    spectra, alike = on_common_ground(asked.to_regions(item)(channels), list(refitters.values()))
    return [
        pd.DataFrame(refitter.features(spectra)).assign(method=label)
        for label, refitter in zip(refitters, alike, strict=True)
    ]
