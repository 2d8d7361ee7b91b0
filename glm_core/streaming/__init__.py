"""Fit data that do not fit in memory, by adding up the cross-products of chunks of rows."""

from .chunks import fit_chunks, influence_chunks
from .dask_arrays import LazyInfluence, fit_dask, influence_dask
from .reduction import Reduction, reduce_rows

__all__ = [
    "LazyInfluence",
    "Reduction",
    "fit_chunks",
    "fit_dask",
    "influence_chunks",
    "influence_dask",
    "reduce_rows",
]
