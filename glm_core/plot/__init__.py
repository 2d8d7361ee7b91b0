"""Plots of a fit, drawn with matplotlib.

Each takes `ax=` to draw on your own axes, returns the axes or the figure, and never calls `show`.
"""

from .curves import fitted_curve
from .influence import cooks_distance, diagnostics, leverage_vs, residuals_vs_leverage
from .intervals import box_cox, comparisons, confidence_ellipse, extrapolation
from .mixed import autocorrelation, random_effects
from .partial import added_variable, partial_residuals
from .profiles import estimates
from .residuals import (
    normal_qq,
    observed_vs_fitted,
    residual_fit_spread,
    residuals_vs,
    residuals_vs_fitted,
    scale_location,
)

__all__ = [
    "added_variable",
    "autocorrelation",
    "box_cox",
    "comparisons",
    "confidence_ellipse",
    "cooks_distance",
    "diagnostics",
    "estimates",
    "extrapolation",
    "fitted_curve",
    "leverage_vs",
    "normal_qq",
    "observed_vs_fitted",
    "partial_residuals",
    "random_effects",
    "residual_fit_spread",
    "residuals_vs",
    "residuals_vs_fitted",
    "residuals_vs_leverage",
    "scale_location",
]
