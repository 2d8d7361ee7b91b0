"""Confidence intervals for Kβ and for σ²."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..estimation.functions import read_values, warn_if_offset_left_out
from ..estimation.model import Model
from ..estimation.new_rows import as_new_rows, warn_if_like_a_new_row
from ..estimation.result import Fit, model_with_error
from ..inputs.arrays import probability
from ..inputs.types import ArrayLike, FloatArray, PerResponse
from ..outputs.errors import quiet
from ..outputs.results import Tabular
from ..outputs.tables import Table, percent
from .estimates import Estimates, estimates
from .multiplicity import Adjust, Family, adjusted_by, family, notes_on_family


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Tabular):
    """A confidence or prediction interval for each row: estimate ± critical value × se.

    Attributes
    ----------
    estimate, se, low, high : ndarray, shape (q,)
    """

    estimate: FloatArray
    se: FloatArray
    low: FloatArray
    high: FloatArray
    _df: FloatArray | None = None  # printed under a robust variance or an estimated Σ
    _COLUMNS = ("estimate", "se", "low", "high")

    def _printed(self) -> list[Table]:
        table, df = self._table(), {} if self._df is None else {"df": self._df}
        return [replace(table, columns={**table.columns, **df})]


@dataclass(frozen=True, eq=False, repr=False)
class VarianceInterval(Tabular):
    """A confidence interval for the error variance σ².

    Attributes
    ----------
    estimate, low, high : float
    """

    estimate: PerResponse
    low: PerResponse
    high: PerResponse
    _COLUMNS, _IS_ONE_ROW = ("estimate", "low", "high"), True


@quiet
def confidence_interval(
    fit: Fit,
    K: ArrayLike = None,
    *,
    offset: ArrayLike = None,
    confidence_level: float = 0.95,
    adjust: Adjust = None,
) -> Interval:
    """Confidence intervals for the coefficients, or for linear combinations Kβ of them.

    The interval for a row k of K is kβ̂ ± c·s √(k G⁻k′).

    If K holds new rows of X, these are intervals for the mean response, without any random effects.
    For the fit of a `Design`, K may then be a frame of its variables, as in `predict`. A dict
    always gives weights for the coefficients, and never the values of a new row.

    Parameters
    ----------
    fit : Fit
    K : array_like of shape (q, p), names of columns or terms, or dicts of weights, optional
        By default every coefficient.
    offset : float or array_like, shape (q,), optional
        Added to Kβ.
    confidence_level : float
    adjust : {None, "bonferroni", "scheffe", "scheffe-span", "tukey", "max-t"}
        With None, the level applies to each interval separately. The others give simultaneous
        intervals. "scheffe" covers every estimable function, and so the whole regression surface.
        "scheffe-span" covers every linear combination of the rows of K. "tukey" is for pairwise
        differences. "bonferroni" and the narrower "max-t" cover only the rows of K.

    Returns
    -------
    Interval

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75])
    >>> glm.confidence_interval(fit)
    95% confidence intervals
        estimate     se      low    high
    x0        95  11.18   -47.06  237.06
    x1        35  11.18  -107.06  177.06
    """
    model = model_with_error(fit, "A confidence interval")
    level = probability(confidence_level, "confidence_level")
    K = K if isinstance(K, Mapping) else as_new_rows(model, K)
    rows = estimates(model, K)
    warn_if_like_a_new_row(model, K)
    if offset is not None:
        rows.value = rows.value + read_values(model, offset, K, len(rows.value), "offset")
    else:
        warn_if_offset_left_out(model, K)
    adjustment = family(model, rows, adjust, K, two_sided=True)
    notes = notes_on_family(rows.se, adjust, K)
    return interval_of(model, rows, adjustment, level, "confidence", adjust, notes)


def interval_of(
    model: Model,
    rows: Estimates,
    adjustment: Family,
    level: float,
    kind: str,
    adjust: Adjust,
    notes: Sequence[str] = (),
) -> Interval:
    margin = adjustment.multiplier(1 - level) * rows.se
    estimate, se, margin = map(model.shaped, (rows.value, rows.se, margin))
    title = f"{percent(level)} {kind} intervals{adjusted_by(adjust)}"
    layout = model.table(title, rows.labels, notes=notes, KW=rows.KW)
    # The adjustment has the df that were used, which for Scheffé's method are the joint test's.
    df = np.broadcast_to(adjustment.df, rows.se.shape) if np.ndim(rows.df) else None
    return Interval(estimate, se, estimate - margin, estimate + margin, df, _layout=layout)


@quiet
def variance_interval(fit: Fit, *, confidence_level: float = 0.95) -> VarianceInterval:
    """A confidence interval for the error variance σ².

    It has equal tails, and comes from SSE/σ² ~ χ² on the residual degrees of freedom.

    Returns
    -------
    VarianceInterval

    Examples
    --------
    >>> fit = glm.fit([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 2, 5, 4])
    >>> glm.variance_interval(fit)
    95% confidence interval for the error variance
    estimate      low    high
         1.2  0.38509  16.682
    """
    model = model_with_error(fit, "The interval for σ²")
    level = probability(confidence_level, "confidence_level")
    model.variance.require_classical("The interval for σ²")
    # Each quantile comes from its own tail, as 1 − α/2 rounds to 1 for a tiny α.
    shape, tail = fit.df_resid / 2, (1 - level) / 2
    upper = 2 * float(special.gammainccinv(shape, tail))
    lower = 2 * float(special.gammaincinv(shape, tail))
    layout = model.table(f"{percent(level)} confidence interval for the error variance")
    return VarianceInterval(fit.sigma2, fit.sse / upper, fit.sse / lower, _layout=layout)
