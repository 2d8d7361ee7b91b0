"""From the factor of all the rows to a `Fit`, with the accuracy that one pass keeps."""

from dataclasses import replace

import numpy as np

from .._errors import warn
from .._labels import Labels
from .._types import FloatArray
from ..estimation import accuracy, doubts
from ..estimation.baseline import is_spanned
from ..estimation.result import Fit
from ..estimation.routes import factor_of
from ..estimation.source import Streamed
from ..linalg._factor import Columns, Factor
from ..linalg._norms import EPS, column_norms, row_norms
from ..linalg._origin import Origin
from ..linalg._rank import decide_rank
from ..linalg._tall_qr import Triangle

ONE_PASS_PROMISE = 1e-9


def finish(
    triangle: Triangle,
    center: FloatArray,
    level: FloatArray,
    *,
    n: int,
    tol: FloatArray,
    labels: Labels,
    log_determinant: float,
    is_ordinary: bool,
    is_stiff: bool,
) -> Fit:
    """`triangle` is that of [1, X − center, y − level]."""
    ones, R, w = triangle.R[:, :1], triangle.R[:, 1:].copy(), triangle.w
    constants = np.flatnonzero(~R.any(axis=0) & (center != 0))
    if len(constants):
        c = int(constants[0])
        R[:, [c]] = ones * center[c]
        origin = Origin(
            c, float(center[c]), np.where(np.arange(len(center)) == c, 0, center), level
        )
    else:
        R, w, origin = R + ones * center, w + ones * level, Origin.zero(len(center), len(level))
    columns, space = Columns(R, origin), decide_rank(R, origin, tol)
    factor = factor_of(Triangle(R, w, triangle.rest), columns, space, n)

    df = n - factor.dimension
    terms = column_norms(columns.spread[:, None] * factor.gamma.hi)
    inexact = (factor.residual_norm > 16 * EPS * terms) & (df > 0)
    factor = replace(factor, residual_norm=factor.residual_norm * inexact)
    remedy = "One pass cannot refine: centre the data, or fit it in memory with glm.fit."
    error = _error(factor, terms)
    doubt = doubts.about_accuracy(factor, labels.names, error * (error > ONE_PASS_PROMISE), remedy)
    if is_stiff and len(space.dropped):
        doubt = (
            f"The rank of X, taken as {factor.dimension}, is a close call: the weights span so "
            "many orders of magnitude that light rows may be lost. Fit it in memory with glm.fit."
        )
    if message := doubt or doubts.about_exactness(factor, df):
        warn(message)

    a = factor_of(Triangle(R, ones, np.zeros(1)), columns, space, n)
    spanned = is_spanned(a.residual_norm, tol * space.norms, a.gamma.hi)
    source = Streamed(log_determinant, is_ordinary, a.gamma if spanned else None)
    return Fit(n, factor.dimension, df, "householder", factor, labels, source)


def _error(factor: Factor, terms: FloatArray) -> float:
    """Householder's error without a correction, in the sense of the promise."""
    kappa = accuracy.shifted_condition(factor.columns.spread[:, None] * factor.W.hi)
    noisy = factor.residual_norm > 0
    if not (noisy.any() and factor.dimension):
        return float(8 * EPS * kappa)
    length, kept = factor.residual_norm[noisy], factor.space.kept
    sigma = length / np.sqrt(factor.n - factor.dimension)
    # Each coefficient is judged against the larger of its size and its standard error.
    sizes = abs(factor.solution[kept][:, noisy]) / row_norms(factor.root[kept])[:, None]
    in_beta = (terms[noisy] + kappa * length) / np.maximum(sizes.min(axis=0), sigma)
    return float(6 * EPS * (4 * kappa + np.maximum(in_beta, terms[noisy] / length).max()))
