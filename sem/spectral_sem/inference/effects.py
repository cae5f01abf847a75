"""Estimate a design's effect on many measures: the one place where that is done.

``rows`` holds any number of rows a person, and ``values`` their measures, row for row::

    design = Design.read(rows, "group", ("AD", "control"), adjust=["age", "sex"], within="session")
    cautions = design.cautions(rows)  # empty cells, people left out, near copies
    for part in design.split(rows):  # each session, then the interaction; [design] without within
        people = part.people(rows, values)
        table = estimate_differences(part, people, list(values), 0.05, 2000, rng=0)
        print(part.name, table[["difference", "ci_lower", "ci_upper", "d", "p", "p_adjusted"]])

`estimate_effects` takes the same arguments and gives the standardised effect alone, of groups or
of a covariate. A joint test over several analyses flips the same people's signs in each; the
design needs no adjustment for that::

    fit = Regression.fit(part, people, columns)  # from .adjusted; also has estimate, se and df
    observed = fit.z()  # shaped (1, columns)
    null = fit.z(signs)  # signs of +1 and -1, shaped (flips, people) as in fit.terms.people
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Seed
from spectral_common.warning import quietly

from ..design import COVARIATE, LEVEL, PERSON, Design
from . import resampling
from .adjusted import Regression, partial_correlation
from .correlations import correlate
from .groups import compare_levels, describe_sides


def estimate_effects(
    design: Design,
    people: pd.DataFrame,
    columns: Sequence[str],
    alpha: float,
    n_resamples: int,
    rng: Seed,
) -> pd.DataFrame:
    """Return ``n``, ``effect``, its limits, ``p`` and ``status`` by column.

    ``people`` comes from `Design.people`, and `Design.statistic` names the effect. ``p`` does not
    allow for the number of columns.
    """
    names = ["n", "r", "ci_lower", "ci_upper", "p", "status"]
    if design.group is not None:
        table = estimate_differences(design, people, columns, alpha, n_resamples, rng)
        table = table.assign(n=table["n_first"] + (0 if design.paired else table["n_second"]))
        names = ["n", "d", "d_lower", "d_upper", "p", "status"]
    elif design.adjust:
        terms = design.terms(people, columns)
        table = pd.DataFrame(
            [partial_correlation(y, terms.effect, terms.nuisance, alpha) for y in terms.outcomes.T]
        )
    else:
        options: dict[str, Any] = {"alpha": alpha, "n_resamples": n_resamples, "rng": rng}
        with quietly():
            table = correlate(people, columns, COVARIATE, adjust=None, **options).table
    ours = ["n", "effect", "ci_lower", "ci_upper", "p", "status"]
    return table[names].set_axis(ours, axis="columns").reset_index(drop=True)


def estimate_differences(
    design: Design,
    people: pd.DataFrame,
    columns: Sequence[str],
    alpha: float,
    n_resamples: int,
    rng: Seed,
) -> pd.DataFrame:
    """Return the table of `compare_groups` for a design that has a group.

    With an adjustment, ``difference`` is the adjusted one. The means and standard deviations stay
    as observed, and ``d`` divides by the latter, so that it keeps its scale whatever is adjusted
    for. ``p_adjusted`` allows for the number of columns, by the largest statistic.
    """
    if not design.adjust:
        plain = replace(design, group=LEVEL, participant=PERSON)
        with quietly():
            return compare_levels(
                people, columns, plain, "two-sided", "max-t", alpha, n_resamples, rng
            ).table
    fit = Regression.fit(design, people, columns)
    resampling.check_resamples(n_resamples, *fit.terms.outcomes.shape)
    values = people.set_index(PERSON)[list(columns)]
    values.loc[~values.index.isin(fit.terms.people)] = np.nan
    first, second = (values[people[LEVEL].to_numpy() == level] for level in design.levels)
    if design.paired:
        first, second = first.align(second)
        first, second = first.mask(second.isna()), second.mask(first.isna())
    table = pd.DataFrame(
        [describe_sides(first[c].to_numpy(), second[c].to_numpy(), design.paired) for c in columns],
        index=pd.Index(columns, name="measure"),
    )
    status = table.pop("status")
    table["difference"] = np.where(np.isnan(fit.se), np.nan, fit.estimate)
    table["ci_lower"], table["ci_upper"] = fit.limits(alpha)
    table["d"], table["d_lower"], table["d_upper"] = fit.standardised(fit.terms.sd, alpha)
    table["p"], table["p_adjusted"] = fit.p_values(n_resamples, resampling.draw_seed(rng))
    return table.assign(status=status.where(status != "ok", fit.status))
