"""The reference grid, over which marginal means are averaged (Searle, Speed and Milliken, 1980).

The grid crosses the levels of the factors with chosen values of the covariates. A nested factor is
not crossed: its levels share the weight of the outer level in which they occur. The full grid can
be huge, so it is stored as independent blocks, and each term is averaged over only the blocks that
it uses.

With proportional weights, the factors that are averaged over form one block, in which each cell is
weighted by its number of rows. So every mean refers to the same population.

Reference: Population marginal means in the linear model. The American Statistician 34, 216–221.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np

from ..inputs.categories import cell_numbers, firsts
from ..inputs.labels import listing
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..outputs.errors import GLMError
from .frame import TermCoding
from .grid_variables import GridDesign
from .variables import Covariate, Data, Factor, Variable

# The usual ways in which one covariate is made from another.
_TRANSFORMS: list[Callable[[Any], Any]] = [
    *(lambda x, power=power: x**power for power in (2, 3, 4, 5, 6, 0.5, -1)),
    *(np.log, np.log10, np.log2, np.log1p, np.exp),
]
_SAME = 1e-6  # relative, which allows for a transform in float32
_SAMPLE_ROWS = 100  # rows, which rule out nearly every pair


@dataclass(frozen=True, eq=False)
class Cells:
    """Points of the grid. Each has a position along some of the variables, and a weight."""

    positions: dict[str, IntArray]
    weights: FloatArray

    @staticmethod
    def along(name: str, positions: Any) -> Cells:
        return Cells({name: np.asarray(positions)}, np.ones(len(positions)))

    @staticmethod
    def as_in_rows(rows: Mapping[str, IntArray]) -> Cells:
        """The combinations of levels that occur, each weighted by its number of rows."""
        cell = cell_numbers(rows.values(), max(map(len, rows.values())))
        first = firsts(cell)
        return Cells({name: at[first] for name, at in rows.items()}, 1.0 * np.bincount(cell))

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Any) -> Cells:
        return Cells({name: at[rows] for name, at in self.positions.items()}, self.weights[rows])

    def cross(self, other: Cells) -> Cells:
        shape = len(self) * len(other), len(self.positions) + len(other.positions)
        require_memory(shape, "The grid of levels", "Ask for means over fewer factors.")
        left, right = np.divmod(np.arange(shape[0]), len(other))
        a, b = self.take(left), other.take(right)
        return Cells(a.positions | b.positions, a.weights * b.weights)

    def distinct(self, names: list[str]) -> Cells:
        """The distinct combinations of the named variables, ignoring any that this block lacks."""
        own = {name: at for name, at in self.positions.items() if name in names}
        return Cells(own, self.weights).take(firsts(cell_numbers(own.values(), len(self))))


def matched(
    first: Mapping[str, IntArray], second: Mapping[str, IntArray], n: tuple[int, int]
) -> list[IntArray]:
    """Number the cells of two sets of points alike, by the variables that they share."""
    both = (np.concatenate([first[name], second[name]]) for name in second if name in first)
    return np.split(cell_numbers(both, sum(n)), [n[0]])


def crossed(blocks: Iterable[Cells]) -> Cells:
    return reduce(Cells.cross, blocks, Cells({}, np.ones(1)))


class ReferenceGrid:
    """The grid for a mean at each combination of `names`, the last varying fastest."""

    def __init__(
        self,
        X: GridDesign,
        names: list[str],
        held: Mapping[str, Any],
        of_fit: bool,
        proportional: bool,
    ) -> None:
        variables = list(X.variables.values())
        factors = [v for v in variables if isinstance(v, Factor)]
        levels = {f.name: f.occurring if of_fit else np.arange(len(f.levels)) for f in factors}
        axes: dict[str, Any] = {  # the values that each variable takes
            v.name: levels[v.name] if v.name in levels else np.nanmean(v.values, 0, keepdims=True)
            for v in variables
        } | dict(held)
        # Labels that serve only to compute a number are weighted as the rows are.
        blocks = [Cells.as_in_rows({f.name: f.values}) for f in factors if f.name in X.as_numbers]
        factors = [f for f in factors if f.name not in X.as_numbers]
        proportions = Proportions(factors, names, held, len(X.frame)) if proportional else None
        if not of_fit:  # a few new rows may seem nested by chance, so look at the original ones
            factors = [replace(f, values=X.original_values(f.name)) for f in factors]
        blocks += factor_blocks(factors, X.terms, levels, proportions)
        blocks = [_restricted_to(block, axes) for block in blocks]

        numeric = {
            name: Cells.along(name, range(len(x))) for name, x in axes.items() if x.ndim == 2
        }
        # For each covariate, the others that are functions of it.
        derived: dict[str, dict[str, Callable[[Any], Any]]] = {name: {} for name in numeric}
        for name, source, f in transforms(variables):
            if name not in held and name in numeric and source in numeric:
                axes[name], block = f(axes[source]), numeric[source]
                joining = numeric.pop(name).positions
                block.positions.update(dict.fromkeys(joining, np.arange(len(block))))
                later = {z: lambda x, f=f, g=g: g(f(x)) for z, g in derived.pop(name).items()}
                derived[source] |= {name: f} | later
        blocks += numeric.values()

        means = crossed(block.distinct(names) for block in blocks)
        if names:
            means = means.take(np.lexsort([means.positions[name] for name in reversed(names)]))
        self.X, self.axes, self.blocks = X, axes, blocks
        self.means, self.derived = means, derived
        self.values = {name: axes[name][means.positions[name]] for name in names}  # in each mean

    def averaged(self, columns_of: Callable[[TermCoding, Data, int], FloatArray]) -> FloatArray:
        """Build K: for each mean, average every term's columns over the grid."""
        means, parts = self.means, []
        require_memory(
            (len(means), self.X.frame.X.shape[1]), "K", "Ask for means over fewer factors."
        )
        for term in (term for term in self.X.terms if term.column_names):
            used = [v.name for v in term.variables]
            grid = crossed(b for b in self.blocks if not b.positions.keys().isdisjoint(used))
            cell, wanted = matched(grid.positions, means.positions, (len(grid), len(means)))
            data = {name: self.axes[name][at] for name, at in grid.positions.items()}
            columns = columns_of(term, data, len(grid))
            if not np.isfinite(columns).all():
                raise GLMError(
                    f"{term.name} has no finite value at the chosen values of {listing(used)}. By "
                    "default, a covariate is held at its mean. Give other values in `at`."
                )
            parts.append(averages(columns, cell, grid.weights)[wanted])
        return np.hstack(parts)


def _restricted_to(block: Cells, axes: Mapping[str, IntArray]) -> Cells:
    """Keep the cells whose levels are on the axes, and replace each level by its position there."""
    positions = {}
    for name, levels in block.positions.items():
        position = {level: i for i, level in enumerate(axes[name].tolist())}
        positions[name] = np.array([position.get(level, -1) for level in levels.tolist()])
    kept = np.min(list(positions.values()), axis=0) >= 0
    if not kept.any():
        raise GLMError(f"No row has the levels that `at` gives for {listing(list(positions))}.")
    return Cells(positions, block.weights).take(kept)


def averages(rows: FloatArray, cell: IntArray, weights: FloatArray) -> FloatArray:
    """The weighted mean of the rows in each cell. It is exact where a column is constant."""
    from scipy.sparse import csr_array

    first = rows[firsts(cell)]
    sums = csr_array((weights, (cell, np.arange(len(cell))))) @ (rows - first[cell])
    return first + sums / np.bincount(cell, weights)[:, None]


class Proportions:
    """The numbers of rows from which proportional weights are computed."""

    def __init__(
        self, factors: list[Factor], targets: list[str], held: Mapping[str, Any], n: int
    ) -> None:
        self.targets = targets  # the variables that tell the means apart
        self.rows = {f.name: f.values for f in factors}  # each factor's level in every row
        self.counted = np.ones(n, bool)  # the rows that have the levels given in `at`
        for name in self.rows.keys() & held.keys():
            self.counted &= np.isin(self.rows[name], held[name])

    def fixed(self, factors: list[Factor]) -> set[str]:
        """The factors that are not averaged over, because each mean has one level of them."""
        targets = [f for f in factors if f.name in self.targets]
        return {f.name for f in factors if any(_determines(target, f) for target in targets)}

    def jointly(self, names: list[str]) -> Cells:
        if not self.counted.any():
            raise GLMError(
                "No row has the levels that `at` gives, so there are no proportions. Give other "
                'levels, or use weights="equal".'
            )
        return Cells.as_in_rows({name: self.rows[name][self.counted] for name in names})

    def count(self, block: Cells, factors: list[Factor]) -> IntArray:
        """For each cell, the number of rows that have its levels of these factors."""
        rows = {f.name: self.rows[f.name] for f in factors}
        of_cells, of_rows = matched(block.positions, rows, (len(block), len(self.counted)))
        return np.bincount(of_rows, minlength=of_cells.max() + 1)[of_cells]


def factor_blocks(
    factors: list[Factor],
    terms: tuple[TermCoding, ...],
    levels: dict[str, IntArray],
    proportions: Proportions | None,
) -> list[Cells]:
    """Make a block for each factor's levels. A nested factor joins its outer factors' block."""
    # Rows that lack some of the levels, such as one chunk of many, say nothing of nesting.
    whole = [f for f in factors if len(f.occurring) == len(levels[f.name])]
    nested_in: dict[str, list[Factor]] = {f.name: [] for f in factors}
    for inner, other in permutations(whole, 2):
        if _nested(inner, other, terms):
            nested_in[inner.name].append(other)
    blocks: list[Cells] = []
    fixed: set[str] = set()
    if proportions is not None:
        fixed = proportions.fixed(factors)
        tied = fixed | {name for name, above in nested_in.items() for g in above if g.name in fixed}
        free = [f.name for f in factors if f.name not in tied]
        blocks = [proportions.jointly(free)] if free else []
        factors = [f for f in factors if f.name not in free]
    for factor in sorted(factors, key=lambda f: len(nested_in[f.name])):
        placed = {name for block in blocks for name in block.positions}
        if not (outer := [g for g in nested_in[factor.name] if g.name in placed]):
            blocks.append(Cells.along(factor.name, levels[factor.name]))
            continue
        joined = [b for b in blocks if any(g.name in b.positions for g in outer)]
        split = _nest(crossed(joined), outer, factor, None if factor.name in fixed else proportions)
        blocks = [b for b in blocks if b not in joined] + [split]
    return blocks


def _nested(inner: Factor, outer: Factor, terms: tuple[TermCoding, ...]) -> bool:
    """Whether the model nests b in a, as a + a:b does, or each level of b has only one a."""
    with_inner, with_outer = (
        {term for term in terms if any(v.name == f.name for v in term.variables)}
        for f in (inner, outer)
    )
    return with_inner < with_outer or _determines(inner, outer)


def _determines(inner: Factor, outer: Factor) -> bool:
    outer_level = np.zeros(len(inner.levels), np.intp)
    outer_level[inner.values] = outer.values
    return np.array_equal(outer_level[inner.values], outer.values)


def _nest(
    block: Cells, outer: list[Factor], inner: Factor, proportions: Proportions | None
) -> Cells:
    """Split each cell among the levels of `inner` that occur in it, equally or in proportion."""
    columns = [factor.values for factor in (*outer, inner)]
    rows = firsts(cell_numbers(columns, len(inner.values)))
    within: dict[tuple[int, ...], list[int]] = {}
    for *cell, level in zip(*(column[rows].tolist() for column in columns), strict=True):
        within.setdefault(tuple(cell), []).append(level)
    cells = zip(*(block.positions[factor.name].tolist() for factor in outer), strict=True)
    # An empty cell stays, so that a mean which needs it is not estimable.
    levels = [within.get(cell, [0]) for cell in cells]
    counts = np.array([len(each) for each in levels])
    split = block.take(np.repeat(np.arange(len(block)), counts))
    split.positions[inner.name] = np.concatenate(levels)
    weights = split.weights / np.repeat(counts, counts)
    if proportions is not None:
        own, total = (proportions.count(split, f) for f in ([*outer, inner], outer))
        weights = np.where(total > 0, split.weights * own / total, weights)
    return Cells(split.positions, weights)


def transforms(variables: list[Variable]) -> Iterator[tuple[str, str, Callable[[Any], Any]]]:
    """Yield (z, x, f) for each covariate z that equals f(x), such as x², for an earlier x.

    This is for covariates that came as separate columns. A formula's expressions are evaluated.
    """
    covariates = [v for v in variables if isinstance(v, Covariate) and _has_three_values(v.values)]
    if len(covariates) < 2:
        return
    sample = np.hstack([v.values[:: 1 + len(v.values) // _SAMPLE_ROWS] for v in covariates])
    for f in _TRANSFORMS:
        sums_agree = np.isclose(abs(f(sample)).sum(axis=0)[:, None], abs(sample).sum(0), _SAME, 0)
        for i, j in np.argwhere(np.triu(sums_agree, 1)):
            x, z = covariates[i], covariates[j]
            if np.allclose(f(x.values), z.values, _SAME, 0):
                yield z.name, x.name, f


def _has_three_values(x: FloatArray) -> bool:
    """Whether x is one column with three or more values. Two could match any f by chance."""
    return x.shape[1] == 1 and bool(((x > x.min()) & (x < x.max())).any())
