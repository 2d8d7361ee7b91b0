"""The distribution of the largest of several correlated normal statistics, Zᵢ = aᵢ′z.

Balanced pairs and rows with one common factor have S(w) = P(max Zᵢ > w) as a single integral.
Otherwise two estimates of S are joined. Both use fixed points, so they are the same on every run.

In the body, write z = ρu. The direction u is uniform, and ρ² is an independent χ², so S(w) is the
mean over u of a χ² tail at w/max aᵢ′u. Control variates take out most of its variance, and
points are added until the error is small enough.

In the far tail, draw z given that one Zᵢ exceeds w, and count the N rows that do. Then
S(w) = Σ P(Zᵢ > w) · E[1/N], whose relative error stays small however small S is.

References
----------
Owen, Maximov and Chertkov (2018), Importance sampling the union of rare events with an
application to power systems analysis, arXiv:1710.06965, for the second estimate.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special

from ..inputs.types import FloatArray
from ..outputs.cached import cached
from ..outputs.errors import GLMError
from .maxima import AnyRows, Pairs, rows_of
from .studentized import NORMAL_LIMIT, Studentized, knots, largest_difference

_MOST_ROWS = 10_000
_STANDARD_ERROR = 0.001 / 3.5  # of S at every w, so that p-values are right to 0.001
_BATCH = 2048  # points; the spread between batches gives the standard error
_ROUND = 16  # batches between looks at that error
_CONSTANT = 3e-5  # a control that varies less than this is only rounding
_KEPT = 2**24  # coordinates of points that are kept for the next response: 64 MB
_SOBOL_AXES = 8  # on later axes, Sobol points are no better than random ones, and slower
_BITS = 30  # in a Sobol coordinate
_BINS = 128  # to a unit of aᵢ′u, which is about standard normal
_KNOTS = 32  # to each unit of √w
_BODY = 6.5  # beyond this w, S is in the far tail for any number of rows
_FAR = 1e-3  # S passes to its far estimate between ten times this and this
_FAR_IF_EXACT = 1e-9
_FAR_ERROR = 0.02  # the relative standard error that is sought there
_FAR_KNOTS = 12  # E[1/N] varies slowly, and is interpolated between them
_SAME = 1e-5  # in a correlation: well above single precision, and far below the promise for S
_MOST_LOADING = 0.995  # beyond this the integrand is nearly a step
_STEP = 0.3  # of the width of its rise, which gives 6 digits for up to 1000 rows


def require_few_enough_rows(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise GLMError(
            f'Too many rows for adjust="max-t", which allows {_MOST_ROWS // 2} two-sided tests. '
            'Use "scheffe" or "bonferroni".'
        )


def largest_of_rows(roots: FloatArray, two_sided: bool) -> Iterator[Studentized]:
    """The distribution of max Tᵢ or max |Tᵢ| for each root, whose covariance is root·root′."""
    sides, w = 1 + two_sided, knots(_KNOTS, two_sided=two_sided)
    require_few_enough_rows(sides * roots.shape[1])
    body = w < _BODY
    sphere_of = cache(lambda d: _Sphere(d, w[body]))
    for root in roots:
        rows = rows_of(root, two_sided)
        if two_sided and isinstance(rows, Pairs) and rows.is_balanced:
            yield largest_difference(rows.k)
            continue
        sphere, S = sphere_of(rows.A.shape[1]), np.zeros(len(w))
        exact = _one_factor_tail(rows.A, w[body], two_sided)
        S[body] = _body(rows, sphere) if exact is None else exact
        least_trusted = _FAR if exact is None else _FAR_IF_EXACT
        body_weight = np.log10(np.clip(S / least_trusted, 1, 10))
        far = np.maximum.accumulate(body_weight < 1)
        tests = body_weight * S / special.ndtr(-np.minimum(w, _BODY))
        tests[far] += (1 - body_weight[far]) * _far_tests(rows, sphere, w[far])
        yield Studentized(w, np.clip(tests, sides, sides * len(rows.A)), degree=3)


def _one_factor_tail(A: FloatArray, w: FloatArray, two_sided: bool) -> FloatArray | None:
    """P(max Zᵢ > w), or that of max |Zᵢ|, if the correlations AA′ are λᵢλⱼ, as with one control.

    Then Zᵢ = λᵢf + √(1 − λᵢ²) eᵢ, for independent f and eᵢ. Given f the Zᵢ are independent, so
    S(w) = ∫ φ(f) [1 − ∏ P(Zᵢ ≤ w | f)] df.
    """
    if len(A) > A.shape[1] or (loadings := _loadings((A @ A.T).astype(float))) is None:
        return None
    most = abs(loadings).max()
    step = _STEP * np.sqrt(1 - most**2)
    f, log_inside = np.arange(-NORMAL_LIMIT, NORMAL_LIMIT, step), np.zeros(1)
    for loading, times in zip(*np.unique(loadings.round(6), return_counts=True), strict=True):
        sd = np.sqrt(1 - loading**2)
        outside = special.ndtr((loading * f - w[:, None]) / sd)
        if two_sided:
            outside += special.ndtr((-loading * f - w[:, None]) / sd)
        log_inside = log_inside + special.xlog1py(times, -np.minimum(outside, 1))
    return -np.expm1(log_inside) @ np.exp(-(f**2) / 2) * step / np.sqrt(2 * np.pi)


def _loadings(R: FloatArray) -> FloatArray | None:
    """The loadings λ if the correlations are Rᵢⱼ = λᵢλⱼ, and otherwise None.

    They come from the most correlated pair i, j and a third row k, by λᵢ² = RᵢⱼRᵢₖ/Rⱼₖ.
    """
    np.fill_diagonal(R, 0)
    i, j = np.unravel_index(abs(R).argmax(), R.shape)
    if abs(R[i, j]) < _SAME:
        return np.zeros(len(R))
    k = abs(R[i] * R[j]).argmax()
    square = R[i, j] * R[i, k] / R[j, k] if abs(R[j, k]) > _SAME else abs(R[i, j])
    if square <= 0:
        return None
    loadings = R[i] / np.sqrt(square)
    loadings[i] = np.sqrt(square)
    misfit = R - np.outer(loadings, loadings) + np.diag(loadings**2)
    return loadings if abs(misfit).max() < _SAME and abs(loadings).max() < _MOST_LOADING else None


class _Sphere:
    """The integration points for d dimensions. Each u has length √d, so that ρ² is χ²/d."""

    def __init__(self, d: int, w: FloatArray) -> None:
        from scipy.stats import qmc

        self._d, self._sobol = d, qmc.Sobol(min(d, _SOBOL_AXES), scramble=False, bits=_BITS)
        self._shift = np.random.default_rng(0).integers(2**_BITS, size=self._sobol.d)
        self._kept: list[FloatArray] = []
        self._w = w
        self._half_grid = int(min(np.sqrt(d), 8) * _BINS) + 2  # bins on each side of a′u = 0

    @cached
    def tails(self) -> FloatArray:
        """P(ρx > w), for a grid of x = a′u."""
        d, w = self._d, self._w
        x = np.arange(-self._half_grid, self._half_grid + 1)[:, None] / _BINS
        beyond, same_sign = np.zeros((len(x), len(w))), x * w > 0
        beyond[same_sign] = special.chdtrc(d, d * (w / x)[same_sign] ** 2)
        return np.select([w > 0, w < 0], [beyond, 1 - beyond], (1 + np.sign(x)) / 2)

    def normals(self, i: int) -> FloatArray:
        """Batch i of the points z."""
        if i < len(self._kept):
            return self._kept[i]
        if self._sobol.num_generated != i * _BATCH:
            self._sobol.reset().fast_forward(i * _BATCH)
        digits = (self._sobol.random(_BATCH) * 2**_BITS).astype(np.int64) ^ self._shift
        # Box and Muller's method, which on whole arrays is quicker than `standard_normal`.
        u, v = np.random.default_rng(i + 1).random((2, _BATCH // 2, self._d), np.float32)
        radius, angle = np.sqrt(-2 * np.log(1 - u)), 2 * np.pi * v
        z = np.vstack([radius * np.cos(angle), radius * np.sin(angle)])
        z[:, :_SOBOL_AXES] = special.ndtri((digits + 0.5) / 2**_BITS)
        if (i + 1) * z.size <= _KEPT:
            self._kept.append(z)
        return z

    def points(self, i: int) -> FloatArray:
        z = self.normals(i)
        return z * np.sqrt(self._d / np.einsum("ij,ij->i", z, z))[:, None]

    def binned(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """A histogram of x for each row of weights, with linear binning on the grid."""
        n = len(self.tails)
        position = np.clip(x.astype(float) * _BINS + self._half_grid, 0, n - 1.5)
        left = position.astype(np.intp)
        right = weights * (position - left)
        sums = zip(weights - right, right, strict=True)
        return np.array([np.bincount(left, a, n) + np.bincount(left + 1, b, n) for a, b in sums])


def _body(rows: AnyRows, sphere: _Sphere) -> FloatArray:
    """Estimate S as the intercept of a regression on the control variates, whose means are 0."""
    histograms: list[FloatArray] = []
    means: list[FloatArray] = []
    gram = cross_products = np.zeros(1)
    while True:
        for _ in range(_ROUND):
            largest, controls = rows.scan(sphere.points(len(means)))
            regressors = np.vstack([np.ones(_BATCH), controls])
            binned = sphere.binned(largest, regressors)
            gram, cross_products = gram + regressors @ regressors.T, cross_products + binned
            histograms.append(binned[0] / _BATCH)
            means.append(controls.mean(axis=1))
        slopes = np.linalg.lstsq(gram, cross_products, rcond=_CONSTANT**2)[0][1:]
        S = (np.array(histograms) - np.array(means) @ slopes) @ sphere.tails
        standard_error = S.std(axis=0, ddof=1).max() / np.sqrt(len(S))
        if not standard_error > _STANDARD_ERROR:
            return S.mean(axis=0)


def _far_tests(rows: AnyRows, sphere: _Sphere, w: FloatArray) -> FloatArray:
    """The effective number of tests in the far tail, S(w)/Φ(−w), by importance sampling."""
    from scipy.interpolate import PchipInterpolator

    at, shares = np.geomspace(w[0], w[-1], _FAR_KNOTS), np.zeros((_FAR_KNOTS, 0))
    for i in range(_ROUND):
        shares = np.hstack([shares, 1 / _exceedances(rows, sphere.normals(i), at, i / _ROUND)])
        mean, standard_error = shares.mean(axis=1), shares.std(axis=1) / np.sqrt(shares.shape[1])
        if (standard_error < _FAR_ERROR * mean).all():
            break
    tests = (1 + rows.two_sided) * len(rows.A) * mean
    return np.exp(PchipInterpolator(np.log(at), np.log(tests))(np.log(w)))


def _exceedances(rows: AnyRows, z: FloatArray, w: FloatArray, start: float) -> FloatArray:
    """N, the number of rows that exceed each w, given that one of them does: (w, points).

    Each point z is moved along one row aᵢ until Zᵢ is beyond w, at the quantile that it had before.
    """
    evenly_spread = (np.arange(len(z)) + start) * (len(rows.A) / len(z))
    a = rows.A[evenly_spread.astype(np.intp)]
    own = np.einsum("ij,ij->i", a, z).astype(float)
    beyond = -special.ndtri_exp(special.log_ndtr(-own) + special.log_ndtr(-w)[:, None])
    moves, limits = (beyond - own).astype(np.float32), w.astype(np.float32)
    N = np.zeros(moves.shape)
    for Z, correlations in zip(rows.products(z), rows.products(a), strict=True):
        for count, move, limit in zip(N, moves, limits, strict=True):
            moved = Z + correlations * move
            exceeds = (abs(moved) if rows.two_sided else moved) > limit
            count += exceeds.sum(axis=0, dtype=np.uint8)
    return N.clip(1)
