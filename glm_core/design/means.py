"""Rows of K for the mean response at the levels of factors, and for its slope."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..inputs.arrays import require_choice
from ..inputs.categories import cell_numbers, firsts
from ..inputs.containers import require_unpacked
from ..inputs.descriptions import Description, describe, frame_used, is_fit
from ..inputs.labels import nearest
from ..inputs.types import FloatArray
from ..outputs.errors import GLMError, a_type, quiet
from .comparisons import LinearFunctions
from .derivatives import Derivative
from .frame import ModelFrame, TermCoding
from .grid import ReferenceGrid, averages
from .grid_variables import GridDesign, grid_design
from .layout import Layout, Levels, label_of, short_names, suffix
from .variables import Factor, Variable


@quiet
def group_means(X: Any, *factors: str, by: str | Sequence[str] = ()) -> LinearFunctions:
    """Build K for the mean fitted value in each group, by averaging the group's rows of X.

    Parameters
    ----------
    X : Fit or Design
        For a fit, the means are over the rows that it used.
    *factors : str
        Each combination of their levels that occurs is a group.
    by : str or sequence of str, optional
        As in `marginal_means`.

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
    """Build K for estimated marginal means, as in R's emmeans.

    Each is the prediction averaged over the levels of the other factors, with each covariate at
    its mean. A nested factor is averaged within each level of its outer factors. If a covariate
    is a power or a logarithm of an earlier one, it is computed from the earlier one's value.

    Parameters
    ----------
    X : Fit or Design
        For a fit, only the rows that it used count, and only the levels that occur in them.
    *factors : str
        There is a row for each combination of their levels, the last varying fastest.
    by : str or sequence of str, optional
        Further factors. Functions such as `pairwise` compare means only within their levels.
    at : dict, optional
        The value or level at which to hold a variable, or a list of them. A list is averaged over,
        unless its variable is in `factors` or `by`. A covariate given here may be named there.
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
    """Build K for the slope of each marginal mean along a covariate, as in R's emtrends.

    The slope ∂ȳ/∂x includes every column that depends on the covariate x, such as interactions,
    powers, logarithms and splines.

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
    observed = np.unique(design.original_values(name))
    derivative = Derivative(name, observed[~np.isnan(observed)], grid.derived.get(name, {}))
    return _labelled(grid.averaged(derivative), design, grid.values, len(factors), slope_in=name)


def _read(
    X: Any, factors: Sequence[str], by: Any, at: Any = None, slope_in: str | None = None
) -> tuple[GridDesign, list[str], dict[str, Any]]:
    """Check the arguments. Return the design, the names in `by` and `factors`, and `at`."""
    frame = _rows_used(X)
    if not isinstance(by, list | tuple):
        by = [] if by is None else [by]
    names = [_as_name(name) for name in (*by, *factors)]
    if at is not None and not isinstance(at, Mapping):
        raise GLMError(f"at is {a_type(at)}; expected a dict of variables to values.")
    at = {_as_name(name): value for name, value in (at or {}).items()}
    design = grid_design(frame, [*names, *at] if slope_in is None else [*names, *at, slope_in])
    held = {name: _variable(design, name).read(value) for name, value in at.items()}
    for name in names:
        if not (isinstance(_variable(design, name), Factor) or name in held):
            raise GLMError(
                f"{name} is numeric in this model. For a mean at each value, write C({name}) in "
                f"the formula. For points on the line, pass at={{{name!r}: [...]}} to "
                "marginal_means or slopes."
            )
    if len(set(names)) < len(names) or (not factors and slope_in is None):
        raise GLMError(
            f"The means were requested for {names}; expected the names of one or more different "
            "factors."
        )
    return design, names, held


def _rows_used(X: Any) -> ModelFrame:
    """The model frame on the rows that a fit used, or on the complete rows of a design."""
    frame = frame_used(X) if is_fit(X) else describe(X).frame
    if frame is None:
        require_unpacked(X, "X")
        what = "The fit has no design" if is_fit(X) else f"X is {a_type(X)}"
        raise GLMError(
            f"{what}, so the factors are unknown. Build X with glm.design.from_formula or "
            "assemble, and pass X or its fit. For a streamed fit, pass X."
        )
    gaps = np.isnan(frame.X)
    complete = ~gaps.any(axis=1) if gaps.any() else np.ones(len(gaps), bool)
    if not complete.any():
        raise GLMError("X has no complete row, so there is nothing to average over.")
    return frame if complete.all() else frame.take(complete)


def _as_name(name: Any) -> str:
    """Read a variable's name. A column with an integer label may be named by that integer."""
    if not isinstance(name, str | int | np.integer):
        raise GLMError(f"A variable is given as {a_type(name)}; expected its name.")
    return str(name)


def _variable(X: GridDesign, name: str) -> Variable:
    if name not in X.variables:
        raise GLMError(f"The design has no variable {name!r}. {nearest(name, X.variables)}")
    return X.variables[name]


def _labelled(
    K: FloatArray,
    X: GridDesign,
    values: dict[str, Any],
    n_factors: int,
    *,
    slope_in: str | None = None,
    by_own_rows: bool = False,
) -> LinearFunctions:
    """Label the rows of K. `values` has each row's value of `by`, and then of the factors."""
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
