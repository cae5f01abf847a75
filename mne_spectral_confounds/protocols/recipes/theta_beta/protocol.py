"""Theta/beta as the cohort runner sees it."""

from collections.abc import Mapping
from typing import Any

import mne
import pandas as pd

from ...contract import Protocol
from ...marker import OPTIONS, Settings, describe_part, read_options, with_age
from .marker import check_settings, measure, theta_beta
from .report import COURSE, SPECTRUM, VALUES, report

_OPTIONS = {
    "eyes": "open (the default), closed, or none to use everything",
    "iaf": "an alpha frequency in Hz to use instead of the peak at Pz",
    "reference": "mastoid (the default), a channel's name, or none to keep the recorded one",
    "line_freq": "in Hz; by default the file's, or else both 50 and 60",
    **OPTIONS,
}
_THINNING = 8  # two points a second; neighbouring averages share most of their data


def _settings(options: Mapping[str, Any]) -> Settings:
    return check_settings(read_options(theta_beta, options))


def _measure(
    raw: mne.io.BaseRaw, person: Mapping[str, Any], **options: Any
) -> dict[str, pd.DataFrame]:
    result = measure(raw, *with_age(_settings(options), person))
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
    eyes = (
        f" Data marked as eyes {settings['eyes']} were used; without such marks, all that were not "
        "marked otherwise."
        if settings["eyes"]
        else ""
    )
    return (
        f"The individualised theta/beta ratio followed Bussalb et al. (2019).{eyes} "
        f"Signals{describe_part(settings)} were "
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
