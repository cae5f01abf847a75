"""Rows that repeat within a person: averaged on request, modelled, or refused."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtri

from spectral_common.checks import Floats, as_list
from spectral_common.columns import find_column
from spectral_common.wording import listing, series

from ..design import one_row_each, read_people
from .arithmetic import spell
from .coding import Values, cell_codes, group_means, read_variables, same_groups
from .formula import GROUPING, Formula, Variable, term_name
from .model import Model
from .outcome import Outcome
from .random_slopes import Repeats

_GROUP_OF_PEOPLE = re.compile(
    r"group|grp|grupp|diagnos|patient|cohort|gender|(?<![a-z])(dx|sex|arm|site)(?![a-z])",
    re.IGNORECASE,
)
# How often people who only share a number are taken to be alike.
_ALIKE_P = 0.001


def average_rows(
    table: pd.DataFrame, formula: Formula, participant: Any, average: str | Sequence[str]
) -> pd.DataFrame:
    """Average each person's rows over some columns, keeping the formula's conditions apart."""
    over = [find_column(table, name) for name in as_list(average)]
    if used := [c for v in (*formula.outcomes, *formula.variables) for c in v.columns if c in over]:
        raise ValueError(
            f"average={used[0]!r} is in the formula. Average over it or model it, but not both."
        )
    people = read_people(table, participant)
    if people is None:
        raise ValueError("average needs the people. Name their column with participant.")
    values = read_variables(table, formula.variables)
    apart = [v.column for v, column in values.items() if isinstance(column, pd.Categorical)]
    numbers = list(dict.fromkeys(c for v in values for c in v.columns if c not in apart))
    # A number such as the visit tells conditions apart; one measured in every row is averaged too.
    for column in sorted(numbers, key=lambda column: table[column].nunique()):
        if cell_codes([people, *(table[name] for name in (*apart, *over))]).max() + 1 < len(table):
            apart.append(column)
    return one_row_each(
        table,
        participant,
        within=[column for column in apart if column != people.name],
        average=over,
        remedy="name each column that they differ in with average (--average)",
    )


def number_people(people: pd.Series) -> np.ndarray:
    """Return each row's person as a code. A row that names nobody is a person of its own."""
    return cell_codes([people, np.where(people == "", np.arange(len(people)), -1)])


def tell_people_apart(
    formula: Formula, values: Values, rows: np.ndarray, people: pd.Series, observed: Floats
) -> tuple[pd.Series, list[str]]:
    """Return the people of the rows used, and a note if a term such as ``group:subject`` made more.

    That term says that people are numbered anew in each group. It is not believed if those with
    one number have alike outcomes, as the same people have in ``(1 | subject:condition)``.
    """
    people = people[rows]
    person = number_people(people)
    cells = {p.group: cell_codes([values[v][rows] for v in p.group]) for p in formula.random}
    finer = [group for group in cells if Variable(people.name, GROUPING) in group]
    if not finer or any(same_groups(codes, person) for codes in cells.values()):
        return people, []
    group = min(finer, key=lambda group: cells[group].max())
    others = [variable for variable in group if variable.column != people.name]
    if _are_alike(observed, person, cell_codes([values[v][rows] for v in others])):
        return people, []
    names = [":".join(cell) for cell in zip(*(values[v][rows] for v in group), strict=True)]
    note = (
        f"People are told apart by {term_name(group)}: the same {spell(people.name)} with another "
        f"{series([variable.name for variable in others])} is another person."
    )
    return pd.Series(names, people.index, name=people.name), [note]


def _are_alike(observed: Floats, person: np.ndarray, level: np.ndarray) -> bool:
    """Tell whether people's means at one level clearly go with their means at the others."""
    cell = cell_codes([person, level])
    first = np.unique(cell, return_index=True)[1]
    means, person, level = group_means(observed, cell), person[first], level[first]
    means -= group_means(means, level)[level]
    shared = group_means(means, person)[person]
    df1, df2 = person.max(), len(means) - person.max() - 1 - level.max()
    if min(df1, df2) < 1:
        return False
    critical = fdtri(df1, df2, 1 - _ALIKE_P)
    return bool((shared**2).sum() / df1 > critical * ((means - shared) ** 2).sum() / df2)


def check_repeats(
    model: Model, table: pd.DataFrame, rows: np.ndarray, people: pd.Series, outcome: Outcome
) -> tuple[list[str], list[str]]:
    """Refuse repeats that the model would count as people; return cautions and notes on others.

    ``people`` are those of the ``rows`` that are used.
    """
    person, name = number_people(people), spell(people.name)
    if not _gives_each_a_level(model, person):
        remedy = f"model the repeats by adding '+ (1 | {name})' to the formula"
        if not model.binomial:
            remedy += ", or average them with average (--average)"
        one_row_each(table, people.name, among=rows, remedy=remedy)
    groupings = [part.term.group for part in model.effects if same_groups(part.groups, person)]
    grouping = groupings[0] if groupings else (Variable(people.name, GROUPING),)
    repeats = Repeats(model, person, grouping, outcome.counts)
    cautions, varying = [], []
    for variable in model.formula.predictors:
        own = repeats.people_varying(variable)
        if not len(own):
            continue
        varying.append(variable.name)
        if _may_merge_people(repeats, variable, outcome):
            cautions.append(
                f"The same {name} occurs with several values of {variable.name}. If people are "
                f"numbered anew in each {variable.column}, this model merges different people: "
                f"then put {spell(variable.column)}:{name} after the bar."
            )
        elif variable in model.coding.levels and variable not in repeats.within:
            names = people[np.isin(person, own)].unique()
            cautions.append(
                f"{variable.name} differs between the rows of {listing(names, 4)}, but is the same "
                "within most people. Check for a typing error, or for two people with one name."
            )
    # A predictor that is named here and should not be shows a wrong design.
    notes = [f"Varying within people: {listing(varying)}."] if varying else []
    return cautions + repeats.cautions(), notes + repeats.notes()


def _may_merge_people(repeats: Repeats, variable: Variable, outcome: Outcome) -> bool:
    """Tell whether a factor that seems to vary within people may be a group of other people."""
    values = repeats.model.values[variable]
    level = cell_codes([values])
    is_factor = isinstance(values, pd.Categorical) or level.max() == 1
    if not is_factor or variable not in repeats.within:
        return False
    named_so = _GROUP_OF_PEOPLE.search(str(variable.column))
    if not (named_so or _differ_by_cell(repeats, variable, level, outcome.observed)):
        return False
    return not _are_alike(outcome.observed, repeats.person, level)


def _differ_by_cell(
    repeats: Repeats, variable: Variable, level: np.ndarray, observed: Floats
) -> bool:
    """Tell whether a factor lacks its slope, and its cells hold most of what the model leaves."""
    if (variable,) not in repeats.advisable:
        return False
    basis, cell = repeats.model.basis, cell_codes([repeats.person, level])
    left = observed - basis @ (basis.T @ observed)
    df = len(cell) - cell.max() - 1
    inside = ((left - group_means(left, cell)[cell]) ** 2).sum()
    return bool(df > 0 and inside / df < 0.75 * left.var())


def check_groupings(model: Model, outcome: Outcome) -> list[str]:
    """Return cautions on lacking slopes, where no column's name says which grouping is people."""
    groupings = {
        part.term.group: part.groups for part in model.effects if len(part.term.group) == 1
    }
    return [
        caution
        for grouping, codes in groupings.items()
        for caution in Repeats(model, codes, grouping, outcome.counts).cautions()
    ]


def _gives_each_a_level(model: Model, person: np.ndarray) -> bool:
    """Tell whether every person has an intercept of their own, random or fixed."""
    fixed = [t[0] for t in model.coding.terms if len(t) == 1 and t[0] in model.coding.levels]
    if any(same_groups(cell_codes([model.values[variable]]), person) for variable in fixed):
        return True
    return any(
        # The columns are orthogonal and of unit size, so this says that they span a constant.
        same_groups(part.groups, person) and np.isclose((part.columns.mean(axis=0) ** 2).sum(), 1)
        for part in model.effects
    )


def describe_rows(model: Model, people: pd.Series | None) -> str:
    """Say how many rows, people and levels of each grouping the model rests on."""
    n_rows = len(model.basis)
    person = None if people is None else number_people(people)
    text = f"{n_rows:,} rows"
    if person is not None:
        text += f" of {person.max() + 1:,} people"
    elif not model.effects:
        text += ", each taken as another person"
    groupings = {
        term_name(part.term.group): part.n_levels
        for part in model.effects
        if person is None or not same_groups(part.groups, person)
    }
    return text + "".join(f", {count:,} levels of {name}" for name, count in groupings.items())
