"""The report's sections: a page for one person, and the validation of a cohort."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import spectral_sem as sem
from spectral_sem.figures import COLOURS, GREY, get_axes, literal

from ....signals.problems import listing
from ...contract import RESEARCH_ONLY, Section, Study
from .plots import plot_person
from .result import describe

VALUES, COURSE, SPECTRUM = "theta_beta", "theta_beta_time_course", "theta_beta_spectrum"
THRESHOLD = 3.706  # the paper's boundary between clusters, as a power ratio
_IDENTITY = ["participant_id", "session", "task", "run"]
_MARKERS = ["value", "corrected", "exponent"]
_FOR_TWO, _FOR_THREE = 15, 24  # people that a mixture of that size needs
_SCOPE = (
    f"Bussalb et al. (2019) put the boundary of a high cluster at a power ratio of {THRESHOLD:.1f} "
    f"(a value of {THRESHOLD**0.5:.2f}), among people with ADHD aged 5-21, with eyes open and a "
    "left-mastoid reference. It does not separate ADHD from controls, and other ages, states and "
    "references give other values."
)


def report(study: Study) -> list[Section]:
    """Return a page for each recording of one person, or the summary and validation of many."""
    values = study.tables.get(VALUES)
    if values is None or values.empty:
        return [Section("Theta/beta", ["No recording could be measured.", RESEARCH_ONLY])]
    if values["participant_id"].nunique() == 1:
        sections = [_person(study, row) for _, row in values.iterrows()]
    else:
        people, note = _one_each(study, values)
        sections = [_summary(study, values, people, note), _validation(study, people)]
    first = sections[0]
    return [Section(first.title, [*first.blocks, _SCOPE, RESEARCH_ONLY]), *sections[1:]]


def _person(study: Study, row: pd.Series) -> Section:
    def own(name: str) -> pd.DataFrame:
        table = study.tables[name]
        return table[(table[_IDENTITY].fillna("") == labels).all(axis=1)]

    labels = row[_IDENTITY].where(row[_IDENTITY].notna(), "")
    blocks: list[Any] = describe(row)
    if row["status"] == "ok":
        blocks.append(plot_person(own(SPECTRUM), own(COURSE), row["iaf"], row["ratio"], show=False))
    return Section(f"Theta/beta: {', '.join(str(label) for label in labels if label)}", blocks)


def _one_each(study: Study, values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return one row a person who has a value, with ``group`` as text and ``age`` if known."""
    people, note = values[values["status"] == "ok"], []
    if people["participant_id"].duplicated().any():
        tasks = people["task"].fillna("")
        task = tasks.mode()[0]
        people = people[tasks == task].drop_duplicates("participant_id")
        which = f" of the task {task}" if task else ""
        note = [
            f"Each person counts once below, with their first recording{which} that has a value."
        ]
    facts = study.participants.set_index("participant_id").reindex(people["participant_id"])
    groups = facts[study.group].astype(object) if study.group else ["all"] * len(people)
    ages = [name for name in facts.columns if str(name).lower() == "age"]
    people = people[["participant_id", "ratio", "iaf", *_MARKERS]].assign(
        group=[None if pd.isna(level) else str(level) for level in groups],
        age=pd.to_numeric(facts[ages[0]], errors="coerce").to_numpy(float) if ages else np.nan,
    )
    return people.reset_index(drop=True), note


def _summary(study: Study, values: pd.DataFrame, people: pd.DataFrame, note: list[str]) -> Section:
    measured = values[values["status"] == "ok"]
    blocks: list[Any] = [f"{len(measured)} of {len(values)} recordings gave a value.", *note]
    if len(by_age := measured.loc[measured["iaf_source"] == "age", "participant_id"]):
        blocks.append(
            f"In {len(by_age)} there was no alpha peak, and the bands were placed by age: "
            f"{listing(by_age.unique())}."
        )
    if measured["reference"].nunique() > 1:
        references = listing(measured["reference"].unique())
        blocks.append(f"The references differ ({references}), and the value depends on them.")
    if len(failed := values[values["status"] != "ok"]):
        blocks.append(failed[[*_IDENTITY, "status"]].dropna(axis=1, how="all"))
    if people["group"].notna().any():
        table = people.groupby("group").agg(
            n=("value", "size"),
            mean=("value", "mean"),
            sd=("value", "std"),
            median_ratio=("ratio", "median"),
            share_above_3_7=("ratio", lambda ratios: (ratios > THRESHOLD).mean()),
            mean_corrected=("corrected", "mean"),
            mean_iaf=("iaf", "mean"),
        )
        table = table.rename(columns={"share_above_3_7": f"share_above_{THRESHOLD:.1f}"})
        blocks += [table.reset_index(), _plot_groups(people, study.group)]
    return Section("Theta/beta", blocks)


def _plot_groups(people: pd.DataFrame, group: str | None) -> Any:
    figure, panels = get_axes(None, 1, 2)
    parts = dict(list(people.groupby("group")))
    labels = {"value": "Square root of theta/beta", "corrected": "The same, aperiodic-corrected"}
    for panel, (column, label) in zip(panels, labels.items(), strict=True):
        for place, part in enumerate(parts.values()):
            spread = place + np.linspace(-0.2, 0.2, len(part) + 2)[1:-1]
            panel.plot(spread, part[column], "o", color=COLOURS[place % len(COLOURS)], alpha=0.6)
            if part[column].notna().any():
                panel.hlines(part[column].median(), place - 0.3, place + 0.3, color=GREY)
        panel.set_xticks(range(len(parts)), [literal(name) for name in parts])
        panel.set(xlabel=literal(group or ""), ylabel=label, xlim=(-0.6, len(parts) - 0.4))
    return figure


def _validation(study: Study, people: pd.DataFrame) -> Section:
    blocks: list[Any] = []
    tables: dict[str, list[pd.DataFrame]] = {}
    if study.control is None:
        blocks.append("Name the healthy group with --group and --control to get AUCs and norms.")
    for heading, name, group, analyse in _analyses(study, people):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sem.StatisticsWarning)  # the results repeat them
                result = analyse()
        except ValueError as error:
            blocks.append(f"{heading}: not computed. {error}")
            continue
        blocks += [f"{heading}.", *result._blocks(), result.plot(show=False)]
        table = result.to_data_frame()
        table.insert(0, "group", group)
        tables.setdefault(f"{VALUES}_{name}", []).append(table)
    stacked = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return Section("Theta/beta: validation", blocks, stacked)


def _analyses(
    study: Study, people: pd.DataFrame
) -> Iterator[tuple[str, str, str, Callable[[], Any]]]:
    """Yield each analysis's heading, table name, group, and the call that makes it."""
    control = study.control
    for level, part in people.groupby("group"):
        if level == control:
            continue
        if control is not None:
            pair = people[people["group"].isin([level, control])]
            roc = partial(sem.roc, pair, _MARKERS, group="group", positive=level, negative=control)
            yield f"Discrimination of {level} from {control}", "auc", level, roc
        whose = f" within {level}" if study.group else ""
        yield f"Search for a high cluster{whose}", "mixture", level, partial(_mixture, part)
    if control is not None:
        healthy = people[people["group"] == control]
        ages = healthy["age"].dropna()
        width = 2 if len(ages) and np.ptp(ages) <= 20 else 10
        age = "age" if len(ages) else None
        norms = partial(sem.norms, healthy, "value", age=age, age_bins=width)
        yield f"Norms from {control}", "norms", control, norms


def _mixture(people: pd.DataFrame) -> Any:
    if len(people) < _FOR_TWO:
        raise ValueError(f"It needs {_FOR_TWO} people, and there are {len(people)}.")
    values = people["value"].rename("square root of theta/beta")
    return sem.select_mixture(values, max_components=3 if len(people) >= _FOR_THREE else 2)
