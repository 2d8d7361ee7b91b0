"""The reference grid of a design, and the average of X's columns over it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.labels import listing
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..outputs.errors import GLMError
from .frame import TermCoding
from .grid import Cells, Proportions, averages, crossed, factor_blocks, matched, transforms
from .roles import Roles
from .variables import Data, Factor


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    X: Roles
    axes: dict[str, Any]  # the values that each variable takes
    blocks: list[Cells]  # of positions among those
    means: Cells  # the position of each mean, along the variables that tell them apart
    followers: dict[str, dict[str, Callable[[Any], Any]]]  # by covariate, those made from it

    @staticmethod
    def of(
        X: Roles, names: list[str], held: Mapping[str, Any], *, of_fit: bool, proportional: bool
    ) -> ReferenceGrid:
        """For a mean at each combination of `names`, the last varying fastest."""
        variables = list(X.variables.values())
        factors = [v for v in variables if isinstance(v, Factor)]
        levels = {f.name: f.occurring if of_fit else np.arange(len(f.levels)) for f in factors}
        axes: dict[str, Any] = {
            v.name: levels[v.name] if v.name in levels else np.nanmean(v.values, 0, keepdims=True)
            for v in variables
        } | dict(held)
        # Labels that serve only to compute a number are weighted as the rows are.
        blocks = [Cells.as_in_rows({f.name: f.values}) for f in factors if f.name in X.as_numbers]
        factors = [f for f in factors if f.name not in X.as_numbers]
        proportions = _proportions(factors, names, held, len(X.X)) if proportional else None
        if not of_fit:  # a few new rows may seem nested by chance, so look at the original ones
            factors = [replace(f, values=X.as_coded(f.name)) for f in factors]
        blocks += factor_blocks(factors, X.terms, levels, proportions)
        blocks = [_among(block, axes) for block in blocks]

        numeric = {
            name: Cells.along(name, range(len(x))) for name, x in axes.items() if x.ndim == 2
        }
        followers: dict[str, dict[str, Callable[[Any], Any]]] = {name: {} for name in numeric}
        for name, source, f in transforms(variables):
            if name not in held and name in numeric and source in numeric:
                axes[name], block = f(axes[source]), numeric[source]
                joining = numeric.pop(name).positions
                block.positions.update(dict.fromkeys(joining, np.arange(len(block))))
                followers[source] |= {name: f} | _through(f, followers.pop(name))
        blocks += numeric.values()

        means = crossed(block.distinct(names) for block in blocks)
        if names:
            means = means.take(np.lexsort([means.positions[name] for name in reversed(names)]))
        return ReferenceGrid(X, axes, blocks, means, followers)

    def values_of(self, name: str) -> Any:
        """For each mean."""
        return self.axes[name][self.means.positions[name]]

    def averaged(self, columns_of: Callable[[TermCoding, Data, int], FloatArray]) -> FloatArray:
        """K: for each mean, the average over the grid of every term's columns."""
        means, parts = self.means, []
        require_memory((len(means), self.X.X.shape[1]), "K", "Ask for means over fewer factors.")
        for term in (term for term in self.X.terms if term.column_names):
            used = [v.name for v in term.variables]
            grid = crossed(b for b in self.blocks if not b.positions.keys().isdisjoint(used))
            cell, wanted = matched(grid.positions, means.positions, (len(grid), len(means)))
            data = {name: self.axes[name][at] for name, at in grid.positions.items()}
            columns = columns_of(term, data, len(grid))
            if not np.isfinite(columns).all():
                raise GLMError(
                    f"{term.name} has no finite value where {listing(used)} is held, which for a "
                    "covariate is at its mean. Give other values in `at`."
                )
            parts.append(averages(columns, cell, grid.weights)[wanted])
        return np.hstack(parts)


def _through(f: Callable[[Any], Any], later: Mapping[str, Any]) -> dict[str, Any]:
    return {name: lambda x, g=g: g(f(x)) for name, g in later.items()}


def _proportions(
    factors: list[Factor], names: list[str], held: Mapping[str, Any], n: int
) -> Proportions:
    rows, counted = {f.name: f.values for f in factors}, np.ones(n, bool)
    for name in rows.keys() & held.keys():
        counted &= np.isin(rows[name], held[name])
    return Proportions(rows, counted, names)


def _among(block: Cells, axes: Mapping[str, IntArray]) -> Cells:
    """The cells whose levels are on the axes, by their positions there."""
    positions = {}
    for name, levels in block.positions.items():
        position = {level: i for i, level in enumerate(axes[name].tolist())}
        positions[name] = np.array([position.get(level, -1) for level in levels.tolist()])
    kept = np.min(list(positions.values()), axis=0) >= 0
    if not kept.any():
        raise GLMError(f"No row has the levels that `at` gives for {listing(list(positions))}.")
    return Cells(positions, block.weights).take(kept)
