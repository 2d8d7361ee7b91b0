"""A frozen `scipy.stats.multivariate_t` that accepts a badly conditioned scale matrix.

SciPy refuses a scale matrix whose eigenvalues span ten orders of magnitude, which a column of
calendar years is enough to cause. So this class works with loc + Lz, for a standard t vector z.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.stats import multivariate_t

from ..inputs.types import FloatArray
from ..linalg.norms import row_norms
from ..linalg.triangles import triangle_of
from ..outputs.errors import GLMError

_Frozen: Any = type(multivariate_t())


class AffineT(_Frozen):  # type: ignore[misc]
    def __init__(self, loc: FloatArray, L: FloatArray, df: int) -> None:
        """L is lower triangular, and the shape matrix is LL′."""
        super().__init__(np.zeros(len(loc)), np.eye(len(loc)), df)
        self._standard = multivariate_t(np.zeros(len(loc)), np.eye(len(loc)), df)
        self._dist = self._standard._dist  # which holds `random_state`
        self.loc, self.shape, self._L = loc, L @ L.T, L
        self._log_volume = np.log(abs(L.diagonal())).sum()

    def _centred(self, x: Any) -> FloatArray:
        x = np.asarray(x, dtype=float)
        return (x[..., None] if self.dim == 1 and x.shape[-1:] != (1,) else x) - self.loc

    def logpdf(self, x: Any) -> Any:
        gaps = self._centred(x)
        z = solve_triangular(self._L, gaps.reshape(-1, self.dim).T, lower=True, check_finite=False)
        return self._standard.logpdf(z.T.reshape(gaps.shape)) - self._log_volume

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any, *, lower_limit: Any = None, **options: Any) -> Any:
        scale = row_norms(self._L)
        lower = None if lower_limit is None else self._centred(lower_limit) / scale
        L = self._L / scale[:, None]
        unit = multivariate_t(None, L @ L.T, self.df, allow_singular=True, seed=self.random_state)
        return unit.cdf(self._centred(x) / scale, lower_limit=lower, **options)

    def rvs(self, size: Any = 1, random_state: Any = None) -> Any:
        z = self._standard.rvs(size, random_state)
        return self.loc[0] + z * self._L[0, 0] if self.dim == 1 else self.loc + z @ self._L.T

    def entropy(self) -> Any:
        return self._standard.entropy() + self._log_volume

    def marginal(self, dimensions: Any) -> "AffineT":
        """The distribution of the coefficients at these positions, in this order."""
        which = np.atleast_1d(dimensions)
        are_positions = which.dtype.kind in "iu" and which.ndim == 1 and len(which) > 0
        are_in_range = are_positions and -self.dim <= which.min() <= which.max() < self.dim
        if not are_in_range or len(set(which % self.dim)) < len(which):
            raise GLMError(
                f"dimensions is {dimensions!r}; expected different positions below {self.dim}."
            )
        return AffineT(self.loc[which], triangle_of(self._L[which].T).T, self.df)

    def __repr__(self) -> str:
        return f"<multivariate t in {self.dim} dimensions, on {self.df} degrees of freedom>"
