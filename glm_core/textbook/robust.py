"""The sandwich covariances, as the textbook writes them.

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
    """The robust covariance of β̂, G⁻(Σ u_g u_g′)G⁻, with the scores u_g = X_g′Σ_g⁻¹e_g.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,)
    kind : str
        "CR0" is the formula as it stands. "CR1" multiplies it by c(n − 1)/((c − 1)(n − r)) for c
        clusters. "CR2" takes (I − P_gg)^(−1/2) e_g for e_g, and "CR3" takes (I − P_gg)⁻¹e_g.
        "HC0" to "HC3" are the same with a cluster for each row. "HAC" has the meat
        Σ wᵢⱼuᵢuⱼ′, with wᵢⱼ = max(0, 1 − |tᵢ − tⱼ|/(lags + 1)) within a cluster and 0 between them.
    Sigma : array_like, shape (n,) or (n, n), optional
        It must not link two clusters, or for HC and HAC two rows.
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
        meat = _serial(model, e, ways[0] if ways else 0 * rows, count(lags, "lags", 0), time)
    elif lags is not None or time is not None:
        raise GLMError('lags and time are for kind="HAC", with at most one column of clusters.')
    elif len(ways) == (1 if kind.startswith("CR") else 0):
        meat = _clustered(model, e, ways[0] if ways else rows, kind)
    elif kind in ("CR0", "CR1") and len(ways) == 2:
        a, b = ways
        both = a * model.n + b
        of_a, of_b, of_both = (_clustered(model, e, labels, kind) for labels in (a, b, both))
        meat = of_a + of_b - of_both
    else:
        raise GLMError(
            f"{kind} was given {len(ways)} columns of clusters. HC takes none, HAC at most one, "
            "CR2 and CR3 one, and CR0 and CR1 one or two."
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


def _clustered(model: ExactModel, e: Exact, clusters: IntArray, kind: str) -> Exact:
    model.require_separate(clusters)
    members = [clusters == g for g in np.unique(clusters)]
    if (c := len(members)) == 1:
        raise GLMError("There is one cluster, whose score is 0. A sandwich needs at least two.")
    factor = Fraction(c * (model.n - 1), (c - 1) * model.df()) if kind.endswith("1") else 1
    squares = (_square(model, g, model.B[g].T @ e[g], kind) for g in members)
    return factor * reduce(np.add, squares)


def _square(model: ExactModel, g: BoolArray, u: Exact, kind: str) -> Exact:
    """uu′, for the score u of the rows g once it is adjusted."""
    if kind.endswith(("0", "1")) or (kind == "CR2" and not u.any()):
        return u[:, None] * u
    A = eye(model.p) - model.B[g].T @ model.X[g] @ model.G_inverse
    if kind != "CR2" and (A_inverse := inverse(A)) is None:
        raise GLMError(f"{kind} divides by 0: a row or a cluster has a parameter of its own.")
    if kind.endswith("3"):
        u = A_inverse @ u
        return u[:, None] * u
    eigenvalue = (u @ A @ u) / (u @ u) if u.any() else 1
    if (A @ u != eigenvalue * u).any():
        raise GLMError(
            "CR2 needs a matrix square root here, and so is not exact. Use glm.sandwich."
        )
    return u[:, None] * u / eigenvalue


def _serial(model: ExactModel, e: Exact, panels: IntArray, lags: int, time: ArrayLike) -> Exact:
    require_at_most(model.n, MOST_ROWS_SQUARE, "rows for HAC")
    together = panels == panels[:, None]
    model.require_aligned(time=time)
    t = exact(np.tril(together).sum(axis=1) if time is None else time, "time").ravel()
    require_rows(t, model.n, "time")
    w = together * np.maximum(0, 1 - abs(t - t[:, None]) / (lags + 1))
    U = model.B * e[:, None]
    return U.T @ w @ U
