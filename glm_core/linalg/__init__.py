"""Matrix functions: Householder QR, rank, null space and generalized inverse."""

from .householder import HouseholderQR, householder_qr
from .subspaces import generalized_inverse, independent_columns, null_space, rank

__all__ = [
    "HouseholderQR",
    "generalized_inverse",
    "householder_qr",
    "independent_columns",
    "null_space",
    "rank",
]
