"""Derivatives in θ: exact as far as the evaluator has them, and by central differences beyond.

Let BC = [QW e/σ̂], for the residual e at θ and WW′ = (Q′Σ⁻¹Q)⁻¹. As β̂ and σ̂ are at their best,
the deviance has the gradient of log |Σ| + tr(C′B′Σ⁻¹BC) for a fixed C. Its Hessian has three more
terms, for the changes in W, β̂ and σ̂. The full likelihood has only the last column of C.

Each *move* is the step of a difference along one entry of θ. Entries without one are left out.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from ..inputs.types import FloatArray
from .likelihood import Likelihood

_STEP = 1e-4  # in θ, for a gradient before the rounding of the deviance has been measured


def _C(likelihood: Likelihood, theta: FloatArray) -> FloatArray:
    T = likelihood.triangle(theta).copy()
    T[-1, -1] = likelihood.s(theta)
    return lapack.dtrtri(T)[0]


def _columns(likelihood: Likelihood) -> slice:
    """The columns of C that the criterion uses: all for REML, and the last for ML."""
    return slice(0 if likelihood.objective.restricted else likelihood.r, None)


def gradient(likelihood: Likelihood, theta: FloatArray, h: FloatArray | None = None) -> FloatArray:
    if likelihood.deviance(theta) == np.inf:
        return np.full(len(theta), np.nan)
    steps = np.full(len(theta), _STEP) if h is None else h
    C = _C(likelihood, theta)[:, _columns(likelihood)]
    return likelihood.evaluator.gradient(theta, C, steps)


def gradient_and_hessian(
    likelihood: Likelihood, theta: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    order, free = likelihood.evaluator.order, moves.any(axis=0)
    if order == 2 and likelihood.deviance(theta) < np.inf:
        g, H = _exact(likelihood, theta)
        return g[free], H[np.ix_(free, free)]
    return (_from_gradients if order else _from_deviances)(likelihood, theta, moves)


def _exact(likelihood: Likelihood, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
    objective, C = likelihood.objective, _C(likelihood, theta)
    g, H, D = likelihood.evaluator.curvature(theta, C, _columns(likelihood))
    of_W, of_beta, of_sigma = D[:, :-1, :-1].reshape(len(D), -1), D[:, :-1, -1], D[:, -1, -1]
    H -= 2 * of_beta @ of_beta.T
    if objective.restricted:
        H -= of_W @ of_W.T
    if objective.sigma is None:
        H -= np.outer(of_sigma, of_sigma) / likelihood.nu
    return g, H


def _from_gradients(
    likelihood: Likelihood, theta: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    free = moves.any(axis=0)
    steps = np.where(free, moves.sum(axis=0), _STEP)

    def g(at: FloatArray) -> FloatArray:
        return gradient(likelihood, at, steps)[free]

    H = np.array([(g(theta + move) - g(theta - move)) / (2 * move.sum()) for move in moves])
    return g(theta), (H + H.T) / 2


def _from_deviances(
    likelihood: Likelihood, theta: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    f, h, here = likelihood.deviance, moves.sum(axis=1), likelihood.deviance(theta)
    above, below = np.array([[f(theta + move), f(theta - move)] for move in moves]).T
    H = np.diag(above + below - 2 * here)
    for i, j in combinations(range(len(h)), 2):
        both = moves[i] + moves[j]
        H[i, j] = H[j, i] = (f(theta + both) + f(theta - both) - 2 * here - H[i, i] - H[j, j]) / 2
    return (above - below) / (2 * h), H / np.outer(h, h)


def changes_in_variances(
    likelihood: Likelihood, theta: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The derivatives of log σ̂, and of the covariance of β̂ in coordinates that make it I at θ."""
    C, s, r = _C(likelihood, theta), likelihood.s, likelihood.r
    if likelihood.evaluator.order == 2:
        D = likelihood.evaluator.product_derivatives(theta, C)[moves.any(axis=0)]
        of_log_s = -D[:, -1, -1] / (2 * likelihood.nu) * (likelihood.objective.sigma is None)
        return of_log_s, D[:, :-1, :-1] + 2 * of_log_s[:, None, None] * np.eye(r)
    scaled_W = C[:, :-1] * s(theta)

    def precision(at: FloatArray) -> FloatArray:
        root = likelihood.triangle(at) @ scaled_W / s(at)
        return root.T @ root

    of_log_s, D = np.empty(len(moves)), np.empty((len(moves), r, r))
    for i, move in enumerate(moves):
        of_log_s[i] = np.log(s(theta + move) / s(theta - move)) / (2 * move.sum())
        D[i] = (precision(theta - move) - precision(theta + move)) / (2 * move.sum())
    return of_log_s, D
