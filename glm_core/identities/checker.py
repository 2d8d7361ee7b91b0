"""Check the classical identities on the caller's data, computing each side independently."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..covariance.form import CovarianceForm
from ..covariance.public import Covariance
from ..diagnostics.measures import cooks_distance, jackknife_residuals, leverage
from ..estimation.checking import read_sample
from ..estimation.fitting import fit as fit_model
from ..estimation.fitting import model_from
from ..estimation.functions import read_equations
from ..estimation.restricted import restricted_fit
from ..estimation.result import Fit, fit_of, model_of
from ..inference.f_tests import FTest, f_test
from ..inference.t_tests import t_test
from ..inputs.arrays import RANK_TOL
from ..inputs.descriptions import require_columns_only
from ..inputs.labels import Labels
from ..inputs.types import ArrayLike, BoolArray, FloatArray, Names
from ..linalg.norms import EPS
from ..linalg.subspaces import generalized_inverse, null_space
from ..multivariate.criteria import MultivariateTest, multivariate_test
from ..outputs.errors import GLMError, quiet
from ..outputs.results import Result
from ..outputs.tables import Table

# For each identity: its two sides, and a scale against which their difference is judged.
Sides = dict[str, tuple[Any, Any, Any]]

_LEAST_TOLERANCE = 1e-9  # a thousand times the error that `fit` allows itself
_ROUNDINGS = 100  # allowed in the independent computation, each magnified by the conditioning
_MOST_TOLERANCE = 1e-3  # with a larger tolerance, a wrong formula could pass
_LARGEST = 1e100  # of y or its reciprocal, so that sums of squares stay in range
_LEAST_LEFT = 1e-6  # if deleting a row leaves less of √SSE, s₋ᵢ has too few digits to compare
_MOST_RESPONSES = 5  # that are tested together, so that very many need no m×m matrix
_MOST_CONDITION = 1e3  # of their residuals; the direct T² loses its square, which leaves 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Identities(Result):
    """The two sides of each identity. A side that is a vector is shown by its norm.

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
    X: ArrayLike, y: ArrayLike, K: ArrayLike = None, mu: ArrayLike = 0, Sigma: ArrayLike = None
) -> Identities:
    """Check SSE_H0 = SSE + Q, T² = F and the model's other identities on your data.

    One side is read off the fit. The other comes from a separate fit, such as the model
    reparametrised to satisfy Kβ = μ, or from the rows themselves. It works in floating point,
    at any size. An identity that is undefined for these data is left out. Those of the
    multivariate tests are checked on the first five responses at most.

    Parameters
    ----------
    X, y, Sigma : array_like
        As in `fit`; Sigma must not be singular.
    K, mu : array_like, optional
        As in `f_test`. Without K, the identities of a hypothesis are left out.

    Returns
    -------
    Identities
        Printed, it is the table.

    Examples
    --------
    >>> glm.check_identities([[1, 0], [0, 1], [0.5, 0.5]], [90, 30, 75], [0, 1]).holds
    True
    """
    if K is None and np.any(mu):
        raise GLMError("mu was given without K. Give both, for the hypothesis Kβ = μ, or neither.")
    require_columns_only(X, "check_identities")
    fit = fit_model(X, y, Sigma)
    both = BothSides(fit)
    # The checks round XN, Xβ₀ and the like, and so inherit the data's conditioning.
    solution = both.model.solution
    cancellation = np.nan_to_num(solution.signal / solution.residual_norm, posinf=0).max()
    tolerance = _LEAST_TOLERANCE + _ROUNDINGS * EPS * (fit.condition_number + cancellation)
    size = abs(both.y).max()
    if tolerance > _MOST_TOLERANCE or not (size == 0 or 1 / _LARGEST < size < _LARGEST):
        raise GLMError(
            "The identities cannot be checked in float64, because rounding error could hide a "
            "real difference. Either X is too ill-conditioned, the residuals are tiny compared "
            "with y, or y is extremely large or small. Centre and scale the data, or use "
            "glm.textbook."
        )
    H0 = None if K is None else both.under(K, mu)
    sides = both.geometry(H0) | both.deletion() | both.partition()
    if H0 is not None:
        sides = both.hypothesis(H0) | sides | both.multivariate(H0)
    sizes = [[_size(a), _size(b), _size(np.subtract(a, b)), _size(c)] for a, b, c in sides.values()]
    left, right, difference, floor = np.array(sizes).T
    agrees = abs(difference) <= tolerance * np.max(np.abs([left, right, floor]), axis=0)
    return Identities(tuple(sides), left, right, difference, agrees, bool(agrees.all()))


def _size(value: Any) -> float:
    return float(value if np.ndim(value) == 0 else np.hypot.reduce(np.ravel(value), initial=0))


class Hypothesis(NamedTuple):
    K: FloatArray
    mu: FloatArray
    i: int  # the first row of K that is not 0
    test: FTest
    Z_H: FloatArray  # spans {Xβ : Kβ = 0}
    null: Fit


class BothSides:
    """Computes both sides of the identities. Z holds independent columns of X, of length 1."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.model = fit, model_of(fit)
        rows = self.model.rows("check_identities")
        rows.Sigma.require_regular("check_identities")
        self.Sigma, self.y = rows.Sigma, self.model.shaped(rows.y)
        self.Z = self.for_Z(rows.space.columns())
        self.has_error = (self.model.solution.residual_norm > 0).all()

    def for_Z(self, K: FloatArray) -> FloatArray:
        space = self.model.solution.row_space
        return K[:, space.kept] / space.norms[space.kept]

    def inner(self, a: FloatArray, b: FloatArray) -> Any:
        return (a * Covariance(self.Sigma).solve(b)).sum(axis=0)

    def refit(self, Z: FloatArray, y: FloatArray, Sigma: CovarianceForm | None = None) -> Fit:
        """Fit y on Z without warnings, since the first fit has already given them."""
        sample, single = read_sample(Z, y, Sigma or self.Sigma)
        return fit_of(model_from(sample, Labels(Z.shape[1], single), np.full(Z.shape[1], RANK_TOL)))

    def under(self, K: ArrayLike, mu: ArrayLike) -> Hypothesis:
        """Fit the null model by writing β = β₀ + Nγ, which is an ordinary model in γ."""
        test = f_test(self.fit, K, mu)
        K, mu = read_equations(self.model, K, mu)
        A, mu = self.for_Z(K), self.model.shaped(np.broadcast_to(mu, (len(K), self.model.m)))
        Z_H = self.Z @ null_space(A)
        null = self.refit(Z_H, self.y - self.Z @ (generalized_inverse(A) @ mu))
        return Hypothesis(K, mu, int(K.any(axis=1).argmax()), test, Z_H, null)

    def hypothesis(self, H0: Hypothesis) -> Sides:
        fit, y, (K, mu, i, test, _, null) = self.fit, self.y, H0
        beta = self.model.shaped(model_of(restricted_fit(fit, K, mu)).solution.beta)
        gap, rounding = null.residuals - fit.residuals, EPS * self.inner(y, y)
        terms = abs(K) @ (abs(beta) + abs(self.model.shaped(self.model.solution.beta)))
        sides = {
            "SSE_H0 = SSE + Q": (null.sse, fit.sse + test.Q, rounding),
            "Q = |fitted - fitted_H0|^2": (test.Q, self.inner(gap, gap), fit.sse + rounding),
            "K beta_H0 = mu": (K @ beta, mu, terms),
        }
        if not self.has_error:
            return sides
        n, df, q = fit.n_obs, fit.df_resid, null.df_resid - fit.df_resid
        T, F = t_test(fit, K[i], mu[[i]]).statistic[0], f_test(fit, K[i], mu[[i]]).statistic
        deviance = 2 * (fit.log_likelihood - null.log_likelihood)
        F_by_refit = (null.sse - fit.sse) / fit.sigma2 / q
        return sides | {
            "F = (SSE_H0 - SSE)/(q s^2)": (test.statistic, F_by_refit, df),
            f"T^2 = F, for row {i} of K": (T**2, F, 1),
            "-2 log LR = n log(1 + qF/df)": (deviance, n * np.log1p(q * test.statistic / df), n),
        }

    def geometry(self, H0: Hypothesis | None) -> Sides:
        fit, Z, y, inner = self.fit, self.Z, self.y, self.inner
        Py, B, v = fit.fitted, self.Sigma.solve(Z), np.roll(y, 1, axis=0)
        Pv, nested = self.refit(Z, v).fitted, {}
        if H0 is not None:
            P_H_y = self.refit(H0.Z_H, y).fitted
            nested["P_M P_H y = P_H y"] = self.refit(Z, P_H_y).fitted, P_H_y, y
        return {
            "|y|^2 = |fitted|^2 + SSE": (inner(y, y), inner(Py, Py) + fit.sse, 0),
            "X' inv(Sigma) y = X' inv(Sigma) fitted": (B.T @ y, B.T @ Py, abs(B.T) @ abs(y)),
            "trace P_M = rank": (leverage(fit).sum(), fit.rank, 1),
            "P_M P_M y = P_M y": (self.refit(Z, Py).fitted, Py, y),
            **nested,
            "<v, P_M y> = <P_M v, y>": (inner(v, Py), inner(Pv, y), inner(v, v) + inner(y, y)),
        }

    def deletion(self) -> Sides:
        """Compare the diagnostics of the most influential row with a refit that leaves it out."""
        fit, Z, y = self.fit, self.Z, self.y
        if fit.df_resid < 2 or fit.rank == 0 or not self.has_error:
            return {}
        D = cooks_distance(fit)
        i = int(np.nanargmax(D.reshape(len(y), -1)[:, 0]))
        others = np.delete(np.arange(len(y)), i)
        without = self.refit(Z[others], y[others], self.Sigma.subset(others))
        move = fit.fitted - self.model.shaped(model_of(without).solution.predict(Z))
        cook = self.inner(move, move) / (fit.rank * fit.sigma2)
        sides = {f"Cook's distance of row {i} = by refit": (D[i], cook, 1)}
        left = model_of(without).solution.residual_norm / self.model.solution.residual_norm
        if (left > _LEAST_LEFT).all():
            found, by_refit = jackknife_residuals(fit)[i], (fit.sse - without.sse) / without.sigma2
            sides[f"jackknife^2 of row {i} = by refit"] = found**2, by_refit, fit.df_resid
        return sides

    def partition(self) -> Sides:
        """Partition TSS, taken about the weighted mean if X spans a constant and else about 0."""
        fit, y, inner = self.fit, self.y, self.inner
        total = self.refit(np.ones((len(y), 1)), y).residuals if self.model.spans_constant else y
        TSS, SSR = inner(total, total), inner(total - fit.residuals, total - fit.residuals)
        sides: Sides = {"TSS = SSR + SSE": (TSS, SSR + fit.sse, EPS * inner(y, y))}
        if self.has_error:
            sides["R^2 = SSR/TSS"] = fit.r_squared, SSR / TSS, 1
        return sides

    def multivariate(self, H0: Hypothesis) -> Sides:
        """Check the multivariate tests, on the first responses with independent residuals."""
        if not self.has_error:
            return {}
        fit, m, df, K, i = self.fit, self.model.m, self.fit.df_resid, H0.K, H0.i
        mu, q = H0.mu.reshape(len(K), m), H0.test.df_num
        d = max(1, min(m, df - 1, _MOST_RESPONSES))
        M = np.eye(m, d) / self.model.solution.residual_norm[:d]  # E is then a correlation
        e, e_H0 = (one.whitened_residuals.reshape(-1, m) @ M for one in (fit, H0.null))
        while (condition := np.linalg.cond(e[:, :d])) > _MOST_CONDITION:
            d -= 1
        M, e, e_H0 = M[:, :d], e[:, :d], e_H0[:, :d]

        def test(rows: Any, M: FloatArray) -> MultivariateTest:
            return multivariate_test(fit, K[rows], mu[rows] @ M, M=M)

        F, every = np.ravel(H0.test.statistic)[0], slice(None)
        alone = _criteria(test(every, M[:, :1]))
        sides: Sides = {"4 criteria of one response, from F": (alone, _from_root(q * F / df), 1)}
        if d == 1:
            return sides
        t = t_test(fit, K[i], mu[[i]]).statistic[0, :d]
        T_squared = t @ np.linalg.solve(e.T @ e, t)
        joint, sums = test(every, M), test(every, M @ np.tri(d))
        of_row, from_T = _criteria(test([i], M)), _from_root(T_squared / df)
        return sides | {
            f"4 criteria for row {i} of K, from Hotelling's T^2": (of_row, from_T, condition),
            "4 criteria of Y = those of YA": (_criteria(joint), _criteria(sums), condition),
            f"E_H0 = E + H, for {d} responses": (e_H0.T @ e_H0, joint.E + joint.H, 0),
        }


def _criteria(test: MultivariateTest) -> list[float]:
    return [one.statistic for one in (test.wilks, test.pillai, test.hotelling_lawley, test.roy)]


def _from_root(root: Any) -> list[float]:
    """The four multivariate criteria when E⁻¹H has only this non-zero eigenvalue."""
    return [1 / (1 + root), root / (1 + root), root, root]
