"""The classical identities on the caller's own arrays, each side by a route of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import quiet
from .._labels import Names
from .._results import Result
from .._tables import Table
from .._types import ArrayLike, BoolArray, FloatArray
from ..covariance._base import Covariance
from ..diagnostics.measures import cooks_distance, jackknife_residuals, leverage
from ..estimation.fitting import fit as fit_model
from ..estimation.fitting import fit_for_geometry
from ..estimation.functions import read_equations
from ..estimation.geometry import hypothesis_space, project
from ..estimation.restricted import restricted_fit
from ..estimation.result import Fit
from ..inference.f_tests import f_test
from ..inference.t_tests import t_test
from ..linalg._norms import EPS
from ..linalg._subspaces import generalized_inverse, null_space

# The identity, its two sides, and a size below which a side counts as 0.
Sides = tuple[str, Any, Any, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Identities(Result):
    """Both sides of each identity. A side that is a vector is shown by its length.

    Attributes
    ----------
    identities : tuple of str
    left, right, difference : ndarray
    agrees : ndarray of bool
        Whether the difference is no more than rounding explains.
    holds : bool
        Whether they all agree.
    """

    identities: Names
    left: FloatArray
    right: FloatArray
    difference: FloatArray
    agrees: BoolArray
    holds: bool

    def _table(self) -> Table:
        columns = {name: getattr(self, name) for name in ("left", "right", "difference", "agrees")}
        verdict = "All hold" if self.holds else f"{(~self.agrees).sum()} FAILED"
        return Table("Identities", columns, self.identities, "identity", notes=[verdict])


@quiet
def check_identities(
    X: ArrayLike, y: ArrayLike, K: ArrayLike, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Identities:
    """Compute both sides of SSE_H0 = SSE + Q, T² = F and the other identities of the model.

    One side is read off the fit. The other comes from a separate fit, such as the model
    reparametrised to satisfy Kβ = μ, or from the rows themselves. It works in floating point,
    at any size. An identity that is undefined for these data is left out.

    Parameters
    ----------
    X, y, Sigma : array_like
        As in `fit`; Sigma must not be singular.
    K, mu : array_like
        As in `f_test`.

    Returns
    -------
    Identities
        Printed, it is the table.

    Examples
    --------
    >>> glm.check_identities([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75], [0, 1]).holds
    True
    """
    fit = fit_model(X, y, Sigma)
    sample = fit._source.rows("check_identities")
    sample.Sigma._require_regular("check_identities")
    arrays = sample.X.array, fit._shaped(sample.y.array), sample.Sigma
    sides = [
        *_hypothesis(fit, *arrays, K, mu),
        *_geometry(fit, *arrays, read_equations(fit, K, mu)[0]),
        *_deletion(fit, *arrays),
    ]
    sides = [side for side in sides if np.isfinite(side[1]).all() or np.isfinite(side[2]).all()]

    # The second routes round XN, Xβ₀ and the like, and so inherit the data's conditioning.
    cancellation = np.nan_to_num(fit._factor.signal / fit._factor.residual_norm, posinf=0).max()
    tolerance = min(1e-9 + 100 * EPS * (fit.condition_number + cancellation), 1e-3)
    left, right, difference, floor = np.array(
        [[_size(a), _size(b), _size(np.subtract(a, b)), _size(c)] for _, a, b, c in sides]
    ).T
    agrees = abs(difference) <= tolerance * np.max(np.abs([left, right, floor]), axis=0)
    names = tuple(side[0] for side in sides)
    return Identities(names, left, right, difference, agrees, bool(agrees.all()))


def _size(value: Any) -> float:
    return float(value if np.ndim(value) == 0 else np.hypot.reduce(np.ravel(value), initial=0))


def _inner(Sigma: Covariance, a: FloatArray, b: FloatArray) -> Any:
    return (a * Sigma.solve(b)).sum(axis=0)


def _hypothesis(
    fit: Fit, X: FloatArray, y: FloatArray, Sigma: Covariance, K: ArrayLike, mu: ArrayLike
) -> Iterator[Sides]:
    test, restricted = f_test(fit, K, mu), restricted_fit(fit, K, mu)
    K, mu = read_equations(fit, K, mu)
    mu = fit._shaped(np.broadcast_to(mu, (len(K), len(fit._sigma))))
    # Under the hypothesis β = β₀ + Nγ, an ordinary model in γ. Working with independent columns
    # of length 1 keeps rounding from passing for a direction of XN.
    kept = fit._factor.space.kept
    Z, A = (M[:, kept] / fit._factor.space.norms[kept] for M in (X, K))
    null = fit_for_geometry(Z @ null_space(A), y - Z @ (generalized_inverse(A) @ mu), Sigma)
    gap = null.residuals - fit.residuals

    yield "SSE_H0 = SSE + Q", null.sse, fit.sse + test.Q, EPS * _inner(Sigma, y, y)
    yield (
        "Q = |fitted - fitted_H0|^2",
        test.Q,
        _inner(Sigma, gap, gap),
        fit.sse + EPS * _inner(Sigma, y, y),
    )
    beta = restricted.beta_min_norm
    yield "K beta_H0 = mu", K @ beta, mu, abs(K) @ (abs(beta) + abs(fit.beta_min_norm))
    if (fit._factor.residual_norm > EPS * fit._factor.signal).all():
        q = null.df_resid - fit.df_resid
        yield (
            "F = (SSE_H0 - SSE)/(q s^2)",
            test.statistic,
            (null.sse - fit.sse) / (q * fit.sigma2),
            fit.df_resid,
        )
        i = int(K.any(axis=1).argmax())
        T, F = t_test(fit, K[i], mu[[i]]).statistic[0], f_test(fit, K[i], mu[[i]]).statistic
        yield f"T^2 = F, for row {i} of K", T**2, F, 1
        from_F = fit.n_obs * np.log1p(q * test.statistic / fit.df_resid)
        yield (
            "-2 log LR = n log(1 + qF/df)",
            2 * (fit.log_likelihood - null.log_likelihood),
            from_F,
            fit.n_obs,
        )


def _geometry(
    fit: Fit, X: FloatArray, y: FloatArray, Sigma: Covariance, K: FloatArray
) -> Iterator[Sides]:
    fitted = fit.fitted
    yield (
        "|y|^2 = |fitted|^2 + SSE",
        _inner(Sigma, y, y),
        _inner(Sigma, fitted, fitted) + fit.sse,
        0,
    )
    Z = Sigma.solve(X / fit._factor.space.norms)
    yield "X' inv(Sigma) y = X' inv(Sigma) fitted", Z.T @ y, Z.T @ fitted, abs(Z.T) @ abs(y)
    yield "trace P_M = rank", leverage(fit).sum(), fit.rank, 1
    yield "P_M P_M y = P_M y", project(X, fitted, Sigma), fitted, y
    inside = project(hypothesis_space(X, K), y, Sigma)
    yield "P_M P_H y = P_H y", project(X, inside, Sigma), inside, y
    v = np.roll(y, 1, axis=0)
    sizes = np.sqrt(_inner(Sigma, v, v) * _inner(Sigma, y, y))
    yield (
        "<v, P_M y> = <P_M v, y>",
        _inner(Sigma, v, fitted),
        _inner(Sigma, project(X, v, Sigma), y),
        sizes,
    )


def _deletion(fit: Fit, X: FloatArray, y: FloatArray, Sigma: Covariance) -> Iterator[Sides]:
    """For the most influential row, against refits."""
    if fit.df_resid < 2 or not (fit._factor.residual_norm > EPS * fit._factor.signal).all():
        return
    D = cooks_distance(fit)
    i = int(np.nanargmax(D.reshape(len(y), -1)[:, 0]))
    others = np.delete(np.arange(len(y)), i)
    without = fit_for_geometry(X[others], y[others], Sigma._subset(others))
    move = fit._shaped(fit._factor.evaluate(X) - without._factor.evaluate(X))
    yield (
        f"Cook's distance of row {i} = by refit",
        D[i],
        _inner(Sigma, move, move) / (fit.rank * fit.sigma2),
        1,
    )
    if (without._factor.residual_norm > 1e-6 * fit._factor.residual_norm).all():
        by_refit = (fit.sse - without.sse) / without.sigma2
        yield (
            f"jackknife^2 of row {i} = by refit",
            jackknife_residuals(fit)[i] ** 2,
            by_refit,
            fit.df_resid,
        )
