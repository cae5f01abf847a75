"""Complete a model with the defaults of lavaan, and number its free parameters."""

import math
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from spectral_common.checks import as_list

from .formulas import margins
from .options import SemOptions
from .syntax import Syntax, Term, describe, parse

MAX_OBSERVED = 200
MAX_LATENT = 100
MAX_PARAMETERS = 2_000
MAX_GROUPS = 50
MAX_CONSTRAINTS = 200


@dataclass(frozen=True)
class Variables:
    """The variables of a model.

    ``predictors`` are the last of the observed variables: those that only predict. They are
    ``covariates`` if they are taken as given, as they are unless ``fixed_x`` is false.
    """

    observed: tuple[str, ...]
    latent: tuple[str, ...]
    predictors: tuple[str, ...]
    covariates: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """All variables, in the order of the model's matrices."""
        return self.observed + self.latent


@dataclass(frozen=True)
class SemParameter:
    """A parameter in one group.

    ``free`` numbers it among the free parameters, or is -1. ``value`` is what it is fixed to;
    NaN for a fixed parameter means that it follows from the data, as a covariate's variance does.
    """

    lhs: str
    op: str
    rhs: str
    group: int
    label: str
    free: int
    value: float

    def __str__(self) -> str:
        return describe(self.lhs, self.op, self.rhs)


def check_size(what: str, count: int, limit: int) -> None:
    """Refuse a model beyond a stated limit."""
    if count > limit:
        raise ValueError(f"There are {count:,} {what}; the limit is {limit:,}. Use fewer.")


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name in names if name))


def classify(syntax: Syntax, fixed_x: bool = True) -> Variables:
    """Tell latent from observed variables by the syntax alone, and check the labels."""
    terms = syntax.terms
    latent = _unique(term.lhs for term in terms if term.op == "=~")
    explained = _unique(term.key[0] for term in terms if term.op in ("=~", "~"))
    modelled = _unique(n for t in terms if t.op in ("~~", "~1") for n in (t.lhs, t.rhs))
    others = _unique([*latent, *explained, *modelled])
    check_size("variables", len(others), MAX_OBSERVED + MAX_LATENT)
    predictors = _unique(term.rhs for term in terms if term.op == "~" and term.rhs not in others)
    observed = others[len(latent) :] + predictors
    check_size("observed variables", len(observed), MAX_OBSERVED)
    check_size("latent variables", len(latent), MAX_LATENT)
    if not observed:
        raise ValueError("The model has no observed variable: every name stands before a =~.")
    labels = _unique(label for term in terms for label in term.labels)
    for label in labels:
        if label in observed or label in latent:
            raise ValueError(
                f"{label!r} is a variable, and also stands before a *, where it would be a label. "
                "Products of variables are written a:b; for a label, choose another name."
            )
    check_size("constraints", len(syntax.constraints), MAX_CONSTRAINTS)
    with np.errstate(all="ignore"):
        margins(syntax, dict.fromkeys(labels, np.float64(1)))
    return Variables(observed, latent, predictors, predictors if fixed_x else ())


def _defaults(
    terms: tuple[Term, ...],
    variables: Variables,
    options: SemOptions,
    thresholds: Mapping[str, int],
) -> list[Term]:
    """Return the parameters that lavaan adds unasked."""
    indicators = Counter(term.rhs for term in terms if term.op == "=~")
    sizes = Counter(term.lhs for term in terms if term.op == "=~")
    single = {t.rhs for t in terms if t.op == "=~" and sizes[t.lhs] == indicators[t.rhs] == 1}
    outcomes = _unique(term.lhs for term in terms if term.op == "~")
    predictors = {term.rhs for term in terms if term.op == "~"}
    roots = [name for name in variables.latent if name not in indicators and name not in outcomes]
    ends = [
        name
        for name in variables.latent + variables.observed
        if name in outcomes and name not in indicators and name not in predictors
    ]
    without_variance: Collection[str] = single
    if options.model_type == "lavaan":
        roots, ends = [], []
        without_variance = variables.observed if options.std_lv else variables.names
    added = [Term(name, "|", f"t{k + 1}") for name, n in thresholds.items() for k in range(n)]
    added += [
        Term(name, "~~", name, (0.0,) if name in without_variance else ())
        for name in variables.names
        if name not in variables.predictors
    ]
    for a, b in [*combinations(roots, 2), *combinations(ends, 2)]:
        uncorrelated = options.orthogonal and {a, b} <= set(variables.latent)
        added.append(Term(a, "~~", b, (0.0,) if uncorrelated else ()))
    added += [Term(a, "~~", b) for a, b in combinations_with_replacement(variables.predictors, 2)]
    added += [Term(name, "~*~", name) for name in thresholds]
    if options.meanstructure:
        added += [Term(name, "~1", "") for name in variables.names]
    given = {term.key for term in terms}
    return [term for term in added if term.key not in given]


def _family(term: Term, variables: Variables) -> str:
    """Return the word of ``group_equal`` that covers a parameter, or one that it does not take."""
    latent = variables.latent
    if term.lhs in variables.predictors:
        return "predictors"
    if term.op == "~1":
        return "means" if term.lhs in latent else "intercepts"
    if term.op != "~~":
        return {"=~": "loadings", "~": "regressions", "|": "thresholds", "~*~": "scales"}[term.op]
    if term.lhs == term.rhs:
        return "lv.variances" if term.lhs in latent else "residuals"
    return "lv.covariances" if term.lhs in latent else "residual.covariances"


def _in_group(items: tuple[Any, ...], group: int, n_groups: int, term: Term) -> Any:
    if len(items) not in (0, 1, n_groups):
        raise ValueError(
            f"{term} has {len(items)} items in c(...), but the data has {n_groups} group(s). "
            "Give one item a group, and name the column of groups with group=."
        )
    return items[group % len(items)] if items else None


def _default_value(term: Term, family: str, group: int, options: SemOptions) -> float | None:
    """Return what an intercept or scale that the user did not write is fixed to, or None."""
    equal = set(options.group_equal)
    if family == "scales":
        return None if group and "thresholds" in equal else 1.0
    if family == "means":
        is_free = (
            options.model_type == "growth" if options.int_lv_free is None else options.int_lv_free
        )
        anchored = group and equal & {"intercepts", "thresholds"} and "means" not in equal
        return None if is_free or anchored else 0.0
    if family == "intercepts":
        usual = options.model_type in ("sem", "cfa")
        is_free = usual if options.int_ov_free is None else options.int_ov_free
        return None if is_free and term.lhs not in as_list(options.ordered) else 0.0
    return None


def _scale_setters(terms: list[Term], variables: Variables, options: SemOptions) -> set[Hashable]:
    """Return the keys of the parameters that are 1 to give the factors their scale."""
    if options.std_lv:
        return {(name, "~~", name) for name in variables.latent}
    if options.model_type == "lavaan":
        return set()
    return set({term.lhs: term.key for term in reversed(terms) if term.op == "=~"}.values())


def _exceptions(terms: list[Term], variables: Variables, options: SemOptions) -> set[Hashable]:
    """Return the keys of the parameters that ``group_partial`` lets differ."""
    equal = {t.key for t in terms if _family(t, variables) in options.group_equal}
    keys: set[Hashable] = set()
    for text in options.group_partial:
        if match := re.fullmatch(r"\s*`?(.+?)`?\s*\|\s*(t\d+)\s*", text):
            named = {(match[1], "|", match[2])}
        else:
            try:
                named = {term.key for term in parse(text).terms}
            except ValueError:
                named = set()
        if not named or named - equal:
            raise ValueError(
                f"group_partial names {text!r}, which is not among the parameters that "
                f"group_equal={list(options.group_equal)} holds equal. Write them as in "
                "'f =~ x2', 'x3 ~ 1' or 'x1 | t2'."
            )
        keys |= named
    return keys


def specify(
    syntax: Syntax,
    variables: Variables,
    n_groups: int,
    options: SemOptions,
    thresholds: Mapping[str, int],
) -> list[SemParameter]:
    """Return every parameter of every group; ``thresholds`` counts those of ordered variables."""
    terms = [*syntax.terms, *_defaults(syntax.terms, variables, options, thresholds)]
    ones = _scale_setters(terms, variables, options)
    partial = _exceptions(terms, variables, options)
    equal = options.group_equal
    # Equal loadings carry the first group's unit variances over to the other groups as a scale.
    borrows_scale = options.std_lv and "loadings" in equal and "lv.variances" not in equal
    drafts: list[tuple[Term, int, str, Hashable]] = []
    fixed: dict[Hashable, float] = {}
    for position, term in enumerate(terms):
        family = _family(term, variables)
        values = []
        for group in range(n_groups):
            value = _in_group(term.values, group, n_groups, term)
            if value is None and term.key in ones and not (group and borrows_scale):
                value = 1.0
            elif value is None and position >= len(syntax.terms):
                value = _default_value(term, family, group, options)
            values.append(None if value is None or math.isnan(value) else value)
        if term.lhs in variables.covariates or (family == "residuals" and term.lhs in thresholds):
            values = [math.nan] * n_groups
        shared = family in equal and term.key not in partial and None in values
        for group, value in enumerate(values):
            label = _in_group(term.labels, group, n_groups, term) or ""
            identity = label or (term.key, None if shared else group)
            differs = value is not None and fixed.setdefault(identity, value) != value
            if differs and (label or shared):
                joint = f"The label {label!r}" if label else f"For {term}, group_equal"
                raise ValueError(
                    f"{joint} joins parameters fixed to {fixed[identity]} and {value}."
                )
            drafts.append((term, group, label, identity))
    drafts.sort(key=lambda draft: draft[1])
    numbers: dict[Hashable, int] = {}
    parameters = []
    for term, group, label, identity in drafts:
        free = -1 if identity in fixed else numbers.setdefault(identity, len(numbers))
        value = fixed.get(identity, math.nan)
        parameters.append(SemParameter(term.lhs, term.op, term.rhs, group, label, free, value))
    check_size("free parameters", len(numbers), MAX_PARAMETERS)
    in_first = sum(row.free >= 0 for row in parameters if row.group == 0)
    check_size("estimated terms in a group", in_first, MAX_PARAMETERS)
    if not numbers:
        raise ValueError("The model has no free parameter, so there is nothing to estimate.")
    return parameters
