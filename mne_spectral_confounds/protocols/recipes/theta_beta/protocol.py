"""Theta/beta as the cohort runner sees it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mne
import pandas as pd

from ...contract import Protocol
from .marker import check_settings, measure, theta_beta
from .report import COURSE, SPECTRUM, VALUES, report

_OPTIONS = {
    "age": "in years, for recordings whose participant has no age in the table",
    "iaf": "an alpha frequency in Hz to use instead of the peak at Pz",
    "reference": "mastoid (the default), a channel's name, or none to keep the recorded one",
    "line_freq": "in Hz; by default the file's, or else both 50 and 60",
    "tmin": "start of the part to use, in seconds",
    "tmax": "end of the part to use, in seconds",
    "min_seconds": "the least clean data that give a value (default 20)",
}
_THINNING = 8  # two points a second; neighbouring averages share most of their data


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    settings = dict(theta_beta.__kwdefaults__ or {})
    for name, value in options.items():
        settings[name] = None if str(value).lower() == "none" else value
        if name != "reference" and isinstance(settings[name], str):
            with suppress(ValueError):  # the check below names what is no number
                settings[name] = float(value)
    return check_settings(settings)


def _measure(
    raw: mne.io.BaseRaw, person: Mapping[str, Any], **options: Any
) -> dict[str, pd.DataFrame]:
    settings, doubt = _settings(options), ""
    if pd.notna(age := person.get("age")):
        try:
            settings = _settings({**options, "age": age})
        except ValueError:  # such as "90+": no reason to lose a person who has an alpha peak
            settings["age"], doubt = None, f"the age {age} is unusable"
    result = measure(raw, settings)
    result = replace(result, flags=", ".join(filter(None, [result.flags, doubt])))
    return {
        VALUES: result.to_data_frame(),
        COURSE: result.time_course.iloc[::_THINNING],
        SPECTRUM: result.spectrum[result.spectrum["freq"].between(1, 30)].iloc[::2],
    }


def _methods(**options: Any) -> str:
    settings = _settings(options)
    reference = {
        None: "kept in their recorded reference",
        "mastoid": "referenced to the left mastoid where one was recorded",
    }.get(settings["reference"], f"referenced to {settings['reference']}")
    alpha = (
        f"The alpha frequency was set to {settings['iaf']:g} Hz."
        if settings["iaf"]
        else "The alpha frequency was the highest peak at Pz within 7-13 Hz; where none stood "
        "above the aperiodic background, it was estimated from age (Freschl et al. 2022 below "
        "18 years, otherwise Klimesch 1999)."
    )
    start, end = settings["tmin"], settings["tmax"]
    part = f" from {start or 0:g} s to {f'{end:g} s' if end else 'the end'}" if start or end else ""
    return (
        f"The individualised theta/beta ratio followed Bussalb et al. (2019). Signals{part} were "
        "high-passed at 0.5 Hz (first-order Butterworth), band-stopped at the line frequency "
        f"(third order, 3 Hz either side) and {reference}. Bad channels were found by spatial and "
        "temporal z-scores of log variance in 10 s windows, and interpolated. Artefacts were "
        "rejected by an amplitude screen and a Riemannian potato field (Barthélemy et al. 2019; "
        f"pyRiemann), and {settings['min_seconds']:g} s of clean data were required. {alpha} Theta "
        "ran from 5 to 1 Hz below it and beta from 3 to 12 Hz above. Time-domain power was "
        "averaged over 32 epochs of 2 s, one every 1/16 s; the value is the square root of the "
        "median running ratio, at the larger of Fz and Cz. The corrected value is the square root "
        "of the ratio of band means after dividing the spectrum by its aperiodic (FOOOF) fit."
    )


PROTOCOL = Protocol(
    measure=_measure,
    report=report,
    methods=_methods,
    options=_OPTIONS,
    needs=("age",),
    extra=("pyriemann", "clean"),
)
