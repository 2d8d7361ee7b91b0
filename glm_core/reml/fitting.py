"""The `fit_reml` function: an ordinary fit, the search for θ̂, and the fit at Σ(θ̂)."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from ..covariance.public import Covariance
from ..estimation.checking import read_sample, require_response
from ..estimation.fitting import doubt_about, model_from, model_with
from ..inputs.arrays import (
    as_columns,
    as_floats,
    column_tolerances,
    number,
    require_choice,
    wrapper,
)
from ..inputs.descriptions import absorbed_factors
from ..inputs.labels import Labels, listing, require_aligned
from ..inputs.types import ArrayLike, Progress
from ..linalg.blocks import empty_rows, row_slices
from ..outputs.errors import GLMError, quiet, warn
from ..solver.ladder import least_squares
from ..solver.reweighted import reweighted
from ..solver.sample import Sample
from ..solver.solution import Solution
from ..structure.base import Structure, specification_of
from ..structure.marginal import MarginalCovariance
from ..structure.new_rows import Template
from .comparison import Maximum
from .derivatives import changes_in_variances
from .kenward_roger import KenwardRoger, expected_derivatives
from .likelihood import Likelihood, Objective
from .newton import Optimum
from .parameters import Parameters, parameters_at
from .prediction import EstimatedSigma, structures_in
from .reductions import fastest_evaluator
from .result import RandomPart, RemlFit
from .search import maximise
from .uncertainty import ResidualDf, Satterthwaite, change_of_coordinates, observed_derivatives

_ROUGH = 6  # digits of the ordinary fit, which gives only a basis for X and an origin for y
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

    θ̂ minimises (n − r) log SSE + log |Σ| + log |X′Σ⁻¹X|, where r is the rank of X.

    Parameters
    ----------
    X : array_like, shape (n, p)
        If X comes from a formula, random terms such as (x | g) are part of the model.
    y : array_like, shape (n,)
    *structures : Structure
        The terms of Σ(θ), from `glm.structure`. They are added to any in the formula.
    Sigma, weights : array_like, optional
        The known part of the errors' covariance, as in `fit`. Variance functions multiply it, and
        random effects add to it.
    offset, names, missing
        As in `fit`. With "drop", a missing value in a structure also drops its row.
    criterion : {"reml", "ml"}
        Use "ml" to compare the likelihoods of models that have different X.
    df : {"satterthwaite", "kenward-roger", "residual"}
        The method for the degrees of freedom. Kenward and Roger's also adjusts the standard
        errors. Its time is proportional to n times the size of the largest correlated group.
    sigma2 : float, optional
        A known σ². With ``sigma2=1``, `Sigma` gives known variances, as in a meta-analysis.
    progress : callable, optional
        A function such as `tqdm`, which wraps the iterations to show their progress.

    Returns
    -------
    Fit
        It also has `parameters`, a table of the covariance parameters, and `Sigma`, Σ(θ̂).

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
        raise GLMError('Kenward and Roger\'s method needs REML. Pass criterion="reml".')
    if sigma2 is not None and number(sigma2, "sigma2") <= 0:
        raise GLMError(f"sigma2 is {sigma2!r}; expected a positive number, or None to estimate it.")
    objective = Objective(criterion == "reml", None if sigma2 is None else float(sigma2) ** 0.5)
    if absorbed := absorbed_factors(X):
        raise GLMError(
            f"X absorbs {absorbed[0].name}, which fit_reml cannot do, because absorbing needs a "
            "known, diagonal Σ. Make it an ordinary factor of the formula, or a random "
            f"effect, as in (1 | {absorbed[0].name})."
        )
    structures = (*structures_in(X), *structures)
    sample, single = _read(X, y, structures, Sigma, weights, offset, drop=missing == "drop")
    n, p = sample.X.array.shape
    labels, tol = Labels.read(X, y, p, single, names), column_tolerances(X, p, None)
    sample.X_names, sample.y_names = labels.given or labels.columns, labels.responses
    ordinary = least_squares(sample, tol, digits=_ROUGH)
    terms = [specification_of(s).term(n, sample.used) for s in structures]
    structure = MarginalCovariance(sample.Sigma, terms)

    likelihood, y_unit = _likelihood(sample, ordinary, structure, objective)
    with _reporting(progress) as likelihood.on_step:
        optimum = maximise(likelihood)
    theta = optimum.theta
    sample = replace(sample, Sigma=likelihood.evaluator.form(theta))
    (log_Sigma, T), solution = likelihood.evaluated(theta), None
    if likelihood.evaluator.gives_solution:
        solution = reweighted(ordinary, T * np.append(np.ones(ordinary.dimension), y_unit))
    model = model_with(solution, sample, labels) if solution else model_from(sample, labels, tol)
    if model.rank != ordinary.dimension:
        raise GLMError(
            f"X has rank {ordinary.dimension}, but {model.rank} once it is whitened by the "
            "estimated Σ. Some of its columns are nearly dependent, so drop or centre them."
        )
    # If σ² is known, an exact fit needs no warning.
    if model.solution.residual_norm.all() and (message := doubt_about(model)):
        warn(message)

    s = np.full(1, objective.s(model.n_obs, model.rank, model.solution.residual_norm))
    count = model.rank + len(theta) + (objective.sigma is None)
    maximum = Maximum(objective, objective.log_likelihood(model, log_Sigma), count)
    of_log_s, D = changes_in_variances(likelihood, theta, optimum.moves)
    parameters = parameters_at(likelihood, optimum, y_unit, of_log_s)
    method_note = f"Σ estimated by {objective.name}, with {_DEGREES[df]}"
    notes = (method_note, *_boundary_note(parameters, optimum))
    common = s, notes, model.solution
    if df == "kenward-roger":
        XW, with_scale = model.rows("fit_reml").space.coordinates(), sigma2 is None
        D, squares = expected_derivatives(structure, theta, sample.Sigma, XW, with_scale=with_scale)
        model.variance = KenwardRoger(*common, D, maximum, squares)
    else:
        N = change_of_coordinates(ordinary, model.solution)
        kind = Satterthwaite if df == "satterthwaite" else ResidualDf
        model.variance = kind(*common, observed_derivatives(likelihood, optimum, D, N), maximum)
    templates = [Template.of(specification_of(s), n, sample.used) for s in structures]
    parts = np.zeros((len(optimum.parts), len(theta)))
    parts[:, optimum.free] = optimum.parts
    estimated = EstimatedSigma(structure, theta, parts, objective, templates)
    random_part = RandomPart.of(structure, theta, s)
    fields = model.n_obs, model.rank, model.df_resid, model.solution.method, model
    return RemlFit(*fields, parameters, Covariance(sample.Sigma), maximum, estimated, random_part)


def _read(
    X: ArrayLike, y: ArrayLike, structures: Sequence[Structure], *known: ArrayLike, drop: bool
) -> tuple[Sample, bool]:
    """The sample, without the rows that are incomplete in any structure."""
    specifications = [specification_of(s) for s in structures]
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
    incomplete = np.any([s.incomplete_rows(n, drop=drop) for s in specifications], axis=0)
    if incomplete.any():
        y = np.where(incomplete[:, None], np.nan, as_columns(as_floats(y, "y"), "y"))
        sample = read_sample(X, y, *known, drop=True)[0]
    sample.Sigma.require_regular("The likelihood of fit_reml")
    return sample, single


def _likelihood(
    sample: Sample, ordinary: Solution, structure: MarginalCovariance, objective: Objective
) -> tuple[Likelihood, float]:
    """The likelihood of the ordinary residuals, and the unit by which they were divided."""
    n, r, root_sse = ordinary.n, ordinary.dimension, ordinary.residual_norm[0]
    if n == r or (root_sse == 0 and objective.sigma is None):
        raise GLMError("X fits y exactly, so there are no residuals from which to estimate Σ.")
    if objective.sigma is not None and any(term.reports_sd for term in structure.terms):
        raise GLMError(
            "sigma2 fixes the errors' variance, which unstructured and group_variances estimate. "
            "Leave sigma2 out, or add variances to known ones with structure.random_effects."
        )
    B, y_unit = empty_rows(n, r + 1), objective.sigma or root_sse / n**0.5
    for block in row_slices(*B.shape):
        X, y = sample.X.array[sample.rows(block)], sample.response(sample.rows(block))
        B[block, :-1] = ordinary.coordinates(X)
        B[block, -1:] = ordinary.predict(X, y) / -y_unit if root_sse else 0
    if root_sse:
        structure.start_from(B[:, -1:])
    in_unit = replace(objective, sigma=objective.sigma and 1.0)
    return Likelihood(fastest_evaluator(structure, B), in_unit), y_unit


def _boundary_note(parameters: Parameters, optimum: Optimum) -> list[str]:
    names = [parameters.names[j] for j in np.flatnonzero(parameters.at_boundary)]
    if names:
        return [f"At the boundary: {listing(names)}"]
    return [] if optimum.free.all() else ["At the boundary: a covariance matrix is singular"]


@contextmanager
def _reporting(progress: Progress | None) -> Iterator[Callable[[object], object]]:
    """A function to call at each step, which advances the caller's wrapper."""
    running = [True]
    steps = iter(wrapper(progress)(iter(lambda: running[0], False)))
    try:
        yield lambda theta: next(steps, None)
    finally:
        running[0] = False
        next(steps, None)
