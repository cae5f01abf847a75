"""The indicators' part of the report."""

from typing import Any

import spectral_sem as sem

from ....measures.features import IDENTITY
from ....measures.ranges import unlike_ranges
from ...contract import Section, Study
from .measures import SCALP
from .result import AMPLITUDES, PARAMETERS, SPECTRUM, plot_spectra, serious_flags

_FOR_CORRELATIONS = 10  # people


def report(study: Study) -> list[Section]:
    """Return the summary of the indicators, and their correlations by frequency."""
    title = "Indicators for models of processing speed"
    if PARAMETERS not in study.tables or study.tables[PARAMETERS].empty:
        return [Section(title, ["No recording could be measured."])]
    rows, states = (
        study.tables[name][study.tables[name]["ch_name"] == SCALP]
        for name in (PARAMETERS, AMPLITUDES)
    )
    failed = states[states["status"] != "ok"]
    blocks: list[Any] = [
        f"{len(states) - len(failed)} of {len(states)} recorded states have enough clean data. "
        f"The sem command fits model 3 to {PARAMETERS}.tsv, and models 1 and 2 to "
        f"{AMPLITUDES}.tsv.",
        *serious_flags(rows),
    ]
    if len(failed):
        blocks.append(failed[[*IDENTITY, "state", "status"]].dropna(axis=1, how="all"))
    fitted = rows[rows["status"] == "ok"]
    if fitted.empty:
        return [Section(title, blocks)]
    for method, own in fitted.groupby("method", sort=False):
        blocks += unlike_ranges(
            own["fmin"],
            own["fmax"],
            fits=f"The recordings' fits by {method}",
            options="--fmin {:g} --fmax {:g}",
        )
    summary = fitted.groupby(["state", "method"], sort=False).agg(
        people=("participant_id", "nunique"),
        exponent=("exponent", "mean"),
        offset=("offset", "mean"),
        alpha_microvolts=("alpha", lambda alpha: 1e6 * alpha.mean()),
        lowest_hz=("fmin", "max"),
        highest_hz=("fmax", "min"),
    )
    blocks += [summary.reset_index(), plot_spectra(study.tables[SPECTRUM])]
    return [Section(title, blocks), *_correlations(study)]


def _correlations(study: Study) -> list[Section]:
    """Return the paper's figure 4, from each person's first recording of a task and state."""
    spectra = study.tables[SPECTRUM].dropna(subset="amplitude")
    if spectra["participant_id"].nunique() < _FOR_CORRELATIONS:
        return []
    by = ["task", "state"] if spectra["task"].nunique() > 1 else ["state"]
    spectra = spectra.drop_duplicates(["participant_id", *by, "freq"])
    spectra = spectra[["participant_id", *by, "freq", "amplitude"]]
    title, scores = "Correlations by frequency", [study.covariate] if study.covariate else []
    people = study.participants[["participant_id", *scores]]
    try:
        result = sem.correlate_spectrum(spectra.merge(people, on="participant_id"), scores, by=by)
    except ValueError as error:
        return [Section(title, [f"Not computed. {error}"])]
    blocks: list[Any] = [*result._blocks(), result.plot(show=False)]
    if not scores:
        blocks.append("Name a score with --covariate to correlate it with each frequency.")
    tables = {"alpha_speed_correlations": result.to_data_frame()} if scores else {}
    return [Section(title, blocks, tables)]
