"""Forms of Σ. Any of them can be passed wherever `Sigma` is expected."""

from ._ar1 import ar1
from ._banded import banded
from ._base import Covariance
from ._block_diagonal import block_diagonal
from ._dense import dense
from ._equicorrelated import equicorrelated
from ._low_rank import diagonal_plus_low_rank

__all__ = [
    "Covariance",
    "ar1",
    "banded",
    "block_diagonal",
    "dense",
    "diagonal_plus_low_rank",
    "equicorrelated",
]
