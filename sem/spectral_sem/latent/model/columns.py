"""Make the columns that a model needs: dummies of text, products, and ordered categories."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spectral_common.checks import Floats
from spectral_common.columns import (
    VALUE_LABELS,
    find_column,
    levels_of,
    numeric_column,
    read_labels,
)
from spectral_common.wording import listing

from .options import SemOptions, settle
from .specification import check_size, classify
from .syntax import Syntax, Term

MAX_LEVELS = 30
# Rhemtulla et al. (2012) found that ML serves from about this many categories on.
_ENOUGH_CATEGORIES = 7


@dataclass(frozen=True)
class CodedModel:
    """A model whose observed variables are all columns of numbers in ``table``."""

    syntax: Syntax
    table: pd.DataFrame
    options: SemOptions
    sources: tuple[str, ...]  # the user's own columns behind those variables
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def code_columns(syntax: Syntax, table: pd.DataFrame, options: SemOptions) -> CodedModel:
    """Return the model and a copy of the table, with text and products turned into numbers."""
    variables = classify(syntax)
    parts = {name: syntax.products.get(name, (name,)) for name in variables.observed}
    sources = tuple(dict.fromkeys(itertools.chain.from_iterable(parts.values())))
    outcomes = [n for n in variables.observed if n not in (*variables.predictors, *syntax.products)]
    ordered = _find_ordered(syntax, table, outcomes, options.ordered)
    options = settle(options, ordered, any(term.op == "~1" for term in syntax.terms))
    columns: dict[str, dict[str, Floats]] = {}
    notes = []
    for name in sources:
        if name in ordered:
            columns[name] = {name: _category_numbers(table, name)}
        elif name not in outcomes and (levels := _text_levels(table, name)):
            columns[name] = _dummies(table, name, levels)
            notes.append(
                f"{name} is dummy-coded ({listing(columns[name])}), with {levels[0]!r} as its "
                "reference level."
            )
        else:
            columns[name] = {name: _numbers(table, name)}
    if few := [n for n in outcomes if n not in ordered and _looks_ordered(columns[n][n])]:
        notes.append(
            f"Fitted as continuous, though with few whole values: {listing(few, 6)}. If these are "
            "ordered categories, name them with ordered= (--ordered)."
        )
    coded, renamed = table.copy(deep=False), {}
    for name, own in parts.items():
        if len(own) > 1 or name not in columns[name]:
            made = _products([columns[part] for part in own])
            if taken := [
                n for n in made if n in coded.columns or (n != name and n in variables.names)
            ]:
                raise ValueError(
                    f"{name} would be coded as {taken[0]!r}, but the table or the model already "
                    "has that name. Rename that column, or use it instead (between backticks)."
                )
            coded, renamed[name] = coded.assign(**made), list(made)
        elif name in ordered or coded[find_column(table, name)].dtype.kind not in "fi":
            coded[find_column(table, name)] = columns[name][name]
    terms = tuple(new for term in syntax.terms for new in _coded_terms(term, renamed))
    cautions = _products_of_outcomes(syntax, variables.predictors, options)
    return CodedModel(replace(syntax, terms=terms), coded, options, sources, tuple(notes), cautions)


def _products(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Return each product of one column from every part, named as in R."""
    return {
        ":".join(name for name, _ in factors): np.prod([values for _, values in factors], axis=0)
        for factors in itertools.product(*(part.items() for part in parts))
    }


def _products_of_outcomes(
    syntax: Syntax, predictors: tuple[str, ...], options: SemOptions
) -> tuple[str, ...]:
    """Return a caution for a product that is taken as given, though a mediator is part of it."""
    explained = {term.key[0] for term in syntax.terms if term.op in ("~", "=~")}
    names = [n for n, own in syntax.products.items() if n in predictors and explained & set(own)]
    if not names:
        return ()
    errors_hold = options.estimator == "MLR" or options.se == "bootstrap"
    return (
        f"The product {listing(names)} contains an outcome, but the model takes it as unrelated "
        "to that outcome's residual. The measures of fit therefore do not hold"
        + ("." if errors_hold else ", nor do the errors: use estimator='MLR' or se='bootstrap'."),
    )


def _coded_terms(term: Term, renamed: dict[str, list[str]]) -> list[Term]:
    pairs = list(itertools.product(*(renamed.get(name, [name]) for name in (term.lhs, term.rhs))))
    if len(pairs) > 1 and (any(term.labels) or term.op != "~"):
        raise ValueError(
            f"{term} stands for {len(pairs)} dummies, so it can have no label and no variance or "
            "covariance. Use a column of 0 and 1 for each level but one."
        )
    return [replace(term, lhs=lhs, rhs=rhs) for lhs, rhs in pairs]


def _categories(table: pd.DataFrame, name: str) -> pd.CategoricalDtype | None:
    kind = table[find_column(table, name)].dtype
    return kind if isinstance(kind, pd.CategoricalDtype) else None


def _is_text(table: pd.DataFrame, name: str) -> bool:
    """Tell a column of words from one of numbers, in which a word is a mistake."""
    cells = table[find_column(table, name)]
    if cells.dtype.kind != "O" or cells.isna().all():
        return False
    return bool(pd.to_numeric(cells.astype(object), errors="coerce").isna().all())


def _text_levels(table: pd.DataFrame, name: str) -> list[str]:
    """Return a predictor's levels, the reference first; none if it holds numbers."""
    categories = _categories(table, name)
    if categories is None and not _is_text(table, name):
        return []
    found = levels_of(read_labels(table, name))
    if categories is None:
        levels = sorted(found, key=lambda level: (level.casefold(), level))
    else:
        listed = read_labels(pd.DataFrame({name: categories.categories}), name)
        levels = [level for level in levels_of(listed) if level in found]
    check_size(
        f"levels in the text column {name!r} ({listing(levels, 3)})", len(levels), MAX_LEVELS
    )
    if len(levels) < 2:
        raise ValueError(f"Column {name!r} is constant: {levels}. Leave it out of the model.")
    return levels


def _dummies(table: pd.DataFrame, name: str, levels: list[str]) -> dict[str, Floats]:
    labels = read_labels(table, name)
    return {name + level: np.where(labels == "", np.nan, labels == level) for level in levels[1:]}


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    coded = find_column(table, name) in table.attrs.get(VALUE_LABELS, {})
    if _is_text(table, name) and not coded:
        raise ValueError(
            f"Column {name!r} holds text ({listing(levels_of(read_labels(table, name)), 3)}), "
            "which can only be a predictor. As an indicator or outcome, code its categories as "
            "numbers in their order, and name it with ordered=."
        )
    return numeric_column(table, name)


def _category_numbers(table: pd.DataFrame, name: str) -> Floats:
    categories = _categories(table, name)
    if categories is None or not categories.ordered:
        return _numbers(table, name)
    codes = table[find_column(table, name)].cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes)


def _looks_ordered(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool((known == known.round()).all()) and len(np.unique(known)) < _ENOUGH_CATEGORIES


def _find_ordered(
    syntax: Syntax, table: pd.DataFrame, outcomes: list[str], asked: Any
) -> tuple[str, ...]:
    """Return the outcomes that were named, or that pandas holds as ordered categories."""
    labels = {find_column(table, name): name for name in outcomes}
    named = set(labels if asked is True else (find_column(table, name) for name in asked or ()))
    if strangers := named - set(labels):
        raise ValueError(
            f"ordered names {listing(sorted(map(repr, strangers)))}, but only the model's "
            "indicators and outcomes can be ordered. A predictor enters as a number or as text."
        )
    ordered = tuple(
        name
        for label, name in labels.items()
        if label in named or getattr(_categories(table, name), "ordered", False)
    )
    for term in syntax.terms:
        predictors = syntax.products.get(term.rhs, (term.rhs,))
        if term.op == "~" and set(predictors) & set(ordered):
            raise ValueError(
                f"{term}: ordered categories can be an indicator or a last outcome, but cannot "
                "predict. Give that column as plain numbers, and without ordered=."
            )
        if term.op == "~~" and term.lhs == term.rhs and term.lhs in ordered:
            raise ValueError(
                f"{term}: the residual variance of ordered categories follows from the rest of "
                "the model (the delta parameterisation). Leave this statement out."
            )
    return ordered
