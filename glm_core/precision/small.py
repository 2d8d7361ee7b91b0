"""Two slices of a small matrix, where the time depends on the number of calls to NumPy.

The cutting is that of `slices`. But every column is first brought to a length of at most 1, so that
one grid serves for all, and the errors are known beforehand. Leading axes are a stack.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..inputs.types import FloatArray
from ..linalg.blocks import RUN, in_runs
from ..linalg.norms import ROUNDOFF
from .bound import Bound
from .doubled import Doubled, rounded
from .slices import GRID, LARGE, OTHER_ROUNDINGS, SHORTEST

_AA_GRID, _B_GRID = 2.0**-27, 2.0**-24  # their product leaves every sum in AA₁B exact
_ONE_RUN = 1000  # rows


class SmallProducts:
    """A′A in doubled precision, once each column of A is multiplied by its `scale`."""

    def __init__(self, columns: FloatArray) -> None:
        """`columns` is A′, (k, n), and is overwritten."""
        work = np.empty((3, *columns.shape))  # one allocation, which the system then reuses
        squares = np.multiply(columns, columns, out=work[0])
        lengths = np.sqrt(np.add.reduce(squares, axis=-1, keepdims=True) + SHORTEST**2)
        self.scale = np.frexp(lengths)[0] / lengths  # (k, 1), powers of two
        columns *= self.scale
        H = np.add(columns, LARGE * GRID, out=work[1])
        H -= LARGE * GRID
        L = np.subtract(columns, H, out=work[2])
        columns += H
        n = columns.shape[-1]
        run = n if n <= _ONE_RUN else RUN
        H = H.swapaxes(-1, -2)
        exact = in_runs(H, H, run)
        rest = in_runs(L.swapaxes(-1, -2), columns.swapaxes(-1, -2), run)
        rest = (rest + rest.swapaxes(-1, -2)) * 0.5
        self.AA = exact + rest
        self._AA1, self._AA2 = rounded(Doubled(exact, rest), LARGE * _AA_GRID)
        # No entry of L passes half a step of the grid. The second term is for products with AA₂.
        k = columns.shape[-2]
        self._error = ROUNDOFF * GRID * (n**0.5 + 1) * ((run + n // run + OTHER_ROUNDINGS) / 2 + k)

    def times(self, B: FloatArray) -> FloatArray:
        """Round B in place to a few bits, and return A′AB with no loss from cancellation."""
        self._sizes = np.add.reduce(abs(B), axis=-2, keepdims=True)
        large = self._sizes * (_B_GRID / ROUNDOFF)
        B += large
        B -= large
        B[..., -1, -1] = 1  # which rounding moves if `large` is just below a power of two
        return self._AA1 @ B + self._AA2 @ B

    def error(self, residual_norm: Any, df: int, *, is_rounded: bool) -> tuple[Any, Any]:
        """Bound the error after a Newton step from B = [W −β; 0 1]. Also return the bound's a.

        `is_rounded` says that each entry of A was itself rounded, as by a weight.
        """
        sizes, p = self._sizes[..., 0, :], self._sizes.shape[-1] - 1
        if sizes.ndim == 1:  # arithmetic on plain numbers is far quicker
            *of_W, D = sizes.tolist()
            a = math.hypot(*of_W)
        else:
            a, D = np.linalg.norm(sizes[:, :p], axis=1), sizes[:, p]
        # The step undoes the rounding of B, and the errors of the factorization that gave it.
        share = (p + 1) * (2 * _B_GRID + 4 * (p + 1) * ROUNDOFF * a)
        bound = Bound(a, a * self._error, D, D * self._error, p)
        error = bound.error(residual_norm, df, share * a, share * D)
        if is_rounded:
            error += ROUNDOFF * (a + D / residual_norm) * (df**0.5 + 2)
        return error, a
