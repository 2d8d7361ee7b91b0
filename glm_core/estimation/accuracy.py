"""Estimates of the rounding error of a route.

Errors are in the sense of the promise: a coefficient's relative to its standard error, and a
standard error's relative to itself. With κ the condition number of the shifted columns at
unit length, they come from

* the factor: εκ² by Cholesky, εκ by Householder;
* the residual y − Xβ, where terms as large as the signal cancel to the size of σ̂;
* X′r, which is 0 only after terms as large as the residuals cancel;
* the last correction to β, which is as accurate as the factor.

The constants are set by trial against exact arithmetic; `benchmarks/accuracy.py` repeats it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import FloatArray
from ..linalg._doubled import DOUBLED_EPS
from ..linalg._factor import Factor
from ..linalg._gram import RUN
from ..linalg._norms import EPS, column_norms, row_norms

PROMISE = 1e-12
SAFE_SQUARES = 1e-200, 1e200  # far enough from underflow and overflow for route 1
_ROUNDOFF = EPS / 2


@dataclass
class Solved:
    factor: Factor
    method: str
    error: float  # estimated, in the sense of the promise


@dataclass(frozen=True)
class Pileup:
    """How far rounding errors can pile up in these data. The default is the worst case.

    Errors from distinct values have mixed signs and average out, but equal values err alike.
    Sums err more where the terms keep one sign for long, as sorted residuals do.
    """

    share: Any = 1.0  # of the signal's rounding that does not average out
    inexact: bool = True  # some column repeats values whose products round
    repeated_y: bool = True
    drift: Any = 1.0  # from 0 for terms of Z′r with random signs, to 1 for long runs of one sign
    least_t: Any = 1.0  # how many standard errors from 0 every coefficient is, at least 1

    @staticmethod
    def of_design(Z: FloatArray) -> "Pileup":
        """What a sample of the rows of Z tells by itself."""
        few = Z[:, _distinct(Z) < len(Z) / 16]
        return Pileup(inexact=bool((np.frexp(few)[0] * 2**20 % 1).any()))

    def measured(self, Z: FloatArray, u: FloatArray, runs: FloatArray, factor: Factor) -> "Pileup":
        """The rest, from a sample (Z, u) of the rows, and `runs` as a share of ‖zⱼ‖²‖r‖²."""
        n, counts = factor.n, _distinct(Z)
        distinct = np.where(counts < len(Z) / 2, counts, counts * n / len(Z))
        terms = (factor.columns.spread[:, None] / factor.residual_norm * factor.gamma.hi) ** 2
        sigma, kept = factor.residual_norm / (n - factor.dimension) ** 0.5, factor.space.kept
        t = abs(factor.rough_solution[kept]) / row_norms(factor.root[kept])[:, None] / sigma
        return Pileup(
            share=np.sqrt(np.nan_to_num((1 / distinct) @ terms / terms.sum(axis=0))),
            inexact=self.inexact,
            repeated_y=u.shape[1] > 8 or bool((_distinct(u) < len(u) / 4).any()),
            drift=np.sqrt(np.maximum(n * runs - 2, 0).max(axis=0) / RUN) if runs.size else 1.0,
            least_t=np.maximum(t.min(axis=0, initial=np.inf), 1),
        )


def _distinct(A: FloatArray) -> Any:
    """The number of distinct values in each column."""
    return 1 + (np.diff(np.sort(A, axis=0), axis=0) != 0).sum(axis=0)


WORST_CASE = Pileup()


def shifted_condition(scaled: FloatArray) -> Any:
    """A bound on κ = ‖DW‖, for W scaled by the columns' lengths. Leading axes are a stack."""
    if scaled.shape[-2] > scaled.shape[-1]:  # the rows of dropped columns are 0
        scaled = scaled[scaled.any(axis=1)]
    inverse = scaled @ scaled.swapaxes(-1, -2)
    return np.maximum.reduce(np.add.reduce(abs(inverse), axis=-1), axis=-1, initial=1.0) ** 0.5


def solution_error(
    n: int, df: int, kappa: Any, signal: Any, step: Any, pileup: Pileup, *, squared: bool
) -> Any:
    """The error of a corrected solution; the arguments may be arrays over responses or designs.

    `signal` is the length of the terms ‖zⱼ‖γⱼ, and `step` that of their last correction, both
    over ‖r‖. `squared` says that the factor came from Z′Z.
    """
    if df <= 0:
        return np.inf
    long_sum = min(n, RUN) / 8  # the error of adding equal terms, in units of roundoff
    in_factor = (6 + long_sum * pileup.inexact) * (kappa * kappa if squared else 4 * kappa)
    in_products = kappa * (8 + (2 + long_sum / 2 * pileup.repeated_y) * pileup.drift * n**0.5)
    in_terms = (10 * signal * pileup.share + in_factor / kappa * step) * df**0.5
    in_sigma = 4 * signal + in_factor * step * step
    return _ROUNDOFF * (in_factor + (in_products + in_terms) / pileup.least_t + in_sigma)


def refinement_error(factor: Factor) -> float:
    """The error that doubled precision itself would leave."""
    kappa = column_norms(row_norms(factor.columns.norms[:, None] * factor.root)[:, None])[0]
    cancellation = np.nan_to_num(factor.signal / factor.residual_norm, posinf=0).max()
    return float(DOUBLED_EPS * (kappa + cancellation) * factor.n**0.5)


def is_clearly_full_rank(root: FloatArray, norms: FloatArray, tol: FloatArray) -> Any:
    """Whether no rank decision is needed. `root` is W; any leading axes are a stack."""
    scaled = (norms * tol)[..., None] * root
    return np.add.reduce(scaled * scaled, axis=(-2, -1)) < 1e-5 / max(norms.shape[-1], 1)
