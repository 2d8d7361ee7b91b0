"""The terms of a Σ(θ) for `fit_reml` to estimate. They combine as

    Σ = SCS + Z₁Ψ₁Z₁′ + Z₂Ψ₂Z₂′ + ⋯ + θ₁V₁ + θ₂V₂ + ⋯,

for one correlation C, any variance functions S², and any random effects and components.
"""

from .base import Structure
from .distances import spatial
from .exchangeable import equicorrelated
from .functions import custom
from .matrices import components
from .random_terms import random_effects
from .serial import ar1
from .time_series import arma
from .variances import exponential_variances, group_variances, power_variances
from .visits import unstructured

__all__ = [
    "Structure",
    "ar1",
    "arma",
    "components",
    "custom",
    "equicorrelated",
    "exponential_variances",
    "group_variances",
    "power_variances",
    "random_effects",
    "spatial",
    "unstructured",
]
