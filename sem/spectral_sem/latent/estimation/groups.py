"""Check the table, and reduce each group's rows to what the likelihood needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spectral_common.checks import Floats, as_list
from spectral_common.columns import find_column, read_labels
from spectral_common.wording import listing

from ..model.options import SemOptions
from ..model.specification import MAX_GROUPS, Variables, check_size

MAX_PATTERN_CELLS = 20_000_000


class UnusableData(ValueError):
    """These rows cannot support the model, though other rows of the same columns might."""


@dataclass(frozen=True)
class Patterns:
    """Rows pooled by which columns they have, with zeros in the columns that they lack.

    All but ``present`` may have a leading axis of bootstrap draws.
    """

    present: NDArray[np.bool_]  # (patterns, columns)
    counts: Floats  # (patterns,)
    means: Floats  # (patterns, columns)
    covariances: Floats  # (patterns, columns, columns), divided by the count

    @classmethod
    def complete(cls, count: int, mean: Floats, covariance: Floats) -> "Patterns":
        """Return the one pattern of complete data with these moments."""
        present = np.ones((1, len(mean)), dtype=bool)
        return cls(present, np.array([float(count)]), mean[None], covariance[None])

    def invert(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Return each pattern's zero-padded inverse and log-determinant.

        Raises `numpy.linalg.LinAlgError` unless they are positive definite.
        """
        both = self.present[:, :, None] & self.present[:, None, :]
        padded = np.where(both, covariance[..., None, :, :], np.eye(covariance.shape[-1]))
        roots = np.diagonal(np.linalg.cholesky(padded), axis1=-2, axis2=-1)
        return np.linalg.inv(padded) * both, 2 * np.log(roots).sum(axis=-1)

    def loglik(self, mean: Floats, covariance: Floats) -> float:
        """Return the normal log-likelihood."""
        inverse, logdet = self.invert(covariance)
        distance = (inverse * self.scatter(mean)).sum(axis=(1, 2))
        constant = self.present.sum(axis=1) * np.log(2 * np.pi)
        return float(-0.5 * self.counts @ (constant + logdet + distance))

    def scatter(self, mean: Floats) -> Floats:
        """Return each pattern's second moments about ``mean``."""
        gap = (self.means - mean[..., None, :]) * self.present
        return self.covariances + gap[..., :, None] * gap[..., None, :]


@dataclass(frozen=True)
class GroupData:
    """One group's data in scaled units, with its unrestricted estimates."""

    name: Any
    rows: NDArray[np.intp]  # positions in the table
    values: Floats  # (rows, columns), NaN where missing
    members: list[NDArray[np.intp]]  # each pattern's positions in ``values``
    patterns: Patterns
    mean: Floats
    covariance: Floats
    clusters: NDArray[np.intp] | None = None  # numbered over all groups

    def only(self, first: int) -> "GroupData":
        """Return the data of the columns from ``first`` on."""
        values = self.values[:, first:]
        return _group_data(self.name, self.rows, values, self.clusters, ("",) * values.shape[1], "")


def independent_sums(samples: Sequence[GroupData], terms: Sequence[Floats]) -> Floats:
    """Return one row for each person, or each cluster, from each group's (people, terms).

    The rows' sum of squares and products estimates the covariance of the terms' total. With
    clusters it holds the usual factor G / (G - 1).
    """
    clusters = [sample.clusters for sample in samples if sample.clusters is not None]
    if not clusters:
        return np.concatenate(terms)
    sums = np.zeros((max(own.max() for own in clusters) + 1, terms[0].shape[1]))
    for own, part in zip(clusters, terms, strict=True):
        count = len(np.unique(own))
        np.add.at(sums, own, part * np.sqrt(count / (count - 1)))
    return sums


def _get_values(table: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    """Return the columns of a `CodedModel`, shaped (rows, variables)."""
    seen: dict[Any, str] = {}
    for name in names:
        label = find_column(table, name)
        if seen.setdefault(label, name) != name:
            raise ValueError(
                f"The model spells column {label!r} both {seen[label]!r} and {name!r}. Use one."
            )
    return np.column_stack([table[label].to_numpy(float, na_value=np.nan) for label in seen])


def split_groups(
    table: pd.DataFrame, variables: Variables, options: SemOptions
) -> tuple[list[GroupData], Floats]:
    """Return the groups, in order of first appearance, and the unit of each scaled column."""
    names, group = variables.observed, options.group
    values = _get_values(table, names)
    present = ~np.isnan(values)
    n_modelled = len(names) - len(variables.covariates)
    usable = present[:, n_modelled:].all(axis=1)
    usable &= present.any(axis=1) if options.fiml else present.all(axis=1)
    clusters = None
    if options.cluster is not None:
        labels = read_labels(table, options.cluster)
        usable &= labels != ""
        clusters = np.full(len(table), -1)
        clusters[usable] = pd.factorize(labels[usable])[0]
    codes, levels = np.zeros(len(table), dtype=int), [1]
    if group is not None and len(table):
        codes, found = pd.factorize(table[find_column(table, group)])
        levels = found.tolist()
        check_size(f"groups in column {group!r}", len(levels), MAX_GROUPS)
        if len(levels) < 2:
            raise UnusableData(f"Column {group!r} holds fewer than two groups: {levels}.")
    places = ["" if group is None else f" in group {level!r}" for level in levels]
    rows = [np.flatnonzero(usable & (codes == code)) for code in range(len(levels))]
    for code, place in enumerate(places):
        _check_rows(values[codes == code], values[rows[code]], names, place)
        if clusters is not None and len(np.unique(clusters[rows[code]])) < 2:
            raise UnusableData(f"Column {options.cluster!r} holds only one cluster{place}.")
    units = np.sqrt(np.mean([np.nanvar(values[own], axis=0) for own in rows], axis=0))
    units[np.isin(names, as_list(options.ordered))] = 1.0
    samples = []
    for level, own, place in zip(levels, rows, places, strict=True):
        centre = 0.0 if options.meanstructure else values[own].mean(axis=0)
        theirs = None if clusters is None else clusters[own]
        samples.append(
            _group_data(level, own, (values[own] - centre) / units, theirs, names, place)
        )
    return samples, units


def _check_rows(given: Floats, used: Floats, names: tuple[str, ...], place: str) -> None:
    gaps = np.isnan(given).sum(axis=0)
    if len(given) and (gaps == len(given)).any():
        empty = [repr(names[i]) for i in np.flatnonzero(gaps == len(given))]
        raise UnusableData(f"Column {listing(empty)} is empty{place}.")
    if len(used) <= len(names):
        worst = [f"{names[i]!r} ({gaps[i]})" for i in np.argsort(-gaps, kind="stable") if gaps[i]]
        hint = f" Most values are missing in {listing(worst, 5)}." if worst else ""
        raise UnusableData(
            f"Too few rows{place}: {len(used)} of {len(given)} are usable, and a model of "
            f"{len(names)} columns ({listing(names, 4)}) needs at least {len(names) + 1}.{hint}"
        )
    present = (~np.isnan(used)).astype(float)
    together = present.T @ present
    for i, name in enumerate(names):
        column = used[present[:, i] > 0, i]
        if len(column) < 2 or np.ptp(column) <= 1e-13 * np.abs(column).max():
            raise UnusableData(
                f"Column {name!r} is constant{place} over the {len(column)} usable rows. "
                "Leave it out of the model."
            )
    if not together.all():
        i, j = np.argwhere(together == 0)[0]
        raise UnusableData(
            f"No row{place} has both {names[i]!r} and {names[j]!r}, so their covariance is "
            "unknown. Leave one out of the model."
        )


def _group_data(
    name: Any,
    rows: NDArray[np.intp],
    values: Floats,
    clusters: NDArray[np.intp] | None,
    names: tuple[str, ...],
    place: str,
) -> GroupData:
    known = ~np.isnan(values)
    present, members = known[:1], [np.arange(len(values))]
    if not known.all():
        present, which, counts = np.unique(known, axis=0, return_inverse=True, return_counts=True)
        limit = MAX_PATTERN_CELLS // len(names) ** 2
        check_size(f"patterns of missing values in {len(names)} columns", len(present), limit)
        members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    parts = [np.nan_to_num(values[own]) for own in members]
    patterns = Patterns(
        present,
        np.array([len(part) for part in parts], dtype=float),
        np.array([part.mean(axis=0) for part in parts]),
        np.array([np.atleast_2d(np.cov(part.T, bias=True)) for part in parts]),
    )
    if known.all():
        mean, covariance = patterns.means[0], patterns.covariances[0]
        _check_rank(covariance, names, place)
    else:
        mean, covariance = _expectation_maximisation(values, patterns, names, place)
    return GroupData(name, rows, values, members, patterns, mean, covariance, clusters)


def _check_rank(covariance: Floats, names: tuple[str, ...], place: str, hint: str = "") -> None:
    spread = np.sqrt(np.diag(covariance))
    sizes, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    if sizes[0] < 1e-10:
        weight = np.abs(directions[:, 0])
        involved = [repr(names[i]) for i in np.flatnonzero(weight > 0.01 * weight.max())]
        raise UnusableData(
            f"Columns {listing(involved)} are linearly dependent{place}: one is a copy, sum or "
            f"mean of the others{hint}. Leave one out of the model."
        )


def _expectation_maximisation(
    values: Floats, patterns: Patterns, names: tuple[str, ...], place: str
) -> tuple[Floats, Floats]:
    """Return the unrestricted maximum-likelihood moments of incomplete data."""
    mean, covariance = np.nanmean(values, axis=0), np.diag(np.nanvar(values, axis=0))
    shares = patterns.counts / len(values)
    before = -np.inf
    for _ in range(5000):
        inverse, logdet = patterns.invert(covariance)
        scatter = patterns.scatter(mean)
        now = -0.5 * shares @ (logdet + (inverse * scatter).sum(axis=(1, 2)))
        if now - before < 1e-12:
            return mean, covariance
        step = covariance @ np.einsum("k,kij,kj->i", shares, inverse, patterns.means - mean)
        excess = np.tensordot(shares, inverse @ scatter @ inverse - inverse, 1)
        covariance = covariance + covariance @ excess @ covariance - np.outer(step, step)
        mean, covariance, before = mean + step, (covariance + covariance.T) / 2, now
        _check_rank(covariance, names, place, ", or too few rows have all of them")
    sparsest = names[int(np.isnan(values).sum(axis=0).argmax())]
    raise UnusableData(
        f"Too many values are missing{place} to estimate the covariances; most in {sparsest!r}."
    )
