"""Sandwich covariances in exact arithmetic.

Row i has the score uᵢ = (X′Σ⁻¹)ᵢeᵢ, and cluster g has the sum u_g of its rows' scores. Whitening
leaves these as they are, so no root of Σ is needed. With G_g = X_g′Σ_g⁻¹X_g, adjusting a cluster's
residuals by a power of I − P_gg adjusts its score by the same power of I − G_gG⁻.
"""

from fractions import Fraction
from functools import reduce

import numpy as np

from ..inputs.arrays import count, require_choice, require_rows
from ..inputs.categories import read_groupings, require_labelled
from ..inputs.types import ArrayLike, BoolArray, IntArray
from ..outputs.errors import GLMError
from .exact import Exact, exact, eye, inverse
from .model import ExactModel
from .work import MOST_ROWS_SQUARE, formula, require_at_most

_KINDS = ("HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC")


@formula
def sandwich(
    X: ArrayLike,
    y: ArrayLike,
    kind: str,
    Sigma: ArrayLike = None,
    *,
    clusters: ArrayLike = None,
    lags: int | None = None,
    time: ArrayLike = None,
) -> Exact:
    """The robust covariance of β̂, G⁻(∑ u_g u_g′)G⁻, with the scores u_g = X_g′Σ_g⁻¹e_g.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,)
    kind : str
        "CR0" is the formula as it stands. "CR1" multiplies it by n_c(n − 1)/((n_c − 1)(n − r))
        for n_c clusters. "CR2" replaces e_g by (I − P_gg)^(−1/2) e_g, and "CR3" by (I − P_gg)⁻¹e_g.
        "HC0" to "HC3" are the same with a cluster for each row. "HAC" has the meat
        ∑ wᵢⱼuᵢuⱼ′, with wᵢⱼ = max(0, 1 − |tᵢ − tⱼ|/(lags + 1)) within a cluster and 0 between them.
    Sigma : array_like, shape (n,) or (n, n), optional
        Rows of different clusters must be uncorrelated. For HC and HAC, it must be diagonal.
    clusters : array_like of labels, shape (n,) or (n, 2), optional
        Two columns a and b give V_a + V_b − V_ab, for CR0 or CR1, even if that is indefinite.
    lags : int, for HAC
    time : array_like, shape (n,), optional
        For HAC. By default the position of each row in its cluster.

    Returns
    -------
    ndarray of Fractions, shape (p, p)

    Raises
    ------
    GLMError
        If CR2 needs a square root, which in general is irrational. It needs none where each u_g
        is an eigenvector of G_gG⁻: if X is constant within clusters, say, or the same in each.

    Examples
    --------
    >>> X, y = [1, 1, 1, 1], [1, 2, 3, 6]
    >>> print(*glm.textbook.sandwich(X, y, "HC3").flat)
    14/9
    >>> print(*glm.textbook.sandwich(X, y, "CR1", clusters=["a", "a", "b", "b"]).flat)
    9/4
    """
    require_choice(kind, "kind", _KINDS)
    model = ExactModel(X, Sigma)
    e, ways = model.residuals(model.response(y)), _read_clusters(model, clusters)
    rows = np.arange(model.n)
    if kind == "HAC" and len(ways) < 2:
        model.require_separate(rows)
        meat = _hac_meat(model, e, ways[0] if ways else 0 * rows, count(lags, "lags", 0), time)
    elif lags is not None or time is not None:
        raise GLMError('lags and time are for kind="HAC", with at most one column of clusters.')
    elif len(ways) == (1 if kind.startswith("CR") else 0):
        meat = _cluster_meat(model, e, ways[0] if ways else rows, kind)
    elif kind in ("CR0", "CR1") and len(ways) == 2:
        a, b = ways
        both = a * model.n + b
        of_a, of_b, of_both = (_cluster_meat(model, e, labels, kind) for labels in (a, b, both))
        meat = of_a + of_b - of_both
    else:
        raise GLMError(
            f"{kind} was given {len(ways)} columns of clusters. HC0 to HC3 take none, CR0 and CR1 "
            "take one or two, CR2 and CR3 take one, and HAC takes at most one."
        )
    return model.G_inverse @ meat @ model.G_inverse


def _read_clusters(model: ExactModel, clusters: ArrayLike) -> list[IntArray]:
    if clusters is None:
        return []
    groupings = read_groupings(clusters, "clusters", model.n)
    for grouping in groupings:
        model.require_aligned(clusters=grouping)
        require_labelled(grouping.missing, "clusters")
    return [grouping.numbers for grouping in groupings]


def _cluster_meat(model: ExactModel, e: Exact, clusters: IntArray, kind: str) -> Exact:
    model.require_separate(clusters)
    members = [clusters == g for g in np.unique(clusters)]
    if (n_clusters := len(members)) == 1:
        raise GLMError("There is only one cluster, and a sandwich needs at least two.")
    factor = Fraction(1)
    if kind.endswith("1"):
        factor = Fraction(n_clusters * (model.n - 1), (n_clusters - 1) * model.df())
    squares = (_outer_product(model, g, model.weighted_X[g].T @ e[g], kind) for g in members)
    return factor * reduce(np.add, squares)


def _outer_product(model: ExactModel, g: BoolArray, u: Exact, kind: str) -> Exact:
    """Adjust the score u of the rows g as `kind` requires, and return uu′."""
    if kind.endswith(("0", "1")) or (kind == "CR2" and not u.any()):
        return u[:, None] * u
    A = eye(model.p) - model.weighted_X[g].T @ model.X[g] @ model.G_inverse
    if kind != "CR2" and (A_inverse := inverse(A)) is None:
        raise GLMError(
            f"{kind} divides by 0, because a row or a cluster has leverage 1: some coefficient is "
            "estimated from it alone. Use HC0, HC1, CR0 or CR1."
        )
    if kind.endswith("3"):
        u = A_inverse @ u
        return u[:, None] * u
    eigenvalue = (u @ A @ u) / (u @ u) if u.any() else 1
    if (A @ u != eigenvalue * u).any():
        raise GLMError(
            "CR2 needs a matrix square root for these data, so it cannot be computed exactly. Use "
            "glm.sandwich."
        )
    return u[:, None] * u / eigenvalue


def _hac_meat(model: ExactModel, e: Exact, panels: IntArray, lags: int, time: ArrayLike) -> Exact:
    require_at_most(model.n, MOST_ROWS_SQUARE, "rows for HAC")
    together = panels == panels[:, None]
    model.require_aligned(time=time)
    t = exact(np.tril(together).sum(axis=1) if time is None else time, "time").ravel()
    require_rows(t, model.n, "time")
    w = together * np.maximum(0, 1 - abs(t - t[:, None]) / (lags + 1))
    U = model.weighted_X * e[:, None]
    return U.T @ w @ U
