"""The random terms of a model, reduced to small independent blocks.

Rows that share no level of any grouping column are independent: with one grouping column each
person is a block, and with crossed ones all rows are a single block. Within a block, the random
effects reach only as many directions as they have columns. All other directions hold residual
noise alone, so a fit costs the same however many rows each person has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spectral_common.checks import Floats
from spectral_common.wording import series

from ..coding import Coding, Values, cell_codes
from ..formula import RandomTerm, term_name
from .estimability import orthonormal_basis

_MAX_NUMBERS = 40_000_000
# A random effect's standard deviation counts as 0 below this share of the residual one, as in lme4.
_SINGULAR = 1e-4


@dataclass(frozen=True)
class Effects:
    """One random term.

    ``columns`` are its effects made orthogonal and of unit size, so that the fit depends on no
    unit or origin; ``to_own_units`` takes their coefficients back. ``groups`` has each row's level.
    """

    term: RandomTerm
    coding: Coding
    columns: Floats
    to_own_units: Floats
    groups: np.ndarray

    @classmethod
    def of(cls, term: RandomTerm, values: Values) -> "Effects":
        """Return the effects of a term in these rows."""
        groups = cell_codes([values[variable] for variable in term.group])
        if groups.max() == 0:
            raise ValueError(
                f"{term_name(term.group)} has one level in the complete rows, so {term.name} has "
                "no variance to estimate. Leave it out."
            )
        coding = Coding.of(term.terms, values)
        basis, triangle = orthonormal_basis(coding, values, len(groups))
        size = np.sqrt(len(groups))
        return cls(term, coding, basis * size, np.linalg.inv(triangle) * size, groups)

    @property
    def names(self) -> list[str]:
        """The effects as R names them."""
        return self.coding.names

    @property
    def n_levels(self) -> int:
        """The number of levels of the grouping."""
        return int(self.groups.max()) + 1

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The places of the variances and covariances in their matrix's lower triangle."""
        return [(row, column) for row in range(len(self.names)) for column in range(row + 1)]


@dataclass(frozen=True)
class Blocks:
    """All random terms. Blocks are padded with zeros to one size.

    Attributes
    ----------
    effects : list of Effects
    matrix : sparse array
        The random effects' design matrix, shaped (rows, blocks * size).
    whitening : ndarray
        Shaped (blocks, size, size): makes each block's columns of ``matrix`` orthonormal.
    patterns : ndarray
        Shaped (parameters, blocks, size, size): what a unit of each variance or covariance adds
        to the covariance of those orthonormal directions.
    gram : ndarray
        Shaped (blocks, size, size): the cross-products of each block's columns of ``matrix``.
    slots : list of ndarray
        Each term's columns of ``matrix``, shaped (levels, effects).
    n_parameters : int
        The variances and covariances, less any that merely repeat others.
    """

    effects: list[Effects]
    matrix: sparse.csr_array
    whitening: Floats
    patterns: Floats
    gram: Floats
    slots: list[np.ndarray]
    n_parameters: int

    @property
    def start(self) -> Floats:
        """The parameters at which all effects are uncorrelated, with a variance of 1."""
        return np.array([float(row == column) for p in self.effects for row, column in p.pairs])

    def term_factors(self, theta: Floats) -> list[Floats]:
        """Return each term's lower-triangular Cholesky factor."""
        entries = iter(theta)
        factors = [np.zeros((len(part.names),) * 2) for part in self.effects]
        for factor, part in zip(factors, self.effects, strict=True):
            for pair in part.pairs:
                factor[pair] = next(entries)
        return factors

    def covariances(self, factors: Sequence[Floats]) -> tuple[Floats, ...]:
        """Return the covariance of each term's effects, in their own units."""
        roots = [part.to_own_units @ f for part, f in zip(self.effects, factors, strict=True)]
        return tuple(root @ root.T for root in roots)

    @cached_property
    def factor_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the column and the parameter of each entry of `factor`."""
        places = [
            own[:, pair]
            for part, own in zip(self.effects, self.slots, strict=True)
            for pair in part.pairs
        ]
        rows, columns = np.vstack(places).T
        return rows, columns, np.repeat(np.arange(len(places)), [len(own) for own in places])

    def factor(self, theta: Floats) -> sparse.csr_array:
        """Return the Cholesky factor of the covariance of all levels' effects."""
        rows, columns, owners = self.factor_entries
        return sparse.csr_array((theta[owners], (rows, columns)), (self.matrix.shape[1],) * 2)

    def between_factors(self, factor: sparse.sparray, middle: np.ndarray) -> Floats:
        """Return ``factor @ middle @ factor.T`` for a symmetric matrix of each block."""
        half = (factor @ middle.reshape(-1, middle.shape[-1])).reshape(middle.shape)
        return (factor @ half.mT.reshape(-1, middle.shape[-1])).reshape(middle.shape)

    def conditional_covariance(self, theta: Floats) -> Floats:
        """Return the effects' covariance given a normal outcome, in residual variances."""
        factor = self.factor(theta)
        curvature = self.between_factors(factor.T, self.gram) + np.eye(self.gram.shape[-1])
        return self.between_factors(factor, np.linalg.inv(curvature))

    def by_level(self, modes: Floats, covariance: Floats) -> tuple[tuple[Floats, Floats], ...]:
        """Return each term's effects and their deviations, from those of ``matrix``'s columns."""
        size, found = covariance.shape[-1], []
        for part, own in zip(self.effects, self.slots, strict=True):
            levels = covariance.reshape(-1, size)[own[:, :, None], own[:, None, :] % size]
            variances = (part.to_own_units @ levels * part.to_own_units).sum(axis=-1)
            found.append((modes[own] @ part.to_own_units.T, np.sqrt(np.maximum(variances, 0))))
        return tuple(found)

    def project(self, columns: Floats) -> Floats:
        """Return the coordinates of columns in the blocks, shaped (blocks, size, columns)."""
        sums = (self.matrix.T @ columns).reshape(*self.whitening.shape[:2], -1)
        return self.whitening.mT @ sums

    def expand(self, coordinates: Floats) -> Floats:
        """Return the columns that have these coordinates, shaped (rows, columns)."""
        return self.matrix @ (self.whitening @ coordinates).reshape(-1, coordinates.shape[-1])


def build_blocks(
    terms: Sequence[RandomTerm], values: Values, basis: Floats, *, counts: bool = False
) -> Blocks:
    """Return the blocks, or refuse terms whose variances these rows cannot determine.

    Rows of ``counts`` have a known residual variance, so each may have an effect of its own.
    """
    effects = _without_contained([Effects.of(term, values) for term in terms])
    n_rows = len(basis)
    slots, n_blocks, size = _assign_slots(effects)
    if n_blocks * size**2 * sum(len(part.pairs) for part in effects) > _MAX_NUMBERS:
        raise ValueError(
            f"{series([term.name for term in terms])} link {size:,} random effects, which is too "
            "many to fit. Leave out a slope, or make the grouping with the fewest levels a fixed "
            "effect."
        )
    entries = np.hstack([part.columns for part in effects])
    places = np.hstack([own[part.groups] for part, own in zip(effects, slots, strict=True)])
    rows = np.repeat(np.arange(n_rows), entries.shape[1])
    matrix = sparse.csr_array((entries.ravel(), (rows, places.ravel())), (n_rows, n_blocks * size))

    products = (matrix.T @ matrix).tocoo()
    gram = np.zeros((n_blocks, size, size))
    gram[products.row // size, products.row % size, products.col % size] = products.data
    squares, directions = np.linalg.eigh(gram)
    reached = squares > 1e-11 * squares[:, -1:]
    lengths = np.sqrt(np.where(reached, squares, 0))[:, None, :]
    whitening = directions * np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    loadings = directions * lengths

    patterns = []
    for part, own in zip(effects, slots, strict=True):
        for first, second in part.pairs:
            unit = np.zeros_like(gram)
            block, one, other = own[:, first] // size, own[:, first] % size, own[:, second] % size
            unit[block, one, other] = unit[block, other, one] = 1
            patterns.append(loadings.mT @ unit @ loadings)
    blocks = Blocks(effects, matrix, whitening, np.array(patterns), gram, slots, len(patterns))
    return replace(blocks, n_parameters=_count_identified(blocks, basis, counts))


def _without_contained(effects: list[Effects]) -> list[Effects]:
    """Leave out the parts of a term with ``||`` that add nothing to another of its parts.

    As in lme4, a factor after ``||`` has an effect for each level. Those contain the intercept.
    """

    def contains(whole: Effects, part: Effects) -> bool:
        if not (whole.term.split and part.term.split and whole.term.group == part.term.group):
            return False
        shared = whole.columns.T @ part.columns / len(part.columns)
        return len(whole.names) > len(part.names) and (shared**2).sum() > len(part.names) - 1e-9

    return [part for part in effects if not any(contains(whole, part) for whole in effects)]


def _assign_slots(effects: Sequence[Effects]) -> tuple[list[np.ndarray], int, int]:
    """Return each term's columns, shaped (levels, effects), and the blocks' number and size."""
    starts = np.cumsum([0, *(part.n_levels for part in effects)])
    levels = np.array([part.groups for part in effects]) + starts[:-1, None]
    links = (np.tile(levels[0], len(effects)), levels.ravel())
    graph = sparse.coo_array((np.ones(levels.size), links), (starts[-1], starts[-1]))
    n_blocks, block_of_level = connected_components(graph, directed=False)

    widths = np.repeat([len(part.names) for part in effects], np.diff(starts))
    block = np.repeat(block_of_level, widths)
    counts = np.bincount(block)
    place = np.argsort(np.argsort(block, kind="stable")) - (np.cumsum(counts) - counts)[block]
    size = int(counts.max())
    ends = np.cumsum([part.n_levels * len(part.names) for part in effects])
    slots = np.split(block * size + place, ends[:-1])
    shaped = [own.reshape(part.n_levels, -1) for part, own in zip(effects, slots, strict=True)]
    return shaped, n_blocks, size


def _count_identified(blocks: Blocks, basis: Floats, counts: bool) -> int:
    """Count the variances, and refuse one whose pattern, beside the fixed effects, is not its own.

    Two factors after ``||`` both contain the intercept. That overlap is harmless, and counts once.
    """
    n_rows, n_columns = basis.shape
    patterns, fixed = blocks.patterns, blocks.project(basis)
    moved = (patterns @ fixed).reshape(len(patterns), -1, n_columns)
    explained = fixed.reshape(-1, n_columns).T @ moved
    whole = inner_products(patterns)
    products = whole - 2 * inner_products(moved) + inner_products(explained)
    traces = np.einsum("kbii->k", patterns) - np.einsum("kii->k", explained)
    beside_residual = products - np.outer(traces, traces) / (n_rows - n_columns)
    lengths = np.sqrt(np.maximum(np.diag(whole), np.finfo(float).tiny))
    owners = [part for part in blocks.effects for _ in part.pairs]

    kept: list[int] = []

    def independent(gram: Floats, places: list[int]) -> bool:
        scaled = gram[np.ix_(places, places)] / lengths[places] / lengths[places, None]
        return bool(np.linalg.eigvalsh(scaled)[0] > 1e-10)

    for place, part in enumerate(owners):
        if independent(products if counts else beside_residual, [*kept, place]):
            kept.append(place)
            continue
        own = [other for other, owner in enumerate(owners) if owner is part]
        overlaps = part.term.split and len(own) > 1 and independent(whole, own)
        if overlaps and not independent(whole, [*kept, place]):
            continue
        name, group = part.term.name, term_name(part.term.group)
        if independent(products, [*kept, place]):
            slopes = part.term.terms != ((),)
            raise ValueError(
                f"{name} cannot be told from the residual: it needs more rows for each {group} "
                f"than it has effects. Leave out {'the slope' if slopes else 'this term'}."
            )
        if independent(whole, [*kept, place]):
            raise ValueError(
                f"{name} copies the fixed effects, which already give each {group} its own value. "
                "Leave out one of the two."
            )
        raise ValueError(
            f"{name} repeats another random term, or has a slope for something that does not vary "
            f"within {group}. Leave out that term or slope."
        )
    return len(kept)


def is_singular(factor: Floats) -> bool:
    """Tell whether a term's Cholesky factor means a variance of 0 or a perfect correlation."""
    return bool(np.linalg.svd(factor, compute_uv=False)[-1] < _SINGULAR)


def standard_steps(hessian: Floats, flat: float = 1e-12) -> Floats:
    """Return independent steps of one standard error, shaped (steps, parameters).

    ``hessian`` is a deviance's. On a boundary some directions leave the model as it is; their
    curvature is below ``flat`` times the largest, and they get no step.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    curved = curvatures > flat * max(curvatures[-1], 0)
    return (directions[:, curved] * np.sqrt(2 / curvatures[curved])).T


def inner_products(first: Floats, second: Floats | None = None) -> Floats:
    """Return the sums of elementwise products of each array of one stack with each of another."""
    second = first if second is None else second
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T
