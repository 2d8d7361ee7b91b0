"""From the caller's labels to a cluster number for each row in use."""

from typing import Any

import numpy as np

from ..estimation.rows import Rows
from ..inputs.arrays import require_rows
from ..inputs.categories import MISSING, categorize
from ..inputs.containers import library_of
from ..inputs.labels import Labels, require_aligned
from ..inputs.types import ArrayLike, BoolArray, IntArray
from ..outputs.errors import GLMError

_PROBES = 3  # so that two linked clusters are all but sure to differ in one
_LINKED = 1e-7  # a link below this, between errors of variance 1, may be the rounding of Σ


def read_clusters(clusters: ArrayLike, rows: Rows, labels: Labels) -> list[IntArray]:
    """For each column, the numbers 0 to G − 1. A row that is not in use needs no label."""
    columns = _columns(clusters, rows.n_given)
    if len(columns) not in (1, 2):
        raise GLMError(
            f"clusters has {len(columns)} columns; expected one or two, with a label for each row."
        )
    ways = []
    for column in columns:
        require_aligned(X=labels, clusters=column)
        numbers = categorize(column, "clusters", allow_missing=True)[0]
        groups = in_use(numbers, numbers == MISSING, "clusters", rows)
        if len(groups) < len(numbers):
            groups = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]
        _require_apart(groups, rows)
        ways.append(groups)
    return ways


def in_use(values: Any, missing: BoolArray, name: str, rows: Rows) -> Any:
    """The values of the rows in use, none of them missing."""
    require_rows(values, rows.n_given, name)
    if rows.select(missing).any():
        row = rows.select(np.arange(len(values)))[rows.select(missing).argmax()]
        raise GLMError(f"{name} has a missing label at row {row}. Drop the row, or label it.")
    return rows.select(values)


def grouped(groups: IntArray) -> IntArray:
    """The stable order that sorts cluster numbers. NumPy sorts short integers in linear time."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def _columns(clusters: ArrayLike, n: int) -> list[ArrayLike]:
    if hasattr(clusters, "columns"):
        if library_of(clusters) == "pandas":
            return [column for _, column in clusters.items()]
        return [clusters[c] if isinstance(c, str) else c for c in clusters.columns]
    if isinstance(clusters, list | tuple):
        if 0 < len(clusters) < n and all(np.ndim(column) == 1 for column in clusters):
            return list(clusters)
        clusters = np.array(clusters, dtype=object)
    return list(clusters.T) if getattr(clusters, "ndim", 1) == 2 else [clusters]


def _require_apart(groups: IntArray, rows: Rows) -> None:
    """L⁻¹ keeps clusters apart exactly if it commutes with scaling each by its own number."""
    if rows.Sigma.is_independent:
        return
    rng = np.random.default_rng(0)
    z, D = rng.normal(size=(len(groups), _PROBES)), rng.normal(size=(len(groups), _PROBES))[groups]
    if abs(rows.Sigma.whiten(D * rows.Sigma.colour(z)) - D * z).max() > _LINKED:
        raise GLMError(
            "Sigma links rows of different clusters, or is so near singular that its whitening "
            "mixes them. Use clusters that each hold whole blocks of Sigma, and give a near "
            "singular one as glm.covariance.block_diagonal."
        )
