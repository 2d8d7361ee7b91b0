"""The `sandwich` function, which chooses a robust covariance and applies it to a fit."""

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
from .clustered import BiasReduced, Clustered, LeverageAdjusted, TwoWay
from .clusters import read_clusters
from .heteroscedastic import Heteroscedastic
from .serial import driscoll_kraay, newey_west

Kind = Literal["HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC", "DK"]

_DEFAULTS = "HC3", "CR2", "CR1"  # the kinds for 0, 1 and 2 columns of clusters
_ONE_WAY = {"CR0": Clustered, "CR1": Clustered, "CR2": BiasReduced, "CR3": LeverageAdjusted}


@quiet
def sandwich(
    fit: AnyFit,
    kind: Kind | None = None,
    *,
    clusters: ArrayLike = None,
    lags: int | None = None,
    time: ArrayLike = None,
) -> AnyFit:
    """Give a fit robust standard errors, for heteroscedastic, clustered or autocorrelated errors.

    cov β̂ = G⁻(∑ uu′)G⁻, summed over the scores u = X_g′e_g of rows or clusters. Under weights
    or Σ, X and the residuals e are whitened first. Every test, interval and table of the result
    uses this variance.

    Parameters
    ----------
    fit : Fit
    kind : {"HC0", "HC1", "HC2", "HC3", "CR0", "CR1", "CR2", "CR3", "HAC", "DK"}, optional
        By default "HAC" with `lags`, "CR2" with one column of `clusters`, "CR1" with two, and
        otherwise "HC3". With n_c clusters, and P_gg the block of the hat matrix for cluster g:

        - "CR0" is the formula above, and "CR3" replaces e_g by (I − P_gg)⁻¹e_g. "CR1" is CR0 times
          n_c(n − 1)/((n_c − 1)(n − r_c)), where r_c is the rank, not counting absorbed factors
          that are nested in the clusters. All three have n_c − 1 degrees of freedom.
        - "CR2" replaces e_g by (I − P_gg)^(−1/2)e_g. It uses Satterthwaite's degrees of freedom
          for each t-test, and Hotelling's approximation for a joint test.
        - "HC0" to "HC3" treat each row as a cluster, and have n − r degrees of freedom.
        - "HAC" is Newey and West's estimator, with no prewhitening or small-sample factor. It has
          n − r degrees of freedom.
        - "DK" is Driscoll and Kraay's estimator, which applies HAC to the total score of each
          period. The errors within a period may be correlated in any way. Its degrees of freedom
          are the number of periods less 1.
    clusters : array_like of labels, shape (n,) or (n, 2), optional
        A label for each row of X, in any order. Two columns give two-way "CR0" or "CR1", with
        the smaller n_c − 1 as degrees of freedom. For "HAC" the labels mark independent panels.
    lags : int, optional
        For "HAC" and "DK". Rows k periods apart have the weight 1 − k/(lags + 1).
    time : array_like, shape (n,), optional
        Whole numbers of periods, or dates. For dates, the period is the greatest common divisor of
        the gaps between them. "DK" requires it. By default "HAC" takes the fitted rows of each
        panel to be consecutive periods.

    Returns
    -------
    Fit
        The same β̂, with a robust `se` and `cov`. If part of an estimate depends on a single row or
        cluster, its variance cannot be estimated and is left out, with a warning. The `se` is NaN
        if that part is over 10% of the classical variance, as it is for a cluster's own indicator.

    Raises
    ------
    GLMError
        If Σ is singular or correlates different clusters, or the fit was streamed.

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
    variance = _choose_kind(kind, ways, lags, time, model).estimated(model.variance, rows)
    relies_on_correlations = variance.unit == "row" and not rows.Sigma.is_independent
    if relies_on_correlations and not isinstance(variance.working, Classical):
        warn(
            "Without clusters, this variance still relies on the estimated correlations being "
            "right. Pass the independent groups as clusters."
        )
    return with_model(fit, replace(model, variance=variance))


def _choose_kind(
    kind: str | None, ways: list[Grouping], lags: int | None, time: ArrayLike, model: Model
) -> Sandwich:
    """Check that the arguments suit the kind of sandwich, and construct it."""
    rows, row_labels = model.rows("sandwich"), model.labels.of_rows(model.source.n_given)
    is_serial = lags is not None or time is not None
    if kind is None:
        kind = "HAC" if is_serial else _DEFAULTS[len(ways)]
    hint = "" if isinstance(kind, str) else " Pass the labels of clusters by name, as clusters=."
    require_choice(kind, "kind", get_args(Kind), hint)
    if kind == "HAC":
        if lags is None or len(ways) > 1:
            raise GLMError(
                'kind="HAC" needs lags, the number of periods over which errors are correlated. It '
                "takes at most one column of clusters, which labels the panels."
            )
        panels = ways[0].numbers if ways else None
        return newey_west(time, panels, count(lags, "lags", 0), rows, row_labels)
    if kind == "DK":
        if lags is None or time is None or ways:
            raise GLMError(
                'kind="DK" needs time and lags, the number of periods over which errors are '
                "correlated. It takes no clusters, because it allows all panels to be correlated."
            )
        return driscoll_kraay(time, count(lags, "lags", 0), rows)
    if is_serial:
        raise GLMError(
            f'lags and time are for "HAC" and "DK", not "{kind}". Leave them out, or change kind.'
        )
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
