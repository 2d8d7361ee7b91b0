"""Fit a sequence of chunks in one pass, and get the diagnostics of their rows in a second."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ..diagnostics.tables import Influence, influence
from ..estimation.checking import read_sample
from ..estimation.result import Fit, fit_of, model_of, model_with_error
from ..estimation.rows import Rows
from ..inputs.containers import row_labels
from ..inputs.descriptions import require_columns_only
from ..inputs.types import ArrayLike
from ..linalg.blocks import merge_as_tree
from ..outputs.errors import GLMError, a_type, quiet
from ..solver.space import ModelSpace
from .reduction import Reduction, reduce_rows

T = TypeVar("T")


def on_chunk(position: int, work: Callable[..., T], *arrays: ArrayLike) -> T:
    """Call work(X, y, weights=weights), and add the chunk's number to any error message."""
    try:
        return work(*arrays[:2], weights=arrays[2] if len(arrays) == 3 else None)
    except GLMError as error:
        raise GLMError(f"In chunk {position}, counting from 0: {error}") from error


def _each(chunks: Iterable[Any], work: Callable[..., T]) -> Iterator[T]:
    if not isinstance(chunks, Iterable):
        raise GLMError(f"chunks is {a_type(chunks)}; expected an iterable of (X, y).")
    for position, chunk in enumerate(chunks):
        if not isinstance(chunk, tuple | list) or len(chunk) not in (2, 3):
            raise GLMError(
                f"In chunk {position}, counting from 0: it is {a_type(chunk)}; expected a "
                "tuple (X, y) or (X, y, weights)."
            )
        yield on_chunk(position, work, *chunk)


def fit_chunks(
    chunks: Iterable[Any], *, names: Sequence[str] | None = None, rank_tol: float | None = None
) -> Fit:
    """Fit data that arrive in chunks of rows, in one pass and in constant memory.

    The cross-products of the chunks add up, X′X = X₁′X₁ + X₂′X₂ + ⋯, in doubled precision.

    Parameters
    ----------
    chunks : iterable of (X, y) or (X, y, weights)
        Of shapes (rows, p), (rows,) or (rows, m), and (rows,).
    names, rank_tol : optional
        As in `glm.fit`.

    Returns
    -------
    Fit
        It keeps no rows; `influence_chunks` gives the results for each row.

    Examples
    --------
    >>> chunks = [([[1, 0], [1, 1], [1, 2]], [1, 3, 2]), ([[1, 3], [1, 4]], [5, 4])]
    >>> glm.streaming.fit_chunks(chunks).beta
    array([1.4, 0.8])
    """
    model: Reduction | None = None

    def reduce_like_the_first(X: ArrayLike, y: ArrayLike, weights: ArrayLike) -> Reduction:
        nonlocal model
        part = reduce_rows(X, y, weights=weights)
        if part.n_obs:
            if model is not None:
                model._require_same_columns(part)
            model = model if model and model._labels.column_labels is not None else part
        return part

    def parts() -> Iterator[Reduction]:
        yield from _each(chunks, reduce_like_the_first)
        if model is None:
            raise GLMError("chunks is empty, or has no row of positive weight; expected some rows.")

    return merge_as_tree(parts(), Reduction.merge).to_fit(names=names, rank_tol=rank_tol)


@quiet
def chunk_influence(fit: Fit, X: ArrayLike, y: ArrayLike, weights: ArrayLike) -> Influence:
    """The diagnostics for the rows of one chunk, given the fit of all the rows."""
    require_columns_only(X, "a streamed fit")
    model, sample = model_of(fit), read_sample(X, y, weights=weights, allow_empty=True)[0]
    sample.require_finite()
    p, m = len(fit.names), model.m
    if (sample.X.array.shape[1], sample.y.array.shape[1]) != (p, m):
        raise GLMError(
            f"X and y have shapes {sample.X.array.shape} and {sample.y.array.shape}; expected "
            f"{p} and {m} columns, as in the fit."
        )
    model.labels.check_columns(X if p > 1 else None, "X")
    model.labels.check_responses(y, "y")
    if weights is None and not model.source.is_ordinary:
        raise GLMError("The fit has weights, so the second pass needs them too, even if all are 1.")
    solution = model.rows("").solution if isinstance(model.source, Rows) else model.solution
    rows = Rows(sample, solution, ModelSpace.of(sample, solution), is_chunk=True)
    if model.source.is_ordinary and not rows.is_ordinary:
        raise GLMError("The fit has no weights, but these rows do. Leave out the weights.")
    sample.record()
    labels = replace(model.labels, index=row_labels(X))
    return influence(fit_of(replace(model, source=rows, labels=labels)))


def require_second_pass(fit: Fit) -> None:
    rows = model_with_error(fit, "influence").source
    model_of(fit).require_no_absorbed("A second pass over chunks", "Use glm.influence.")
    if isinstance(rows, Rows) and (
        rows.has_offset or not rows.Sigma.is_independent or rows.nullity
    ):
        raise GLMError(
            "Diagnostics cannot be computed by chunks for a fit with an offset, or with a "
            "correlated or singular Sigma. Use glm.influence."
        )


def influence_chunks(fit: Fit, chunks: Iterable[Any]) -> Iterator[Influence]:
    """Compute residuals, leverages and influence measures in a second pass over the chunks.

    The leverage is hᵢ = wᵢxᵢG⁻xᵢ′, where G comes from all the rows that were fitted.

    Parameters
    ----------
    fit : Fit
    chunks : iterable of (X, y) or (X, y, weights)
        The rows that were fitted, split in any way.

    Yields
    ------
    Influence
        One for each chunk. Its `press` is that chunk's part of the total.

    Examples
    --------
    >>> chunks = [([[1, 0], [1, 1], [1, 2]], [1, 3, 2]), ([[1, 3], [1, 4]], [5, 4])]
    >>> fit = glm.streaming.fit_chunks(chunks)
    >>> [part.leverage for part in glm.streaming.influence_chunks(fit, chunks)]
    [array([0.6, 0.3, 0.2]), array([0.3, 0.6])]
    """
    require_second_pass(fit)
    return _each(chunks, lambda X, y, weights: chunk_influence(fit, X, y, weights))
