"""Rows of K for the mean response at the levels of factors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.categories import cell_numbers, firsts
from ..inputs.descriptions import Description, describe
from ..inputs.interfaces import frame_used, is_fit
from ..inputs.labels import listing, nearest
from ..inputs.limits import require_memory
from ..inputs.types import FloatArray, IntArray
from ..outputs.errors import GLMError, quiet
from .comparisons import LinearFunctions, label_of, suffix
from .frame import ModelFrame
from .grid import Cells, averages, crossed, factor_blocks, transforms
from .roles import Roles, roles_of
from .variables import Covariate, Factor


@quiet
def group_means(X: Any, *factors: str, by: str | Sequence[str] = ()) -> LinearFunctions:
    """K for the mean fitted value in each group: the average of the group's rows of X.

    Parameters
    ----------
    X : Fit or Design
        A fit of a `Design` gives means over the rows that it used.
    *factors : str
        The groups are the combinations of their levels that occur.
    by : str or sequence of str, optional
        More factors, within whose levels `pairwise` and its kin will compare the means.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> X = glm.design.assemble(glm.design.intercept(), glm.design.factor("g", list("aabb")))
    >>> fit = glm.fit(X, [1, 3, 4, 6])
    >>> glm.predict(fit, glm.design.group_means(fit, "g"))
    array([2., 5.])
    """
    frame, names = _rows_used(X), _targets(factors, by)
    design = roles_of(frame, names)
    _require_levels(design, names, {})
    levels = {name: design.variables[name].values for name in names}
    cell = cell_numbers(levels.values(), len(design.X))
    K, first = averages(design.X, cell, np.ones(len(design.X))), firsts(cell)
    values = {name: at[first] for name, at in levels.items()}
    return _labelled(K, frame, design, values, len(factors))


@quiet
def marginal_means(
    X: Any, *factors: str, by: str | Sequence[str] = (), at: Mapping[str, Any] | None = None
) -> LinearFunctions:
    """K for estimated marginal means, as in R's emmeans.

    Each is the prediction averaged equally over the levels of the other factors, with each
    covariate at its mean. A nested factor is averaged within each level of those above it. A
    covariate that is a power or a logarithm of an earlier one follows that one.

    Parameters
    ----------
    X : Fit or Design
        A fit of a `Design` gives means over the rows that it used, and the levels in them.
    *factors : str
        There is a row for each combination of their levels, the last varying fastest.
    by : str or sequence of str, optional
        More factors, within whose levels `pairwise` and its kin will compare the means.
    at : dict, optional
        A value or level, or a list of them, for each of some variables. A list is averaged over,
        unless its variable is among `factors` or `by`, as a covariate then may be.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> g, x = glm.design.factor("g", list("aabb")), glm.design.covariate("x", [1, 2, 4, 5])
    >>> X = glm.design.assemble(glm.design.intercept(), g, x)
    >>> glm.design.marginal_means(X, "g")
    LinearFunctions
       Intercept  g[b]  x
    a          1     0  3
    b          1     1  3
    >>> glm.design.marginal_means(X, "g", by="x", at={"x": [2, 4]}).labels
    ('a | 2', 'b | 2', 'a | 4', 'b | 4')
    """
    frame, names = _rows_used(X), _targets(factors, by)
    if at is not None and not isinstance(at, Mapping):
        raise GLMError(f"at is a {type(at).__name__}; expected a dict of variables to values.")
    at = {_as_name(name): value for name, value in (at or {}).items()}
    design = roles_of(frame, [*names, *at])
    held = {name: _variable(design, name).read(value) for name, value in at.items()}
    _require_levels(design, names, held)
    axes, blocks = _grid(design, held, of_fit=is_fit(X))

    means = crossed(block.distinct(names) for block in blocks)
    means = means.take(np.lexsort([means.positions[name] for name in reversed(names)]))
    require_memory((len(means), design.X.shape[1]), "K", "Ask for means over fewer factors.")
    parts = []
    for term in (term for term in design.terms if term.column_names):
        used = [v.name for v in term.variables]
        grid = crossed(block for block in blocks if not block.positions.keys().isdisjoint(used))
        shared = [name for name in names if name in grid.positions]
        both = (np.concatenate([grid.positions[v], means.positions[v]]) for v in shared)
        cell, wanted = np.split(cell_numbers(both, len(grid) + len(means)), [len(grid)])
        columns = term.columns({v: axes[v][grid.positions[v]] for v in used}, len(grid))
        if not np.isfinite(columns).all():
            raise GLMError(
                f"{term.name} has no finite value where {listing(used)} is held, which for a "
                "covariate is at its mean. Give other values in `at`."
            )
        parts.append(averages(columns, cell, grid.weights)[wanted])
    values = {name: axes[name][means.positions[name]] for name in names}
    return _labelled(np.hstack(parts), frame, design, values, len(factors))


def _rows_used(X: Any) -> ModelFrame:
    """Those that a fit used, or the complete rows of a design."""
    frame = frame_used(X) if is_fit(X) else describe(X).frame
    if frame is None:
        what = "The fit has no design" if is_fit(X) else f"X is a {type(X).__name__}"
        raise GLMError(
            f"{what}; expected one from glm.design.from_formula or assemble, or a fit of it that "
            "was not streamed."
        )
    gaps = np.isnan(frame.X)
    complete = ~gaps.any(axis=1) if gaps.any() else np.ones(len(gaps), bool)
    if not complete.any():
        raise GLMError("X has no complete row; expected some to average over.")
    return frame if complete.all() else frame.take(complete)


def _as_name(name: Any) -> str:
    """A column that is labelled by an integer may be called by it."""
    if not isinstance(name, str | int | np.integer):
        raise GLMError(f"A variable is given as a {type(name).__name__}; expected its name.")
    return str(name)


def _variable(X: Roles, name: str) -> Factor | Covariate:
    if name not in X.variables:
        raise GLMError(f"The design has no variable {name!r}. {nearest(name, X.variables)}")
    return X.variables[name]


def _targets(factors: Sequence[str], by: Any) -> list[str]:
    """The variables that tell the means apart, the slowest first."""
    if not isinstance(by, list | tuple):
        by = [] if by is None else [by]
    names = [_as_name(name) for name in (*by, *factors)]
    if not factors or len(set(names)) < len(names):
        raise _not_factors(names)
    return names


def _require_levels(X: Roles, names: list[str], held: Mapping[str, Any]) -> None:
    if not all(isinstance(_variable(X, name), Factor) or name in held for name in names):
        raise _not_factors(names)


def _not_factors(names: list[str]) -> GLMError:
    return GLMError(
        f"The means are by {names}; expected the names of different factors. For "
        "marginal_means, a covariate will do if its values are in `at`."
    )


def _grid(X: Roles, held: Mapping[str, Any], *, of_fit: bool) -> tuple[dict[str, Any], list[Cells]]:
    """The values that each variable takes, and the blocks of positions among them."""
    variables = list(X.variables.values())
    factors = [v for v in variables if isinstance(v, Factor)]
    levels = {f.name: f.occurring if of_fit else np.arange(len(f.levels)) for f in factors}
    axes: dict[str, Any] = {
        v.name: levels[v.name] if isinstance(v, Factor) else np.nanmean(v.values, 0, keepdims=True)
        for v in variables
    } | dict(held)
    # Labels that serve only to compute a number are weighted as the rows are.
    blocks = [Cells.as_in_rows(f) for f in factors if f.name in X.as_numbers]
    factors = [f for f in factors if f.name not in X.as_numbers]
    if not of_fit:  # a few new rows may seem nested by chance, so look at the original ones
        first = {v.name: v for term in X.terms for v in term.variables}
        factors = [replace(f, values=first[f.name].values) for f in factors]
    blocks = [_among(block, axes) for block in blocks + factor_blocks(factors, X.terms, levels)]

    numeric = {name: Cells.along(name, range(len(x))) for name, x in axes.items() if x.ndim == 2}
    for name, source, f in transforms(variables):
        if name not in held and name in numeric and source in numeric:
            axes[name], block = f(axes[source]), numeric[source]
            followers = numeric.pop(name).positions
            block.positions.update(dict.fromkeys(followers, np.arange(len(block))))
    return axes, blocks + list(numeric.values())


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


def _labelled(
    K: FloatArray, frame: ModelFrame, X: Roles, values: dict[str, Any], n_factors: int
) -> LinearFunctions:
    """`values` has those of the variables of `by`, and then of the factors, for each row."""
    words = [
        [str(v.levels[i]) for i in x.tolist()]
        if isinstance(v := X.variables[name], Factor)
        else [" ".join(map(label_of, row)) for row in x.tolist()]
        for name, x in values.items()
    ]
    cells = tuple(zip(*words[-n_factors:], strict=True))
    groups = tuple(zip(*words[:-n_factors], strict=True)) or ((),) * len(K)
    labels = tuple(",".join(cell) + suffix(by) for cell, by in zip(cells, groups, strict=True))
    built = frame.description
    origin = Description(built.names, coding=built.coding, averaged=len(frame), are_means=True)
    return LinearFunctions(K, labels, built.names, origin, cells, groups)
