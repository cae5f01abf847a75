"""Theta/alpha as the cohort runner sees it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from mne.io import BaseRaw

from ...contract import Protocol
from ...marker import OPTIONS, Settings, describe_part, read_options, with_age
from .arousal import ALERT, DROWSY, HYPERVENTILATION, REST, SEGMENTS
from .marker import check_settings, departures, measure, theta_alpha
from .report import COURSE, SEGMENT_TABLE, SPECTRUM, VALUES, report

_OPTIONS = {
    "segment": f"the one that gives the value: {', '.join(SEGMENTS)} (default {REST})",
    "picks": "the channels, separated by commas (default P3,P4,Pz,O1,O2)",
    "reference": "average (the default), or none to keep the recorded one",
    "max_amplitude": "the rejection limit in volts (default 150e-6), or none",
    "max_emg": "the largest share of 2-40 Hz power above 20 Hz (default 0.6), or none",
    **OPTIONS,
    "hyperventilation": "further annotations that start hyperventilation",
    "hyperventilation_end": "further annotations that end it",
    "photic": "further annotations that start photic stimulation",
    "photic_end": "further annotations that end it",
    "drowsy": "further annotations that mean drowsy, for recordings with no hyperventilation",
}
_SEGMENT_WORDS = {
    REST: "the data marked as eyes closed (without such marks, all not marked as eyes open), "
    "less any photic stimulation, hyperventilation and the 60 s after it",
    ALERT: "the 8 s from 1 s after each eyes-closed mark before hyperventilation",
    HYPERVENTILATION: "hyperventilation, from 30 s after its start",
    DROWSY: "up to 15 min from 60 s after hyperventilation (without any, the data marked drowsy)",
}


def _settings(options: Mapping[str, Any]) -> Settings:
    return check_settings(read_options(theta_alpha, options))


def _measure(raw: BaseRaw, person: Mapping[str, Any], **options: Any) -> dict[str, pd.DataFrame]:
    result = measure(raw, *with_age(_settings(options), person))
    return {
        VALUES: result.to_data_frame(),
        SEGMENT_TABLE: result.segments,
        COURSE: result.time_course,
        SPECTRUM: result.spectrum,
    }


def _methods(**options: Any) -> str:
    settings = _settings(options)
    reference = "referenced to the average of the 10-20 sites"
    rules = []
    if settings["max_amplitude"]:
        rules.append(f"a measured channel passed ±{1e6 * settings['max_amplitude']:g} µV")
    if settings["max_emg"]:
        rules.append(f"over {settings['max_emg']:.0%} of the 2-40 Hz power lay above 20 Hz")
    dropped = f" They were dropped where {' or '.join(rules)}." if rules else ""
    zones = " Zones were normal below 0.30, indeterminate up to 0.45, and elevated from there."
    return (
        f"The posterior theta/alpha ratio followed Lee (2026). Signals{describe_part(settings)} "
        f"were {reference if settings['reference'] else 'kept in their recorded reference'}, "
        "notch-filtered at the line frequency and band-passed at 0.5-40 Hz (zero-phase FIR). "
        f"Epochs of 4 s, one every 2 s, were cut from {_SEGMENT_WORDS[settings['segment']]}."
        f"{dropped} At least {settings['min_seconds']:g} s were required. Their Hann-windowed "
        f"spectra were averaged over {', '.join(settings['picks'])} and fitted with FOOOF "
        "(Donoghue et al. 2020; 2-40 Hz or the part of it that the recording's filters had left, "
        "peak widths 1-8 Hz, at most 5 peaks, minimum height 0.05). The corrected ratio is mean "
        "4-8 Hz over mean 8-13 Hz power after dividing the spectrum by its aperiodic fit; a fit "
        f"with R² below 0.85 gave no value.{'' if departures(settings) else zones}"
    )


PROTOCOL = Protocol(
    measure=_measure, report=report, methods=_methods, options=_OPTIONS, needs=("age",)
)
