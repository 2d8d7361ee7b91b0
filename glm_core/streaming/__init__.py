"""Fits of data larger than memory, from factors of blocks of rows that merge."""

from ._chunks import fit_chunks, influence_chunks
from ._dask import LazyInfluence, fit_dask, influence_dask
from ._reduction import Reduction, reduce_rows

__all__ = [
    "LazyInfluence",
    "Reduction",
    "fit_chunks",
    "fit_dask",
    "influence_chunks",
    "influence_dask",
    "reduce_rows",
]
