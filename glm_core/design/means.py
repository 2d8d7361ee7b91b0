"""Rows of K for the mean response at the levels of factors, and for its slope."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..inputs.arrays import require_choice
from ..inputs.categories import cell_numbers, firsts
from ..inputs.descriptions import Description, describe, frame_used, is_fit
from ..inputs.labels import nearest
from ..inputs.types import FloatArray
from ..outputs.errors import GLMError, quiet
from .comparisons import LinearFunctions
from .derivatives import Derivative
from .frame import ModelFrame, TermCoding
from .grid import ReferenceGrid, averages
from .layout import Layout, Levels, label_of, short_names, suffix
from .roles import Roles, roles_of
from .variables import Factor, Variable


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
    design, names, _ = _read(X, factors, by)
    levels = {name: design.variables[name].values for name in names}
    cell = cell_numbers(levels.values(), len(design.frame))
    K, first = averages(design.frame.X, cell, np.ones(len(cell))), firsts(cell)
    values = {name: at[first] for name, at in levels.items()}
    return _labelled(K, design, values, len(factors), by_own_rows=True)


@quiet
def marginal_means(
    X: Any,
    *factors: str,
    by: str | Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
    weights: Literal["equal", "proportional"] = "equal",
) -> LinearFunctions:
    """K for estimated marginal means, as in R's emmeans.

    Each is the prediction averaged over the levels of the other factors, with each covariate at
    its mean. A nested factor is averaged within each level of those above it. A covariate
    that is a power or a logarithm of an earlier one follows that one.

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
    weights : {"equal", "proportional"}
        Each combination of the other factors' levels counts equally, or in proportion to its
        number of rows. Either way, all the means have the same weights.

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
    require_choice(weights, "weights", ("equal", "proportional"))
    design, names, held = _read(X, factors, by, at)
    grid = ReferenceGrid(design, names, held, is_fit(X), proportional=weights != "equal")
    return _labelled(grid.averaged(TermCoding.columns), design, grid.values, len(factors))


@quiet
def slopes(
    fit: Any,
    variable: str,
    *factors: str,
    by: str | Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
) -> LinearFunctions:
    """K for the slope ∂μ/∂x of each marginal mean μ along a covariate x, as in R's emtrends.

    Every column that depends on x moves with it: interactions, powers, logarithms and splines.

    Parameters
    ----------
    fit : Fit or Design
        As in `marginal_means`.
    variable : str
        The covariate x. The slope is taken at its mean, unless `at` gives its values.
    *factors : str
        There is a row for each combination of their levels. With none, there is one slope.
    by, at : optional
        As in `marginal_means`.

    Returns
    -------
    LinearFunctions

    Examples
    --------
    >>> g, x = glm.design.factor("g", list("aabb")), glm.design.covariate("x", [1, 2, 4, 5])
    >>> X = glm.design.assemble(glm.design.intercept(), g, x, glm.design.interaction(g, x))
    >>> glm.design.slopes(X, "x", "g")
    LinearFunctions
       Intercept  g[b]  x  g[b]:x
    a          0     0  1       0
    b          0     0  1       1
    """
    name = _as_name(variable)
    design, names, held = _read(fit, factors, by, at, slope_in=name)
    x = _variable(design, name)
    if isinstance(x, Factor) or x.values.shape[1] > 1:
        raise GLMError(
            f"{name!r} {'is a factor' if isinstance(x, Factor) else 'has several columns'}; "
            "expected a covariate with one number in each row. To compare the levels of a factor, "
            "use pairwise(marginal_means(...))."
        )
    grid = ReferenceGrid(design, names, held, is_fit(fit), proportional=False)
    observed = np.unique(design.as_coded(name))
    derivative = Derivative(name, observed[~np.isnan(observed)], grid.followers.get(name, {}))
    return _labelled(grid.averaged(derivative), design, grid.values, len(factors), slope_in=name)


def _read(
    X: Any, factors: Sequence[str], by: Any, at: Any = None, slope_in: str | None = None
) -> tuple[Roles, list[str], dict[str, Any]]:
    """The design's variables, the names of `by` and then of the factors, and the values in `at`."""
    frame = _rows_used(X)
    if not isinstance(by, list | tuple):
        by = [] if by is None else [by]
    names = [_as_name(name) for name in (*by, *factors)]
    if at is not None and not isinstance(at, Mapping):
        raise GLMError(f"at is a {type(at).__name__}; expected a dict of variables to values.")
    at = {_as_name(name): value for name, value in (at or {}).items()}
    design = roles_of(frame, [*names, *at] if slope_in is None else [*names, *at, slope_in])
    held = {name: _variable(design, name).read(value) for name, value in at.items()}
    have_levels = all(isinstance(_variable(design, name), Factor) or name in held for name in names)
    if not have_levels or len(set(names)) < len(names) or (not factors and slope_in is None):
        raise GLMError(
            f"The means are by {names}; expected the names of different factors. For "
            "marginal_means and slopes, a covariate will do if its values are in `at`."
        )
    return design, names, held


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


def _variable(X: Roles, name: str) -> Variable:
    if name not in X.variables:
        raise GLMError(f"The design has no variable {name!r}. {nearest(name, X.variables)}")
    return X.variables[name]


def _labelled(
    K: FloatArray,
    X: Roles,
    values: dict[str, Any],
    n_factors: int,
    *,
    slope_in: str | None = None,
    by_own_rows: bool = False,
) -> LinearFunctions:
    """`values` has those of the variables of `by`, and then of the factors, for each row."""
    every = [_levels(X.variables[name], x) for name, x in values.items()]
    n_by = len(every) - n_factors
    quantity = "Mean" if slope_in is None else f"Slope in {slope_in}"
    layout = Layout(len(K), tuple(every[n_by:]), tuple(every[:n_by]), quantity)
    rows = zip(layout.cells, layout.groups, strict=True)
    labels = tuple(",".join(cell or [slope_in or ""]) + suffix(group) for cell, group in rows)
    built = X.frame.description
    origin = Description(built.names, coding=built.coding, averaged=len(X.frame))
    origin = replace(origin, are_means=slope_in is None, by_own_rows=by_own_rows)
    return LinearFunctions(K, labels, built.names, origin, layout)


def _levels(variable: Variable, x: Any) -> Levels:
    if isinstance(variable, Factor):
        levels = [variable.levels[i] for i in x.tolist()]
        return Levels(variable.name, levels, short_names(levels))
    columns = x.T.tolist()
    names = zip(*(short_names(column, label_of) for column in columns), strict=True)
    values = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    return Levels(variable.name, values, [" ".join(row) for row in names])
