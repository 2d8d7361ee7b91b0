"""The `sandwich` function."""

from dataclasses import replace
from typing import Literal, get_args

from ..estimation.model import Model
from ..estimation.result import AnyFit, model_with_error, with_model
from ..estimation.variance import Classical
from ..inputs.arrays import count, require_choice
from ..inputs.categories import Grouping
from ..inputs.labels import require_aligned
from ..inputs.types import ArrayLike
from ..outputs.errors import GLMError, quiet, warn
from .base import Sandwich
from .clustered import Adjusted, BiasReduced, Clustered, TwoWay
from .clusters import read_clusters
from .heteroscedastic import Heteroscedastic
from .serial import driscoll_kraay, newey_west

Kind = Literal["HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC", "DK"]

_DEFAULTS = "HC3", "CR2", "CR1"  # for 0, 1 and 2 columns of clusters
_ONE_WAY = {"CR0": Clustered, "CR1": Clustered, "CR2": BiasReduced, "CR3": Adjusted}


@quiet
def sandwich(
    fit: AnyFit,
    kind: Kind | None = None,
    *,
    clusters: ArrayLike = None,
    lags: int | None = None,
    time: ArrayLike = None,
) -> AnyFit:
    """The same fit with a variance that allows unequal, clustered or serially correlated errors.

    cov β̂ = G⁻(Σ uu′)G⁻, summed over the scores u = X_g′e_g of rows or clusters. Under weights
    or Σ, X and the residuals e are whitened first. Every test, interval and table of the result
    uses this variance.

    Parameters
    ----------
    fit : Fit
    kind : {"HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC", "DK"}, optional
        By default "HAC" with `lags`, "CR2" with one column of `clusters`, "CR1" with two, and
        otherwise "HC3". For G clusters, and P_gg a cluster's block of the projection:

        - "CR0" is the formula as it stands, and "CR1" multiplies it by G(n − 1)/((G − 1)(n − r)).
          "CR3" takes (I − P_gg)⁻¹e_g for e_g. They have G − 1 degrees of freedom.
        - "CR2" takes (I − P_gg)^(−1/2)e_g. It has Satterthwaite's degrees of freedom for each
          row, and Hotelling's approximation for a joint test.
        - "HC0" to "HC3" are those with a cluster for each row, on n − r degrees of freedom.
        - "HAC" is Newey and West's, with no prewhitening or small-sample factor, on n − r.
        - "DK" is Driscoll and Kraay's: "HAC" for the total of the scores in each of T periods,
          on T − 1. The errors of one period may be correlated in any way.
    clusters : array_like of labels, shape (n,) or (n, 2), optional
        A label for each row of X, in any order. Two columns cluster both ways, for "CR0" or
        "CR1", on the smaller G less 1. For "HAC" they are panels, which are independent.
    lags : int, optional
        For "HAC" and "DK". Rows k periods apart have the weight 1 − k/(lags + 1).
    time : array_like, shape (n,), optional
        Whole numbers of periods, or dates, whose period is the greatest common divisor of their
        gaps. "DK" needs it. For "HAC", the rows in use are by default consecutive in each panel.

    Returns
    -------
    Fit
        With the same β̂, and another `se` and `cov`. They leave out, with a warning, any part of an
        estimate that rests on one row or one cluster. They are NaN if that part holds over 10% of
        the classical variance, as it does for the coefficient of the cluster's indicator.

    Raises
    ------
    GLMError
        If Σ is singular or links different clusters, or the fit was streamed.

    Warns
    -----
    GLMWarning
        If a two-way covariance is indefinite, and so is repaired; or if a fit from `fit_reml` has
        correlated rows and no clusters are given.

    Examples
    --------
    >>> X = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4], [1, 5], [1, 6], [1, 7]]
    >>> fit = glm.fit(X, [1, 3, 2, 5, 4, 9, 5, 12])
    >>> glm.sandwich(fit).se.round(4)
    array([1.0435, 0.4618])
    >>> glm.t_test(glm.sandwich(fit, clusters=list("abcdabcd")))
    t-tests
        estimate       se  statistic  pvalue      df
    x0   0.66667  0.60117      1.109   0.37   2.3885
    x1   1.2738   0.32086      3.970   0.030  2.8949
    Robust variance: CR2 with 4 clusters
    """
    model = model_with_error(fit, "A robust variance")
    rows = model.rows("sandwich")
    rows.Sigma.require_regular("sandwich")
    require_aligned(X=model.labels, time=time)
    ways = [] if clusters is None else read_clusters(clusters, rows, model.labels)
    variance = _chosen(kind, ways, lags, time, model).estimated(model.variance, rows)
    relies_on_correlations = variance.unit == "row" and not rows.Sigma.is_independent
    if relies_on_correlations and not isinstance(variance.working, Classical):
        warn(
            "Without clusters, this variance still relies on the estimated correlations being "
            "right. Pass the independent groups as clusters."
        )
    return with_model(fit, replace(model, variance=variance))


def _chosen(
    kind: str | None, ways: list[Grouping], lags: int | None, time: ArrayLike, model: Model
) -> Sandwich:
    rows, row_labels = model.rows("sandwich"), model.labels.of_rows(model.source.n_given)
    is_serial = lags is not None or time is not None
    if kind is None:
        kind = "HAC" if is_serial else _DEFAULTS[len(ways)]
    require_choice(kind, "kind", get_args(Kind))
    if kind == "HAC":
        if lags is None or len(ways) > 1:
            raise GLMError(
                'kind="HAC" needs lags, the number of periods over which errors are correlated, '
                "and takes at most one column of clusters, which labels the panels."
            )
        panels = ways[0].numbers if ways else None
        return newey_west(time, panels, count(lags, "lags", 0), rows, row_labels)
    if kind == "DK":
        if lags is None or time is None or ways:
            raise GLMError(
                'kind="DK" needs time, and lags, the number of periods over which errors are '
                "correlated. It takes no clusters, as it lets all panels be correlated."
            )
        return driscoll_kraay(time, count(lags, "lags", 0), rows)
    if is_serial:
        raise GLMError(f'lags and time are for "HAC" and "DK", not "{kind}". Leave one out.')
    if kind not in _ONE_WAY:
        if ways:
            raise GLMError(f'kind="{kind}" takes no clusters. With them, use "CR{kind[2]}".')
        return Heteroscedastic(kind, row_labels)
    if not ways:
        raise GLMError(f'kind="{kind}" needs clusters. Without them, use "HC{kind[2]}".')
    if len(ways) == 1:
        return _ONE_WAY[kind](kind, ways[0].numbers, ways[0].levels)
    if kind not in ("CR0", "CR1"):
        raise GLMError(f'kind="{kind}" takes one column of clusters. With two, use "CR1".')
    return TwoWay(kind, *ways)
