"""Fits and diagnostics for Dask arrays. Only cross-products move between workers, never rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..estimation.result import Fit, fit_of, model_of
from ..estimation.rows import Streamed
from ..estimation.variance import Classical
from ..inputs.arrays import as_floats, column_tolerances
from ..inputs.containers import is_lazy, library_of, to_numpy
from ..inputs.descriptions import require_columns_only
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, FloatArray
from ..outputs.errors import GLMError
from ..outputs.results import Result
from ..outputs.tables import Table
from .chunks import chunk_influence, on_chunk, require_second_pass
from .reduction import Reduction, reduce_rows

_FAN_IN = 8
_ARRAYS = (np.ndarray, np.memmap)


def _import_dask() -> Any:
    try:
        import dask.array
    except ImportError as error:
        raise ImportError("This needs Dask. Install glm-core with its [dask] extra.") from error
    return dask


def _blocks(X: ArrayLike, y: ArrayLike, weights: ArrayLike) -> list[tuple[int, list[Any]]]:
    """The number of rows in each block, and its delayed X, y and weights. Frames stay frames."""
    dask = _import_dask()
    given = {"X": X, "y": y} | ({} if weights is None else {"weights": weights})
    require_aligned(**given)
    inputs = {name: _sliceable(A, name) for name, A in given.items()}
    # Partitions of unknown size cannot be assumed to line up, so they are counted, in one pass.
    parts = {name: _partitions(A) for name, A in inputs.items()}
    (lengths,) = dask.compute({name: _lengths(inputs[name], parts[name]) for name in inputs})
    rows = next((lengths[name] for name, A in inputs.items() if is_lazy(A)), lengths["X"])
    for name, own in lengths.items():
        if sum(own) != sum(lengths["X"]):
            raise GLMError(
                f"{name} has {sum(own)} rows but X has {sum(lengths['X'])}; expected the same."
            )
    if sum(rows) == 0:
        raise GLMError("X has no rows; expected at least one. Check any filter that made it.")
    columns = [_rechunk(parts[name], lengths[name], rows) for name in inputs]
    return [(n, block) for n, *block in zip(rows, *columns, strict=True)]


def _sliceable(A: ArrayLike, name: str) -> Any:
    """A as a Dask array, unless it is a Dask or pandas frame."""
    if library_of(A) == "xarray" and not isinstance(A, Mapping):
        A = A.data
    if not is_lazy(A) and library_of(A) != "pandas":
        A = _import_dask().array.asarray(A if type(A) in _ARRAYS else as_floats(A, name))
    if getattr(A, "ndim", 0) not in (1, 2):
        raise GLMError(f"{name} has shape {np.shape(A)}; expected a 1-D or 2-D array.")
    return A


def _partitions(A: Any) -> list[Any]:
    if not is_lazy(A):
        return [A]
    if not isinstance(A, _import_dask().array.Array):
        return list(A.to_delayed())
    # Optimising each graph alone could compute a block of X twice, where y is made from it.
    blocks = A.rechunk({1: -1}) if A.ndim == 2 and A.numblocks[1] > 1 else A
    return list(blocks.to_delayed(optimize_graph=False).ravel())


def _lengths(A: Any, parts: list[Any]) -> list[Any]:
    if isinstance(A, _import_dask().array.Array) and not np.isnan(A.shape[0]):
        return list(A.chunks[0])
    return [part.shape[0] for part in parts]


def _rechunk(parts: list[Any], lengths: list[int], rows: list[int]) -> list[Any]:
    """Split the rows of `parts`, which have these `lengths`, into blocks of the lengths `rows`."""
    if lengths == rows:
        return parts
    edges, runs = np.cumsum([0, *lengths]), []
    for start, stop in pairwise(np.cumsum([0, *rows])):
        first = min(np.searchsorted(edges, start, "right"), len(parts)) - 1
        pieces = [
            _rows(parts[i], max(start - edges[i], 0), stop - edges[i])
            for i in range(first, max(np.searchsorted(edges, stop), first + 1))
        ]
        runs.append(pieces[0] if len(pieces) == 1 else _import_dask().delayed(_joined)(*pieces))
    return runs


def _rows(part: Any, start: int, stop: int) -> Any:
    if is_lazy(part):
        return _import_dask().delayed(_rows)(part, start, stop)
    if library_of(part) == "scipy":
        part = part.tocsr()
    return (part.iloc if library_of(part) == "pandas" else part)[start:stop]


def _joined(*pieces: Any) -> Any:
    if library_of(pieces[0]) == "pandas":
        import pandas as pd

        return pd.concat(pieces)
    return np.concatenate([to_numpy(piece, "A block") for piece in pieces])


def fit_dask(
    X: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike = None,
    names: Sequence[str] | None = None,
    rank_tol: float | None = None,
) -> Fit:
    """Fit data held in Dask arrays or frames, in parallel on the active scheduler.

    The cross-products of the blocks, X′X = X₁′X₁ + X₂′X₂ + ⋯, are added in a tree.

    Parameters
    ----------
    X : Dask array or frame, or an xarray that holds one, shape (n, p)
        Chunked in any way. Each partition of a frame is checked as a pandas frame is.
    y : Dask array or frame, shape (n,) or (n, m)
    weights : Dask array or series, shape (n,), optional
    names, rank_tol : optional
        As in `glm.fit`.

    Returns
    -------
    Fit
        It keeps no rows; `influence_dask` gives the results for each row.

    Examples
    --------
    >>> import dask.array as da
    >>> X = da.from_array(np.array([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]), chunks=2)
    >>> glm.streaming.fit_dask(X, da.from_array([1, 3, 2, 5, 4])).beta
    array([1.4, 0.8])
    """
    require_columns_only(X, "a streamed fit")
    delayed = _import_dask().delayed
    blocks = enumerate(_blocks(X, y, weights))
    parts = [delayed(on_chunk)(i, reduce_rows, *block) for i, (_, block) in blocks]
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [delayed(reduce)(Reduction.merge, group) for group in groups]
    whole = parts[0].compute()
    # The blocks of an xarray, a design or a polars frame are bare arrays.
    p, single = whole._labels.p, whole._labels.single
    labels, tol = Labels.read(X, y, p, single).without_rows(), column_tolerances(X, p, None)
    tol = np.maximum(tol, whole._tol)
    return replace(whole, _labels=labels, _tol=tol).to_fit(names=names, rank_tol=rank_tol)


@dataclass(frozen=True, eq=False, repr=False)
class LazyInfluence(Result):
    """Diagnostics for each row, as Dask arrays. Compute them together to read the data only once.

    Attributes
    ----------
    fitted, residuals, leverage : Dask array, shape (n,)
    standardized_residuals, jackknife_residuals, cooks_distance : Dask array, shape (n,)
    """

    fitted: Any
    residuals: Any
    leverage: Any
    standardized_residuals: Any
    jackknife_residuals: Any
    cooks_distance: Any

    def _table(self) -> Table:
        return Table("Influence", _import_dask().compute(vars(self))[0])

    def _printed(self) -> list[Table]:
        shapes = [str(A.shape) for A in vars(self).values()]
        return [Table("Influence, as Dask arrays", {"shape": shapes}, list(vars(self)))]


def _stacked_influence(fit: Fit, X: ArrayLike, y: ArrayLike, weights: ArrayLike) -> FloatArray:
    """The fields of LazyInfluence for one block, (rows, fields, m)."""
    table, shape = chunk_influence(fit, X, y, weights), (X.shape[0], model_of(fit).m)
    columns = (getattr(table, name) for name in LazyInfluence.__dataclass_fields__)
    return np.stack([np.broadcast_to(c[:, None] if c.ndim == 1 else c, shape) for c in columns], 1)


def influence_dask(
    fit: Fit, X: ArrayLike, y: ArrayLike, *, weights: ArrayLike = None
) -> LazyInfluence:
    """Residuals, leverages and the main influence measures, as lazy Dask arrays.

    They take a second pass over the data when they are computed. The leverage is hᵢ = wᵢxᵢG⁻xᵢ′.

    Parameters
    ----------
    fit : Fit
    X, y, weights : Dask arrays
        The data that were fitted.

    Returns
    -------
    LazyInfluence

    Examples
    --------
    >>> import dask.array as da
    >>> X, y = da.ones((4, 1), chunks=2), da.from_array([1, 3, 2, 6])
    >>> glm.streaming.influence_dask(glm.streaming.fit_dask(X, y), X, y).leverage.compute()
    array([0.25, 0.25, 0.25, 0.25])
    """
    require_second_pass(fit)
    dask, model = _import_dask(), model_of(fit)
    model.labels.check_columns(X if model.labels.p > 1 else None, "X")
    model.labels.check_responses(y, "y")
    # Whatever rows the fit holds stay behind.
    source = Streamed(model.solution, np.nan, model.source.is_ordinary, None, None)
    variance, labels = Classical(model.solution, source), model.labels.without_rows()
    bare = replace(model, source=source, variance=variance, labels=labels)
    work = dask.delayed(partial(_stacked_influence, fit_of(bare)))
    names, m = list(LazyInfluence.__dataclass_fields__), model.m
    parts = []
    for i, (n, block) in enumerate(_blocks(X, y, weights)):
        part = dask.delayed(on_chunk)(i, work, *block)
        parts.append(dask.array.from_delayed(part, (n, len(names), m), float))
    stacked = dask.array.concatenate(parts)
    fields = {name: model.shaped(stacked[:, j]) for j, name in enumerate(names)}
    return LazyInfluence(**fields | {"leverage": stacked[:, names.index("leverage"), 0]})
