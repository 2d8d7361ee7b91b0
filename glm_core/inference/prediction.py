"""Predict new observations, give intervals for them, and simulate them.

A new y₀ has mean x₀β, variance σ²Σ₀₀, and covariance σ²Σ₀ with the sample. Then

    ŷ₀ = x₀β̂ + Σ₀Σ⁻¹e,
    var(y₀ − ŷ₀) = σ²[Σ₀₀ − Σ₀Σ⁻¹Σ₀′ + (x₀ − Σ₀Σ⁻¹X) G⁻ (x₀ − Σ₀Σ⁻¹X)′].

The caller may give Σ₀ and Σ₀₀ (`v` in the code). A fit whose Σ has a structure works them out
itself, as a `Tie`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..covariance.checks import require_nonnegative
from ..estimation.functions import checked_functions, estimable_or_warn, read_new_rows, read_values
from ..estimation.model import Model
from ..estimation.new_rows import as_new_rows
from ..estimation.result import Fit, model_of, model_with_error
from ..estimation.rows import Rows
from ..inputs.arrays import count, finite, generator, per_row, probability, require_choice
from ..inputs.descriptions import describe, tie_of
from ..inputs.labels import require_aligned
from ..inputs.limits import require_memory
from ..inputs.types import ArrayLike, FloatArray
from ..linalg.norms import column_norms
from ..outputs.errors import GLMError, quiet
from .estimates import estimates
from .intervals import Interval, interval_of
from .max_t import require_few_enough_rows
from .multiplicity import ADJUSTMENTS, Adjust, Bonferroni, Family, Scheffe, as_column, max_t

_ROUNDING = 1e-8  # by which Σ₀Σ⁻¹Σ₀′ may exceed Σ₀₀, as solving with Σ can leave this much
_MARGIN = 10  # over the rounding in the null space of Σ, for that in a covariance given with it


class TiedErrors(NamedTuple):
    """The parts of a prediction and its variance that depend on Σ₀."""

    from_residuals: FloatArray  # Σ₀Σ⁻¹e
    KW: FloatArray  # (x₀ − Σ₀Σ⁻¹X)W
    unexplained: FloatArray  # Σ₀₀ − Σ₀Σ⁻¹Σ₀′
    df: Any


class Tie(ABC):
    """The correlation between new observations and the sample."""

    @property
    @abstractmethod
    def is_weighted(self) -> bool:
        """Whether the errors have weights or known variances, which new rows then need too."""

    @abstractmethod
    def from_residuals(self) -> FloatArray:
        """The part of each prediction that comes from the sample's residuals, Σ₀Σ⁻¹e."""

    @abstractmethod
    def errors(self, KW: FloatArray, known: FloatArray) -> TiedErrors:
        """The parts of the prediction error, given x₀W and the new rows' known variances."""


@quiet
def predict(
    fit: Fit,
    X_new: ArrayLike,
    *,
    offset: ArrayLike = None,
    covariance: ArrayLike = None,
    structures: Any = None,
    absorb: ArrayLike = None,
) -> FloatArray:
    """Predict the response for new rows.

    The result is the best linear unbiased predictor, x₀β̂ + offset + Σ₀Σ⁻¹e. The last term is 0
    unless the new rows have a covariance Σ₀ with the sample, whose residuals are e.

    Parameters
    ----------
    fit : Fit
    X_new : array_like of shape (rows, p), or a frame or dict
        For the fit of a `Design`, a frame of its variables is encoded. If the formula has random
        effects, the prediction includes those of the row's group. It is the population mean if
        the group is new, missing or not in the frame, or if `X_new` is a plain array.
    offset : float or array_like, shape (rows,), optional
        Required if the fit has an offset.
    covariance : array_like, shape (rows, n), optional
        Σ₀, each new observation's covariance with the sample, on the scale of Σ. By default 0.
    structures : list of Structure, optional
        The structures that were passed to `fit_reml`, in the same order, built for the new rows.
        They determine Σ₀, which gives group-specific predictions, forecasts or kriging. Build
        `components` and `custom` for the fit's rows followed by the new rows.
    absorb : array_like of labels, or a tuple or frame of several, optional
        The new rows' levels of the factors that were passed to `fit` as `absorb`, in order.

    Returns
    -------
    ndarray, shape (rows,)
        NaN, with a warning, for a row that is not estimable.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.predict(fit, [[1, 5], [1, 6]])
    array([5.4, 6.2])
    >>> by = glm.structure.random_effects
    >>> mixed = glm.fit_reml(np.ones(6), [1, 2, 4, 7, 8, 9], by(list("aabbcc")))
    >>> glm.predict(mixed, [[1], [1]], structures=[by(["a", "new"])]).round(3)
    array([1.773, 5.167])
    """
    model = model_of(fit)
    X_new = as_new_rows(model, X_new)
    # The absorbed effects cancel from a contrast or a slope, so its rows need no labels.
    built = describe(X_new)
    is_contrast = built.row_names is not None and not built.are_means and absorb is None
    if _uses_absorbed_levels(model, absorb, covariance, structures) and not is_contrast:
        from .absorbed_levels import at_levels

        value = at_levels(model, X_new, absorb, with_errors=False)[0].value
        return model.shaped(value + _new_offset(model, offset, X_new, len(value)))
    rows = read_new_rows(model, X_new)
    value = model.solution.predict(rows, -_new_offset(model, offset, X_new, len(rows)))
    if tie := _structured_tie(fit, X_new, structures, covariance, len(rows)):
        value += tie.from_residuals()
    elif covariance is not None:
        value += _tie_to_sample(model, covariance, X_new, len(rows))[2]
    value[~estimable_or_warn(model, rows, "X_new")] = np.nan
    return model.shaped(value)


@quiet
def prediction_interval(
    fit: Fit,
    X_new: ArrayLike,
    *,
    variance: ArrayLike = None,
    covariance: ArrayLike = None,
    offset: ArrayLike = None,
    structures: Any = None,
    absorb: ArrayLike = None,
    confidence_level: float = 0.95,
    adjust: Adjust = None,
) -> Interval:
    """Prediction intervals for new observations.

    For an observation that is independent of the sample, the interval is ŷ₀ ± t·s √(Σ₀₀ + x₀G⁻x₀′).

    Parameters
    ----------
    fit : Fit
    X_new : array_like of shape (rows, p), or a frame or dict
    variance : float or array_like, shape (rows,)
        Σ₀₀, where the new observation has variance σ²Σ₀₀. It is required unless Σ = I. If
        `structures` or a formula's random effects describe the new rows, it is only 1/weight, and
        is required only under weights. Then 0 gives an interval for the group's own mean.
    covariance, offset, structures, absorb : optional
        As in `predict`.
    confidence_level : float
    adjust : {None, "bonferroni", "scheffe", "scheffe-span", "max-t"}
        Gives simultaneous intervals. Both forms of Scheffé's method have one dimension for each new
        row. "max-t" assumes that the new errors are independent.

    Returns
    -------
    Interval
        `se` is the standard error of y₀ − ŷ₀.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.prediction_interval(fit, [1, 5])
    95% prediction intervals
       estimate      se      low    high
    0       5.4  1.5875  0.34802  10.452
    """
    model = model_with_error(fit, "A prediction interval")
    model.variance.require_model("A prediction interval")
    level = probability(confidence_level, "confidence_level")
    X_new = as_new_rows(model, X_new)
    q = len(checked_functions(model, X_new, "X_new"))
    tie = _structured_tie(fit, X_new, structures, covariance, q)
    v, shift = _new_variance(model, tie, variance, X_new, q), _new_offset(model, offset, X_new, q)
    if has_levels := _uses_absorbed_levels(model, absorb, covariance, structures):
        from .absorbed_levels import at_levels

        rows, of_levels = at_levels(model, X_new, absorb, with_errors=True)
        v = v + of_levels
    else:
        rows = estimates(model, X_new, "X_new")
    if tie:
        from_residuals, rows.KW, v, rows.df = tie.errors(rows.KW, v)
        shift = shift + from_residuals
    elif covariance is not None:
        sample, whitened, from_residuals = _tie_to_sample(model, covariance, X_new, q)
        Q = sample.space.Q1_operator
        shift, v = shift + from_residuals, _unexplained(v, whitened)
        rows.KW[:, : Q.shape[1]] -= (Q.T @ whitened).T
    rows.value = rows.value + shift
    rows.se = np.hypot(model.variance.se(rows.KW), np.sqrt(v)[:, None] * model.variance.s)

    is_estimable = ~np.isnan(rows.se[:, 0])
    root = model.variance.root(rows.KW[is_estimable])[0]
    is_tied = tie is not None or covariance is not None or has_levels
    adjustment = _adjustment(as_column(rows.df), adjust, root, v[is_estimable], is_tied)
    return interval_of(model, rows, adjustment, level, "prediction", adjust)


def _uses_absorbed_levels(
    model: Model, absorb: ArrayLike, covariance: ArrayLike, structures: Any
) -> bool:
    if absorb is not None and not model.source.absorbed:
        raise GLMError("absorb was given, but the fit has no absorbed factors. Leave it out.")
    if covariance is not None or structures is not None:
        model.require_no_absorbed("A prediction that is correlated with the sample")
    return bool(model.source.absorbed)


def _adjustment(df: Any, adjust: Adjust, root: FloatArray, v: FloatArray, tied: bool) -> Family:
    require_choice(adjust, "adjust", [name for name in ADJUSTMENTS if name != "tukey"])
    if adjust is None or len(v) <= 1:
        return Bonferroni(2, df)
    if adjust == "bonferroni":
        return Bonferroni(2 * len(v), df)
    if adjust != "max-t":
        return Scheffe(len(v), df)
    if tied:
        raise GLMError(
            'adjust="max-t" needs the covariances among the new observations, which are not '
            "computed when they are correlated with the sample or have absorbed factors. "
            'Use "bonferroni" or "scheffe".'
        )
    require_few_enough_rows(2 * len(v))
    errors = np.hstack([root, np.diag(np.sqrt(v))])
    return max_t(errors[None, errors.any(axis=1)], df, True) if errors.any() else Bonferroni(2, df)


def _new_offset(model: Model, offset: ArrayLike, X_new: ArrayLike, q: int) -> FloatArray:
    if offset is None and model.source.has_offset:
        raise GLMError(
            "The fit has an offset, so the new rows need one too. Pass offset, which may be 0."
        )
    return read_values(model, 0 if offset is None else offset, X_new, q, "offset")


def _structured_tie(
    fit: Fit, X_new: ArrayLike, structures: Any, covariance: ArrayLike, q: int
) -> Tie | None:
    tie: Tie | None = tie_of(fit, X_new, structures, q)
    if tie and covariance is not None:
        raise GLMError(
            "covariance was given, but the new rows' structures or random effects already "
            "determine it. Leave it out, or pass X_new as a plain array without structures."
        )
    return tie


def _new_variance(
    model: Model, tie: Tie | None, variance: ArrayLike, X_new: ArrayLike, q: int
) -> FloatArray:
    if variance is None and tie and tie.is_weighted:
        raise GLMError(
            "variance is required when the fit has weights or known variances. Give 1/weight for "
            "each new observation, or 0 to leave out its error. The structures supply the rest."
        )
    if variance is None and not tie and not model.source.is_ordinary:
        raise GLMError(
            "variance is required when the fit has weights or a Sigma. Give the variance of each "
            "new observation on the scale of Sigma, which is 1/weight under weights. For fit_reml, "
            "pass the new rows' `structures` instead, or their frame if the formula has random "
            "effects."
        )
    require_aligned(X_new=X_new if np.ndim(X_new) == 2 else None, variance=variance)
    v = per_row(finite(1 if variance is None else variance, "variance"), q, 1, "variance")[:, 0]
    require_nonnegative(v, "variance", "value")
    return v


def _tie_to_sample(
    model: Model, covariance: ArrayLike, X_new: ArrayLike, q: int
) -> tuple[Rows, FloatArray, FloatArray]:
    """Read `covariance` as Σ₀. Return the sample's rows, L⁻¹Σ₀′ and Σ₀Σ⁻¹e."""
    sample = model.rows("covariance")
    Sigma_0, n = np.atleast_2d(finite(covariance, "covariance")), sample.n_given
    if Sigma_0.shape != (q, n):
        raise GLMError(
            f"covariance has shape {Sigma_0.shape}; expected ({q}, {n}): a row for each row of "
            "X_new and a column for each row of X."
        )
    if np.ndim(covariance) == np.ndim(X_new) == 2:
        require_aligned(X_new=X_new, covariance=covariance)
    require_aligned(X=model.labels, covariance=getattr(covariance, "T", None))
    used = sample.select(Sigma_0.T)
    without_variance, noise = sample.Sigma.null_part(used)
    if not (column_norms(without_variance) <= _MARGIN * noise).all():
        raise GLMError(
            "covariance contradicts the singular Sigma: a combination of the observations that "
            "has no variance cannot have a covariance with a new one. Check its entries."
        )
    white = sample.Sigma.whiten(used)
    return sample, white, white.T @ sample.whitened_residuals


def _unexplained(v: FloatArray, whitened: FloatArray) -> FloatArray:
    left = v - column_norms(whitened) ** 2
    if (left < -_ROUNDING * v).any():
        row = int((left < -_ROUNDING * v).argmax())
        raise GLMError(
            f"variance is {v[row]:g} at row {row}, but covariance alone implies at least "
            f"{v[row] - left[row]:g}. Give both on the scale of Sigma."
        )
    return np.maximum(left, 0)


@quiet
def simulate(fit: Fit, size: int, *, rng: Any = None) -> FloatArray:
    """Simulate new responses from the fitted model, N(Xβ̂ + offset, s²Σ).

    Parameters
    ----------
    fit : Fit
    size : int
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray, shape (n, size)
        A column per draw, ready to be passed to `fit` as y. Rows not used in the fit are NaN.

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.simulate(fit, 1000, rng=1).shape
    (5, 1000)
    """
    model = model_with_error(fit, "Simulation")
    model.variance.require_model("Simulation")
    sample = model.rows("simulate")
    n, size, m = fit.n_obs, count(size, "size"), model.m
    require_memory((n, size, m), "The simulation", "Draw it in smaller batches.")
    errors = sample.Sigma.colour(generator(rng).standard_normal((n, size * m))).reshape(n, size, m)
    return model.shaped(sample.fitted[:, None] + sample.line_up(errors * model.variance.s))
