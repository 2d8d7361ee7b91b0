"""Freedman and Lane's permutation test [1], with family-wise p-values from the maximum [2].

Let e₀ be the whitened residuals under the hypothesis, scaled to length 1. Split an orthonormal
basis of the model into Q, the directions tested, and Q₀, the rest. To rearrange e₀ by P, add back
the fitted values and fit again is to compute

    z = Q′Pe₀,    u = Q₀′Pe₀,    SSE = 1 − ‖u‖² − ‖z‖².

Both t and F rise with the partial correlation z/√(1 − ‖u‖²), in the same way for every response.
So that is what is compared: it is bounded, and needs no subtraction of ‖z‖².

References
----------
.. [1] Freedman and Lane (1983), A nonstochastic interpretation of reported significance levels,
   Journal of Business & Economic Statistics 1, 292–298.
.. [2] Winkler, Ridgway, Webster, Smith and Nichols (2014), Permutation inference for the general
   linear model, NeuroImage 92, 381–397.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..estimation.auxiliary import checked_model
from ..estimation.functions import read_functions
from ..estimation.result import Fit
from ..inference.f_tests import hypothesis
from ..inputs.arrays import count, generator, require_choice, wrapper
from ..inputs.labels import listing
from ..inputs.types import ArrayLike, FloatArray, IntArray, PerResponse, Progress
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, quiet, warn
from ..outputs.results import Tabular
from .arrangements import Flips, Permutations, basis_for_resampling, read_arrangements
from .responses import rounding_of

# Entries of the rearranged matrix in a batch, and of its product with a run of responses, which
# then stays in cache. A run of this many is long enough for BLAS.
_BATCH_ENTRIES, _PRODUCT_ENTRIES, _RUN = 2**20, 2**19, 512
# Where less than this of Pe₀ is outside Q₀, its partial correlation is rounding over rounding.
_NOTHING_LEFT = 1e-8
# Partial correlations this close are tied: a hundred times the accuracy promised for a fit.
_TIE = 1e-10
# The rounding of the data widens a tie, but to no more than this share of their spread, 1/√n.
_WIDEST_TIE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(Tabular):
    """A permutation test of one hypothesis, for each response.

    Attributes
    ----------
    statistic : float
        t for one row of K, and F for several.
    pvalue : float
        The proportion of permutations, counting the observed one, that are at least as extreme.
    pvalue_fwe : float
        The proportion in which any of the responses is at least as extreme. Rejecting when it is
        at most α keeps the family-wise error rate at about α.
    """

    statistic: PerResponse
    pvalue: PerResponse
    pvalue_fwe: PerResponse
    _COLUMNS = ("statistic", "pvalue", "pvalue_fwe")
    _IS_ONE_ROW = True


@quiet
def permutation_test(
    fit: Fit,
    K: ArrayLike,
    *,
    n_resamples: int = 9999,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    blocks: ArrayLike = None,
    signs: bool = False,
    rng: Any = None,
    progress: Progress | None = None,
) -> PermutationTest:
    """Test H0: Kβ = 0 by permutation, with family-wise p-values across the responses.

    It uses Freedman and Lane's method: the residuals of the fit under H0 are permuted, and t or F
    is computed again each time. If b of B random permutations are at least as extreme as the data,
    p = (b + 1)/(B + 1). Under weights or a Σ, the whitened residuals are permuted.

    Parameters
    ----------
    fit : Fit
    K : array_like, shape (q, p)
    n_resamples : int
        B. If there are at most B distinct permutations, each is used once, and `rng` is ignored.
    alternative : {"two-sided", "less", "greater"}
        For one row of K. "two-sided" compares |t|.
    blocks : array_like, shape (n,), optional
        A label for each row. Residuals are then permuted only within blocks.
    signs : bool
        Flip signs instead of permuting. This assumes that the errors are symmetric about 0. It
        allows unequal variances, and can test a mean.
    rng : int or numpy.random.Generator, optional
    progress : callable, optional
        Wraps the iterable of batches, as `tqdm` does.

    Returns
    -------
    PermutationTest

    Examples
    --------
    >>> X = [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1], [1, 1]]
    >>> fit = glm.fit(X, [[1, 2], [3, 3], [2, 7], [6, 1], [5, 4], [7, 4]])
    >>> glm.permutation_test(fit, [0, 1])
    Permutation test by t, on all 20 permutations
    response  statistic  pvalue  pvalue_fwe
    0           4.8990     0.10        0.10
    1          -0.54772    0.80        0.90
    """
    model, rows = checked_model(fit, "A permutation test")
    n_resamples, rng = count(n_resamples, "n_resamples"), generator(rng)
    by_t = len(read_functions(model, K)) == 1
    require_choice(alternative, "alternative", ("two-sided", "less", "greater"))
    if alternative != "two-sided" and not by_t:
        raise GLMError("A one-sided test needs a K of one row. Several rows are tested by F.")
    progress = wrapper(progress)

    H, K = hypothesis(model, K, 0)
    q, sign = len(H.z), np.sign(model.solution.coordinates(K) @ H.Q) if by_t else 1.0
    arrangements = read_arrangements(model, blocks, signs)
    basis, z = (
        basis_for_resampling(rows, H.Q * sign, arrangements),
        H.z * sign,
    )  # z has the sign of t

    length = np.hypot(column_norms(z), model.solution.residual_norm)
    rounding = rounding_of(model) / length
    if not (varies := rounding < 1).all():
        warn(
            f"The fit under H0 is exact for response {listing(np.flatnonzero(~varies).tolist())}, "
            "so there are no residuals to permute. Its results are NaN, and it is left out of "
            "the family-wise p-values."
        )
    e0 = (rows.whitened_residuals + basis @ (np.eye(basis.shape[1], q) @ z)) / length
    ties = _TIE + np.minimum(rounding, _WIDEST_TIE / model.n_obs**0.5)
    threshold = _partial_correlation(basis.T @ e0, q, alternative) - ties

    total = arrangements.count(n_resamples)
    drawn = total > n_resamples  # and then the observed arrangement is one more
    total = min(total, n_resamples)
    e0, threshold = e0.compress(varies, axis=1), threshold[varies]
    test = _Resampling(basis, q, e0, threshold, alternative, arrangements)
    counts = np.full((2, model.m), np.nan)
    counts[:, varies] = test.counts(total, rng if drawn else None, progress)
    pvalue, pvalue_fwe = (counts + drawn) / (total + drawn)

    s = np.where(varies, model.variance.s, np.nan)
    statistic = z[0] / s if by_t else (column_norms(z) / s) ** 2 / q
    title = f"Permutation test by {'t' if by_t else 'F'}, on "
    title += f"{total} random" if drawn else f"all {total}"
    title += " sign flips" if signs else " permutations"
    title += "" if alternative == "two-sided" else f", alternative {alternative}"
    fields = map(model.shaped, (statistic, pvalue, pvalue_fwe))
    return PermutationTest(*fields, _layout=model.table(title))


@dataclass(frozen=True, eq=False)
class _Resampling:
    basis: Any  # [Q Q₀], (n, r)
    q: int
    e0: FloatArray  # (n, m)
    threshold: FloatArray  # (m,), the smallest value that counts as at least as extreme
    alternative: str
    arrangements: Flips | Permutations

    def counts(self, total: int, rng: Any, progress: Progress) -> IntArray:
        """How often each response, and the most extreme one, reaches `threshold`: (2, m).

        The arrangements are drawn from `rng`. Without one, they are all that there are.
        """
        (n, r), m = self.basis.shape, len(self.threshold)
        size = max(1, min(_BATCH_ENTRIES // (n * r), _PRODUCT_ENTRIES // (r * _RUN)))
        counts, all_keys = np.zeros((2, m), np.intp), self.arrangements.all_keys(size)
        for start in progress(range(0, total, size)):
            b = min(size, total - start)
            keys = next(all_keys) if rng is None else rng.random((b, n))
            largest = np.full(b, -np.inf)
            for run, product in self._products(keys):
                values = _partial_correlation(product, self.q, self.alternative)
                counts[0, run] += np.count_nonzero(values >= self.threshold[run], axis=0)
                np.maximum(largest, values.max(axis=1), out=largest)
            counts[1] += b - np.searchsorted(np.sort(largest), self.threshold)
        return counts

    def _products(self, keys: FloatArray) -> Iterable[tuple[slice, FloatArray]]:
        """[Q Q₀]′Pe₀ for each P, (r, b, responses). P is applied to the narrower matrix."""
        (n, r), m, b = self.basis.shape, len(self.threshold), len(keys)
        if m == 0:
            return
        if m < r:
            moved = self.arrangements.applied(keys, self.e0.T, inverse=False).reshape(-1, n)
            yield slice(m), (self.basis.T @ moved.T).reshape(r, m, b).swapaxes(1, 2)
            return
        moved = self.arrangements.applied(keys, self.basis.T, inverse=True).reshape(-1, n)
        step = max(_RUN, _PRODUCT_ENTRIES // (r * b))
        for run in (slice(j, j + step) for j in range(0, m, step)):
            yield run, (moved @ self.e0[:, run]).reshape(r, b, -1)


def _partial_correlation(product: FloatArray, q: int, alternative: str) -> FloatArray:
    """The partial correlation from the product [z; u], signed so that larger is more extreme."""
    z, u = product[:q], product[q:]
    if alternative == "two-sided":
        values = abs(z[0]) if q == 1 else np.sqrt(np.einsum("i...,i...->...", z, z))
    else:
        values = z[0] if alternative == "greater" else -z[0]
    if len(u) == 0:
        return values
    left = np.einsum("i...,i...->...", u, u)
    np.maximum(np.subtract(1, left, out=left), _NOTHING_LEFT, out=left)
    return np.divide(values, np.sqrt(left, out=left), out=left)
