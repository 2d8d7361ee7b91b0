"""The cross-products and row blocks of a sparse X, in the form that the solver reads.

Only columns with no zeros are centred, since any other would fill in. The centring and the
whitening are both applied in doubled precision, so a large mean does less harm than in a dense X.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..covariance.diagonal import Identity
from ..covariance.form import CovarianceForm
from ..inputs.limits import require_memory
from ..inputs.sparse import SparseMatrix
from ..inputs.types import FloatArray
from ..linalg.row_space import RowSpace
from ..outputs.cached import cached
from ..precision.cross_products import CrossProducts
from ..precision.doubled import Doubled
from ..precision.origin import Origin, extremes, is_narrow, rough_means
from ..precision.slices import FINEST
from ..precision.sparse_doubled import SparseDoubled
from ..precision.sparse_slices import SparseSlices
from .qr import is_stiff
from .rank import rank_from
from .row_blocks import RowBlocks
from .sample import Sample, Snapshot

_WORK_MATRICES = 12  # a fit holds at least this many p×p matrices


class SparseSnapshot(Snapshot):
    """A sparse X. It is already a copy, so it needs no checksums."""

    def __init__(self, X: SparseMatrix) -> None:
        self.name, self.borrowed, self._prints = "X", False, {}
        self.array: Any = X


def snapshot_of_sparse(X: SparseMatrix, Sigma: CovarianceForm, own: bool) -> Snapshot:
    """Keep X sparse, unless whitening would fill it in or the fit is sure to need QR."""
    p = X.shape[1]
    if Sigma.n <= p:
        why = (
            "X stays sparse only if it has more rows than columns. Drop columns, or fit it in "
            "chunks with glm.streaming.fit_chunks."
        )
    elif Sigma.nullity or is_stiff(Sigma):
        why = "X stays sparse only if the variances are positive and within a factor of 1e16."
    elif not X.stays_sparse(Sigma.rows_mixed):
        why = "Whitening by this Sigma fills in X. It stays sparse under ar1 or small blocks."
    else:
        require_memory((_WORK_MATRICES, p, p), "The workspace for X′X", "Fit fewer columns.")
        return SparseSnapshot(X)
    return Snapshot(X.dense(why), "X", own=own)


class SparseDesign:
    """The sparse X for the rows in use, and Z = L⁻¹(X − center), where L⁻¹ is sparse too."""

    def __init__(
        self, X: Snapshot, used: Any, Sigma: CovarianceForm, origin: Origin | None = None
    ) -> None:
        given: Any = X.array
        self.X = SparseDoubled.of(given.csr if used is None else given.csr[used])
        self.Sigma, self.origin = Sigma, origin or _origin_of(self.X)

    @cached
    def shifted(self) -> SparseDoubled:
        X, center = self.X, self.origin.center[0]
        return X.with_values(X.values - center[X.columns]) if self.origin.is_shifted else X

    @cached
    def L_inverse(self) -> Any:
        from scipy import sparse

        return self.Sigma.whiten_sparse(sparse.csr_array(sparse.identity(self.Sigma.n)))

    @cached
    def Z(self) -> SparseDoubled:
        if isinstance(self.Sigma, Identity):
            return self.shifted
        if self.Sigma.is_independent:
            return self.shifted.times_rows(self.Sigma.precision_roots())
        return self.shifted.combined(self.L_inverse)

    def whiten(self, y: Doubled) -> Doubled:
        if isinstance(self.Sigma, Identity):
            return y
        if self.Sigma.is_independent:
            return y * self.Sigma.precision_roots()[:, None]
        return SparseDoubled.of(self.L_inverse) @ y


class SparseBlocks(RowBlocks):
    """The rows of a sparse X. Cross-products use the stored entries, and only QR needs dense rows.

    If a `row_space` is given, the rank has already been decided in a fit of another y.
    """

    is_rounded = False

    def __init__(self, sample: Sample, row_space: RowSpace | None = None) -> None:
        self.design = SparseDesign(sample.X, sample.used, sample.Sigma)
        super().__init__(sample, origin=self.design.origin)
        self.decided = row_space

    def cross_products(self, rung: int) -> CrossProducts:
        def shifted_responses(group: slice) -> Doubled:
            part = self.sample.responses(np.arange(group.start, group.stop))
            return self.design.whiten(part.response(part.rows()) - self.level[:, group])

        slices = SparseSlices(self.design.Z, rung)
        Xy, yy, y_error = slices.with_responses(shifted_responses, self.level.size)
        G = Doubled.join([slices.square(), Xy], axis=1)
        return CrossProducts(G, yy, np.append(slices.error, y_error)[None])

    def row_space(self, products: CrossProducts, tol: FloatArray, rung: int) -> RowSpace | None:
        """Decide the rank from the finest slices at once, which is cheaper than deciding twice."""
        if self.decided is None:
            slices, no_response = SparseSlices(self.design.shifted, FINEST), np.zeros((1, 0))
            plain = CrossProducts(slices.square(), Doubled(no_response), slices.error[None])
            self.decided = rank_from(plain, self.origin, tol) if plain.is_finite() else None
        return self.decided


def _origin_of(X: SparseDoubled) -> Origin:
    """Find the first constant column, and the means of the full columns that are far from 0."""
    full = np.flatnonzero(np.bincount(X.columns, minlength=X.p) == X.n)
    A = X.csr()[:, full].toarray()
    low, high = extremes(A)
    if not (is_constant := low[0] == high[0]).any():
        return Origin.zero(X.p)
    c, moves = is_constant.argmax(), is_narrow(low, high)
    moves[0, c] = False
    center = np.zeros((1, X.p))
    center[:, full] = rough_means(A, moves)
    return Origin(int(full[c]), A[0, c], center)
