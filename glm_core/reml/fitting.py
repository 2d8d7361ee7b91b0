"""The `fit_reml` function: an ordinary fit, the search for θ̂, and the fit at Σ(θ̂)."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from ..covariance.public import Covariance
from ..estimation.checking import read_sample, require_response
from ..estimation.fitting import doubt_about, model_from
from ..estimation.model import Model
from ..inputs.arrays import as_columns, as_floats, number, require_choice, wrapper
from ..inputs.labels import Labels, listing, require_aligned
from ..inputs.precision import column_tolerances
from ..inputs.types import ArrayLike, FloatArray, Progress
from ..linalg.triangles import row_slices
from ..outputs.errors import GLMError, quiet, warn
from ..solver.sample import Sample
from ..structure.base import Structure
from ..structure.combined import Combined
from .comparison import Maximum
from .effects import added_to_errors
from .information import changes
from .likelihood import Criterion, Likelihood
from .parameters import Parameters, parameters_at
from .reductions import fastest
from .result import RemlFit
from .search import Optimum, maximise
from .uncertainty import Estimated, KenwardRoger, Residual, change_of_coordinates

_DEGREES = {
    "satterthwaite": "Satterthwaite's degrees of freedom",
    "kenward-roger": "Kenward and Roger's standard errors and degrees of freedom",
    "residual": "the residual degrees of freedom",
}


@quiet
def fit_reml(
    X: ArrayLike,
    y: ArrayLike,
    *structures: Structure,
    Sigma: ArrayLike = None,
    weights: ArrayLike = None,
    offset: ArrayLike = None,
    names: Sequence[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    criterion: Literal["reml", "ml"] = "reml",
    df: Literal["satterthwaite", "kenward-roger", "residual"] = "satterthwaite",
    sigma2: float | None = None,
    progress: Progress | None = None,
) -> RemlFit:
    """Fit y ~ N(Xβ + offset, σ²Σ(θ)), estimating θ by restricted maximum likelihood.

    θ̂ minimises (n − r) log SSE + log |Σ| + log |X′Σ⁻¹X|, for r the rank of X.

    Parameters
    ----------
    X : array_like, shape (n, p)
    y : array_like, shape (n,)
    *structures : Structure
        The pieces of Σ(θ), from `glm.structure`.
    Sigma, weights : array_like, optional
        As in `fit`, for what is known of the errors. Variance functions multiply it, and random
        effects add to it.
    offset, names, missing
        As in `fit`. With "drop", a missing value in a structure also drops its row.
    criterion : {"reml", "ml"}
        Only the likelihoods of "ml" can be compared between different X.
    df : {"satterthwaite", "kenward-roger", "residual"}
        How tests and intervals allow for θ̂. Kenward and Roger's method also widens the standard
        errors, and takes time in proportion to n times the largest set of correlated rows.
    sigma2 : float, optional
        Holds σ² fixed. With ``sigma2=1``, `Sigma` gives known variances, as in a meta-analysis.
    progress : callable, optional
        Wraps the steps of the search, as `tqdm` does.

    Returns
    -------
    Fit
        With `parameters`, a table of the estimates behind Σ, and `Sigma`, which is Σ(θ̂).

    Raises
    ------
    GLMError
        If the data cannot identify a parameter, or the search does not converge.

    Examples
    --------
    >>> X, y = [[1, 0], [1, 1]] * 4, [1, 2, 3, 5, 4, 4, 6, 9]
    >>> fit = glm.fit_reml(X, y, glm.structure.random_effects(list("aabbccdd")))
    >>> test = glm.t_test(fit, [0, 1])  # the paired t-test
    >>> test.statistic.round(3), test.df.round(3)
    (array([2.324]), array([3.]))
    """
    require_choice(missing, "missing", ("raise", "drop"))
    require_choice(criterion, "criterion", ("reml", "ml"))
    require_choice(df, "df", tuple(_DEGREES))
    if (criterion, df) == ("ml", "kenward-roger"):
        raise GLMError('Kenward and Roger\'s method is for REML. Pass criterion="reml".')
    if sigma2 is not None and number(sigma2, "sigma2") <= 0:
        raise GLMError(f"sigma2 is {sigma2!r}; expected a positive number, or None to estimate it.")
    rule = Criterion(criterion == "reml", None if sigma2 is None else float(sigma2) ** 0.5)
    sample, single = _read(X, y, structures, Sigma, weights, offset, drop=missing == "drop")
    n, p = sample.X.array.shape
    labels, tol = Labels.read(X, y, p, single, names), column_tolerances(X, p, None)
    ordinary = model_from(sample, labels, tol)
    structure = Combined(sample.Sigma, [s._on(n, sample.used) for s in structures])

    likelihood, y_unit = _likelihood(ordinary, structure, rule)
    with _ticking(progress) as tick:
        optimum = maximise(likelihood, tick)
    theta = optimum.point.theta
    sample = replace(sample, Sigma=likelihood.whitening.form(theta))
    model = model_from(sample, labels, tol)
    if model.rank != ordinary.rank:
        raise GLMError(
            f"X has rank {ordinary.rank}, but {model.rank} once it is whitened by the estimated Σ, "
            "so its rank is a close call. Drop or centre its nearly dependent columns."
        )
    # With σ² known, an exact fit is no cause for doubt.
    if model.solution.residual_norm.all() and (message := doubt_about(model, sample)):
        warn(message)

    s = np.full(1, rule.s(model.n_obs, model.rank, model.solution.residual_norm))
    count = model.rank + len(theta) + (rule.sigma is None)
    maximum = Maximum(rule, rule.log_likelihood(model), count, s)
    parameters = parameters_at(likelihood, optimum, y_unit)
    notes = (f"Σ estimated by {rule.name}, with {_DEGREES[df]}", *_boundary(parameters, optimum))
    known = s, notes, model.solution
    if df == "kenward-roger":
        XW = model.rows("fit_reml").coordinates()
        D, squares = changes(structure, theta, sample.Sigma, XW, with_scale=rule.sigma is None)
        model.variance = KenwardRoger(*known, D, maximum, squares)
    else:
        N = change_of_coordinates(ordinary.solution, model.solution)
        kind = Estimated if df == "satterthwaite" else Residual
        model.variance = kind(*known, _observed_changes(likelihood, optimum, N), maximum)
    added = added_to_errors(structure, theta, labels.of_rows(n), sample.used)
    fields = model.n_obs, model.rank, model.df_resid, model.solution.method, model
    return RemlFit(*fields, parameters, Covariance(sample.Sigma), maximum, added)


def _read(
    X: ArrayLike, y: ArrayLike, structures: Sequence[Structure], *known: ArrayLike, drop: bool
) -> tuple[Sample, bool]:
    """The sample, without the rows that are incomplete in any structure."""
    for given in structures:
        if not isinstance(given, Structure):
            raise GLMError(
                f"A structure is a {type(given).__name__}; expected the result of a function of "
                "glm.structure, each as an argument of its own. Pass a known Σ as Sigma=."
            )
    require_response(y, "fit_reml")
    named = dict(zip(("X", "y", "Sigma", "weights", "offset"), (X, y, *known), strict=True))
    require_aligned(**named, **{f"structure {k + 1}": s for k, s in enumerate(structures)})
    sample, single = read_sample(X, y, *known, drop=drop)
    n, m = sample.y.array.shape
    if m > 1:
        raise GLMError(
            f"y has {m} columns, and each would have its own θ. Fit them one at a time, or stack "
            "them in one column and use structure.unstructured."
        )
    gaps = np.any([np.zeros(n, bool), *(s._incomplete(n, drop=drop) for s in structures)], axis=0)
    if gaps.any():
        holed = np.where(gaps[:, None], np.nan, as_columns(as_floats(y, "y"), "y"))
        sample = read_sample(X, holed, *known, drop=True)[0]
    sample.Sigma.require_regular("The likelihood of fit_reml")
    return sample, single


def _likelihood(ordinary: Model, structure: Combined, rule: Criterion) -> tuple[Likelihood, float]:
    """Of the ordinary residuals, and the unit in which it takes them."""
    root_sse = ordinary.solution.residual_norm[0]
    if ordinary.df_resid == 0 or (root_sse == 0 and rule.sigma is None):
        raise GLMError("X fits y exactly, which leaves nothing from which to estimate Σ.")
    if rule.sigma is not None and any(p.has_variances for p in structure.pieces):
        raise GLMError(
            "sigma2 fixes the errors' variance, which unstructured and group_variances estimate. "
            "Leave sigma2 out, or add variances to known ones with structure.random_effects."
        )
    rows, y_unit = ordinary.rows("fit_reml"), rule.sigma or root_sse / ordinary.n_obs**0.5
    B = np.empty((ordinary.n_obs, ordinary.rank + 1))
    X, residuals = rows.columns(), rows.select(rows.residuals)
    for block in row_slices(*B.shape):
        B[block, :-1] = ordinary.solution.coordinates(X[block])
        B[block, -1:] = residuals[block] / y_unit
    if root_sse:
        structure.look_at(B[:, -1:])
    whitening = fastest(structure, B)
    return Likelihood(whitening, replace(rule, sigma=rule.sigma and 1.0)), y_unit


def _observed_changes(likelihood: Likelihood, optimum: Optimum, N: FloatArray) -> FloatArray:
    """The `D` of `Estimated`. The error of σ̂² at a given θ is independent of θ̂, and comes last."""
    scaled = N * likelihood.s(optimum.point.theta)
    D = -scaled.T @ optimum.slopes(likelihood.precision) @ scaled
    if likelihood.criterion.sigma is not None:
        return D
    nu = likelihood.criterion.nu(likelihood.n, likelihood.r)
    return np.concatenate([D, np.sqrt(2 / nu) * np.eye(N.shape[1])[None]])


def _boundary(parameters: Parameters, optimum: Optimum) -> list[str]:
    names = [parameters.names[j] for j in np.flatnonzero(parameters.at_boundary)]
    if names:
        return [f"At the boundary: {listing(names)}"]
    return [] if optimum.point.free.all() else ["At the boundary: a covariance matrix is singular"]


@contextmanager
def _ticking(progress: Progress | None) -> Iterator[Callable[[], object]]:
    """A function to call at each step, which advances the caller's wrapper."""
    running = [True]
    steps = iter(wrapper(progress)(iter(lambda: running[0], False)))
    try:
        yield lambda: next(steps, None)
    finally:
        running[0] = False
        next(steps, None)
