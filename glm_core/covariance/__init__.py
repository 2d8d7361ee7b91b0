"""Known covariance matrices, which can be passed wherever `Sigma` is expected."""

from .autoregressive import ar1
from .bands import banded
from .blocks import block_diagonal
from .exchangeable import equicorrelated
from .low_rank import diagonal_plus_low_rank
from .matrix import dense
from .public import Covariance

__all__ = [
    "Covariance",
    "ar1",
    "banded",
    "block_diagonal",
    "dense",
    "diagonal_plus_low_rank",
    "equicorrelated",
]
